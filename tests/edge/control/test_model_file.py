import copy
import json

import numpy as np
import onnx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from commands import run_process
from mubridge_edge.board.specs import CYTON
from mubridge_edge.control.model import Model
from mubridge_edge.errors import InputError, ModelError
from mubridge_export.errors import ExportError
from mubridge_export.files import write_atomically
from mubridge_export.stream import export_stream
from streaming import stream_plainly


def edited(content, **changes):
    proto = onnx.load_from_string(content)
    entry = json.loads(proto.metadata_props[0].value) | changes
    proto.metadata_props[0].value = json.dumps({key: value for key, value in entry.items() if value is not None})
    return proto.SerializeToString()


def test_the_file_keeps_the_contract(trained, counts):
    proto = onnx.load_from_string(trained.content)
    onnx.checker.check_model(proto, full_check=True)
    assert proto.ir_version <= 9 and [(o.domain, o.version) for o in proto.opset_import] == [("", 18)]
    entry = json.loads({p.key: p.value for p in proto.metadata_props}["mubridge"])
    expected = {"format": 1, "board": "cyton", "sample_rate": 250, "hop": 25, "window": 500}
    assert expected.items() <= entry.items() and entry["classes"] == ["idle", "left", "right"]
    assert np.array_equal(stream_plainly(trained.content, counts), Model(trained.content).stream(counts))


def test_export_refuses_a_graph_that_differs_from_python(trained):
    decoder = copy.copy(trained.fit.decoder)
    decoder.predict_features = lambda features: trained.fit.decoder.predict_features(features) ** 1.1
    with pytest.raises(ExportError, match="does not match the Python model"):
        export_stream(decoder, decoder.front_end(), CYTON, trained.fit.channels, ["idle", "left", "right"])


@pytest.mark.parametrize(
    "changes, reason",
    [
        ({"format": 3}, "newer than the format 2"),
        ({"format": 2}, "its state is not that of format 2"),
        ({"channels": None}, "'channels' is missing"),
        ({"sample_rate": 160}, "metadata is invalid"),
        ({"channels": ["C3"]}, "one resting level for each"),
        ({"channels": ["C3"], "rest_level_db": None}, "profile is for other channels"),
        (
            {"channels": ["C3"], **dict.fromkeys(["rest_level_db", "settings_crc32", "wearer", "wearer_crc32"])},
            "its input is not",
        ),
        ({"classes": ["idle", "right", "left"]}, "settings do not match"),
        ({"window": 100}, "settings do not match"),
        ({"classes": ["idle", "left"]}, "corrupt"),
        ({"controller": {"threshold": -1}}, "threshold"),
        ({"self_test": None}, "corrupt"),
    ],
)
def test_bad_metadata_is_refused_with_the_reason(trained, changes, reason):
    with pytest.raises(ModelError, match=reason):
        Model(edited(trained.content, **changes))


def test_unknown_keys_are_ignored(trained):
    assert Model(edited(trained.content, added_later=1)).metadata == trained.metadata


def test_changed_weights_fail_the_self_test_even_without_a_checksum(trained):
    proto = onnx.load_from_string(edited(trained.content, graph_crc32=None))
    weights = max(proto.graph.initializer, key=lambda tensor: len(tensor.raw_data))
    weights.raw_data = (np.frombuffer(weights.raw_data, np.int64) // 2).tobytes()
    with pytest.raises(ModelError, match="self-test"):
        Model(proto.SerializeToString())


@given(st.data())
def test_a_damaged_file_is_refused_or_computes_the_same(trained, counts, data):
    content = bytearray(trained.content)
    at = data.draw(st.integers(0, len(content) - 1))
    content[at] ^= data.draw(st.integers(1, 255))
    try:
        model = Model(bytes(content[: at if data.draw(st.booleans()) else None]))
    except ModelError:
        return
    assert np.array_equal(model.stream(counts[:, :800]), Model(trained.content).stream(counts[:, :800]))


def test_the_command_names_a_foreign_file_in_one_line(trained, tmp_path):
    proto = onnx.load_from_string(trained.content)
    del proto.metadata_props[:]
    onnx.save(proto, tmp_path / "foreign.onnx")
    result = run_process("mubridge-edge", "run", tmp_path / "foreign.onnx", "--port", tmp_path / "none")
    assert result.returncode == 1 and result.stderr.count("\n") == 1 and "not a mubridge model" in result.stderr


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    write_atomically(tmp_path / "hand.onnx", b"old")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(InputError, match="No space"):
        write_atomically(tmp_path / "hand.onnx", b"new")
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]
