"""A model from other people's weights and a minute of this person's signal, with no cues at all."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from sklearn.base import clone

from mubridge_edge.board.specs import Board
from mubridge_edge.errors import InputError
from mubridge_train.decoders.base import Decoder
from mubridge_train.decoders.context import DecoderContext
from mubridge_train.pipeline.fit import Fit, default_controller, finish_fit
from mubridge_train.pipeline.guarding import flag_faults, hop_faults, marked_bad, spoilt_windows
from mubridge_train.recordings.runs import Run

MIN_SECONDS = 20.0
_SETTLING_HOPS = 4  # the filters still ring at the start of a run


def fit_uncued(runs: Sequence[Run], channels: list[str], board: Board, template: Decoder) -> Fit:
    """Recentre a pool's model on a person's signal, and export it.

    Parameters
    ----------
    runs : sequence of Run
        Any signal of the person. Their trials are not used.
    channels : list of str
        In pin order.
    board : Board
        The one that the file is for.
    template : Decoder
        One that can train without cues, and has its pool. It is left as it is.

    Returns
    -------
    Fit
        The decoder and its file.

    Raises
    ------
    InputError
        With under `MIN_SECONDS` of usable signal.
    """
    decoder = clone(template).set_context(DecoderContext(channels=channels))
    counts = [run.recording.counts(channels, board.rate_hz) for run in runs]
    guard, faults = hop_faults(counts, channels, board)
    features = []
    for run, signal, run_faults in zip(runs, counts, faults, strict=True):
        ends = np.arange(decoder.window_hops + _SETTLING_HOPS, len(run_faults), decoder.stride_hops)
        if len(ends):
            bad = marked_bad(run, flag_faults(run_faults, only_severe=True), board.hop_s)
            spoilt = spoilt_windows(bad, decoder.window_hops)
            features.append(decoder.front_end().features(signal, ends[~spoilt[ends]]))
    usable_s = sum(map(len, features)) * decoder.stride_hops * board.hop_s
    if usable_s < MIN_SECONDS:
        raise InputError(f"Training without cues needs {MIN_SECONDS:g} s of usable signal, and has {usable_s:.0f} s.")
    decoder.fit_unlabelled(np.concatenate(features))
    return finish_fit(decoder, runs, counts, channels, board, guard, default_controller(decoder), faults)
