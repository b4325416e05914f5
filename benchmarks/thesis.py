"""The comparison of Padfield 2022, chapter 6, on the 64-channel PhysioNet recordings.

As in the thesis, channels are chosen on other people. To take 25 minutes on two cores it uses only
ShallowConvNet and one split (runs 04 and 08 train, run 12 tests), and leaves out the published GA, which
trains a network on the pool for every subset.
"""

from __future__ import annotations

import timing  # noqa: F401  # isort: skip  (limits threads before NumPy loads)

import torch
from joblib import Parallel, delayed

from halves import chosen_on, half, with_interval
from mubridge_train import TrainSettings, evaluate
from mubridge_train.pipeline.trainer import Trainer
from mubridge_train.registry import make_selector

ROWS = [("static", "none"), ("ics", "none"), ("ics", "rtl"), ("ics", "mtl"), ("ccs", "none"), ("cnmf", "none")]
ROWS_BY_PRESET = {"paper": ROWS, None: [*ROWS, ("ga", "none")]}


def measure(number: int) -> dict[str, list[float]]:
    """Each person's accuracy, by row."""
    torch.set_num_threads(1)
    tested, pool = half(number)
    accuracies = {}
    for preset, rows in ROWS_BY_PRESET.items():
        montages = {name: chosen_on(pool, make_selector(name, preset=preset)) for name in dict(rows)}
        print(f"{preset or 'default'} ics: {' '.join(montages['ics'])}")
        for name, transfer in rows:
            options = {"transfer": transfer}
            settings = TrainSettings(model="shallow", channels=montages[name], model_options=options, preset=preset)
            own = accuracies[f"{preset or 'default'}, {name}, transfer {transfer}"] = []
            for *known, test in tested:
                trainer = Trainer(known, settings, pool)
                own.append(evaluate(trainer.fit(trainer.runs).content, [test])["trial_accuracy"])
    return accuracies


def main() -> None:
    first, second = Parallel(2)(delayed(measure)(number) for number in range(2))
    for row in first:
        print(f"{row:<32} {with_interval(first[row] + second[row])}")


if __name__ == "__main__":
    main()
