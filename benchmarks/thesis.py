"""The comparison of Padfield 2022, chapter 6, on the 64-channel PhysioNet recordings.

Sized for a quarter of an hour on two cores: ShallowConvNet only, one split (runs 04 and 08 train, run 12 tests), 40
epochs on the person and 15 on the pool. Each half of the cohort is the other half's pool.
"""

from __future__ import annotations

import timing  # noqa: F401  # isort: skip  (limits threads before NumPy loads)

import functools
from collections import defaultdict

import numpy as np
import torch
from joblib import Parallel, delayed
from scipy import stats

from mubridge_train import Pool, TrainSettings, evaluate, read_recordings
from mubridge_train.pipeline.trainer import Trainer
from mubridge_train.recordings.people import find_people
from recordings import data_folder

OPTIONS = {"epochs": 40, "pool_epochs": 15}
SELECTIONS = ("all", "ics on the pool", "ics", "ccs", "cnmf", "ga")


def half(tested: dict, others: dict) -> list[tuple[str, float, float, float]]:
    """(selection, its seconds, accuracy without and with transfer) for each person and selection."""
    torch.set_num_threads(1)
    pool = Pool.from_people({n: functools.cache(functools.partial(read_recordings, f)) for n, f in others.items()})
    rows = []
    for files in tested.values():
        *known, test = read_recordings(files)
        for name in SELECTIONS:
            how = {"channels": known[0].channels} if name == "all" else {"select": name.split()[0], "keep": 8}
            settings = TrainSettings(model="shallow", model_options=OPTIONS | {"transfer": "none"}, **how)
            alone = Trainer(known, settings, pool if "pool" in name else None)
            first = alone.fit(alone.runs)
            helped = Trainer(
                known, TrainSettings(model="shallow", model_options=OPTIONS, channels=first.channels), pool
            )
            scores = [evaluate(fit.content, [test])["trial_accuracy"] for fit in (first, helped.fit(helped.runs))]
            rows.append((name, alone.selection_s, *scores))
    return rows


def main() -> None:
    people = list(find_people(data_folder() / "physionet64").items())
    halves = dict(people[::2]), dict(people[1::2])
    found = defaultdict(list)
    for rows in Parallel(2)(delayed(half)(*pair) for pair in (halves, halves[::-1])):
        for name, *figures in rows:
            found[name].append(figures)
    print(f"{len(people)} people. Mean accuracy with its 95% interval, and mean seconds to select.")
    for name, rows in found.items():
        seconds, *scores = np.array(rows).T
        cells = [f"{100 * s.mean():.1f} +- {100 * stats.sem(s) * stats.t.ppf(0.975, len(s) - 1):.1f}" for s in scores]
        print(f"{name:<16} alone {cells[0]:<14} with transfer {cells[1]:<14} {seconds.mean():6.2f} s")


if __name__ == "__main__":
    main()
