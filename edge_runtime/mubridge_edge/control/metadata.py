"""The ``mubridge`` entry of a model file."""

from __future__ import annotations

import json
import math
import zlib
from dataclasses import asdict, dataclass, field, fields
from typing import Any

from mubridge_edge.board.specs import BOARDS
from mubridge_edge.control.controller import IDLE, ControllerSettings
from mubridge_edge.control.guard import GuardSettings
from mubridge_edge.control.onnx_fields import read_parts
from mubridge_edge.control.records import CurveStep, Provenance, Scores, SelectionRecord, SelfTest, no_scores
from mubridge_edge.control.wearer.profile import WearerProfile
from mubridge_edge.errors import ModelError

FORMAT = 1
ADAPTIVE_FORMAT = 2  # a runtime that knew only format 1 would let such a model learn a failing electrode
KEY = "mubridge"
ENOUGH_REJECTION_DB = 80.0  # leaves 0.1 uV of 1000 uV of hum
_CRC_KEY = "settings_crc32"
# The entries that came later than `_SETTINGS`, and each one's own checksum.
_OWN_CRC_KEYS = {"wearer": "wearer_crc32", "curve": "curve_crc32"}
# What steers the hand. Stored checksums depend on this list, so it cannot change within a format.
_SETTINGS = ("board", "sample_rate", "hop", "window", "channels", "classes", "controller", "guard", "rest_level_db")

_Entry = dict[str, Any]  # JSON as it was parsed, before anything in it is checked


@dataclass(frozen=True)
class Metadata:
    """What a runtime needs besides the graph, and what is known about the model.

    Parameters
    ----------
    board : {"cyton", "daisy", "none"}
        The board that it is for. A model for ``none`` can be evaluated, and not run.
    sample_rate : int
        That board's rate in Hz.
    hop : int
        The samples from one decision to the next.
    window : int
        The samples that each decision looks at.
    channels : tuple of str
        The electrodes, in the order of the board's pins.
    classes : tuple of str
        In the order of the probabilities. Every class but ``idle`` is a command.
    controller : ControllerSettings, optional
        How probabilities become commands.
    guard : GuardSettings, optional
        The limits on artefacts.
    filter_delay_s : float, default 0
        How much the graph's filters delay the signal.
    events : dict of str, optional
        The class that each label of the training recordings stood for.
    provenance : Provenance, optional
        Where it came from.
    scores : Scores, optional
        How it did on runs that it was not trained on; empty if it was not scored.
    selection : SelectionRecord, optional
        How its channels were chosen.
    rest_level_db : list of float, optional
        Each channel's level at rest in the calibration, which `Recentring` needs.
    self_test : SelfTest, optional
        An input with its expected output.
    graph_crc32 : int, optional
        The checksum of the serialised graph.
    format : int, default FORMAT
        The version of the file's layout: `ADAPTIVE_FORMAT` if the graph follows the wearer.
    mains_rejection_db : float, optional
        How much the graph's filters weaken hum; None in files that do not say.
    wearer : WearerProfile, optional
        What the wearer's signal is like, for the wearer check.
    curve : list of CurveStep, optional
        Hits against false activations at falling thresholds, for a budget other than the training's.

    Raises
    ------
    ValueError
        If the fields do not fit the board or each other.
    """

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
    self_test: SelfTest = field(default_factory=SelfTest)
    graph_crc32: int | None = None
    format: int = FORMAT
    mains_rejection_db: float | None = None
    wearer: WearerProfile | None = None
    curve: list[CurveStep] = field(default_factory=list)

    def __post_init__(self) -> None:
        board = BOARDS.get(self.board)
        n_channels = len(self.channels)
        if board is None or board.rate_hz != self.sample_rate or not 0 < n_channels <= board.n_channels:
            raise ValueError(f"no {self.board!r} board gives {n_channels} channels at {self.sample_rate} Hz")
        if not all(isinstance(size, int) and size > 0 for size in (self.hop, self.window)):
            raise ValueError("hop and window must be positive whole numbers")
        for names in (self.channels, self.classes):
            distinct = len(set(names)) == len(names)
            if not (distinct and all(isinstance(name, str) and name for name in names)):
                raise ValueError(f"names must be distinct text, got {list(names)}")
        if self.rest_level_db is not None:
            levels = [float(level) for level in self.rest_level_db]  # refuses what is not a number
            if len(levels) != n_channels:
                raise ValueError("there must be one resting level for each channel")
        if self.wearer is not None and len(self.wearer.noise_floor) != n_channels:
            raise ValueError("the wearer's profile is for other channels")
        if len(self.classes) < 2:
            raise ValueError("a model needs at least two classes")
        _check_curve(self.curve, self.commands)

    @property
    def commands(self) -> list[str]:
        """The classes that can move the hand: all but ``idle``."""
        return [name for name in self.classes if name != IDLE]

    @property
    def adapts(self) -> bool:
        """Whether the graph learns from the signal as it runs."""
        return self.format == ADAPTIVE_FORMAT

    @property
    def rejects_mains(self) -> bool:
        """Whether the graph's filters are known to weaken hum by `ENOUGH_REJECTION_DB`."""
        return (self.mains_rejection_db or 0) >= ENOUGH_REJECTION_DB

    @property
    def window_hops(self) -> int:
        """How many hops it takes to fill a window."""
        return math.ceil(self.window / self.hop)

    def to_json(self) -> str:
        """Write the entry as a model file stores it.

        Returns
        -------
        str
            Compact JSON, with checksums of the settings, the wearer's profile and the curve.
        """
        entry = asdict(self)
        checksums = {crc_key: _crc(entry[key]) for key, crc_key in _OWN_CRC_KEYS.items()}
        checksums[_CRC_KEY] = _settings_crc(entry)
        return json.dumps(entry | checksums, separators=(",", ":"), allow_nan=False)

    @classmethod
    def from_json(cls, text: str | bytes, name: str) -> Metadata:
        """Parse and check an entry. Keys that this release does not know are ignored.

        Parameters
        ----------
        text : str or bytes
            The JSON.
        name : str
            What to call the file in an error.

        Returns
        -------
        Metadata
            What the entry holds.

        Raises
        ------
        ModelError
            If it is invalid, fails a checksum, or has a newer format.
        """
        try:
            entry = json.loads(text)
            _check_format(entry, name)
            metadata = cls(**_arguments(cls, entry))
            _check_checksums(entry)
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError) as error:
            cause = f"{error} is missing" if isinstance(error, KeyError) else error
            raise ModelError(f"{name} is corrupt: its metadata is invalid ({cause}). Export it again.") from error
        return metadata


def split_model(content: bytes, name: str) -> tuple[Metadata, bytes]:
    """Take a model file apart.

    It is read without onnxruntime, so that a newer or damaged file gets its true reason and never
    reaches the graph loader.

    Parameters
    ----------
    content : bytes
        The whole file.
    name : str
        What to call it in an error.

    Returns
    -------
    metadata : Metadata
        Its ``mubridge`` entry.
    graph : bytes
        Its serialised graph.

    Raises
    ------
    ModelError
        If it is not ONNX, has no such entry, or has one that cannot be used.
    """
    graph, entry = read_parts(content, KEY)
    if graph is None:
        raise ModelError(f"{name} is not an ONNX file, or is corrupt or cut short. Copy it again.")
    if entry is None:
        raise ModelError(f"{name} is not a mubridge model: it has no {KEY!r} metadata. Wrap it with `mubridge export`.")
    return Metadata.from_json(entry, name), graph


def is_foreign_onnx(content: bytes) -> bool:
    """Say whether a file is anything but a mubridge model, of whatever format.

    Parameters
    ----------
    content : bytes
        The whole file.

    Returns
    -------
    bool
        True if it has no ``mubridge`` entry.
    """
    return read_parts(content, KEY).entry is None


def _check_format(entry: _Entry, name: str) -> None:
    if entry["format"] > ADAPTIVE_FORMAT:
        raise ModelError(
            f"{name} has model format {entry['format']}, "
            f"newer than the format {ADAPTIVE_FORMAT} that this release reads. Upgrade mubridge."
        )
    if entry["format"] not in (FORMAT, ADAPTIVE_FORMAT):
        raise ValueError(f"there is no format {entry['format']}")


def _arguments(kind: type[Metadata], entry: _Entry) -> _Entry:
    """The entry's values, in the types that `Metadata` takes."""
    known = _known(kind, entry)
    known["channels"] = tuple(entry["channels"])
    known["classes"] = tuple(entry["classes"])
    controller = _known(ControllerSettings, entry.get("controller", {}))
    known["controller"] = ControllerSettings(**controller)
    known["guard"] = GuardSettings(**_known(GuardSettings, entry.get("guard", {})))
    if entry.get("wearer") is not None:
        known["wearer"] = WearerProfile(**_known(WearerProfile, entry["wearer"]))
    return known


def _known(kind: type, entry: _Entry) -> _Entry:
    """The part of ``entry`` that the dataclass ``kind`` has fields for."""
    names = {item.name for item in fields(kind)}
    return {key: value for key, value in entry.items() if key in names}


def _check_curve(curve: list[CurveStep], commands: list[str]) -> None:
    for step in curve:
        own = [step["commands"][name] for name in commands]
        numbers = [number for c in own for number in (c["cues"], c["hits"], c["wrong"], c["false_per_minute"])]
        if not (step["threshold"] > 0 and all(0 <= number < math.inf for number in numbers)):
            raise ValueError("its curve holds a number that cannot be")


def _check_checksums(entry: _Entry) -> None:
    """Any may be absent, as in a file whose settings a person has edited."""
    for key, crc_key in _OWN_CRC_KEYS.items():
        if entry.get(crc_key) not in (None, _crc(entry.get(key))):
            raise ValueError(f"its {'profile' if key == 'wearer' else key} does not match {crc_key}")
    if entry.get(_CRC_KEY) not in (None, _settings_crc(entry)):
        raise ValueError(f"its settings do not match {_CRC_KEY}")


def _settings_crc(entry: _Entry) -> int:
    return _crc([entry.get(key) for key in _SETTINGS])


def _crc(value: object) -> int:
    return zlib.crc32(json.dumps(value, sort_keys=True).encode())
