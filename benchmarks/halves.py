"""The 64-channel PhysioNet cohort in two halves, each of which is the other's pool."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np
from scipy import stats

from mubridge_train import Pool, read_recordings
from mubridge_train.recordings.people import find_people
from mubridge_train.recordings.recording import Recording
from mubridge_train.recordings.runs import cut_epochs
from mubridge_train.selectors import Selector, SelectorContext
from recordings import data_folder


class Half(NamedTuple):
    """The people to score, and the pool of all the others."""

    tested: list[list[Recording]]
    pool: Pool


def half(number: int) -> Half:
    """Every second person from ``number``, 0 or 1, is scored."""
    people = list(find_people(data_folder() / "physionet64").items())
    others = people[1 - number :: 2]
    loaders = {name: functools.cache(functools.partial(read_recordings, files)) for name, files in others}
    return Half([read_recordings(files) for _, files in people[number::2]], Pool.from_people(loaders))


def chosen_on(pool: Pool, selector: Selector, seed: int = 0) -> list[str]:
    """Eight channels. A selector must be given epochs, so it gets those of someone in the pool."""
    selector.set_context(SelectorContext(keep=8, channels=pool.channels, rate_hz=250, pool=pool, seed=seed))
    selector.fit(*cut_epochs(pool.people[0].load(), pool.channels, 250, with_idle=False))
    return [pool.channels[i] for i in selector.selected_]


def with_interval(accuracies: list[float]) -> str:
    """The mean over people in percent, and half of its 95% interval."""
    spread = stats.sem(accuracies) * stats.t.ppf(0.975, len(accuracies) - 1)
    return f"{100 * np.mean(accuracies):.1f} +- {100 * spread:.1f}"
