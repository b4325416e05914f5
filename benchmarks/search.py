"""Channel and band searches on 64 channels and 30 real trials, beside their plain versions."""

from __future__ import annotations

from timing import median_seconds  # isort: skip  (limits threads before NumPy loads)

import itertools
import time
import tracemalloc

import mne
import numpy as np
from scipy import signal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC

from mubridge_export.filters import Band, is_realisable
from mubridge_train import TrainSettings, read_recordings, train
from mubridge_train.checks import inner_folds
from mubridge_train.decoders.tfpo import BandError
from mubridge_train.recordings.runs import cut_epochs, make_runs
from mubridge_train.registry import SELECTORS, make_decoder, make_selector
from mubridge_train.selectors.nlm import Overlap
from paper_nlm import paper_measure
from recordings import data_folder


def compare(title: str, ours, plain, repeats: int) -> None:
    seconds = median_seconds({"ours": ours, "plain": plain}, repeats, 5)
    ours_ms, plain_ms = seconds["ours"] * 1e3, seconds["plain"] * 1e3
    print(f"{title:<22}{ours_ms:9.2f} ms, plain {plain_ms:8.1f} ms: {plain_ms / ours_ms:.0f} x")


def speed(epochs: np.ndarray, labels: np.ndarray, groups: np.ndarray) -> None:
    random, folds = np.random.default_rng(0), inner_folds(labels, groups)

    def filtered(band: Band) -> np.ndarray:
        return signal.sosfilt(band.sos(250), epochs - epochs[..., :1])[..., 125:]

    def refit(data: np.ndarray, head) -> float:
        return cross_val_score(make_pipeline(mne.decoding.CSP(6), head), data, labels, cv=folds).mean()

    subsets, once = itertools.cycle([random.permutation(64)[:8] for _ in range(50)]), filtered(Band(8, 30))
    score = make_decoder("csp").subset_scorer(epochs, labels, groups)
    compare(
        "GA evaluation",
        lambda: score(next(subsets)),
        lambda: refit(once[:, next(subsets)], LinearDiscriminantAnalysis()),
        20,
    )

    bands = [Band(random.uniform(0.5, 16), random.uniform(18, 32), int(random.integers(1, 31))) for _ in range(10)]
    error = BandError(epochs, labels, groups, 250, 6)

    def iteration() -> None:
        for band in bands:  # a fresh edge each time, so that no cache helps
            fresh = Band(band.low_hz + random.uniform(0, 1e-3), band.high_hz, band.order)
            fresh.delay_s(250), is_realisable(fresh, 250, 25), error(fresh)

    compare("TFPO iteration", iteration, lambda: [refit(filtered(band), SVC(kernel="linear")) for band in bands], 1)

    features = np.log(once[:, :10].reshape(30, 10, 5, -1).var(-1))
    every = [[c for c in range(10) if number >> c & 1] for number in range(1, 1024)]
    assert np.allclose(Overlap(features, labels).every_subset(), [paper_measure(features, labels, s) for s in every])
    compare(
        "NLM, 1023 subsets",
        lambda: Overlap(features, labels).every_subset(),
        lambda: [paper_measure(features, labels, s) for s in every],
        3,
    )


def peak_mb(estimator, *data: np.ndarray) -> float:
    tracemalloc.start()
    estimator.fit(*data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    mne.set_log_level("error")
    recordings = read_recordings(data_folder() / "physionet64" / "S007R*.edf")
    channels = recordings[0].channels
    epochs, labels, groups = cut_epochs(make_runs(recordings[:2]), channels, 250, False)
    speed(epochs, labels, groups)
    more = np.tile(epochs, (10, 1, 1)) + np.random.default_rng(0).normal(size=(10 * len(epochs), *epochs.shape[1:]))
    print("\nWhole training of three runs with csp; working memory of one fit at 30 and 300 trials")
    for name in [*(name for name in SELECTORS if name != "ics"), "tfpo"]:
        settings = (
            TrainSettings(model="tfpo", select="static") if name == "tfpo" else TrainSettings(model="csp", select=name)
        )
        started = time.perf_counter()
        train(recordings, settings)
        wait_s = time.perf_counter() - started
        estimator = make_decoder(name, iterations=2) if name == "tfpo" else make_selector(name, channels=channels)
        small, large = (
            peak_mb(estimator, epochs, labels, groups),
            peak_mb(estimator, more, np.tile(labels, 10), np.tile(groups, 10)),
        )
        print(f"{name:<8}{wait_s:6.1f} s {small:7.1f} MB {large:7.1f} MB: {large / small:.1f} x")


if __name__ == "__main__":
    main()
