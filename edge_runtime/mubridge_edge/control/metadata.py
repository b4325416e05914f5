"""The ``mubridge`` entry of a model file."""

from __future__ import annotations

import json
import zlib
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, fields
from typing import Any

from mubridge_edge.board.specs import BOARDS
from mubridge_edge.control.controller import IDLE, ControllerSettings
from mubridge_edge.control.guard import GuardSettings
from mubridge_edge.control.records import Provenance, Scores, SelectionRecord, no_scores
from mubridge_edge.control.wearer.profile import WearerProfile
from mubridge_edge.errors import ModelError

FORMAT = 1
KEY = "mubridge"
ENOUGH_REJECTION_DB = 80.0  # leaves 0.1 uV of 1000 uV of hum
_CRC_KEY = "settings_crc32"
_WEARER_CRC_KEY = "wearer_crc32"
# What steers the hand. Stored checksums depend on this list, so it cannot change within a format.
_SETTINGS = ("board", "sample_rate", "hop", "window", "channels", "classes", "controller", "guard", "rest_level_db")
_GRAPH_FIELD, _PROPERTY_FIELD = 7, 14  # of ONNX's ModelProto


@dataclass(frozen=True)
class Metadata:
    """What a runtime needs besides the graph. ``hop`` and ``window`` are in samples."""

    board: str
    sample_rate: int
    hop: int
    window: int
    channels: tuple[str, ...]
    classes: tuple[str, ...]
    controller: ControllerSettings = field(default_factory=ControllerSettings)
    guard: GuardSettings = field(default_factory=GuardSettings)
    filter_delay_s: float = 0.0
    events: dict[str, str] = field(default_factory=dict)
    provenance: Provenance = field(default_factory=Provenance)
    scores: Scores = field(default_factory=no_scores)
    selection: SelectionRecord = field(default_factory=SelectionRecord)
    rest_level_db: list[float] | None = None
    self_test: dict[str, Any] = field(default_factory=dict)
    graph_crc32: int | None = None
    format: int = FORMAT
    mains_rejection_db: float | None = None
    """How much the graph's filters weaken hum; None in files that do not say."""
    wearer: WearerProfile | None = None

    def __post_init__(self) -> None:
        board = BOARDS.get(self.board)
        if board is None or board.rate_hz != self.sample_rate or not 0 < len(self.channels) <= board.n_channels:
            raise ValueError(f"no {self.board!r} board gives {len(self.channels)} channels at {self.sample_rate} Hz")
        if not all(isinstance(size, int) and size > 0 for size in (self.hop, self.window)):
            raise ValueError("hop and window must be positive whole numbers")
        for names in (self.channels, self.classes):
            if len(set(names)) != len(names) or not all(isinstance(name, str) and name for name in names):
                raise ValueError(f"names must be distinct text, got {list(names)}")
        if self.rest_level_db is not None and len([*map(float, self.rest_level_db)]) != len(self.channels):
            raise ValueError("there must be one resting level for each channel")
        if self.wearer is not None and len(self.wearer.noise_floor) != len(self.channels):
            raise ValueError("the wearer's profile is for other channels")
        if len(self.classes) < 2:
            raise ValueError("a model needs at least two classes")

    @property
    def commands(self) -> list[str]:
        return [name for name in self.classes if name != IDLE]

    @property
    def rejects_mains(self) -> bool:
        return (self.mains_rejection_db or 0) >= ENOUGH_REJECTION_DB

    @property
    def window_hops(self) -> int:
        return -(-self.window // self.hop)

    def to_json(self) -> str:
        entry = asdict(self)
        checksums = {_CRC_KEY: _settings_crc(entry), _WEARER_CRC_KEY: _wearer_crc(entry)}
        return json.dumps(entry | checksums, separators=(",", ":"), allow_nan=False)

    @classmethod
    def from_json(cls, text: str | bytes, name: str) -> Metadata:
        """Parse the entry of the file called ``name``. Keys that this release does not know are ignored."""
        try:
            entry = json.loads(text)
            if entry["format"] > FORMAT:
                raise ModelError(
                    f"{name} has model format {entry['format']}, newer than the format {FORMAT} "
                    "that this release reads. Upgrade mubridge."
                )
            if entry["format"] != FORMAT:
                raise ValueError(f"there is no format {entry['format']}")
            known = _known(cls, entry)
            known["channels"], known["classes"] = tuple(entry["channels"]), tuple(entry["classes"])
            known["controller"] = ControllerSettings(**_known(ControllerSettings, entry.get("controller", {})))
            known["guard"] = GuardSettings(**_known(GuardSettings, entry.get("guard", {})))
            if entry.get("wearer") is not None:
                known["wearer"] = WearerProfile(**_known(WearerProfile, entry["wearer"]))
            metadata = cls(**known)
            if entry.get(_WEARER_CRC_KEY) not in (None, _wearer_crc(entry)):
                raise ValueError(f"its wearer's profile does not match {_WEARER_CRC_KEY}")
            if entry.get(_CRC_KEY) not in (None, _settings_crc(entry)):
                raise ValueError(f"its settings do not match {_CRC_KEY}")
            return metadata
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError) as error:
            cause = f"{error} is missing" if isinstance(error, KeyError) else error
            raise ModelError(f"{name} is corrupt: its metadata is invalid ({cause}). Export it again.") from error


def _settings_crc(entry: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps([entry.get(key) for key in _SETTINGS], sort_keys=True).encode())


def _wearer_crc(entry: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(entry.get("wearer"), sort_keys=True).encode())


def _known(kind: type, entry: dict[str, Any]) -> dict[str, Any]:
    names = {item.name for item in fields(kind)}
    return {key: value for key, value in entry.items() if key in names}


def split_model(content: bytes, name: str) -> tuple[Metadata, bytes]:
    """The metadata and the serialised graph of a model file.

    It is read here, without onnxruntime, so that a newer or damaged file gets its true reason and never
    reaches the graph loader. The `onnx` package is too large for the device.
    """
    graph, entry = _parts(content)
    if graph is None:
        raise ModelError(f"{name} is not an ONNX file, or is corrupt or cut short. Copy it again.")
    if entry is None:
        raise ModelError(f"{name} is not a mubridge model: it has no {KEY!r} metadata. Wrap it with `mubridge export`.")
    return Metadata.from_json(entry, name), graph


def is_foreign_onnx(content: bytes) -> bool:
    """Whether a file is anything but a mubridge model, of whatever format."""
    return _parts(content)[1] is None


def _parts(content: bytes) -> tuple[bytes | None, bytes | None]:
    """The graph and our entry, as far as the file has them. A damaged file has no graph."""
    graph = None
    entry = None
    try:
        for number, value in _fields(content):
            if number == _GRAPH_FIELD:
                graph = value
            elif number == _PROPERTY_FIELD and (pair := dict(_fields(value))).get(1) == KEY.encode():
                entry = pair.get(2, b"")
    except (IndexError, ValueError):
        graph = None
    return graph, entry


def _fields(message: bytes) -> Iterator[tuple[int, bytes]]:
    """The length-delimited fields of a protocol buffer."""
    at = 0
    while at < len(message):
        tag, at = _varint(message, at)
        value, at = _varint(message, at)
        if tag & 7 == 2 and at + value <= len(message):
            yield tag >> 3, message[at : at + value]
            at += value
        elif tag & 7 != 0:
            raise ValueError("not a model")


def _varint(message: bytes, at: int) -> tuple[int, int]:
    value = 0
    for size in range(10):
        value |= (message[at + size] & 0x7F) << 7 * size
        if message[at + size] < 0x80:
            return value, at + size + 1
    raise ValueError("not a model")
