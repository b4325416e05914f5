"""The default as one switch: its hits at each budget, after the signal changes, and in a long rest.

    python benchmarks/grasp.py [COHORT] [NAME=VALUE ...]

The cohort is a folder of the real recordings, by default openbci-grasp, and the rest are options of the decoder.
Each run is held out in turn, and the channels, weights and thresholds come from the others.
"""

from __future__ import annotations

import timing  # noqa: F401  # isort: skip  (limits threads before NumPy loads)

import dataclasses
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
WORN_S = 30.0  # a change at this time comes after the runtime has matched the gains
SCORED_FROM_S = 90.0  # a minute after it
NEIGHBOUR_SHARE = 0.2
LONG_REST_S = 600.0


class Counts(NamedTuple):
    cues: int
    hits: int
    false_activations: int
    rest_minutes: float
    shams: int
    sham_activations: int
    sound_share: float
    delays_s: list[float]


def counted(stream: Stream, controller: ControllerSettings) -> Counts:
    scores: Any = self_paced_scores([stream], controller)
    return Counts(*(scores[name] for name in Counts._fields))


def changes(channels: tuple[str, ...], seed: int) -> dict[str, tuple[np.ndarray, float]]:
    """Matrices to multiply the channels by, and from which second."""
    same = np.eye(len(channels))
    hand_area = same[np.argmin([distance_m(name, "C3") for name in channels])]
    nearest = [np.argsort([distance_m(name, other) for other in channels])[1] for name in channels]
    gains = np.diag(np.random.default_rng(seed).uniform(0.7, 1.5, len(channels)))
    shifted = (1 - NEIGHBOUR_SHARE) * same + NEIGHBOUR_SHARE * same[nearest]
    return {
        "C3 times 0.7, worn": (np.diag(1 - 0.3 * hand_area), WORN_S),
        "C3 times 1.5, worn": (np.diag(1 + 0.5 * hand_area), WORN_S),
        "all gains, worn": (gains, WORN_S),
        "all gains, from the start": (gains, 0.0),
        "shifted, from the start": (shifted, 0.0),
    }


def changed(counts: np.ndarray, matrix: np.ndarray, start: int) -> np.ndarray:
    """Mix the channels from a sample on, without a step there."""
    mixed = counts.copy()
    level = counts[:, start : start + 1]
    mixed[:, start:] = level + np.rint(matrix @ (counts[:, start:] - level))
    return mixed


def late_part(whole: Stream) -> Stream:
    first = round(SCORED_FROM_S / whole.hop_s)
    run = whole.run.crop(SCORED_FROM_S, len(whole.sound) * whole.hop_s, whole.run.recording.name)
    return dataclasses.replace(whole, run=run, probabilities=whole.probabilities[first:], sound=whole.sound[first:])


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
        rows.append(("unchanged", counted(late_part(streams[-1]), metadata.controller)))
        for name, (matrix, start_s) in changes(metadata.channels, seed).items():
            today = stream_run(model, run, changed(counts, matrix, round(start_s * metadata.sample_rate)))
            rows.append((name, counted(late_part(today), metadata.controller)))
    return trial_scores(streams)["trial_accuracy"] or 0.0, rows


def line(name: str, rows: list[Counts]) -> str:
    cues, hits, false, minutes, shams, on_shams, sound = np.sum([row[:-1] for row in rows], axis=0)
    low, high = rate_interval(false, minutes) or (0.0, 0.0)
    parts = [f"{false / minutes:.2f} false a minute ({low:.2f}-{high:.2f})"]
    if cues:
        parts.append(f"{hits / cues:.1%} hits of {cues:.0f}")
        parts.append(f"delay {np.median([delay for row in rows for delay in row.delays_s]):.2f} s")
    if shams:
        parts.append(f"{on_shams / shams:.1%} of sham cues")
    parts.append(f"held {1 - sound / len(rows):.1%} of the time")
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
