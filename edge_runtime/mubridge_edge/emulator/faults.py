"""What goes wrong between a scalp and a serial port, on a schedule."""

from __future__ import annotations

import re
from dataclasses import dataclass

from mubridge_edge.board.specs import DAISY
from mubridge_edge.errors import InputError

KINDS = {
    "lose": "packets vanish; VALUE is their share (0.5)",
    "fade": "packets vanish in bursts of 1 to 10; VALUE is their share (0.5)",
    "corrupt": "packets get a wrong, missing or extra byte; VALUE is their share (0.5)",
    "burst": "bytes are held back and arrive together",
    "restart": "the counter returns to 0",
    "silence": "nothing arrives",
    "off": "the board is off behind a live dongle, and comes back stopped",
    "unplug": "the port disappears and comes back",
    "rail": "an electrode sits at full scale; VALUE is its channel (1)",
    "flat": "an electrode stops changing; VALUE is its channel (1)",
    "mains": "an electrode picks up 200 uV of 50 Hz; VALUE is its channel (1)",
    "clench": "jaw muscle on every channel",
    "chew": "bursts of jaw muscle, too weak to be a clench; VALUE is their RMS in uV (30)",
    "lift": "an electrode leaves the scalp and gives only noise; VALUE is its channel (1)",
    "noise": "an electrode gains 7 uV of noise; VALUE is its channel (1)",
    "creep": "an electrode's noise grows from 0 to 10 uV over the fault's duration; VALUE is its channel (1)",
    "swap": "two neighbouring pins have each other's leads; VALUE is the first (1)",
    "table": "the headset lies on a table, and every electrode gives only noise",
}
_ON_ONE_CHANNEL = ("rail", "flat", "mains", "lift", "noise", "creep", "swap")
_DEFAULT_SHARE = 0.5


@dataclass(frozen=True)
class Fault:
    """One thing that goes wrong, and when.

    Parameters
    ----------
    kind : str
        A key of `KINDS`.
    start_s : float
        From the first start of the stream. At 0, ``off`` applies before that too.
    duration_s : float, default 1
        How long it lasts.
    value : float, optional
        A share, a channel or microvolts, as `KINDS` says; it also gives the default.
    """

    kind: str
    start_s: float
    duration_s: float = 1.0
    value: float | None = None

    @property
    def channel(self) -> int:
        """The value as a channel, counted from 1."""
        return int(self.value or 1)

    @property
    def share(self) -> float:
        """The value as a share of the packets."""
        return _DEFAULT_SHARE if self.value is None else self.value

    @classmethod
    def parse(cls, text: str) -> Fault:
        """Read a fault as ``--fault`` takes it.

        Parameters
        ----------
        text : str
            ``KIND@START[+DURATION][:VALUE]``, such as ``lose@10+5:0.3``.

        Returns
        -------
        Fault
            What it describes.

        Raises
        ------
        InputError
            If the form, the kind or the channel is wrong.
        """
        number = r"(\d{1,9}(?:\.\d+)?)"
        match = re.fullmatch(rf"(\w+)@{number}(?:\+{number})?(?::{number})?", text.strip())
        if not match or match[1] not in KINDS:
            raise InputError(
                f"--fault takes KIND@START[+DURATION][:VALUE], KIND one of {', '.join(KINDS)}; got {text!r}."
            )
        kind, start, duration, given_value = match.groups()
        value = float(given_value) if given_value else None
        names_a_channel = kind in _ON_ONE_CHANNEL and value is not None
        if names_a_channel and value not in range(1, DAISY.n_channels + 1):
            raise InputError(f"--fault {text}: the channel must be a whole number from 1 to {DAISY.n_channels}.")
        return cls(kind, float(start), float(duration or 1), value)
