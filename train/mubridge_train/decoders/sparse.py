"""Sparse classification of band power: Padfield, Ren, Murray and Zhao 2021."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mubridge_export.graph import Graph
from mubridge_export.summaries import Power, Waveform
from mubridge_train.checks import check_range
from mubridge_train.decoders.base import POWER_FLOOR, Decoder

_TINY = 1e-18  # added to a squared length: an atom that adds no direction then adds nothing


class SparseDecoder(Decoder):
    """Writes a window's channel powers as ``n_atoms`` training windows, by orthogonal matching pursuit. The class
    whose own atoms leave the least residual wins; probabilities are the normalised inverse squared residuals.

    Every class has the same number of atoms, at most ``atoms_per_class``. Fitted: ``dictionary_``
    ``[atoms, channels]`` and ``atom_classes_``.
    """

    stride_hops = 1
    searches_with_idle = True

    def __init__(
        self,
        n_atoms: int = 6,
        atoms_per_class: int = 500,
        band: Sequence[float] = (7.5, 30.0),
        order: int = 5,
        window_s: float = 0.05,
        rate_hz: float = 250.0,
    ) -> None:
        self.n_atoms = n_atoms
        self.atoms_per_class = atoms_per_class
        self.band = band
        self.order = order
        self.window_s = window_s
        self.rate_hz = rate_hz

    def summary(self) -> Waveform:
        return Power(max(int(self.window_s * self.rate_hz), 1))

    def fit_features(self, features: np.ndarray, labels: np.ndarray, trials: np.ndarray) -> Decoder:
        check_range("n_atoms", self.n_atoms, 1, 32)
        check_range("atoms_per_class", self.atoms_per_class, 1)
        self.classes_, numbers, counts = np.unique(labels, return_inverse=True, return_counts=True)
        size = min(self.atoms_per_class, counts.min())
        taken = np.concatenate(
            [np.flatnonzero(numbers == i)[np.arange(size) * n // size] for i, n in enumerate(counts)]
        )
        self.dictionary_, self.atom_classes_ = _unit(features[taken]), numbers[taken]
        return self

    def reconstructions(self, signals: np.ndarray) -> np.ndarray:
        """Each class's part ``[signals, classes, channels]`` of the pursuit's approximation of unit ``signals``.

        The chosen atoms are orthonormalised as they come. Each carries a copy of itself in its class's slot, so
        the same steps that update the approximation also split it by class, and no system has to be solved.
        """
        size, atoms = signals.shape[1], self._tagged_atoms()
        fitted = np.zeros((len(signals), atoms.shape[1]))
        basis: list[np.ndarray] = []
        for _ in range(self._steps):
            residual = signals - fitted[:, :size]
            atom = atoms[np.abs(residual @ self.dictionary_.T).argmax(1)]
            atom = atom - sum((atom[:, :size] * known[:, :size]).sum(1, keepdims=True) * known for known in basis)
            basis.append(atom / np.sqrt((atom[:, :size] ** 2).sum(1, keepdims=True) + _TINY))
            fitted += (residual * basis[-1][:, :size]).sum(1, keepdims=True) * basis[-1]
        return fitted[:, size:].reshape(len(signals), -1, size)

    def predict_features(self, features: np.ndarray) -> np.ndarray:
        signals = _unit(features)
        parts = np.concatenate([self.reconstructions(signals[at : at + 256]) for at in range(0, len(signals), 256)])
        closeness = 1 / (((signals[:, None] - parts) ** 2).sum(2) + 1e-9)
        return closeness / closeness.sum(1, keepdims=True)

    def emit(self, graph: Graph, features: str) -> str:
        size, op = self.dictionary_.shape[1], graph.op
        atoms, columns = graph.constant(self._tagged_atoms()), graph.constant(self.dictionary_.T)

        def dot(first: str, second: str) -> str:
            return op("Gemm", first, second, transB=1)

        raised = op("Add", features, POWER_FLOOR)
        signal = residual = op("Div", raised, op("Sqrt", dot(raised, raised)))
        fitted = basis = ""
        for step in range(self._steps):
            atom = op("Gather", atoms, op("ArgMax", op("Abs", op("MatMul", residual, columns)), axis=1, keepdims=0))
            if step:
                atom = op(
                    "Sub", atom, op("MatMul", dot(graph.slice(atom, 0, size, 1), graph.slice(basis, 0, size, 1)), basis)
                )
            plain = graph.slice(atom, 0, size, 1)
            length = op("Sqrt", op("Add", dot(plain, plain), _TINY))
            unit = op("Div", atom, length)
            part = op("Mul", dot(residual, op("Div", plain, length)), unit)
            basis, fitted = (op("Concat", basis, unit, axis=0), op("Add", fitted, part)) if step else (unit, part)
            residual = op("Sub", signal, graph.slice(fitted, 0, size, 1))
        misses = op("Sub", signal, graph.slice(graph.reshape(fitted, -1, size), 1, len(self.classes_) + 1, 0))
        closeness = op("Reciprocal", op("Add", graph.total(op("Mul", misses, misses), 1), 1e-9))
        return op("Div", closeness, graph.total(closeness, 0))

    def for_search(self) -> Decoder:
        """With smaller dictionaries: the pursuit's time is proportional to them."""
        return super().for_search().set_params(atoms_per_class=min(self.atoms_per_class, 100))

    @property
    def _steps(self) -> int:
        return min(self.n_atoms, *self.dictionary_.shape)

    def _tagged_atoms(self) -> np.ndarray:
        slots = np.eye(len(self.classes_))[self.atom_classes_][:, :, None] * self.dictionary_[:, None]
        return np.hstack([self.dictionary_, slots.reshape(len(slots), -1)])


def _unit(features: np.ndarray) -> np.ndarray:
    rows = features.reshape(len(features), -1) + POWER_FLOOR
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)
