"""What every fit ends with: a fitted decoder turned into a checked model file."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mubridge_edge.board.specs import Board
from mubridge_edge.control.controller import IDLE, ControllerSettings
from mubridge_edge.control.guard import Fault, GuardSettings
from mubridge_edge.control.recentring import rest_level_db
from mubridge_export.stream import export_stream
from mubridge_train.decoders.base import Decoder
from mubridge_train.pipeline.guarding import flag_faults, hop_faults
from mubridge_train.pipeline.wearer_profile import wearer_profile
from mubridge_train.recordings.runs import SKIP_S, Run

CONTRAST = 3.0  # telling commands apart is more reliable than telling them from rest, so it gets more say
_EVIDENCE_HOPS = 10  # for the evidence behind a command to fade


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted decoder and its model file, whose threshold is not yet chosen.

    Attributes
    ----------
    decoder : Decoder
        Fitted.
    channels : list of str
        In pin order.
    controller : ControllerSettings
        With the default threshold.
    content : bytes
        The model file.
    """

    decoder: Decoder
    channels: list[str]
    controller: ControllerSettings
    content: bytes


def default_controller(decoder: Decoder) -> ControllerSettings:
    """A controller that pauses after a command until its imagery has left the window and the evidence.

    Parameters
    ----------
    decoder : Decoder
        Gives the window and the smoothing.

    Returns
    -------
    ControllerSettings
        With the default threshold.
    """
    return ControllerSettings(
        refractory_hops=decoder.window_hops + _EVIDENCE_HOPS, smoothing=decoder.smoothing, contrast=CONTRAST
    )


def finish_fit(
    decoder: Decoder,
    runs: Sequence[Run],
    counts: Sequence[np.ndarray],
    channels: list[str],
    board: Board,
    guard: GuardSettings,
    controller: ControllerSettings,
    faults: Sequence[Sequence[Fault | None]] | None = None,
) -> Fit:
    """Export a fitted decoder, with what the device must know about its wearer.

    Parameters
    ----------
    decoder : Decoder
        Fitted.
    runs : sequence of Run
        What it was fitted on.
    counts : sequence of ndarray, shape (channels, samples)
        Those runs as the board would have sent them.
    channels : list of str
        In pin order.
    board : Board
        The one that the file is for.
    guard : GuardSettings
        To store in the file.
    controller : ControllerSettings
        To store in the file.
    faults : sequence of sequence, optional
        Those of `hop_faults`, if they are already known.

    Returns
    -------
    Fit
        Its file has been run beside the decoder on the first run.
    """
    if not faults:
        _, faults = hop_faults(counts, channels, board)
    faulty = [flag_faults(run) for run in faults]
    content = export_stream(
        decoder,
        decoder.front_end(),
        board,
        channels,
        decoder.classes_.tolist(),
        counts[0],
        guard=guard,
        controller=controller,
        wearer=wearer_profile(decoder, channels, counts, faulty, board),
        rest_level_db=rest_level_db(_rests(runs, counts, board), board) or rest_level_db(counts, board),
    )
    return Fit(decoder, channels, controller, content)


def _rests(runs: Sequence[Run], counts: Sequence[np.ndarray], board: Board) -> list[np.ndarray]:
    """The samples of each rest, past the response to its cue."""
    rests = []
    for run, signal in zip(runs, counts, strict=True):
        for trial in run.trials:
            if trial.label == IDLE:
                start = round((trial.onset_s + SKIP_S) * board.rate_hz)
                stop = round((trial.onset_s + trial.duration_s) * board.rate_hz)
                rests.append(signal[:, start:stop])
    return rests
