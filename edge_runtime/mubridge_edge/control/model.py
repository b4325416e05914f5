"""Running a model file, one hop at a time."""

from __future__ import annotations

import contextlib
import os
import zlib
from pathlib import Path

import numpy as np

from mubridge_edge.board.specs import BOARDS, FULL_SCALE_COUNTS, Board
from mubridge_edge.control.metadata import split_model
from mubridge_edge.errors import ModelError

os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # read once, when onnxruntime is imported
import onnxruntime

MAX_FILE_BYTES = 512 * 2**20
_DTYPES = {"tensor(int64)": np.int64, "tensor(int32)": np.int32, "tensor(float)": np.float32, "tensor(double)": float}


def open_session(content: bytes) -> onnxruntime.InferenceSession:
    """A quiet session on one CPU thread: a pool would spin, and costs more than these graphs do."""
    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 4
    return onnxruntime.InferenceSession(content, options, providers=["CPUExecutionProvider"])


def is_model_file(path: str | os.PathLike[str]) -> bool:
    """Whether a file starts as an ONNX file does: with its IR version and then a text field."""
    try:
        with open(path, "rb") as file:
            start = file.read(3)
    except OSError:
        return False
    return len(start) == 3 and start[0] == 0x08 and start[2] in (0x12, 0x3A)


class Model:
    """A model file that has passed its checksum and self-test, with its streaming state."""

    def __init__(self, source: str | os.PathLike[str] | bytes, self_test: bool = True) -> None:
        self.name = "The model" if isinstance(source, bytes) else os.fspath(source)
        content = source if isinstance(source, bytes) else _read(Path(source))
        self.size_bytes = len(content)
        self.gains: np.ndarray | None = None
        """A recentring, ``[channels, 1]``, applied to the samples on their way in; `reset` keeps it."""
        self._offsets: np.ndarray | None = None
        self.metadata, graph = split_model(content, self.name)
        if self.metadata.graph_crc32 not in (None, zlib.crc32(graph)):
            raise ModelError(f"{self.name} is corrupt: its graph does not match its checksum. Copy it again.")
        try:
            self._session = open_session(content)
            self._bind()
            passed = not self_test or self._passes_self_test()
        except Exception as error:  # onnxruntime's errors share no narrower base
            reason = str(error).splitlines()[0][:160]
            raise ModelError(f"{self.name} is corrupt or cannot run here ({reason}). Export it again.") from error
        if not passed:
            raise ModelError(f"{self.name} failed its self-test: it computes other results here. Export it again.")

    @property
    def board(self) -> Board:
        return BOARDS[self.metadata.board]

    @property
    def state(self) -> dict[str, np.ndarray]:
        """The buffers that the next step reads. Writing to them sets the state."""
        return self._states[self._turn]

    def step(self, counts: np.ndarray) -> np.ndarray:
        """Probabilities after one more hop ``[channels, hop]``. The next call overwrites the array returned."""
        self._samples[...] = counts if self.gains is None else self._recentred(counts, self.gains)
        self._run(self._bindings[self._turn], self._options)
        self._turn ^= 1
        return self._probabilities

    def stream(self, counts: np.ndarray) -> np.ndarray:
        """Probabilities ``[hops, classes]`` of a whole recording ``[channels, samples]``, from a reset."""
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

    def run_self_test(self, samples: np.ndarray, hops: int) -> tuple[np.ndarray, int]:
        """Stream ``samples`` round and round. Returns the last probabilities and a CRC of the integer state."""
        size = hops * self.metadata.hop
        probabilities = self.stream(np.tile(samples, -(-size // samples.shape[1]))[:, :size])[-1]
        exact = [buffer.astype("<i8") for _, buffer in sorted(self.state.items()) if buffer.dtype.kind == "i"]
        self.reset()
        return probabilities, zlib.crc32(b"".join(buffer.tobytes() for buffer in exact))

    def _recentred(self, counts: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """The electrodes' offsets are taken out first, since a gain could push them past 24 bits."""
        if self._offsets is None:
            self._offsets = counts[:, :1].astype(float)
        return np.rint(gains * (counts - self._offsets)).clip(-FULL_SCALE_COUNTS, FULL_SCALE_COUNTS)

    def _passes_self_test(self) -> bool:
        test = self.metadata.self_test
        probabilities, crc = self.run_self_test(np.array(test["samples"], np.int32), min(test["hops"], 1000))
        error = np.abs(probabilities - np.array(test["probabilities"])).max()
        return crc == test["state_crc32"] and bool(error <= test["tolerance"])

    def _bind(self) -> None:
        """Bind every buffer once. Two sets of state take turns as input and output, so a step copies none."""
        inputs = {item.name: item for item in self._session.get_inputs()}
        shape = [len(self.metadata.channels), self.metadata.hop]
        if inputs.pop("samples").shape != shape:
            raise ValueError(f"its input is not {shape}, as its metadata says")
        self._samples = np.zeros(shape, np.int32)
        self._probabilities = np.zeros(len(self.metadata.classes), np.float32)
        self._states = [{name: np.zeros(i.shape, _DTYPES[i.type]) for name, i in inputs.items()} for _ in range(2)]
        self._turn, self._options = 0, onnxruntime.RunOptions()  # else it makes new options for every run
        self._bindings = [self._session.io_binding() for _ in range(2)]
        wrap = onnxruntime.OrtValue.ortvalue_from_numpy  # shares the array's memory
        for handle, now, then in zip(self._bindings, self._states, reversed(self._states), strict=True):
            handle.bind_ortvalue_input("samples", wrap(self._samples))
            handle.bind_ortvalue_output("probabilities", wrap(self._probabilities))
            for name in inputs:
                handle.bind_ortvalue_input(name, wrap(now[name]))
                handle.bind_ortvalue_output(f"next_{name}", wrap(then[name]))
        self._run = self._session.run_with_iobinding
        with contextlib.suppress(AttributeError):  # past the Python wrappers, where this release has them
            self._run, self._bindings = self._session._sess.run_with_iobinding, [b._iobinding for b in self._bindings]


def _read(path: Path) -> bytes:
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise ModelError(f"{path} is over {MAX_FILE_BYTES >> 20} MB, too large to be a mubridge model.")
        return path.read_bytes()
    except OSError as error:
        raise ModelError(f"Cannot read the model {path}: {error.strerror}.") from error
