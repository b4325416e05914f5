"""`mubridge reproduce` on simulated people in the published layouts."""

import csv
import shutil
import statistics
import zipfile
from pathlib import Path

import numpy as np
import pytest

import published_layouts as layouts
from commands import run
from mubridge_train.decoders.base import Decoder
from mubridge_train.registry import make_decoder, make_selector
from mubridge_train.reproduce import PAPERS, runner, scoring

WIDE = layouts.WIDE_BERLIN_NAMES
RHYTHMIC = ("C3", "C4", "Cz", "Pz")
TINY_SEARCH = ["--select-option", "population=2", "--select-option", "generations=1"]


class Result:
    def __init__(self, paper, folder, out, *flags):
        done = run("mubridge", "reproduce", paper, folder, "--out", out, "--jobs", 1, *flags)
        self.status = done.returncode
        self.text = done.stdout
        self.errors = done.stderr
        if done.stdout:
            self.page = Path(out, f"paper-{paper}.html").read_text()
            self.rows = list(csv.DictReader(Path(out, f"paper-{paper}.csv").read_text().splitlines()))

    def row(self, method, person, **columns):
        wanted = {"method": method, "person": person, **columns}
        (row,) = [row for row in self.rows if wanted.items() <= row.items()]
        assert not row["error"], row["error"]
        return row

    def ours(self, method, person, **columns):
        return float(self.row(method, person, **columns)["ours"])


@pytest.fixture(scope="module")
def graz(tmp_path_factory):
    folder = tmp_path_factory.mktemp("graz")
    for number in (1, 2):
        layouts.iv_2a(folder, f"A0{number}T", trials=24, seed=number)
        layouts.iv_2a(folder, f"A0{number}E", trials=12, seed=10 + number, rejected=(2,))
    return folder


@pytest.fixture(scope="module")
def berlin(tmp_path_factory):
    """III IVa. The true labels of al's test trials have nothing to do with the signal."""
    folder = tmp_path_factory.mktemp("berlin")
    layouts.iii_iva(folder, "aa", trials=30, labelled=18, names=WIDE)
    written = layouts.iii_iva(folder, "al", trials=54, labelled=14, names=WIDE, seed=1)
    classes = np.array([1.0 + (name == "foot") for _, _, name in written.cues])
    classes[14:] = np.random.default_rng(0).permutation(classes[14:])
    layouts.write_mat(written.labels, {"true_y": classes})
    return folder


@pytest.fixture
def fits(monkeypatch):
    """Each decoder that is fitted on epochs, with those and the ones that it then classifies."""
    found = []
    fit = Decoder.fit
    predict = Decoder.predict

    def watched_fit(self, epochs, *arguments):
        found.append({"decoder": self, "fitted": epochs})
        return fit(self, epochs, *arguments)

    def watched_predict(self, epochs):
        found[-1]["tested"] = epochs
        return predict(self, epochs)

    monkeypatch.setattr(Decoder, "fit", watched_fit)
    monkeypatch.setattr(Decoder, "predict", watched_predict)
    return found


def share_a_trial(fit):
    starts = [{epoch[0, :100].tobytes() for epoch in fit[part]} for part in ("fitted", "tested")]
    return bool(starts[0] & starts[1])


def test_a_gets_the_papers_figure_from_noise_and_says_why(tmp_path):
    layouts.iv_1(tmp_path, "a", evaluation=True, trials=10)
    layouts.iv_1(tmp_path, "b", evaluation=True, trials=16, names=[name for name in WIDE if name not in RHYTHMIC])
    result = Result("A", tmp_path, tmp_path / "out", "--methods", "sleeg")
    assert result.ours("SLEEG", "a", leak="none") > 60
    assert result.ours("SLEEG", "b", leak="leaks") > 80  # none of b's channels has a rhythm
    assert result.ours("SLEEG", "b", leak="none") < 55
    assert result.row("SLEEG", "b", leak="leaks")["published"] == "99.7"
    for text in (result.text, result.page):
        assert "shuffled-windows, LEAKS" in text and "ordered-windows, leak-free" in text and "OUR INFERENCE" in text
        assert "tested only on simulated files" in text and "lacks f, g" in text and "NOT THE PAPER" not in text


def test_a_searches_for_thirty_channels_on_the_validation_windows(tmp_path, monkeypatch):
    layouts.iv_1(tmp_path, "a", evaluation=True, trials=20, names=WIDE)
    shapes = []
    sparse = type(make_decoder("sparse"))
    predict = sparse.predict_features
    monkeypatch.setattr(sparse, "predict_features", lambda self, x: (shapes.append(x.shape), predict(self, x))[1])
    flags = ["--methods", "GABSLEEG", "--option", "atoms_per_class=200", "--protocol", "ordered-windows", *TINY_SEARCH]
    result = Result("A", tmp_path, tmp_path / "out", *flags)
    row = result.row("GABSLEEG", "a")
    *searched, tested = shapes
    assert float(row["ours"]) > 65 and tested == (int(row["n_trials"]), 1, 30)
    assert len(searched) == 2 and tested not in searched
    changes = "atoms_per_class=200 select.population=2 select.generations=1 protocol=ordered-windows"
    assert row["not_as_in_paper"] == changes
    assert "ours*" in result.text and f"* NOT THE PAPER'S VALUES: {changes}, in GABSLEEG." in result.text


def test_b_fits_on_session_t_and_scores_all_of_session_e(graz, tmp_path, fits):
    flags = ["--subjects", "A02", "--methods", "*-of-22", "--option", "coefficients=false"]
    result = Result("B", graz, tmp_path, *flags)  # the coefficients would follow the simulated rhythm's random phase
    assert result.ours("NLMCS-10-of-22", "A02", measure="kappa") > 0.6
    result = Result("B", graz, tmp_path, "--subjects", "A02", "--methods", "NLMCS")
    assert [(len(fit["fitted"]), len(fit["tested"])) for fit in fits] == [(24, 12)] * 2  # with the rejected trial
    assert not any(map(share_a_trial, fits))
    assert fits[1]["decoder"].coefficients and fits[1]["fitted"].shape[1] <= 7
    published = [(row["person"], row["published"], row["source"]) for row in result.rows]
    assert published == [
        ("A02", "0.49", "Table 2"),
        ("mean", "0.65", "Table 2"),
        ("A02", "57.916", "Table 1"),
        ("mean", "", "Table 1"),
    ]
    assert "0.65 (of 9)" in result.text and "eye electrodes" in result.text and "TSSM+LDA" in result.text


def test_c_makes_a_hundred_folds_and_ten_blocks(tmp_path, fits):
    layouts.iv_1(tmp_path, "c", trials=12)
    result = Result("C", tmp_path, tmp_path / "out", "--methods", "CSP")
    assert len(fits) == 110 and not any(map(share_a_trial, fits))
    assert fits[0]["fitted"].shape[2] == 250 and fits[0]["decoder"].reference == "average"
    assert result.ours("CSP", "c", protocol="10x10-fold", leak="may leak") < 15
    assert result.ours("CSP", "c", protocol="blocks", leak="none") < 15
    assert "MAY LEAK" in result.text and "no recording of BCI Competition III IVa" in result.errors


def test_c_gives_each_data_set_its_table(tmp_path):
    layouts.iv_1(tmp_path, "a", trials=30)
    layouts.iii_iva(tmp_path, "ay", trials=30)
    flags = ["--methods", "tfpo-pso", "--protocol", "blocks", "--trials", 12]
    result = Result("C", tmp_path, tmp_path / "out", *flags, "--option", "population=4", "--option", "iterations=1")
    means = [(row["data_set"][16:], row["published"]) for row in result.rows if row["person"] == "mean"]
    assert means == [("III IVa", "10.19"), ("IV 1, calibration", "")]
    for person in ("ay", "a"):
        assert result.ours("TFPO-PSO", person) < 20 and result.row("TFPO-PSO", person)["n_trials"] == "12"


def test_d4_finds_the_rhythm_but_not_shuffled_labels(berlin, tmp_path, fits):
    result = Result("D4", berlin, tmp_path, "--methods", "c+cp:lda*,c:svm-rbf")
    for method in ("C+CP:lda:fusion", "C+CP:lda", "C:svm-rbf"):
        assert result.ours(method, "aa") > 90 and 25 < result.ours(method, "al") < 75
        assert result.ours(method, "mean") == pytest.approx((result.ours(method, "aa") + result.ours(method, "al")) / 2)
    assert {fit["fitted"].shape[:2] for fit in fits} == {(18, 14), (14, 14), (18, 7), (14, 7)}
    assert not any(share_a_trial(fit) for fit in fits if "tested" in fit)
    assert [result.row("C+CP:lda:fusion", person)["published"] for person in ("al", "mean")] == ["95.36", "84.51"]
    assert result.row("C:svm-rbf", "mean")["published"] == "74.07" and "LEAK" not in result.text


def test_d6_selects_once_on_the_others_training_sessions(graz, tmp_path, fits, monkeypatch):
    pytest.importorskip("torch")
    searches = []
    choose = scoring.choose_channels

    def watched(trials, settings, pool):
        searches.append((settings.select, [run.recording.name for own in pool.people for run in own.load()]))
        assert pool.classes == ("feet", "left", "right", "tongue")
        return choose(trials, settings, pool)

    monkeypatch.setattr(scoring, "choose_channels", watched)
    short = ["--option", "epochs=1", "--option", "pool_epochs=1", *TINY_SEARCH]
    methods = "eegnet:ics*,eegnet:ccs,eegnet:cnmf,eegnet:ga"
    result = Result("D6", graz, tmp_path, "--subjects", "A01", "--methods", methods, *short)
    assert searches == [(name, ["A02T.gdf"]) for name in ("ics", "ccs", "cnmf", "ga")]
    channels = {result.row(f"eegnet:ics{transfer}", "A01")["channels"] for transfer in ("", ":rtl", ":mtl")}
    assert [len(names.split()) for names in channels] == [11]
    scored = [fit for fit in fits if "tested" in fit]
    transfers = [(fit["decoder"].transfer, fit["decoder"].pool is not None) for fit in scored]
    assert transfers == [("none", False), ("rtl", True), ("mtl", True), *[("none", False)] * 3]
    assert {(fit["fitted"].shape, fit["tested"].shape) for fit in scored} == {((24, 11, 875), (12, 11, 625))}
    assert not any(map(share_a_trial, scored))
    assert result.row("eegnet:ics:mtl", "A01")["published"] == "76.88"
    assert "have only 1 of them here; the paper has 8" in result.text


def test_d6_learns_the_rhythm_and_says_when_there_is_nobody_to_borrow_from(graz, tmp_path):
    pytest.importorskip("torch")
    shutil.copytree(graz, tmp_path / "one", ignore=shutil.ignore_patterns("A02*"))
    result = Result("D6", tmp_path / "one", tmp_path, "--methods", "shallow:all,shallow:ics", "--option", "epochs=8")
    assert result.status == 0 and result.ours("shallow:all", "A01") > 70
    assert "shallow:ics failed on A01: It learns from the other people" in result.text


def test_e_marks_its_search_as_a_leak_and_invents_no_figure(tmp_path):
    for seed, person in enumerate("af"):
        layouts.iv_1(tmp_path, person, trials=14, seed=seed, names=list(RHYTHMIC))
    fixed = [word for name in ("alpha", "beta", "gamma") for word in ("--option", f"{name}=0.1")]
    fixed += ["--option", "quick_search=true", "--select-option", "ensemble=false"]
    result = Result("E", tmp_path, tmp_path / "out", "--subjects", "a", "--methods", "spea2*", *TINY_SEARCH, *fixed)
    assert result.ours("SPEA2-RCSP", "a", protocol="search-then-10-fold", leak="leaks") > 85
    assert result.ours("SPEA2-RCSP", "a", protocol="blocks", leak="none") > 85
    assert not any(row["published"] for row in result.rows)
    assert "no published figure" in result.text and "OUR INFERENCE" in result.text and "LEAKS" in result.page


def test_it_resumes_but_not_over_other_options(berlin, tmp_path, monkeypatch):
    calls = []
    score = runner.score_job

    def interrupted_once(job, *arguments):
        calls.append(job.subject.name)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return score(job, *arguments)

    monkeypatch.setattr(runner, "score_job", interrupted_once)
    flags = ["--methods", "C:lda", "--trials", 10]
    assert Result("D4", berlin, tmp_path, *flags).status == 130
    assert Result("D4", berlin, tmp_path, *flags).rows == Result("D4", berlin, tmp_path, *flags).rows
    assert calls == ["aa", "al", "al"]
    for other in (["--option", "n_filters=2"], ["--seed", 1], ["--trials", 11]):
        Result("D4", berlin, tmp_path, *flags, "--subjects", "aa", *other)
    assert calls[3:] == ["aa"] * 3


@pytest.mark.parametrize(
    "paper, flags, message",
    [
        ("B", [], "no recording of BCI Competition IV 2a, such as A01T and A01E. The folder has data_set_IVa_aa.mat"),
        ("D4", ["--subjects", "A01"], "paper D4 has aa, al, av, aw, ay"),
        ("D4", ["--subjects", "ay"], "such as data_set_IVa_ay"),
        ("C", ["--methods", "CSSP"], "paper C has CSP, FBCSP, TFPO-GA"),
        ("D4", ["--option", "epochs=1"], "No decoder here has the option 'epochs'"),
        ("E", ["--moabb"], "MOABB does not have BCI Competition IV 1"),
    ],
)
def test_a_wrong_request_or_data_set_is_refused(berlin, tmp_path, paper, flags, message):
    result = Result(paper, berlin, tmp_path / "out", *flags)
    assert result.status == 1 and message in result.errors and not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "paper, write, message",
    [
        ("A", lambda folder: None, "It has no recordings at all"),
        ("A", Path.rmdir, "No such folder"),
        ("A", lambda folder: layouts.iv_1(folder, "a", True, 2, None), "BCICIV_eval_ds1a_1000Hz_true_y.mat, beside"),
        ("D4", lambda folder: layouts.iii_iva(folder, trials=4, labels=None), "true_labels_aa.mat, beside"),
        ("B", lambda folder: layouts.iv_2a(folder, trials=4), "There is no recording A01E"),
        ("B", lambda folder: [layouts.iv_2a(folder, f"A01{s}", 4, labels=None) for s in "TE"], "A01E.mat, beside"),
        ("B", lambda folder: [layouts.iv_2b(folder, f"A01{s}", 4) for s in "TE"], "not of BCI Competition IV 2a"),
    ],
)
def test_a_folder_without_what_the_paper_needs_is_refused(tmp_path, paper, write, message):
    write(tmp_path)
    result = Result(paper, tmp_path, tmp_path / "out")
    assert result.status == 1 and message in result.errors


def test_somebody_elses_file_is_not_replaced(berlin, tmp_path):
    (tmp_path / "paper-D4.csv").write_text("mine")
    assert "Choose another --out" in Result("D4", berlin, tmp_path).errors
    assert (tmp_path / "paper-D4.csv").read_text() == "mine"


def test_moabb_downloads_into_the_folder(berlin, tmp_path, monkeypatch):
    datasets = pytest.importorskip("moabb.datasets")
    from moabb.datasets import download

    urls = []

    def pretend(url, sign, path, *arguments):
        """Stands in for the one function of MOABB that uses the network."""
        urls.append(url.rpartition("/")[2])
        file = Path(path, "MNE-bnci-data", urls[-1])
        file.parent.mkdir(exist_ok=True)
        if "_ay_" in url:
            raise ConnectionError("No route.")
        if file.suffix == ".zip":
            with zipfile.ZipFile(file, "w") as archive:
                archive.write(berlin / "data_set_IVa_aa.mat", "100Hz/data_set_IVa_aa.mat")
        else:
            layouts.bnci(file.parent, file.stem, trials=8, seed=len(urls))
        return str(file)

    monkeypatch.setattr(download, "data_dl", pretend)
    result = Result("B", tmp_path / "2a", tmp_path, "--moabb", "--subjects", "A03", "--methods", "NLMCS")
    assert urls == ["A03T.mat", "A03E.mat"] and result.row("NLMCS", "A03", measure="kappa")["n_trials"] == "16"
    if not hasattr(datasets, "BNCI2003_004"):
        return
    flags = ["--moabb", "--methods", "C:lda", "--subjects"]
    assert "true_labels_aa.mat" in Result("D4", tmp_path / "iva", tmp_path, *flags, "aa").errors
    shutil.copy(berlin / "true_labels_aa.mat", tmp_path / "iva")
    assert Result("D4", tmp_path / "iva", tmp_path, *flags, "aa").ours("C:lda", "aa") > 90
    assert "MOABB cannot fetch ay" in Result("D4", tmp_path / "iva", tmp_path, *flags, "ay").errors


def methods():
    return [(own, method) for paper in PAPERS.values() for own in paper.experiments for method in own.methods]


def test_each_published_mean_is_that_of_its_people_except_where_a_note_says_so():
    odd = []
    for experiment, method in methods():
        for figures in (figures for figures in method.published if figures.people):
            assert len(figures.people) == len(experiment.data_set.people)
            if figures.mean is not None and abs(statistics.fmean(figures.people) - figures.mean) > 0.011:
                odd.append((method.name, f"{statistics.fmean(figures.people):.2f}"))
    assert odd == [("GA-RF", "90.18")] and any("90.18" in note for note in PAPERS["A"].notes)


def test_every_method_can_be_made():
    pytest.importorskip("torch")
    from mubridge_train.decoders.heads import HEADS

    for _, method in methods():
        settings = method.settings
        decoder = make_decoder(settings.model, preset=settings.preset, **settings.model_options)
        assert settings.preset == "paper" and getattr(decoder, "head", "lda") in HEADS
        assert decoder.uses_pool or not method.borrows
        if settings.select:
            selector = make_selector(settings.select, preset="paper", **settings.select_options)
            assert selector.uses_pool or not method.selects_on_pool
