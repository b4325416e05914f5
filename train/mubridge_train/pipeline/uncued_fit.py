"""A model from other people's weights and a minute of this person's signal, with no cues at all."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from sklearn.base import clone

from mubridge_edge.board.specs import Board
from mubridge_edge.errors import InputError
from mubridge_train.decoders.guided import GuidedDecoder
from mubridge_train.pipeline.cued_fit import Fit, default_controller, finish_fit, hop_faults, marked_bad
from mubridge_train.recordings.runs import Run

MIN_SECONDS = 20.0


def fit_uncued(runs: Sequence[Run], channels: list[str], board: Board, template: GuidedDecoder) -> Fit:
    decoder = clone(template).set_params(channels=channels)
    counts = [run.recording.counts(channels, board.rate_hz) for run in runs]
    guard, faults = hop_faults(counts, channels, board)
    features, span = [], decoder.window_hops
    for run, signal, own in zip(runs, counts, faults, strict=True):
        bad = marked_bad(run, [fault is not None and fault.severe for fault in own] or [True], board.hop_s)
        spoilt = np.convolve(bad, np.ones(span))
        at = np.arange(span + 4, len(own), decoder.stride_hops)
        features += [decoder.front_end().features(signal, at[spoilt[at] == 0])] if len(at) else []
    usable_s = sum(map(len, features)) * decoder.stride_hops * board.hop_s
    if usable_s < MIN_SECONDS:
        raise InputError(f"Training without cues needs {MIN_SECONDS:g} s of usable signal, and has {usable_s:.0f} s.")
    decoder.fit_unlabelled(np.concatenate(features))
    return finish_fit(decoder, runs, counts, channels, board, guard, default_controller(decoder), faults)
