"""Nobody borrows from, or is tested on, a copy of their own recording."""

import dataclasses

import pytest

from mubridge_train import TrainSettings
from mubridge_train.benchmark.people import Subject
from mubridge_train.benchmark.pipelines import score_person
from mubridge_train.pools.pool import Pool
from mubridge_train.pools.pool_file import load_pool, save_pool
from mubridge_train.recordings import simulate_run

RUNS = [simulate_run(seed, trials=4) for seed in (31, 32, 33)]


def converted(run, start_s=1.3, stop_s=60):
    resampled = dataclasses.replace(run, signal_uv=run.resampled(run.channels, 125), rate_hz=125)
    return resampled.crop(start_s, stop_s, "export.csv")


@pytest.fixture(scope="module")
def pool():
    return Pool.from_people({"ann": lambda: [converted(RUNS[0]), RUNS[0]], "bob": lambda: [RUNS[1]]})


def test_a_member_counts_each_run_once(pool):
    ann = pool.people[0]
    assert ann.fingerprints == (RUNS[0].fingerprint,)
    assert [run.recording for run in ann.load()] == [RUNS[0]]
    assert pool.notes == ("Copies of other recordings were left out of the pool: 1 of ann.",)


def test_a_member_is_known_by_a_few_converted_seconds(pool):
    assert pool.members([RUNS[2], converted(RUNS[1], 20, 25)]) == ["bob"]
    assert pool.members([RUNS[2]]) == []


def test_a_pool_file_knows_a_converted_run(pool, tmp_path):
    save_pool(pool, tmp_path / "pool")
    stored = load_pool(tmp_path / "pool")
    assert stored.members([converted(RUNS[1])]) == ["bob"]
    assert stored.members([RUNS[2]]) == []


def test_a_peer_is_not_scored_on_a_copy():
    subject = Subject("ann", lambda: [*RUNS[:2], converted(RUNS[0])], "")
    row = score_person(subject, "tangent-all", TrainSettings(), None, False)
    assert row["n_trials"] == 16
    assert row["note"].startswith("export.csv is a copy of simulated-31")
