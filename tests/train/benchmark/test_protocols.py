import csv
import dataclasses

import numpy as np
import pytest

import published_layouts as layouts
from commands import run
from mubridge_edge.errors import InputError
from mubridge_train import TrainSettings, benchmark, simulate_run
from mubridge_train.benchmark import PROTOCOLS, Pipeline, Subject, folds, pipelines, runner
from mubridge_train.benchmark.sessions import split_as_competition, split_sessions
from mubridge_train.benchmark.windows import Windows
from mubridge_train.decoders.base import Decoder
from mubridge_train.pipeline.trainer import Trainer
from mubridge_train.recordings.runs import make_runs
from mubridge_train.selectors.base import Selector

CSP = Pipeline("static", "csp", 4)


def person(depth, trials=5):
    recordings = [simulate_run(seed, trials=trials, depth=depth) for seed in (0, 1)]
    return Subject("ann", lambda: recordings, "")


def score(subject, pipeline, protocol, **settings):
    row = runner.score_person(subject, pipeline, TrainSettings(**settings), None, False, protocol)
    assert "error" not in row, row["error"]
    return row


def table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.fixture(scope="module")
def berlin(tmp_path_factory):
    folder = tmp_path_factory.mktemp("berlin")
    layouts.iii_iva(folder, trials=30, labelled=18, names=layouts.WIDE_BERLIN_NAMES[7:28])
    return folder


@pytest.fixture
def asked(monkeypatch):
    """The settings that each pipeline would be scored with."""
    found = {}

    def pretend(subject, pipeline, settings, pool, self_paced, protocol):
        found[str(pipeline)] = pipelines.settings_for(pipeline, settings)
        return {"subject": subject.name, "pipeline": str(pipeline), "accuracy": 0.5, "protocol": protocol}

    monkeypatch.setattr(runner, "score_person", pretend)
    monkeypatch.setattr(benchmark, "write_results", lambda *arguments: None)
    return found


def command(folder, out, *flags):
    return run("mubridge", "benchmark", folder, "--out", out, "--jobs", 1, *flags)


def test_an_option_goes_to_the_methods_that_have_it(berlin, tmp_path, asked):
    flags = ["--option", "n_atoms=3", "--window", 1, "--select-option", "population=4", "--preset", "paper"]
    assert command(berlin, tmp_path, "--pairs", "ga:sparse,static:csp", *flags).returncode == 0
    sparse, csp, peer = asked["ga:sparse@8"], asked["static:csp@8"], asked["csp-8"]
    assert (sparse.model_options, sparse.select_options) == ({"window_s": 1, "n_atoms": 3}, {"population": 4})
    assert (csp.model_options, csp.select_options) == ({"window_s": 1}, {})
    assert (sparse.preset, csp.preset, peer.preset, peer.model_options) == ("paper", "paper", None, {})


def test_head_and_group_imply_their_methods_and_a_group_is_kept_whole(berlin, tmp_path, asked):
    assert command(berlin, tmp_path, "--head", "bayes", "--group", "C+CP", "--fusion", "--no-peers").returncode == 0
    (settings,) = asked.values()
    assert list(asked) == ["static:csp@14"]
    assert (settings.model_options, settings.fusion) == ({"head": "bayes"}, "fixed")


def test_transfer_gives_a_network_the_pool(berlin, tmp_path, asked):
    pytest.importorskip("torch")
    assert command(berlin, tmp_path, "--model", "shallow,csp", "--transfer", "mtl", "--no-peers").returncode == 0
    options = {name: settings.model_options for name, settings in asked.items()}
    assert options == {"static:shallow@8+pool": {"transfer": "mtl"}, "static:csp@8": {}}


@pytest.mark.parametrize(
    "flags, message",
    [
        (["--model", "csp,sparse", "--option", "n_atom=3"], "No decoder here has the option 'n_atom'. csp has"),
        (["--model", "csp", "--select-option", "population=3"], "No selector here has the option 'population'"),
        (["--model", "csp,sparse", "--option", "n_atoms=many"], "n_atoms takes a value like 6"),
        (["--model", "csp", "--transfer", "mtl"], "--transfer needs a network with a pool"),
        (["--pairs", "static:guided+uncued", "--protocol", "blocks"], "+uncued needs unbroken signal"),
        (["--model", "csp", "--fusion", "--protocol", "shuffled-windows"], "scores each alone"),
    ],
)
def test_what_cannot_work_is_refused_before_any_work(berlin, tmp_path, asked, flags, message):
    result = command(berlin, tmp_path, *flags)
    assert result.returncode == 1 and message in result.stderr and not asked


def test_resuming_mixes_neither_options_nor_protocols_nor_label_files(tmp_path, asked):
    written = layouts.iii_iva(tmp_path / "eeg", trials=4, labels="true_labels")

    def scored(*flags):
        asked.clear()
        assert command(tmp_path / "eeg", tmp_path / "out", "--model", "csp,sparse", *flags).returncode == 0
        return set(asked)

    ours = {"static:csp@8", "static:sparse@8"}
    assert scored() == ours | set(benchmark.PEERS)
    assert scored() == set()
    assert scored("--option", "n_atoms=2") == {"static:sparse@8"}
    assert scored("--preset", "paper") == scored("--fusion") == ours
    assert scored("--protocol", "blocks") == ours | set(benchmark.PEERS)
    written.labels.write_bytes(written.labels.read_bytes() + bytes(8))
    assert scored() == ours | set(benchmark.PEERS)


@pytest.mark.parametrize("protocol, leak", [("10-fold", "may leak"), ("blocks", "none")])
def test_a_leak_is_marked_in_every_output(berlin, tmp_path, protocol, leak):
    result = command(berlin, tmp_path, "--head", "bayes", "--keep", 4, "--protocol", protocol, "--no-peers")
    (line,) = [line for line in result.stdout.splitlines() if line.startswith("static:csp@4  ")]
    page = (tmp_path / "index.html").read_text()
    for text in (line, page):
        assert ("MAY LEAK" in text) == (leak != "none")
    for text in (result.stdout, page):
        assert ("neighbours in time" in text) == (leak != "none")
    for name in ("subjects.csv", "summary.csv"):
        (row,) = table(tmp_path / name)
        assert (row["protocol"], row["leak"], row["options"]) == (protocol, leak, "head=bayes")
        assert float(row["accuracy"]) > 0.9


def test_rows_of_two_protocols_are_not_summed_up():
    rows = [{"subject": "a", "pipeline": "x", "accuracy": 1.0, "protocol": name} for name in ("runs", "10-fold")]
    with pytest.raises(InputError, match="different protocols"):
        benchmark.summarise(rows)


def test_shuffled_windows_classify_noise_and_ordered_ones_do_not():
    noise = person(depth=0, trials=15)
    options = {"model_options": {"head": "knn-3"}}
    ours = Pipeline("static", "bandpower", 8)
    assert score(noise, ours, "shuffled-windows", **options)["accuracy"] > 0.9
    assert score(noise, ours, "ordered-windows", **options)["accuracy"] < 0.75


@pytest.mark.parametrize("protocol", ["10-fold", "ordered-windows"])
def test_a_peer_is_scored_on_the_same_trials_or_windows(protocol):
    rows = [score(person(depth=0.8), pipeline, protocol) for pipeline in (CSP, "csp-8")]
    assert rows[0]["n_trials"] == rows[1]["n_trials"] >= 20
    assert min(row["accuracy"] for row in rows) > 0.8


def test_ordered_windows_split_no_trial_and_shuffled_ones_do():
    windows = Windows.find(make_runs(person(depth=0).load()), 250, size=12, step=1, with_idle=False)
    ordered = [windows.trials[part] for part in windows.split(PROTOCOLS["ordered-windows"], 0)]
    assert [sorted(set(part)) for part in ordered] == [list(range(16)), [16, 17], [18, 19]]
    shuffled = windows.split(PROTOCOLS["shuffled-windows"], 0)
    assert [len(part) / len(windows.at) for part in shuffled] == pytest.approx([0.8, 0.1, 0.1], abs=1e-3)
    assert sorted(np.concatenate(shuffled)) == list(range(len(windows.at)))
    assert len(set(windows.trials[shuffled.test])) == 20


def test_ten_by_ten_folds_are_balanced_and_differ_and_blocks_are_consecutive():
    labels = np.repeat(["left", "right"], 20)
    dealt = folds.deal_trials(labels, PROTOCOLS["10x10-fold"], 0)
    repeats = [dealt[start : start + 10] for start in range(0, len(dealt), 10)]
    assert len({frozenset(tuple(test) for _, test in repeat) for repeat in repeats}) == 10
    assert all(sorted(labels[test]) == ["left", "left", "right", "right"] for _, test in dealt)
    assert all(sorted([*training, *test]) == list(range(40)) for training, test in dealt)
    assert np.bincount(np.concatenate([test for _, test in dealt])).tolist() == [10] * 40
    blocks = folds.deal_trials(labels, PROTOCOLS["blocks"], 0)
    assert [test.tolist() for _, test in blocks] == np.arange(40).reshape(10, 4).tolist()


@pytest.mark.parametrize("protocol, searched", [("10-fold", [18] * 10), ("search-then-10-fold", [20])])
def test_only_the_protocol_that_says_so_shows_test_trials_to_a_search(monkeypatch, protocol, searched):
    seen = {"search": [], "fit": [], "predict": []}

    def watch(kind, method, name):
        original = getattr(kind, method)

        def watched(self, epochs, *arguments):
            seen[name].append({epoch[0].tobytes() for epoch in epochs})
            return original(self, epochs, *arguments)

        monkeypatch.setattr(kind, method, watched)

    watch(Selector, "fit", "search")
    watch(Decoder, "fit", "fit")
    watch(Decoder, "predict", "predict")
    score(person(depth=0.8), Pipeline("fisher", "csp", 4), protocol)
    assert list(map(len, seen["search"])) == searched
    assert len(seen["fit"]) == 10
    assert not any(fitted & tested for fitted, tested in zip(seen["fit"], seen["predict"], strict=True))


def test_the_competitions_split_fits_on_the_labelled_trials_alone(berlin, monkeypatch):
    (subject,) = benchmark.people_in_folder(berlin)
    (training,), (evaluation,) = split_as_competition(subject.load(), subject.files)
    assert (len(training.events), len(evaluation.events)) == (18, 12)
    assert training.n_samples + evaluation.n_samples == subject.load()[0].n_samples

    fitted = []
    fit = Trainer.fit
    monkeypatch.setattr(Trainer, "fit", lambda self, runs: (fitted.extend(runs), fit(self, runs))[1])
    rows = [
        score(subject, pipeline, "competition", fusion="fixed") for pipeline in (Pipeline("static", "csp"), "csp-8")
    ]
    assert sum(len(run.cues) for run in fitted) == 18
    assert [(row["n_trials"], row["accuracy"] > 0.9) for row in rows] == [(12, True)] * 2


def test_the_evaluation_session_is_scored_by_a_file_of_the_other_and_needs_its_labels(tmp_path):
    layouts.iv_2b(tmp_path, "B0101T", trials=18)
    written = layouts.iv_2b(tmp_path, "B0104E", trials=8, seed=1)
    (subject,) = benchmark.people_in_folder(tmp_path)
    pipeline = Pipeline("static", "csp", 3)
    row = runner.score_person(subject, pipeline, TrainSettings(), None, True, "sessions")
    assert (row["n_trials"], row["cues"], row["accuracy"]) == (8, 8, 1)
    written.labels.unlink()
    assert "true labels" in runner.score_person(subject, pipeline, TrainSettings(), None, True, "sessions")["error"]


@pytest.mark.parametrize(
    "training, evaluation",
    [
        (["A01T.gdf"], ["A01E.gdf"]),
        (["BCICIV_calib_ds1a.mat"], ["BCICIV_eval_ds1a.mat"]),
        (["sub-1 0train 0", "sub-1 0train 1"], ["sub-1 1test 0"]),
        (["sub-01_ses-2_eeg.edf", "sub-01_ses-9_eeg.edf"], ["sub-01_ses-10_eeg.edf"]),
        (["S001R04.edf", "S001R08.edf"], []),
    ],
)
def test_sessions_are_told_by_name(training, evaluation):
    blank = simulate_run(0, trials=1)
    recordings = [dataclasses.replace(blank, name=name) for name in evaluation + training]
    if evaluation:
        assert [[own.name for own in part] for part in split_sessions(recordings)] == [training, evaluation]
    else:
        with pytest.raises(InputError, match="needs a training and an evaluation session"):
            split_sessions(recordings)
