"""One hop's way from samples to a command: guard, wearer check, model, controller.

A hop is the 0.1 s or so of samples between two decisions. A window is the last second or more,
which the model looks at. The live loop and offline evaluation both use this module, so a score
describes what the device would have done.
"""

from __future__ import annotations

import math
from typing import NamedTuple, cast

import numpy as np

from mubridge_edge.board.hops import Hop
from mubridge_edge.control.adaptation import Adaptation
from mubridge_edge.control.controller import Controller
from mubridge_edge.control.guard import Fault, SignalGuard
from mubridge_edge.control.hook import Hook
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
    """What the decider made of one hop.

    Attributes
    ----------
    probabilities : list of float
        The model's output for each class. It is given even when it must not be acted on.
    fault : str or None
        What is wrong with this hop.
    sound : bool
        Whether the whole window that ends with it was free of faults. Only then may the
        probabilities go to the controller.
    """

    probabilities: list[float]
    fault: str | None
    sound: bool


class Decider:
    """Computes probabilities for every hop, and says whether they come from a sound window.

    Parameters
    ----------
    model : Model
        Its streaming state belongs to the decider from now on.
    check_wearer : bool, default True
        Compare the signal with the wearer's calibration, if the model holds it, and undo changes in
        the electrodes' gains.
    hook : Hook, optional
        Runs the ``guard`` and ``model`` stages, and can time them.

    Attributes
    ----------
    guard : SignalGuard
        Checks that each hop can be EEG.
    wearer : WearerCheck or None
        Checks that the last seconds are this wearer's EEG.
    matcher : GainMatcher or None
        Undoes changed gains. There is one whenever there is a wearer check.
    adaptation : Adaptation or None
        Says which hops the model may learn from, if it is one that learns.
    controller : Controller
        The caller gives it the probabilities of sound decisions. A fault drops its evidence.
    mains : Mains or None
        Strong hum, if there was any just after the filters last started.
    """

    def __init__(self, model: Model, check_wearer: bool = True, hook: Hook | None = None) -> None:
        metadata = model.metadata
        self.model = model
        self.hook = hook or Hook()
        self.guard = SignalGuard(metadata.channels, metadata.sample_rate, metadata.hop, metadata.guard)
        self.controller = Controller(metadata.classes, metadata.controller)
        self.wearer: WearerCheck | None = None
        self.matcher: GainMatcher | None = None
        if metadata.wearer and check_wearer:
            self.wearer = WearerCheck(metadata.wearer, metadata.channels)
            self.matcher = GainMatcher(self.wearer, only_at_start=metadata.adapts)
        self.adaptation = Adaptation(model) if metadata.adapts else None
        if self.adaptation:
            self.adaptation.forget()
        self._doubted = False  # by the wearer check, at its last look
        self.mains: Mains | None = None
        self._segmenter = Segmenter(metadata.sample_rate)
        self._n_channels = len(metadata.channels)
        hops_per_s = metadata.sample_rate / metadata.hop
        self._needed_hops = max(metadata.window_hops, math.ceil(SETTLE_S * hops_per_s))
        self._ring_hops = math.ceil(MAINS_RING_S * hops_per_s)
        self._good_hops = 0
        self._restart_due = True
        self._hops_since_restart = 0

    def decide(self, hop: Hop) -> Decision:
        """Check a hop and run the model on it.

        Parameters
        ----------
        hop : Hop
            The next samples. Channels beyond the model's are ignored.

        Returns
        -------
        Decision
            The probabilities, and whether they can be trusted.
        """
        counts = hop.counts[: self._n_channels]
        fault = self.hook.run_stage("guard", self.guard.check, hop)
        severe = fault is not None and fault.severe
        if hop.broken and fault is None:
            fault = Fault("gap in the stream")
        if self.wearer:
            fault = self.hook.run_stage("guard", self._check_wearer, self.wearer, counts, fault)
        if hop.broken or (self._restart_due and not severe):
            self._restart_filters()
        if self.adaptation:
            self._steer(self.adaptation, fault)
        probabilities = self._run_model(counts)
        if not math.isfinite(sum(probabilities)):
            fault = Fault("non-finite model output", severe=True)
            if self.adaptation:
                self.adaptation.forget()
        if fault:
            self.interrupt(fault.severe)
            return Decision(probabilities, fault.reason, False)
        self._good_hops += 1
        window_is_full = self._good_hops >= self._needed_hops
        started_lately = self._hops_since_restart < self._ring_hops + self._needed_hops
        ringing = self.mains is not None and started_lately
        return Decision(probabilities, None, window_is_full and not ringing)

    def interrupt(self, restart: bool = True) -> None:
        """Ask for a new full window of good signal, and drop the controller's evidence.

        Parameters
        ----------
        restart : bool, default True
            Also clear the filters' memory, at the next hop that has no severe fault.
        """
        self._good_hops = 0
        self._restart_due |= restart
        self.controller.interrupt()

    def start_on_new_gains(self) -> None:
        """Drop the window and whatever the model has learnt, since both were taken with other gains."""
        self.interrupt()
        if self.adaptation:
            self.adaptation.forget()

    def _steer(self, adaptation: Adaptation, fault: Fault | None) -> None:
        """Learn nothing that is faulty or warned of. The wearer check speaks late, so its doubt reaches back."""
        doubt_s = self.wearer.doubt_s if self.wearer and self.hook.heeds_wearer else 0.0
        if doubt_s and not self._doubted:
            adaptation.undo(doubt_s)
        self._doubted = bool(doubt_s)
        if fault or doubt_s:
            adaptation.refuse()
        else:
            adaptation.accept()

    def _check_wearer(
        self,
        wearer: WearerCheck,
        counts: np.ndarray,
        fault: Fault | None,
    ) -> Fault | None:
        """The guard's fault if there is one, else the wearer check's."""
        if fault:
            self._segmenter.interrupt()
            return fault
        segment = self._segmenter.push(counts)
        if segment is not None:
            wearer.update(segment)
            # A recentring that a person asked for has the last word on gains.
            if self.matcher and self.model.gains is None:
                window_is_spoilt = self.matcher.update()
                if window_is_spoilt:
                    self.guard.allow_for(cast(np.ndarray, self.matcher.gains))
                    self.start_on_new_gains()
                    return Fault(wearer.fault or WAITING)
        if wearer.fault and self.hook.heeds_wearer:
            return Fault(wearer.fault)
        return None

    def _restart_filters(self) -> None:
        if self.adaptation:
            self.model.restart()
        else:
            self.model.reset()
        if self.matcher:
            self.matcher.restart()
        self._restart_due = False
        self._hops_since_restart = 0

    def _run_model(self, counts: np.ndarray) -> list[float]:
        self._hops_since_restart += 1
        if self._hops_since_restart == _MAINS_LOOK_HOPS:
            self.mains = self.guard.strong_mains()
        if self.matcher and self.model.gains is None:
            counts = self.matcher.apply(counts)
        return self.hook.run_stage("model", self.model.step, counts).tolist()
