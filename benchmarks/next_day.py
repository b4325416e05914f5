"""What per-channel gain changes do to the default model on held-out runs, and how much matching them wins back.

These runs have no long rest, so the pauses in the first half of each stand in for one, and the second half is scored.
"""

from __future__ import annotations

import timing  # noqa: F401  # isort: skip  (limits threads before NumPy loads)

import dataclasses
from collections import defaultdict

import numpy as np
from joblib import Parallel, delayed

from mubridge_edge.board.hops import Hop
from mubridge_edge.control.decider import Decider
from mubridge_edge.control.model import Model
from mubridge_edge.control.recentring import Recentring
from mubridge_export.stream import amend
from mubridge_train import evaluate, read_recordings, train
from mubridge_train.recordings.people import find_people
from mubridge_train.recordings.runs import SKIP_S, make_runs
from recordings import data_folder

REST_S, HALF_S = 20, 66
STRONG = ("S002", "S007", "S029", "S034")
COUNTS = ("hits", "wrong", "false_activations", "cues", "rest_minutes")


def person(files: list, seed: int) -> list[tuple[str, list[float]]]:
    recordings, random, rows = read_recordings(files), np.random.default_rng(seed), []
    for held in recordings:
        content = train([other for other in recordings if other is not held]).content
        rests = [trial for trial in make_runs([held])[0].trials if trial.label == "idle"]
        gains = 2 ** random.uniform(-1, 1, (len(held.channels), 1))
        for changed, today in ((False, held), (True, dataclasses.replace(held, signal_uv=held.signal_uv * gains))):
            for remedy in ("", "matched", "recentred"):
                model = Model(content if remedy else amend(content, wearer=None))
                if remedy == "recentred":
                    listen = Recentring(Decider(model), REST_S, lambda gains: None)
                    counts = today.counts(model.metadata.channels, 250)[:, : 250 * HALF_S]
                    for i, hop in enumerate(np.split(counts, 10 * HALF_S, axis=1)):
                        listen(Hop(hop), any(SKIP_S <= i / 10 - r.onset_s < r.duration_s for r in rests))
                scores = evaluate(model, today.crop(HALF_S, today.duration_s, today.name))
                name = f"{'gains of 0.5-2' if changed else 'as recorded'}{remedy and ', ' + remedy}"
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
