"""GABSLEEG scored as its paper does, with windows shuffled into training and test, and scored by run."""

from __future__ import annotations

import timing  # noqa: F401  # isort: skip  (limits threads before NumPy loads)

import numpy as np
from joblib import Parallel, delayed
from sklearn.model_selection import StratifiedKFold

from mubridge_train import read_recordings
from mubridge_train.recordings.runs import cut_epochs, make_runs
from mubridge_train.registry import make_decoder, make_selector
from recordings import data_folder

SUBJECTS = ("S001", "S002", "S003", "S004", "S007")
WINDOW, STEP = 12, 1  # samples at 250 Hz: 50 ms windows that overlap by over 90%, as we infer the paper's do


def accuracy(powers: np.ndarray, labels: np.ndarray, train: np.ndarray, test: np.ndarray) -> float:
    """Balanced over idle, left and right, on 1500 of the test windows."""
    decoder = make_decoder("sparse", atoms_per_class=len(train)).fit_features(powers[train], labels[train], train)
    test = np.random.default_rng(0).choice(test, 1500, replace=False)
    said = decoder.classes_[decoder.predict_features(powers[test]).argmax(1)]
    return np.mean([np.mean(said[labels[test] == name] == name) for name in decoder.classes_])


def subject(name: str, keep: int) -> tuple[float, float]:
    recordings = read_recordings(data_folder() / "physionet64" / f"{name}R*.edf")
    epochs, labels, runs = cut_epochs(make_runs(recordings), recordings[0].channels, 250, True)
    decoder, known = make_decoder("sparse"), runs < 2
    kept = (
        make_selector("ga", keep=keep, decoder=decoder).fit(epochs[known], labels[known], runs[known]).transform(epochs)
    )
    squares = decoder.bands()[0].apply(kept, 250)[..., 125:] ** 2
    powers = np.lib.stride_tricks.sliding_window_view(squares, WINDOW, axis=2)[:, :, ::STEP].mean(3).swapaxes(1, 2)
    labels, known = (np.repeat(values, powers.shape[1]) for values in (labels, known))
    powers = powers.reshape(len(labels), -1)
    shuffled = next(StratifiedKFold(10, shuffle=True, random_state=0).split(powers, labels))
    return accuracy(powers, labels, *shuffled), accuracy(powers, labels, np.flatnonzero(known), np.flatnonzero(~known))


def main() -> None:
    for keep in (8, 30):
        shuffled, by_run = np.mean(Parallel(2)(delayed(subject)(name, keep) for name in SUBJECTS), axis=0)
        print(f"{keep} channels: shuffled windows {shuffled:.1%}, held-out run {by_run:.1%}, chance 33.3%")


if __name__ == "__main__":
    main()
