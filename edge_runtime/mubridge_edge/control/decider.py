"""One hop's way from samples to a command: guard, wearer check, model, controller.

The live loop and offline evaluation both use it, so a score describes what the device would have done.
"""

from __future__ import annotations

import math
from typing import NamedTuple, cast

import numpy as np

from mubridge_edge.board.hops import Hop
from mubridge_edge.control.controller import Controller
from mubridge_edge.control.guard import Fault, SignalGuard
from mubridge_edge.control.mains import Mains
from mubridge_edge.control.model import Model
from mubridge_edge.control.reasons import WAITING
from mubridge_edge.control.wearer import WearerCheck
from mubridge_edge.control.wearer.gains import GainMatcher
from mubridge_edge.control.wearer.spectra import Segmenter

__all__ = ["WAITING", "Decider", "Decision"]

SETTLE_S = 0.5  # even a very short window waits this long for the filters
MAINS_RING_S = 0.7  # filters that start in the middle of strong hum ring for this long
_MAINS_LOOK_HOPS = 4  # after a restart; enough to find the hum, and less than any wait


class Decision(NamedTuple):
    """``fault`` is what is wrong with this hop; ``sound`` says that its whole window was free of faults."""

    probabilities: list[float]
    fault: str | None
    sound: bool


class Decider:
    """Computes probabilities for every hop, and lets them reach the controller only from a sound window.

    Parameters
    ----------
    model : Model
        Its streaming state belongs to the decider from now on.
    check_wearer : bool
        Compare the signal with the wearer's calibration, if the model holds it, and undo changed gains.
    """

    def __init__(self, model: Model, check_wearer: bool = True) -> None:
        metadata = model.metadata
        self.model = model
        self.guard = SignalGuard(metadata.channels, metadata.sample_rate, metadata.hop, metadata.guard)
        self.controller = Controller(metadata.classes, metadata.controller)
        self.wearer = WearerCheck(metadata.wearer, metadata.channels) if metadata.wearer and check_wearer else None
        self.matcher = GainMatcher(self.wearer) if self.wearer else None
        self.heed_wearer = True
        """If False, the wearer check runs but holds nothing."""
        self.mains: Mains | None = None
        """Strong hum, if there was any just after the filters last started."""
        self._segmenter = Segmenter(metadata.sample_rate)
        self._n_channels = len(metadata.channels)
        hops_per_s = metadata.sample_rate / metadata.hop
        self._needed = max(metadata.window_hops, math.ceil(SETTLE_S * hops_per_s))
        self._ring_hops = math.ceil(MAINS_RING_S * hops_per_s)
        self._good = 0
        self._restart = True
        self._since_restart = 0

    def decide(self, hop: Hop) -> Decision:
        """Check a hop and run the model on it."""
        counts = hop.counts[: self._n_channels]
        fault = self.guard.check(hop)
        severe = fault is not None and fault.severe
        if hop.broken and fault is None:
            fault = Fault("gap in the stream")
        if self.wearer:
            fault = self._check_wearer(self.wearer, counts, fault)
        if hop.broken or (self._restart and not severe):
            self._restart_filters()
        probabilities = self._run_model(counts)
        if not math.isfinite(sum(probabilities)):
            fault = Fault("non-finite model output", severe=True)
        if fault:
            self.interrupt(fault.severe)
            return Decision(probabilities, fault.reason, False)
        self._good += 1
        ringing = self.mains is not None and self._since_restart < self._ring_hops + self._needed
        return Decision(probabilities, None, self._good >= self._needed and not ringing)

    def interrupt(self, restart: bool = True) -> None:
        """Ask for a new full window and drop the evidence; with ``restart``, the filters' memory too."""
        self._good = 0
        self._restart |= restart
        self.controller.interrupt()

    def _check_wearer(self, wearer: WearerCheck, counts: np.ndarray, fault: Fault | None) -> Fault | None:
        """The guard's fault if there is one, else the wearer check's."""
        if fault:
            self._segmenter.interrupt()
            return fault
        segment = self._segmenter.push(counts)
        if segment is not None:
            wearer.update(segment)
            # A recentring that a person asked for has the last word on gains.
            if self.matcher and self.model.gains is None and self.matcher.update():
                self.guard.allow_for(cast(np.ndarray, self.matcher.gains))
                self.interrupt()
                return Fault(wearer.fault or WAITING)
        return Fault(wearer.fault) if wearer.fault and self.heed_wearer else None

    def _restart_filters(self) -> None:
        self.model.reset()
        if self.matcher:
            self.matcher.restart()
        self._restart = False
        self._since_restart = 0

    def _run_model(self, counts: np.ndarray) -> list[float]:
        self._since_restart += 1
        if self._since_restart == _MAINS_LOOK_HOPS:
            self.mains = self.guard.strong_mains()
        if self.matcher and self.model.gains is None:
            counts = self.matcher.apply(counts)
        return self.model.step(counts).tolist()
