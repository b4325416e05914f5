"""What `train --out` and `--log` may replace."""

import json

import onnx
import pytest

from mubridge_edge.control.model import Model
from mubridge_edge.control.panel.log import EventLog
from mubridge_edge.errors import InputError
from mubridge_export.stream import amend
from mubridge_train import cli, simulate_run, write_report
from simulated_files import write_bdf


def test_a_replaced_model_is_kept_with_its_report(trained, tmp_path, capsys):
    out, runs = (
        tmp_path / "hand.onnx",
        [str(write_bdf(simulate_run(i, trials=4), tmp_path / f"{i}.bdf")) for i in range(2)],
    )
    first = amend(trained.content, events={"a": "b"})
    out.write_bytes(first)
    write_report(trained, tmp_path / "hand.html")
    assert trained.save(out) == tmp_path / "hand.old1.onnx" and trained.save(out) is None
    (tmp_path / "hand.html").write_text("my notes")
    (tmp_path / "hand.2.html").write_bytes((tmp_path / "hand.old1.html").read_bytes())
    assert cli.main(["train", *runs, "--model", "csp", "--out", str(out), "--no-report"]) == 0
    assert "is now" in capsys.readouterr().out and Model(out).metadata.provenance["recordings"][0]["name"] == "0.bdf"
    assert [(tmp_path / f"hand.old{n}.onnx").read_bytes() for n in (1, 2)] == [first, trained.content]
    assert sorted(page.name for page in tmp_path.glob("*.html")) == ["hand.html", "hand.old1.html", "hand.old2.2.html"]
    assert (tmp_path / "hand.html").read_text() == "my notes"


@pytest.mark.parametrize("kind", ["somebody's network", "text"])
def test_a_file_that_is_not_our_model_is_never_replaced(trained, tmp_path, capsys, kind):
    network = onnx.load_from_string(trained.content)
    del network.metadata_props[:]
    content = b"text" if kind == "text" else network.SerializeToString()
    (tmp_path / "net.onnx").write_bytes(content)
    assert cli.main(["train", "none.bdf", "--out", str(tmp_path / "net.onnx")]) == 1
    assert "will not be replaced" in capsys.readouterr().err
    with pytest.raises(InputError, match="will not be replaced"):
        trained.save(tmp_path / "net.onnx")
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [content]


@pytest.mark.parametrize("content", ['{"a": 1}', '{"t": 1, "event": "theirs"}\n', "{\\rtf1"])
def test_a_log_leaves_other_json_alone(content, tmp_path):
    (tmp_path / "log").write_text(content)
    with pytest.raises(InputError, match="is not a log"):
        EventLog(str(tmp_path / "log"))
    (tmp_path / "log").rename(tmp_path / "log.1")
    (tmp_path / "log.2").mkdir()
    log = EventLog(str(tmp_path / "log"), max_bytes=500)
    for number in range(100):
        log.event("command", name=number)
    assert (tmp_path / "log.1").read_text() == content and len(list(tmp_path.iterdir())) == 4
    (tmp_path / "log").unlink()
    (tmp_path / "log").write_text(content)
    for number in range(100):
        log.event("command", name=number)
    assert (tmp_path / "log").read_text() == content and log.dropped


def test_a_log_that_a_power_cut_broke_off_gets_whole_lines_again(tmp_path):
    (tmp_path / "log").write_text('{"t":1.000000,"event":"ready"}\n{"t":2.0')
    EventLog(str(tmp_path / "log")).event("start")
    assert json.loads((tmp_path / "log").read_text().splitlines()[2])["event"] == "start"
