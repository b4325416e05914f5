import base64
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest

from mubridge_train import TrainSettings, simulate_run, train, write_report
from mubridge_train.recordings.simulate import CHANNELS
from mubridge_train.report import scalp
from mubridge_train.report.channel_counts import accuracies_by_size
from mubridge_train.report.page import Page
from mubridge_train.report.scalp import flat
from mubridge_train.report.training_report import report_path

SHORT_SEARCH = {"generations": 2, "population": 12}
HOSTILE = "<script>$\\x^$</script>&"


class Parsed(HTMLParser):
    def __init__(self, trained, path):
        super().__init__()
        self.tags, self.texts, self.pictures = set(), [], []
        write_report(trained, path)
        self.feed(path.read_text())
        self.text = " ".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        if source := dict(attributes).get("src") or dict(attributes).get("href"):
            drawing = ElementTree.fromstring(
                base64.b64decode(re.fullmatch("data:image/svg.xml;base64,(.*)", source)[1])
            )
            self.pictures.append(" ".join(drawing.itertext()))

    def handle_data(self, text):
        self.texts += [text] if self.lasttag not in ("style", "title") and text.strip() else []


def test_the_verdict_comes_first_and_every_section_follows(trained, tmp_path):
    page = Parsed(trained, tmp_path / "page.html")
    assert page.texts[1].startswith("This model is good enough") and "SIMULATED" in page.texts[2]
    titles = ["Electrodes", "channel count", "Spectra", "Spatial", "Confusion", "Hits against", "held-out run", "Fixed"]
    assert all(title in page.text for title in titles) and len(page.pictures) == 7 and "N3P C3" in page.text
    assert f"threshold {trained.metadata.controller.threshold:.2f}" in page.pictures[4]


def test_names_stay_text_and_a_useless_model_gets_advice(tmp_path):
    runs = [simulate_run(seed, [HOSTILE, "C3", "C4"], [HOSTILE, "_b"], trials=5, depth=0) for seed in range(2)]
    page = Parsed(train(runs), tmp_path / "page.html")
    assert "script" not in page.tags and HOSTILE in page.text and HOSTILE in page.pictures[2]
    assert "no better than chance" in page.texts[1] and "Try: Record more runs" in page.text


@pytest.mark.parametrize(
    "settings, shown",
    [
        ({"select": "spea2", "keep": 3, "model": "fbcsp", "select_options": SHORT_SEARCH}, "Pareto front"),
        ({"select": "fisher", "keep": 1, "model": "haar", "fusion": "fixed"}, "weights that ranked"),
        ({"model": "rcsp"}, "Spatial patterns"),
    ],
)
def test_searches_show_their_front_or_weights(settings, shown, tmp_path):
    trained = train([simulate_run(seed, trials=4) for seed in range(2)], TrainSettings(**settings))
    assert shown in Parsed(trained, tmp_path / "page.html").text


def test_a_page_that_is_not_ours_is_kept(trained, tmp_path):
    (tmp_path / "hand.html").write_text("mine")
    write_report(trained, report_path(tmp_path / "hand.onnx"))
    assert (tmp_path / "hand.html").read_text() == "mine" and report_path(tmp_path / "hand.onnx").name == "hand.2.html"


def test_the_map_is_seen_from_above():
    assert flat("C3")[0] < -0.3 < 0.3 < flat("C4")[0] and flat("Oz")[1] < -0.7 < 0.7 < flat("Fpz")[1]


def disturbed(wave):
    """Runs without imagery, in which ``wave`` is added to one channel during each right cue."""
    runs = [simulate_run(seed, trials=5, depth=0) for seed in range(2)]
    for run in runs:
        for cue in [event for event in run.events if event.label == "right"]:
            run.signal_uv[0, round(cue.onset_s * 250) :][:1000] += wave
    return runs


def test_leaning_on_eyes_or_muscle_is_warned_about(trained):
    def warnings(runs, **options):
        return " ".join(train(runs, TrainSettings(model="csp", model_options=options)).metadata.provenance["warnings"])

    channels, sources = ["F7", "F8", *CHANNELS[2:]], {"left": ["F7"], "right": ["F8"]}
    assert re.search(
        "eye activity.*F7, F8", warnings([simulate_run(seed, channels, trials=5, sources=sources) for seed in (0, 1)])
    )
    assert "slow waves" in warnings(disturbed(60 * np.sin(np.arange(1000) / 20)), band=(0.5, 30))
    assert "during right, FC3" in warnings(disturbed(np.random.default_rng(0).normal(0, 25, 1000)))
    assert not trained.metadata.provenance["warnings"]


def test_the_channel_chart_describes_this_model(switch, tmp_path):
    accuracy = switch.metadata.scores["trial_accuracy"]
    by_size = accuracies_by_size(switch)
    assert list(by_size) == [2, 3, 4, 6, 8] and by_size[8] == accuracy and abs(by_size[6] - accuracy) <= 0.1
    page = Parsed(switch, tmp_path / "page.html")
    assert f"this model, {100 * accuracy:.1f}%" in page.pictures[1] and "sham cues" in page.pictures[4]


def test_the_commands_scalp_maps_share_one_scale(trained, monkeypatch):
    drawn = []
    monkeypatch.setattr(scalp, "_draw_map", lambda figure, axes, scalp_map: drawn.append(scalp_map))
    scalp.add_patterns(Page(""), trained)
    left, right = drawn[:2]
    assert left.limit == right.limit == pytest.approx(np.abs([left.values, right.values]).max())
