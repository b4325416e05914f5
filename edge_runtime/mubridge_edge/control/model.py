"""Running a model file, one hop at a time."""

from __future__ import annotations

import contextlib
import math
import os
import zlib
from collections.abc import Callable
from pathlib import Path

import numpy as np

from mubridge_edge.board.specs import BOARDS, Board
from mubridge_edge.control.metadata import split_model
from mubridge_edge.control.states import ACCEPTED, LEARNT, ROUNDED
from mubridge_edge.control.wearer.gains import whole_counts
from mubridge_edge.errors import ModelError

os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # read once, when onnxruntime is imported
import onnxruntime

MAX_FILE_BYTES = 512 * 2**20
_DTYPES = {
    "tensor(int64)": np.int64,
    "tensor(int32)": np.int32,
    "tensor(float)": np.float32,
    "tensor(double)": float,
}
_FATAL_ONLY = 4  # onnxruntime's quietest log level
_MAX_REASON_CHARACTERS = 160  # of onnxruntime's own message, in an error
_MAX_SELF_TEST_HOPS = 1000  # so that a damaged file cannot hold up the start

# The protocol-buffer tags that an ONNX file starts with.
_IR_VERSION_TAG = 0x08
_PRODUCER_TAG = 0x12
_GRAPH_TAG = 0x3A


def open_session(content: bytes) -> onnxruntime.InferenceSession:
    """Open a quiet onnxruntime session on one CPU thread.

    A pool of threads would spin, and cost more than these graphs do.

    Parameters
    ----------
    content : bytes
        Any ONNX file.

    Returns
    -------
    onnxruntime.InferenceSession
        With telemetry off.
    """
    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    options.inter_op_num_threads = 1
    options.log_severity_level = _FATAL_ONLY
    return onnxruntime.InferenceSession(content, options, providers=["CPUExecutionProvider"])


def is_model_file(path: str | os.PathLike[str]) -> bool:
    """Say whether a file starts as an ONNX file does: its IR version, then a producer or graph.

    Parameters
    ----------
    path : path-like
        Only its first three bytes are read.

    Returns
    -------
    bool
        False too if it cannot be read.
    """
    try:
        with open(path, "rb") as file:
            start = file.read(3)
    except OSError:
        return False
    return len(start) == 3 and start[0] == _IR_VERSION_TAG and start[2] in (_PRODUCER_TAG, _GRAPH_TAG)


class Model:
    """A model file that has passed its checksum and self-test, with its streaming state.

    It takes a board's raw samples one hop (about 0.1 s) at a time. Its filters and its window of
    recent signal are in the state, so each hop must continue the one before, or follow a `reset`.

    Parameters
    ----------
    source : path-like or bytes
        The file, or its content.
    self_test : bool, default True
        Run the input that the file stores, and compare the output with what it gave on export.

    Attributes
    ----------
    name : str
        The path, or ``The model`` for bytes.
    size_bytes : int
        Of the file.
    metadata : Metadata
        Its channels, classes, settings and scores.
    gains : ndarray, shape (channels, 1), or None
        Set by a `Recentring`, and applied to the samples on their way in. `reset` keeps it.

    Raises
    ------
    ModelError
        If the file cannot be read, is damaged, is too new, or computes other results here.
    """

    def __init__(self, source: str | os.PathLike[str] | bytes, self_test: bool = True) -> None:
        self.name = "The model" if isinstance(source, bytes) else os.fspath(source)
        content = source if isinstance(source, bytes) else _read(Path(source))
        self.size_bytes = len(content)
        self.gains: np.ndarray | None = None
        self._offsets: np.ndarray | None = None
        self._turn = 0  # which of the two states the next step reads
        self.metadata, graph = split_model(content, self.name)
        if self.metadata.graph_crc32 not in (None, zlib.crc32(graph)):
            raise ModelError(f"{self.name} is corrupt: its graph does not match its checksum. Copy it again.")
        try:
            self._session = open_session(content)
            self._bind()
            passed = not self_test or self._passes_self_test()
        except Exception as error:  # onnxruntime's errors share no narrower base
            reason = str(error).splitlines()[0][:_MAX_REASON_CHARACTERS]
            raise ModelError(f"{self.name} is corrupt or cannot run here ({reason}). Export it again.") from error
        if not passed:
            raise ModelError(f"{self.name} failed its self-test: it computes other results here. Export it again.")

    @property
    def board(self) -> Board:
        """The board that the model is for."""
        return BOARDS[self.metadata.board]

    @property
    def state(self) -> dict[str, np.ndarray]:
        """The buffers that the next step reads. Writing to them sets the state."""
        return self._states[self._turn]

    def step(self, counts: np.ndarray) -> np.ndarray:
        """Run the model on one more hop.

        Parameters
        ----------
        counts : ndarray, shape (channels, hop)
            The converter's raw values, in the order of ``metadata.channels``.

        Returns
        -------
        ndarray, shape (classes,)
            The probabilities. The next call overwrites this array, so copy it to keep it.
        """
        self._samples[...] = counts if self.gains is None else self._recentred(counts, self.gains)
        self._run(self._bindings[self._turn], self._options)
        self._turn = 1 - self._turn
        return self._probabilities

    def stream(self, counts: np.ndarray) -> np.ndarray:
        """Reset the model and run it over a whole recording.

        Parameters
        ----------
        counts : ndarray, shape (channels, samples)
            Raw values at the board's rate. Samples after the last whole hop are ignored.

        Returns
        -------
        ndarray, shape (hops, classes)
            The probabilities after each hop.
        """
        self.reset()
        hop = self.metadata.hop
        result = np.empty((counts.shape[1] // hop, len(self._probabilities)), np.float32)
        for i in range(len(result)):
            result[i] = self.step(counts[:, i * hop : (i + 1) * hop])
        return result

    def reset(self) -> None:
        """Forget the signal so far."""
        self._offsets = None
        for buffer in self.state.values():
            buffer[...] = 0

    def restart(self) -> None:
        """Start the filters and the window afresh, and keep what has been learnt of the wearer."""
        self._offsets = None
        for name, buffer in self.state.items():
            if name not in LEARNT:
                buffer[...] = 0

    def run_self_test(self, samples: np.ndarray, hops: int) -> tuple[np.ndarray, int]:
        """Stream some samples round and round from a reset, and reset again.

        Parameters
        ----------
        samples : ndarray, shape (channels, samples)
            Counts, of any length.
        hops : int
            How many hops to run.

        Returns
        -------
        probabilities : ndarray, shape (classes,)
            After the last hop.
        state_crc32 : int
            A checksum of the exact integer state by then, which is the same on every machine.
        """
        size = hops * self.metadata.hop
        repeats = math.ceil(size / samples.shape[1])
        probabilities = self.stream(np.tile(samples, repeats)[:, :size])[-1]
        crc = 0
        for name, buffer in sorted(self.state.items()):
            if buffer.dtype.kind == "i" and name not in ROUNDED:
                crc = zlib.crc32(buffer.astype("<i8").tobytes(), crc)
        self.reset()
        return probabilities, crc

    def _recentred(self, counts: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """Take the electrodes' offsets out first, since a gain could push them past 24 bits."""
        if self._offsets is None:
            self._offsets = counts[:, :1].astype(float)
        return whole_counts(gains * (counts - self._offsets))

    def _passes_self_test(self) -> bool:
        test = self.metadata.self_test
        samples = np.array(test["samples"], np.int32)
        probabilities, crc = self.run_self_test(samples, min(test["hops"], _MAX_SELF_TEST_HOPS))
        error = np.abs(probabilities - np.array(test["probabilities"])).max()
        return crc == test["state_crc32"] and bool(error <= test["tolerance"])

    def _bind(self) -> None:
        """Bind each buffer once. Two states take turns as input and output, so none is copied."""
        inputs = {item.name: item for item in self._session.get_inputs()}
        samples_input = inputs.pop("samples")  # the other inputs are the state
        shape = [len(self.metadata.channels), self.metadata.hop]
        if samples_input.shape != shape:
            raise ValueError(f"its input is not {shape}, as its metadata says")
        if self.metadata.adapts != ({ACCEPTED, *LEARNT} <= inputs.keys()):
            raise ValueError(f"its state is not that of format {self.metadata.format}")
        self._samples = np.zeros(shape, np.int32)
        self._probabilities = np.zeros(len(self.metadata.classes), np.float32)
        first = {name: np.zeros(item.shape, _DTYPES[item.type]) for name, item in inputs.items()}
        second = {name: np.zeros(item.shape, _DTYPES[item.type]) for name, item in inputs.items()}
        self._states = [first, second]
        self._bindings = [self._binding(first, second), self._binding(second, first)]
        # Without options, onnxruntime would make new ones for every run.
        self._options: onnxruntime.RunOptions = onnxruntime.RunOptions()
        self._run: Callable[..., object] = self._session.run_with_iobinding
        # Skip onnxruntime's Python wrappers, in those of its releases that have these attributes.
        with contextlib.suppress(AttributeError):
            inner_run = self._session._sess.run_with_iobinding
            self._bindings = [binding._iobinding for binding in self._bindings]
            self._run = inner_run

    def _binding(
        self,
        state: dict[str, np.ndarray],
        next_state: dict[str, np.ndarray],
    ) -> onnxruntime.IOBinding:
        wrap = onnxruntime.OrtValue.ortvalue_from_numpy  # shares the array's memory
        binding = self._session.io_binding()
        binding.bind_ortvalue_input("samples", wrap(self._samples))
        binding.bind_ortvalue_output("probabilities", wrap(self._probabilities))
        for name in state:
            binding.bind_ortvalue_input(name, wrap(state[name]))
            binding.bind_ortvalue_output(f"next_{name}", wrap(next_state[name]))
        return binding


def _read(path: Path) -> bytes:
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise ModelError(f"{path} is over {MAX_FILE_BYTES >> 20} MB, too large to be a mubridge model.")
        return path.read_bytes()
    except OSError as error:
        raise ModelError(f"Cannot read the model {path}: {error.strerror}.") from error
