import csv
import os
from unittest import mock

import pytest
from scipy import stats

from commands import run
from mubridge_edge.errors import InputError
from mubridge_train import benchmark, simulate_run
from mubridge_train.benchmark import Pipeline, runner
from mubridge_train.pipeline.trainer import Trainer
from simulated_files import write_bdf

CHEAP = [Pipeline("static", "csp", 4), "csp-8"]


def write_people(folder, depths, trials):
    for person, depth in enumerate(depths):
        for number in range(2):
            recording = simulate_run(2 * person + number, trials=trials, depth=depth)
            write_bdf(recording, folder / f"p{person}_run{number}.bdf")


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    """Two people who can be decoded, and one who cannot."""
    folder = tmp_path_factory.mktemp("cohort")
    write_people(folder, (0.65, 0.65, 0), trials=4)
    return folder


def table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_the_command_scores_the_default_beside_the_peers(cohort, tmp_path):
    result = run("mubridge", "benchmark", cohort, "--out", tmp_path, "--trials-only", "--jobs", 1)
    rows = table(tmp_path / "subjects.csv")
    assert result.returncode == 0 and "SIMULATED" in result.stdout and len(rows) == 3 * 7
    assert all((float(row["accuracy"]) > 0.85) == (row["subject"] != "p2") and row["n_trials"] == "16" for row in rows)
    assert len(table(tmp_path / "summary.csv")) == 7 and "<img" in (tmp_path / "index.html").read_text()


def test_the_held_out_run_reaches_no_fit_and_the_person_no_pool(tmp_path, monkeypatch):
    seen, fit, train = [], Trainer.fit, Trainer.train

    def watched_fit(self, runs):
        seen[-1][1].update(run.recording.name.split()[0] for run in runs)
        assert [person.name for person in self.pool.people] == ["p1"]
        return fit(self, runs)

    monkeypatch.setattr(Trainer, "fit", watched_fit)
    monkeypatch.setattr(Trainer, "train", lambda self, runs: (seen.append((runs, set())), train(self, runs))[1])
    write_people(tmp_path, (0.65, 0.65), trials=6)  # enough for a threshold from the blocks of one run
    first, second = benchmark.people_in_folder(tmp_path)
    pool = runner.Pool.from_people({person.name: person.load for person in (first, second)})
    row = runner.score_person(first, Pipeline("static", "guided", 8, "pool"), runner.TrainSettings(), pool, True)
    assert [names for _, names in seen] == [{"p0_run1.bdf"}, {"p0_run0.bdf"}] and row["hits"] > 18 and row["cues"] == 24


def test_it_resumes_after_an_interruption_but_not_over_changed_data(cohort, tmp_path, monkeypatch):
    people, score, calls = benchmark.people_in_folder(cohort), runner.score_person, []

    def interrupted_once(*arguments):
        calls.append(arguments)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return score(*arguments)

    monkeypatch.setattr(runner, "score_person", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        benchmark.run_benchmark(people, CHEAP, tmp_path, self_paced=False, jobs=1)
    assert len(benchmark.run_benchmark(people, CHEAP, tmp_path, self_paced=False, jobs=1)) == 6 and len(calls) == 7
    benchmark.run_benchmark([people[0]._replace(stamp="new"), *people[1:]], CHEAP, tmp_path, self_paced=False, jobs=1)
    assert len(calls) == 9


def test_local_cores_and_a_dask_cluster_agree_and_a_failure_stops_nothing(cohort, tmp_path):
    from distributed import LocalCluster

    people = benchmark.people_in_folder(cohort)[1:]
    pipelines = [*CHEAP, Pipeline("static", "csp", 9), Pipeline("static", "guided", 4, "pool")]
    local = benchmark.run_benchmark(people, pipelines, tmp_path / "a", self_paced=False, jobs=2)
    # A worker in this process need import nothing, and over TCP its tasks are still pickled.
    here = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=1, **here) as cluster:
        address = cluster.scheduler_address
        remote = benchmark.run_benchmark(people, pipelines, tmp_path / "b", self_paced=False, scheduler=address)
    assert [row | {"seconds": 0} for row in local] == [row | {"seconds": 0} for row in remote]
    assert [("Cannot keep 9" in row["error"]) for row in local if "error" in row] == [True, True]
    benchmark.write_results(local, tmp_path / "a", "x")
    assert [row["people"] for row in table(tmp_path / "a" / "summary.csv")] == ["2", "2", "0", "2"]


def test_moabbs_fake_data_set(tmp_path):
    flags = ["--pairs", "static:csp@3", "--subjects", "1,2", "--trials-only", "--jobs", 1, "--out", tmp_path / "out"]
    with mock.patch.dict(os.environ, HOME=str(tmp_path)):  # MOABB writes MNE's settings, there and to a file
        result = run("mubridge", "benchmark", "FakeDataset", "--moabb", *flags)
    rows = table(tmp_path / "out" / "subjects.csv")
    assert len(rows) == 10 and "SIMULATED" in result.stdout, result.stderr
    assert all(0.15 < float(row["accuracy"]) < 0.55 and int(row["n_trials"]) > 100 for row in rows)  # three classes


def test_intervals_and_paired_tests():
    ours, peer = [0.7, 0.82, 0.63, 0.94, 0.55, 0.76], [0.6, 0.7, 0.6, 0.8, 0.5, 0.7]
    found = {"ours": ours, "csp-8": peer, "csp-all": [0.5] * 6}
    rows = [{"subject": i, "pipeline": name, "accuracy": a} for name, own in found.items() for i, a in enumerate(own)]
    entry = benchmark.summarise(rows)[0]
    assert (entry["against"], entry["p_value"]) == ("csp-8", 2 / 64)
    assert (entry["lead_low"], entry["lead_high"]) == pytest.approx(stats.ttest_rel(ours, peer).confidence_interval())


@pytest.mark.parametrize(
    "text, message", [("csp", "SELECT:MODEL"), ("ga:cps", "Did you mean csp"), ("ga:csp@0", "KEEP")]
)
def test_a_wrong_pair_is_refused_at_once(text, message):
    with pytest.raises(InputError, match=message):
        Pipeline.parse(text)


def test_an_interval_stays_within_what_accuracy_can_be():
    rows = [{"pipeline": "a", "subject": str(i), "accuracy": accuracy} for i, accuracy in enumerate([1.0, 0.4])]
    assert [benchmark.summarise(rows)[0][key] for key in ("low", "high")] == [0, 1]
