"""Finding the parts of one person's data that can be held out in turn: whole runs, or else blocks of them."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Sequence

import numpy as np

from mubridge_edge.control.controller import IDLE
from mubridge_edge.errors import InputError
from mubridge_train.checks import MIN_TRIALS
from mubridge_train.recordings.labels.patterns import CUE_S, GRACE_S
from mubridge_train.recordings.recording import Event
from mubridge_train.recordings.runs import Run, count_trials, rest_pieces

BLOCKS = 3  # the parts that a run is cut into when whole runs cannot be held out
_STACKED = 0.2  # of the changes of class that a random order would have


def splittable(runs: Sequence[Run], classes: Sequence[str]) -> list[Run]:
    """Find parts of the data of which any one can be held out while the others are trained on.

    Parameters
    ----------
    runs : sequence of Run
        All the training data.
    classes : sequence of str
        The classes that must keep enough trials, whichever part is held out.

    Returns
    -------
    list of Run
        The runs themselves if they will do. Else each run in thirds, and if a class keeps to one
        stretch of a run, with that stretch in thirds too. No two parts share a sample.

    Raises
    ------
    InputError
        If the blocks will not do either.
    """
    if not _scarce_classes(runs, classes):
        return list(runs)
    blocks = [block for run in runs for block in split_blocks(run)]
    scarce = _scarce_classes(blocks, classes)
    if is_stacked(runs):
        scarce += [name for name in classes if name != IDLE]
    if scarce:
        blocks = [block for run in runs for block in _split_by_class(run, scarce)]
        scarce = _scarce_classes(blocks, classes)
    if scarce:
        what = "rest" if scarce[0] == IDLE else f"trials of {scarce[0]!r}"
        raise InputError(
            f"Too few trials to hold any out: every run or third of a run must leave {MIN_TRIALS} of each class "
            f"to train on. Record another run with more {what}."
        )
    return blocks


def split_blocks(run: Run) -> list[Run]:
    """Cut a lone run into contiguous blocks of trials, to stand in for runs.

    Parameters
    ----------
    run : Run
        Its cues are shared out evenly. Each cut falls in the rest after a cue.

    Returns
    -------
    list of Run
        `BLOCKS` blocks, or fewer if there are fewer cues. Each counts time from its own start.
    """
    return _cut(run, _thirds_s(run.cues, run.cues))


def is_stacked(runs: Sequence[Run]) -> bool:
    """Tell whether the cues come class by class, so that a slow drift could pass for a class.

    Parameters
    ----------
    runs : sequence of Run
        In the order in which they were recorded.

    Returns
    -------
    bool
        True if the class changes far less often than in a random order.
    """
    labels = [trial.label for run in runs for trial in sorted([*run.cues, *run.shams])]
    counts = Counter(labels)
    if len(counts) < 2:
        return False
    changes = sum(first != second for first, second in itertools.pairwise(labels))
    at_random = len(labels) - sum(count**2 for count in counts.values()) / len(labels)
    return changes <= max(len(counts) - 1, _STACKED * at_random)


def _scarce_classes(parts: Sequence[Run], classes: Sequence[str]) -> list[str]:
    """Those with too few trials left when one of the parts is held out."""
    total = count_trials(parts)
    own = [count_trials([part]) for part in parts]
    return [name for name in classes if total[name] - max((count[name] for count in own), default=0) < MIN_TRIALS]


def _split_by_class(run: Run, scarce: Sequence[str]) -> list[Run]:
    cuts_s = [] if set(scarce) >= {cue.label for cue in run.cues} else _thirds_s(run.cues, run.cues)
    for name in set(scarce) - {IDLE}:
        own = [cue for cue in run.cues if cue.label == name]
        cuts_s += _thirds_s(own, run.cues) + [_cut_after_s(cue, run.cues) for cue in own[-1:]]
    if IDLE in scarce:
        pieces = [piece for trial in run.trials if trial.label == IDLE for piece in rest_pieces(trial)]
        thirds = np.array_split(np.arange(len(pieces)), BLOCKS)[1:]
        cuts_s += [pieces[third[0]].onset_s for third in thirds if len(third)]
    spaced_s = [0.0]
    for cut_s in sorted(cuts_s):
        if spaced_s[-1] + CUE_S <= cut_s <= run.recording.duration_s - CUE_S:  # a block must hold a window
            spaced_s.append(cut_s)
    return _cut(run, spaced_s[1:])


def _thirds_s(own: Sequence[Event], cues: Sequence[Event]) -> list[float]:
    """The cuts that share ``own`` out evenly."""
    n_blocks = min(BLOCKS, max(len(own), 1))
    return [_cut_after_s(own[block[-1]], cues) for block in np.array_split(np.arange(len(own)), n_blocks)[:-1]]


def _cut_after_s(cue: Event, cues: Sequence[Event]) -> float:
    """`GRACE_S` after a cue, or halfway to the next if that is sooner."""
    end_s = cue.onset_s + cue.duration_s
    next_s = min((other.onset_s for other in cues if other.onset_s > cue.onset_s), default=np.inf)
    return min(end_s + GRACE_S, (end_s + next_s) / 2)


def _cut(run: Run, cuts_s: Sequence[float]) -> list[Run]:
    edges_s = [0.0, *cuts_s, run.recording.duration_s]
    return [
        run.crop(start_s, stop_s, f"{run.recording.name} block {number}")
        for number, (start_s, stop_s) in enumerate(itertools.pairwise(edges_s), 1)
    ]
