"""How much of the time the hand is held on signal that is not its wearer's, and on signal that is.

Each real person's last run is held out, and changed as each fault would change it. The changes are simulated.
"""

from __future__ import annotations

import timing  # noqa: F401  # isort: skip  (limits threads before NumPy loads)

import argparse
import dataclasses
from collections.abc import Sequence

import numpy as np
from joblib import Parallel, delayed

from mubridge_edge.board.hops import Hop
from mubridge_edge.board.specs import Board
from mubridge_edge.control.decider import Decider
from mubridge_edge.control.model import Model
from mubridge_edge.emulator import Fault
from mubridge_edge.emulator.scalp import Scalp
from mubridge_train import TrainSettings, read_recordings
from mubridge_train.pipeline.trainer import Trainer
from mubridge_train.recordings.people import find_people
from mubridge_train.recordings.readers.options import ReadOptions
from recordings import data_folder

SECONDS = 120
ONSET_S = 30
DEADLINE_S = 5
NEIGHBOUR_SHARE = 0.2
COHORTS = {"physionet64": None, "physionet16": None, "openbci-grasp": {"OVTK_GDF_Right": "grasp"}}


def faults_by_hop(model: Model, counts: np.ndarray, check_wearer: bool = True) -> list[str | None]:
    """Why the hand is held after each hop: its fault, "waiting", or None."""
    decider = Decider(model, check_wearer)
    hop = model.metadata.hop
    decisions = [decider.decide(Hop(counts[:, at : at + hop])) for at in range(0, counts.shape[1] - hop + 1, hop)]
    return [None if decision.sound else decision.fault or "waiting" for decision in decisions]


def held(model: Model, counts: np.ndarray, from_s: float = 0, check_wearer: bool = True) -> float:
    faults = faults_by_hop(model, counts, check_wearer)[round(from_s / model.board.hop_s) :]
    return float(np.mean([fault is not None for fault in faults]))


def spoilt(counts: np.ndarray, board: Board, fault: Fault) -> np.ndarray:
    """``counts`` with one of the emulator's faults, from its start to the end."""
    block = counts.astype(float)
    end_s = counts.shape[1] / board.rate_hz
    scalp = Scalp(np.random.default_rng(0), None, None)
    scalp.distort(block[:, round(fault.start_s * board.rate_hz) :], [fault], board.rate_hz, 0.0, end_s)
    return np.rint(block).astype(np.int32)


def another_day(counts: np.ndarray, seed: int, shift: float = NEIGHBOUR_SHARE) -> np.ndarray:
    """Each electrode takes ``shift`` of its signal from its most alike neighbour, and gets a gain from 0.5 to 2."""
    varying = counts - counts.mean(1, keepdims=True)
    neighbours = (np.corrcoef(np.diff(varying)) - 2 * np.eye(len(counts))).argmax(1)
    gains = 2 ** np.random.default_rng(seed).uniform(-1, 1, (len(counts), 1))
    return np.rint(gains * ((1 - shift) * varying + shift * varying[neighbours])).astype(np.int32)


def person(cohort: str, files: Sequence, others: Sequence, keep: int, seed: int) -> dict[str, float]:
    options = ReadOptions(unit="uV" if COHORTS[cohort] else None)
    recordings = read_recordings(files, options)
    trainer = Trainer(recordings[:-1], TrainSettings(keep=keep, events=COHORTS[cohort]))
    model = Model(trainer.fit(trainer.runs).content)
    board, channels = model.board, model.metadata.channels
    whole = recordings[-1].counts(channels, board.rate_hz)
    counts = whole[:, : SECONDS * board.rate_hz]
    unchecked = held(model, counts, check_wearer=False)
    swapped = recordings[-1].counts([{"C3": "C4", "C4": "C3"}.get(name, name) for name in channels], board.rate_hz)
    found = {
        "clean, points lost": held(model, whole) - held(model, whole, check_wearer=False),
        "another day, points lost": held(model, another_day(counts, seed)) - unchecked,
        "C3 and C4 swapped": held(model, swapped[:, : counts.shape[1]]),
        "another person": np.mean(
            [
                held(model, r.counts(channels, board.rate_hz)[:, : counts.shape[1]])
                for r in read_recordings(others, options)
            ]
        ),
    }
    for name, fault in {"C4 lifted": Fault("lift", ONSET_S), "on a table": Fault("table", ONSET_S)}.items():
        changed = spoilt(counts, board, dataclasses.replace(fault, value=channels.index("C4") + 1))
        after = [reason is not None for reason in faults_by_hop(model, changed)[round(ONSET_S / board.hop_s) :]]
        found[name] = np.mean(after)
        found[f"{name}, people held within {DEADLINE_S} s"] = any(after[: round(DEADLINE_S / board.hop_s)])
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=int, default=8, help="channels")
    keep, jobs = parser.parse_args().keep, []
    for cohort in COHORTS:
        people = list(find_people(data_folder() / cohort).values())
        for i, files in enumerate(people):
            others = [people[(i + step) % len(people)][-1] for step in (1, 2)]
            jobs.append(delayed(person)(cohort, files, others, keep, len(jobs)))
    found = Parallel(2)(jobs)
    print(f"{'% of the time held':<40}  mean  worst")
    for name in found[0]:
        values = 100 * np.array([row[name] for row in found], float)
        print(f"{name:<40}{values.mean():6.1f}{values.max() if 'lost' in name else values.min():7.1f}")


if __name__ == "__main__":
    main()
