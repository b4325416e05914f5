"""One hop's way from samples to a command: guard, model, controller.

The live loop and offline evaluation both use it, so a score describes what the device would have done.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from mubridge_edge.controller import Controller
from mubridge_edge.guard import SignalGuard
from mubridge_edge.hops import Hop
from mubridge_edge.mains import Mains
from mubridge_edge.model import Model

WAITING = "waiting for a full window of good signal"
MAINS_RING_S = 0.7  # filters that start in the middle of strong hum ring for this long
_MAINS_LOOK_HOPS = 4  # after a restart; enough to find the hum, and less than any wait


class Decision(NamedTuple):
    """``fault`` is what is wrong with this hop; ``sound`` says that its whole window was free of faults."""

    probabilities: list[float]
    fault: str | None
    sound: bool


class Decider:
    """Computes probabilities for every hop, and lets them reach the controller only from a sound window."""

    def __init__(self, model: Model) -> None:
        metadata = model.metadata
        self.model = model
        self.guard = SignalGuard(metadata.channels, metadata.sample_rate, metadata.hop, metadata.guard)
        self.controller = Controller(metadata.classes, metadata.controller)
        self._n_channels = len(metadata.channels)
        # A very short window still waits for the filters to settle.
        self._needed = max(metadata.window_hops, math.ceil(0.5 * metadata.sample_rate / metadata.hop))
        self._ring_hops = math.ceil(MAINS_RING_S * metadata.sample_rate / metadata.hop)
        self._good = 0
        self._restart = True
        self._since_restart = 0
        self.mains: Mains | None = None
        """Strong hum, if there was any just after the filters last started."""

    def decide(self, hop: Hop) -> Decision:
        """Check a hop and run the model on it."""
        fault = self.guard.check(hop)
        if hop.broken or (self._restart and not (fault and fault.severe)):
            self.model.reset()
            self._restart = False
            self._since_restart = 0
        self._since_restart += 1
        if self._since_restart == _MAINS_LOOK_HOPS:
            self.mains = self.guard.strong_mains()
        probabilities = self.model.step(hop.counts[: self._n_channels]).tolist()
        if not math.isfinite(sum(probabilities)):
            reason, severe = "non-finite model output", True
        elif fault:
            reason, severe = fault
        elif hop.broken:
            reason, severe = "gap in the stream", False
        else:
            self._good += 1
            ringing = self.mains is not None and self._since_restart < self._ring_hops + self._needed
            return Decision(probabilities, None, self._good >= self._needed and not ringing)
        self.interrupt(severe)
        return Decision(probabilities, reason, False)

    def interrupt(self, restart: bool = True) -> None:
        """Ask for a new full window and drop the evidence; with ``restart``, the filters' memory too."""
        self._good = 0
        self._restart |= restart
        self.controller.interrupt()
