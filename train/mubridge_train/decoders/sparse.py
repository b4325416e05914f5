"""Sparse classification of band power."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from mubridge_export.graph import Graph
from mubridge_export.summaries import Power, Waveform
from mubridge_train.checks import check_range
from mubridge_train.decoders.base import POWER_FLOOR, Decoder

_TINY = 1e-18  # added to a squared length: an atom that adds no direction then adds nothing
_RESIDUAL_FLOOR = 1e-9  # added to a squared residual, so that a perfect match can be inverted
_BATCH = 256  # windows pursued at once; bounds the memory


class SparseDecoder(Decoder):
    """Classifies a window by the training windows that rebuild it best (``--model sparse``).

    The channel powers of each training window, at unit length, are an *atom* of a dictionary.
    Orthogonal matching pursuit writes a new window as a weighted sum of a few atoms. The class whose
    own atoms leave the least residual wins; probabilities are the normalised inverse squared
    residuals. With `GeneticSelector` this is the paper's GABSLEEG.

    Like every `Decoder`, it is a scikit-learn classifier of epochs, shape (trials, channels,
    samples), in uV and starting at the cue.

    Parameters
    ----------
    n_atoms : int, default 6
        How many atoms rebuild a window, from 1 to 32. No more are used than there are channels.
    atoms_per_class : int or None, default 500
        The most atoms of a class in the dictionary, which bounds the model file. Every class gets
        the same number; with None, as many as the rarest has windows.
    band : pair of float, default (7.5, 30.0)
        The edges of the causal Butterworth band-pass, in Hz.
    order : int, default 5
        The order of the band-pass, which has twice as many poles.
    window_s : float, default 0.05
        The seconds of signal behind each decision.
    rate_hz : float, default 250.0
        The sample rate of the epochs.
    search_atoms : int or None, default 100
        A further limit on the atoms of a class during a channel search, whose time is proportional
        to them. None sets no further limit.

    Attributes
    ----------
    classes_ : ndarray, shape (classes,)
        The sorted labels, in the order of the probabilities.
    dictionary_ : ndarray, shape (atoms, channels)
        The atoms.
    atom_classes_ : ndarray of int, shape (atoms,)
        The index in ``classes_`` of each atom's class.

    References
    ----------
    Padfield, Ren, Murray and Zhao (2021). Sparse learning of band power features with genetic
    channel selection for effective classification of EEG signals. Sections 2.1 and 2.2.
    """

    context_fields = ("rate_hz",)
    paper_options: ClassVar[Mapping[str, object]] = {"atoms_per_class": None, "order": 10, "search_atoms": None}
    stride_hops = 1
    searches_with_idle = True

    def __init__(
        self,
        n_atoms: int = 6,
        atoms_per_class: int | None = 500,
        band: Sequence[float] = (7.5, 30.0),
        order: int = 5,
        window_s: float = 0.05,
        rate_hz: float = 250.0,
        search_atoms: int | None = 100,
    ) -> None:
        self.n_atoms = n_atoms
        self.atoms_per_class = atoms_per_class
        self.band = band
        self.order = order
        self.window_s = window_s
        self.rate_hz = rate_hz
        self.search_atoms = search_atoms

    def summary(self) -> Waveform:
        return Power(max(int(self.window_s * self.rate_hz), 1))

    def fit_features(self, features: np.ndarray, labels: np.ndarray, trials: np.ndarray) -> Decoder:
        check_range("n_atoms", self.n_atoms, 1, 32)
        if self.atoms_per_class is not None:
            check_range("atoms_per_class", self.atoms_per_class, 1)
        self.classes_, numbers = np.unique(labels, return_inverse=True)
        taken = equal_classes(labels, self.atoms_per_class)
        self.dictionary_ = _unit(features[taken])
        self.atom_classes_ = numbers[taken]
        return self

    def reconstructions(self, signals: np.ndarray) -> np.ndarray:
        """Run the pursuit, and split its approximation by the classes of the atoms.

        The chosen atoms are orthonormalised as they come. Each carries a copy of itself in its
        class's slot, so the steps that update the approximation also split it by class, and no
        system of equations has to be solved.

        Parameters
        ----------
        signals : ndarray, shape (windows, channels)
            Channel powers, each row at unit length.

        Returns
        -------
        ndarray, shape (windows, classes, channels)
            Each class's part. Their sum is the approximation.
        """
        size = signals.shape[1]
        atoms = self._tagged_atoms()
        fitted = np.zeros((len(signals), atoms.shape[1]))
        basis: list[np.ndarray] = []

        def dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
            """Row by row, without the slots."""
            return (first[:, :size] * second[:, :size]).sum(1, keepdims=True)

        for _ in range(self._steps):
            residual = signals - fitted[:, :size]
            best = np.abs(residual @ self.dictionary_.T).argmax(1)
            atom = atoms[best]
            atom = atom - sum(dot(atom, known) * known for known in basis)
            unit = atom / np.sqrt(dot(atom, atom) + _TINY)
            basis.append(unit)
            fitted += dot(residual, unit) * unit
        return fitted[:, size:].reshape(len(signals), -1, size)

    def predict_features(self, features: np.ndarray) -> np.ndarray:
        signals = _unit(features)
        batches = [signals[at : at + _BATCH] for at in range(0, len(signals), _BATCH)]
        parts = np.concatenate([self.reconstructions(batch) for batch in batches])
        misses = signals[:, None] - parts
        closeness = 1 / ((misses**2).sum(2) + _RESIDUAL_FLOOR)
        return closeness / closeness.sum(1, keepdims=True)

    def emit(self, graph: Graph, features: str) -> str:
        atoms = graph.constant(self._tagged_atoms())
        columns = graph.constant(self.dictionary_.T)
        raised = graph.op("Add", features, POWER_FLOOR)
        length = graph.op("Sqrt", _emit_dot(graph, raised, raised))
        signal = graph.op("Div", raised, length)
        fitted = self._emit_pursuit(graph, signal, atoms, columns)

        rows = graph.reshape(fitted, -1, self.dictionary_.shape[1])
        parts = graph.slice(rows, 1, len(self.classes_) + 1, 0)  # row 0 is their sum
        misses = graph.op("Sub", signal, parts)
        squared = graph.total(graph.op("Mul", misses, misses), 1)
        closeness = graph.op("Reciprocal", graph.op("Add", squared, _RESIDUAL_FLOOR))
        return graph.op("Div", closeness, graph.total(closeness, 0))

    def for_search(self) -> Decoder:
        if self.search_atoms is not None:
            check_range("search_atoms", self.search_atoms, 1)
        limits = [limit for limit in (self.atoms_per_class, self.search_atoms) if limit is not None]
        return super().for_search().set_params(atoms_per_class=min(limits, default=None))

    @property
    def _steps(self) -> int:
        return min(self.n_atoms, *self.dictionary_.shape)

    def _tagged_atoms(self) -> np.ndarray:
        """Each atom, followed by a slot for each class: a copy of the atom in its own, else zeros."""
        membership = np.eye(len(self.classes_))[self.atom_classes_]
        slots = membership[:, :, None] * self.dictionary_[:, None]
        return np.hstack([self.dictionary_, slots.reshape(len(slots), -1)])

    def _emit_pursuit(self, graph: Graph, signal: str, atoms: str, columns: str) -> str:
        """The loop of `reconstructions`, unrolled. Returns the approximation with its slots."""

        def without_slots(tagged: str) -> str:
            return graph.slice(tagged, 0, self.dictionary_.shape[1], 1)

        residual = signal
        basis = ""
        fitted = ""
        for step in range(self._steps):
            matches = graph.op("Abs", graph.op("MatMul", residual, columns))
            atom = graph.op("Gather", atoms, graph.op("ArgMax", matches, axis=1, keepdims=0))
            if step > 0:
                overlaps = _emit_dot(graph, without_slots(atom), without_slots(basis))
                atom = graph.op("Sub", atom, graph.op("MatMul", overlaps, basis))
            plain = without_slots(atom)
            length = graph.op("Sqrt", graph.op("Add", _emit_dot(graph, plain, plain), _TINY))
            unit = graph.op("Div", atom, length)
            weight = _emit_dot(graph, residual, graph.op("Div", plain, length))
            part = graph.op("Mul", weight, unit)
            if step == 0:
                basis = unit
                fitted = part
            else:
                basis = graph.op("Concat", basis, unit, axis=0)
                fitted = graph.op("Add", fitted, part)
            residual = graph.op("Sub", signal, without_slots(fitted))
        return fitted


def equal_classes(labels: np.ndarray, most: int | None = None) -> np.ndarray:
    """Take as many windows of every class as the rarest has, evenly spread and none twice.

    Parameters
    ----------
    labels : ndarray, shape (windows,)
        The class of each window.
    most : int, optional
        A limit on the windows of a class.

    Returns
    -------
    ndarray of int
        Indices of windows, one class after another.
    """
    names, counts = np.unique(labels, return_counts=True)
    per_class = counts.min() if most is None else min(most, counts.min())
    chosen = []
    for name, count in zip(names, counts, strict=True):
        evenly_spaced = np.arange(per_class) * count // per_class
        chosen.append(np.flatnonzero(labels == name)[evenly_spaced])
    return np.concatenate(chosen)


def _emit_dot(graph: Graph, first: str, second: str) -> str:
    return graph.op("Gemm", first, second, transB=1)


def _unit(features: np.ndarray) -> np.ndarray:
    rows = features.reshape(len(features), -1) + POWER_FLOOR
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)
