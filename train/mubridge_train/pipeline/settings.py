"""What a training is asked to do."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

DEFAULT_KEEP = 8


@dataclass(frozen=True)
class TrainSettings:
    """The flags of ``mubridge train``. None means the default.

    Parameters
    ----------
    model : str, optional
        The decoder's name, such as ``csp`` or ``eegnet``. By default ``guided``.
    select : str, optional
        The selector's name, such as ``ga`` or ``ics``. By default ``riemann`` for the default
        decoder, and ``static``, the motor montage, for others.
    keep : int, optional
        How many channels the model uses. By default 8, a Cyton's.
    channels : sequence of str, optional
        The montage in pin order. Together with ``select`` or ``keep``, the channels to choose from.
    events : mapping, optional
        The class of each label in the files, such as ``{"T0": "idle", "T1": "left"}``.
    cue_s : float, optional
        The length of a cue. By default as the file says, else 4 s.
    false_per_minute : float
        The false activations in a minute of rest that the threshold may allow.
    seed : int
        For everything that is random.
    model_options : mapping
        Parameters of the decoder.
    select_options : mapping
        Parameters of the selector.
    fusion : {"fixed", "tune"}, optional
        Decide by a vote over windows: of 1.75 s every 0.25 s, or with both chosen on the training data.
    fusion_step_s : float, optional
        The step between those windows.
    progress : bool
        Show progress bars on stderr.
    no_cues : bool
        Ignore any labels, and recentre a pool's model on the signal. Recordings without cues imply it.
    switch : bool
        Merge all the imagery classes into one command, ``grasp``.
    preset : {"paper"}, optional
        Give the decoder and the selector their papers' own values. The options above go over those.
    """

    model: str | None = None
    select: str | None = None
    keep: int | None = None
    channels: Sequence[str] | None = None
    events: Mapping[str, str] | None = None
    cue_s: float | None = None
    false_per_minute: float = 2.0
    seed: int = 0
    model_options: Mapping[str, Any] = field(default_factory=dict)
    select_options: Mapping[str, Any] = field(default_factory=dict)
    fusion: str | None = None
    fusion_step_s: float | None = None
    progress: bool = False
    no_cues: bool = False
    switch: bool = False
    preset: str | None = None
