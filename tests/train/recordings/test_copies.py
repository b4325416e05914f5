"""Copies are found however they were made, and nothing else is taken for one."""

import dataclasses

import numpy as np
import pytest
from scipy import signal

from mubridge_train.recordings import Event, Recording, from_array, simulate_run
from mubridge_train.recordings.copies.finding import find_copies, without_copies
from mubridge_train.recordings.copies.sketches import matches, sketch

RATE_HZ = 250
RUN = simulate_run(21, trials=3)
TIMES_S = np.arange(20 * RATE_HZ) / RATE_HZ


def made(signal_uv, name="made", rate_hz=RATE_HZ):
    channels = tuple(f"ch{number}" for number in range(1, len(signal_uv) + 1))
    return Recording(name, channels, rate_hz, signal_uv, named=False)


def noise(seed, size_uv=5.0, seconds=20):
    return np.random.default_rng(seed).normal(0, size_uv, (4, seconds * RATE_HZ))


def band_pass(low_hz, high_hz):
    return signal.butter(4, (low_hz, high_hz), "band", fs=RATE_HZ, output="sos")


def names_kept(*recordings):
    return [recording.name for recording in without_copies(recordings)[0]]


CHANGES = {
    "reversed, negated, in volts": lambda uv: made(-1e-6 * uv[::-1]),
    "rounded": lambda uv: made(np.round(uv)),
    "three channels": lambda uv: made(uv[[5, 0, 3]]),
    "one channel": lambda uv: made(uv[[2]]),
    "filtered one way": lambda uv: made(signal.sosfilt(band_pass(8, 30), uv)),
    "filtered to mu": lambda uv: made(np.round(signal.sosfiltfilt(band_pass(8, 13), uv), 2)),
    "resampled": lambda uv: made(signal.resample_poly(uv - uv[:, :1], 2, 5, axis=1), rate_hz=100),
    "another clock": lambda uv: made(uv, rate_hz=250.3),
    "average reference": lambda uv: made(uv - uv.mean(0)),
    "some channels, re-referenced": lambda uv: made((uv - uv.mean(0))[[6, 1, 2, 4]]),
    "bipolar": lambda uv: made(np.diff(uv, axis=0)),
    "with lost samples": lambda uv: made(uv[:, np.arange(uv.shape[1]) % 1500 > 20]),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_changed_and_trimmed_copy_is_found(change):
    copy = CHANGES[change](RUN.signal_uv).crop(11.37, 39, "copy")
    assert find_copies([copy, RUN]) == [(copy, RUN)]


def test_seconds_are_found_in_an_hour():
    hour = made(noise(0, seconds=3600)[:2], "hour")
    assert names_kept(hour.crop(2000.1, 2002.6, "moment"), hour) == ["hour"]


def test_crops_are_copies_only_if_they_overlap():
    first = RUN.crop(0, 25, "first")
    assert names_kept(first, RUN.crop(22, 45, "overlapping")) == ["first"]
    assert names_kept(first, RUN.crop(25, 45, "adjacent")) == ["first", "adjacent"]


def test_epochs_cut_from_a_run_are_a_copy_of_it():
    starts = [round(event.onset_s * RATE_HZ) for event in RUN.events if event.label != "idle"]
    trials = [RUN.signal_uv[:, start : start + 2 * RATE_HZ] for start in starts]
    epochs = from_array(trials, RUN.channels, RATE_HZ, "uV", labels=["left", "right"] * 3)
    assert names_kept(epochs, RUN) == [RUN.name]


def test_events_then_names_then_length_then_order_decide_which_is_kept():
    long = made(RUN.signal_uv, "long")
    named = dataclasses.replace(RUN.crop(0, 20, "named"), events=(Event(1, 1, "BAD_gap"),))
    cued = dataclasses.replace(long.crop(0, 10, "cued"), events=(Event(1, 4, "left"),))
    assert names_kept(long, named, cued) == ["cued"]
    assert names_kept(long, named) == ["named"]
    assert names_kept(long.crop(0, 30, "short"), long, made(RUN.signal_uv, "later")) == ["long"]


def test_many_pairs_get_one_note():
    originals = [made(noise(seed, seconds=4), f"a{seed}") for seed in range(5)]
    copies = [recording.crop(0, 3.7, f"b{seed}") for seed, recording in enumerate(originals)]
    kept, notes = without_copies([*copies, *originals])
    assert kept == originals
    assert notes == [
        "5 recordings are copies of others, in whole or in part, and were left out: "
        "b0 of a0, b1 of a1, b2 of a2, and 2 more."
    ]
    assert without_copies(originals) == (originals, [])


SQUARE_UV = 1875 * signal.square(2 * np.pi * TIMES_S / 1.024)
SHARED = {
    "hum": lambda seed: noise(seed) + 3000 * np.sin(2 * np.pi * np.outer([50, 60, 25, 16.7], TIMES_S)),
    "rhythms and cues": lambda seed: noise(seed, 2) + 15 * np.sin(2 * np.pi * 10.5 * TIMES_S) * (TIMES_S % 9 > 4),
    "test signal": lambda seed: noise(seed, 0.1) + SQUARE_UV,
    "exact test signal": lambda seed: 0 * noise(seed) + SQUARE_UV,
    "filtered test signal": lambda seed: signal.sosfilt(band_pass(1, 40), noise(seed, 0.1) + SQUARE_UV),
    "railed": lambda seed: 0 * noise(seed) + 187500 * (TIMES_S > 0),
    "all but one railed": lambda seed: noise(seed) * [[0], [0], [1], [0]] + 187500,
    "a filter's start": lambda seed: signal.sosfilt(band_pass(5, 30), noise(seed) + 40000)[:, : 3 * RATE_HZ],
    "spikes": lambda seed: noise(seed) + 5000 * np.isin(np.arange(len(TIMES_S)), (1, 700, 1900, 2000)),
    "one channel of four": lambda seed: np.vstack([noise(9)[:1], noise(seed)[1:]]),
}


@pytest.mark.parametrize("shared", SHARED)
def test_what_different_recordings_share_makes_no_copy(shared):
    one, other = (made(SHARED[shared](seed)) for seed in (1, 2))
    assert not find_copies([one, other])
    assert not matches(sketch(one), other)


@pytest.mark.parametrize("n_samples", [2, 100, 375, 376, 400])
def test_the_shortest_recordings_are_let_through(n_samples):
    one, other = (made(noise(seed)[:, :n_samples]) for seed in (1, 2))
    assert not find_copies([one, other, RUN])
    assert not matches(sketch(one), other) and not matches(sketch(RUN), other)


@pytest.mark.parametrize("change", ["reversed, negated, in volts", "resampled", "average reference"])
def test_a_sketch_knows_a_copy(change):
    assert matches(sketch(RUN), CHANGES[change](RUN.signal_uv).crop(11.37, 39, "copy"))


def test_a_sketch_is_small_and_knows_no_other_run():
    text = sketch(RUN)
    assert len(text) < 600 and text.isascii()
    assert not matches(text, simulate_run(22, trials=3))
    for damaged in ("", "1 x", "1 7:AAAA", "1 0:é", "2" + text[1:]):
        assert not matches(damaged, RUN)
