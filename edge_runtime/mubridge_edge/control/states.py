"""The names of an adaptive graph's state, besides that of its front end."""

ACCEPTED = "state_accepted"  # hops in a row that were not refused; a window counts only if all of its are
REFERENCE = "state_reference"  # how far it has moved from the calibration's
REFERENCE_HOPS = "state_reference_hops"  # how many windows it has taken in; it moves faster while they are few
EARLIER = "state_earlier"  # what the last few seconds' windows add to later decisions

LEARNT = (REFERENCE, REFERENCE_HOPS)
"""The states that outlast a restart of the filters."""

ROUNDED = (REFERENCE, EARLIER)
"""The states that come from floating point, and so may differ in their last digits between machines."""
