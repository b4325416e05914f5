"""What a training is asked to do."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

DEFAULT_KEEP = 8


@dataclass(frozen=True)
class TrainSettings:
    """The flags of `mubridge train`. None means the default."""

    model: str | None = None
    select: str | None = None
    keep: int | None = None
    channels: Sequence[str] | None = None
    """The montage in pin order; together with ``select`` or ``keep``, the channels to choose from."""
    events: Mapping[str, str] | None = None
    cue_s: float | None = None
    false_per_minute: float = 2.0
    seed: int = 0
    model_options: Mapping[str, Any] = field(default_factory=dict)
    select_options: Mapping[str, Any] = field(default_factory=dict)
    fusion: str | None = None
    """``fixed`` for a vote of 1.75 s windows every 0.25 s, ``tune`` to choose both on the training data."""
    fusion_step_s: float | None = None
    progress: bool = False
    no_cues: bool = False
    """Ignore any labels, and recentre a pool's model on the signal. Recordings without cues imply it."""
