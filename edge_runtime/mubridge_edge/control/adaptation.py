"""The runtime's say in what an adaptive model learns.

Such a model follows the wearer inside its graph: it keeps a running mean of the signal's
covariances, its *reference*, and describes each window by how it differs from that. The graph
cannot tell good signal from bad, so the runtime tells it, by writing to its state.
"""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from mubridge_edge.control.model import Model
from mubridge_edge.control.states import ACCEPTED, LEARNT

LONGEST_UNDO_S = 25
_COPY_EVERY_S = 1.0


class Adaptation:
    """Keeps bad signal out of a model's reference, and takes out what got in before it was noticed.

    Parameters
    ----------
    model : Model
        One whose ``metadata.adapts`` is true. Call `accept` or `refuse` before each of its steps.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self._hops_between_copies = round(_COPY_EVERY_S * model.metadata.sample_rate / model.metadata.hop)
        self._hops_until_copy = 0
        self._copies: deque[list[np.ndarray]] = deque(maxlen=math.ceil(LONGEST_UNDO_S / _COPY_EVERY_S) + 1)

    def accept(self) -> None:
        """Let the model learn from the next hop."""
        if self._hops_until_copy == 0:
            self._hops_until_copy = self._hops_between_copies
            self._copies.append([self._model.state[name].copy() for name in LEARNT])
        self._hops_until_copy -= 1

    def refuse(self) -> None:
        """Keep it from learning any window that holds the next hop."""
        self._model.state[ACCEPTED][0] = 0

    def undo(self, seconds: float) -> None:
        """Put the reference back to what it was before the latest accepted signal.

        Parameters
        ----------
        seconds : float
            At least this much of it is taken out, up to `LONGEST_UNDO_S`.
        """
        n_copies = min(math.ceil(seconds / _COPY_EVERY_S) + 1, len(self._copies))
        taken = [self._copies.pop() for _ in range(n_copies)]
        if taken:
            for name, values in zip(LEARNT, taken[-1], strict=True):
                self._model.state[name][...] = values
        self._hops_until_copy = 0

    def forget(self) -> None:
        """Go back to the calibration's reference, as when the samples are to be scaled anew."""
        for name in LEARNT:
            self._model.state[name][...] = 0
        self._copies.clear()
        self._hops_until_copy = 0
