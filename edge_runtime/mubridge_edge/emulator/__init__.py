"""A Cyton in software: its firmware, its radio, and the faults of a real link and a real scalp.

A `Firmware` plays a recording, and a `FaultyBoard` puts it behind a dongle. Reach that on simulated
time through a `ReplayPort`, or in real time through the pseudo-terminal of an `EmulatedBoard`.
"""

from mubridge_edge.lazy import attach

__getattr__, __dir__ = attach(__name__)  # the names of __init__.pyi
