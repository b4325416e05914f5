"""What per-channel gain changes do to the default model on held-out runs, and how much recentring wins back.

The first 30 s of each held-out run stand in for the rest at start-up, unlabelled, and only what follows is scored.
"""

from __future__ import annotations

import timing  # noqa: F401  # isort: skip  (limits threads before NumPy loads)

import dataclasses
from collections import defaultdict

import numpy as np
from joblib import Parallel, delayed

from mubridge_edge.decider import Decider
from mubridge_edge.hops import Hop
from mubridge_edge.model import Model
from mubridge_edge.recentring import Recentring
from mubridge_train import evaluate, read_recordings, train
from mubridge_train.cohort import find_people
from recordings import data_folder

REST_S = 30
STRONG = ("S002", "S007", "S029", "S034")
COUNTS = ("hits", "wrong", "false_activations", "cues", "rest_minutes")


def person(files: list, seed: int) -> list[tuple[str, list[float]]]:
    recordings, random, rows = read_recordings(files), np.random.default_rng(seed), []
    for held in recordings:
        content = train([other for other in recordings if other is not held]).content
        gains = 2 ** random.uniform(-1, 1, (len(held.channels), 1))
        for changed, today in ((False, held), (True, dataclasses.replace(held, signal_uv=held.signal_uv * gains))):
            for recentre in (False, True):
                model = Model(content)
                if recentre:
                    listen = Recentring(Decider(model), REST_S, lambda gains: None)
                    for hop in np.split(today.counts(model.metadata.channels, 250)[:, : 250 * REST_S], 10 * REST_S, 1):
                        listen(Hop(hop), True)
                # From 33 s on, the run starts in a rest.
                scores = evaluate(model, today.crop(33, today.duration_s, today.name))
                name = f"{'gains of 0.5-2' if changed else 'as recorded'}{', recentred' * recentre}"
                rows.append((name, [scores["trial_accuracy"], *(scores["self_paced"][key] for key in COUNTS)]))
    return rows


def main() -> None:
    people = find_people(data_folder() / "physionet64") | find_people(data_folder() / "physionet16")
    found = Parallel(2)(delayed(person)(files, seed) for seed, files in enumerate(people.values()))
    for title, chosen in (("everyone", people), ("the strong four", STRONG)):
        table = defaultdict(list)
        for name, figures in (row for who, rows in zip(people, found, strict=True) if who in chosen for row in rows):
            table[name].append(figures)
        print(title)
        for name, rows in table.items():
            accuracy, hits, wrong, false, cues, minutes = np.mean(rows, axis=0)
            print(
                f"  {name:<27}{accuracy:6.1%}, {hits / cues:5.1%} hits, {wrong / cues:5.1%} wrong, "
                f"{false / minutes:.1f} false/min"
            )


if __name__ == "__main__":
    main()
