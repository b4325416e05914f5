"""The default as one switch: its hits at each budget, after the signal changes, and in a long rest.

    python benchmarks/grasp.py [COHORT] [NAME=VALUE ...]

The cohort is a folder of the real recordings, by default openbci-grasp, and the rest are options of the decoder.
Each run is held out in turn, and the channels, weights and thresholds come from the others.
"""

from __future__ import annotations

import timing  # noqa: F401  # isort: skip  (limits threads before NumPy loads)

import sys
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed

from mubridge_edge.control.controller import ControllerSettings
from mubridge_edge.control.figures import rate_interval
from mubridge_edge.control.model import Model
from mubridge_train import ReadOptions, TrainSettings, read_recordings
from mubridge_train.commands.shared import option
from mubridge_train.pipeline.thresholds import with_budget
from mubridge_train.pipeline.trainer import Trainer
from mubridge_train.recordings.people import find_people
from mubridge_train.recordings.places import distance_m
from mubridge_train.recordings.runs import Run
from mubridge_train.scores.metrics import self_paced_scores, trial_scores
from mubridge_train.scores.streams import Stream, stream_run
from mubridge_train.scores.unbroken_rest import spliced_rest
from recordings import data_folder

BUDGETS = (2.0, 0.5, 0.3)
CHANGE_AT_S = 30.0
SCORED_S = (90.0, 210.0)  # from a minute after the change
NEIGHBOUR_SHARE = 0.2
LONG_REST_S = 600.0


class Counts(NamedTuple):
    cues: int
    hits: int
    false_activations: int
    rest_minutes: float
    shams: int
    sham_activations: int
    delays_s: list[float]


def counted(stream: Stream, controller: ControllerSettings) -> Counts:
    scores: Any = self_paced_scores([stream], controller)
    return Counts(*(scores[name] for name in Counts._fields))


def changes(channels: tuple[str, ...], seed: int) -> dict[str, np.ndarray]:
    """Matrices to multiply the channels by."""
    size = len(channels)
    hand_area = np.eye(size)[np.argmin([distance_m(name, "C3") for name in channels])]
    nearest = [np.argsort([distance_m(name, other) for other in channels])[1] for name in channels]
    return {
        "unchanged": np.eye(size),
        "C3 times 0.7": np.diag(1 - 0.3 * hand_area),
        "C3 times 1.5": np.diag(1 + 0.5 * hand_area),
        "each times 0.7 to 1.5": np.diag(np.random.default_rng(seed).uniform(0.7, 1.5, size)),
        "a fifth from a neighbour": (1 - NEIGHBOUR_SHARE) * np.eye(size) + NEIGHBOUR_SHARE * np.eye(size)[nearest],
    }


def after_a_change(model: Model, run: Run, counts: np.ndarray, matrix: np.ndarray) -> Stream:
    """The stretch `SCORED_S` of a run whose channels are mixed from `CHANGE_AT_S` on."""
    rate_hz = model.metadata.sample_rate
    start = round(CHANGE_AT_S * rate_hz)
    changed = counts[:, : round(SCORED_S[1] * rate_hz)].copy()
    level = counts[:, start : start + 1]
    changed[:, start:] = level + np.rint(matrix @ (changed[:, start:] - level))
    whole = stream_run(model, run, changed)
    first = round(SCORED_S[0] / whole.hop_s)
    late = run.crop(SCORED_S[0], len(whole.sound) * whole.hop_s, run.recording.name)
    return Stream(late, whole.classes, whole.hop_s, whole.window_s, whole.probabilities[first:], whole.sound[first:])


def long_rest(model: Model, stream: Stream, counts: np.ndarray) -> Stream:
    """The run's rest, round and round, through the guard and the wearer check."""
    steps = spliced_rest(stream, counts, model.metadata.hop)
    repeated = steps.take(range(round(LONG_REST_S * model.metadata.sample_rate)), axis=1, mode="wrap")
    return stream_run(model, Run(stream.run.recording, ()), repeated.cumsum(1).astype(np.int32))


def person(files: list[Path], options: dict[str, Any]) -> tuple[float, list[tuple[str, Counts]]]:
    """Their trial accuracy, and the counts of each held-out run under each condition."""
    reading = ReadOptions(unit="uV" if "MIvsRest" in files[0].name else None)
    trainer = Trainer(read_recordings(files, reading), TrainSettings(switch=True, model_options=options))
    rows = []
    streams = []
    for seed, run in enumerate(trainer.runs):
        model = Model(trainer.train([other for other in trainer.runs if other is not run]).content)
        metadata = model.metadata
        counts = run.recording.counts(metadata.channels, metadata.sample_rate)
        streams.append(stream_run(model, run, counts))
        rest = long_rest(model, streams[-1], counts)
        for budget in BUDGETS:
            controller = with_budget(metadata, budget).controller
            rows.append((f"budget {budget:g}", counted(streams[-1], controller)))
            rows.append((f"budget {budget:g}, long rest", counted(rest, controller)))
        for name, matrix in changes(metadata.channels, seed).items():
            rows.append((name, counted(after_a_change(model, run, counts, matrix), metadata.controller)))
    return trial_scores(streams)["trial_accuracy"] or 0.0, rows


def line(name: str, rows: list[Counts]) -> str:
    cues, hits, false, minutes, shams, on_shams = np.sum([row[:-1] for row in rows], axis=0)
    low, high = rate_interval(false, minutes) or (0.0, 0.0)
    parts = [f"{false / minutes:.2f} false a minute ({low:.2f}-{high:.2f})"]
    if cues:
        parts.append(f"{hits / cues:.1%} hits of {cues:.0f}")
        parts.append(f"delay {np.median([delay for row in rows for delay in row.delays_s]):.2f} s")
    if shams:
        parts.append(f"{on_shams / shams:.1%} of sham cues")
    return f"{name:<26}{', '.join(parts)}"


def main() -> None:
    cohort = next((word for word in sys.argv[1:] if "=" not in word), "openbci-grasp")
    options = dict(option(word) for word in sys.argv[1:] if "=" in word)
    people = find_people(data_folder() / cohort)
    found = Parallel(2)(delayed(person)(files, options) for files in people.values())
    table = defaultdict(list)
    for who, (accuracy, rows) in zip(people, found, strict=True):
        print(line(f"{who}, {accuracy:.1%} right", [counts for name, counts in rows if name == "budget 2"]))
        for name, counts in rows:
            table[name].append(counts)
    print(f"trial accuracy {np.mean([accuracy for accuracy, _ in found]):.1%}")
    for name, own in table.items():
        print(line(name, own))


if __name__ == "__main__":
    main()
