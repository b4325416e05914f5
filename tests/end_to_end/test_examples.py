"""Every script in examples/ runs, and makes what it says that it makes."""

import ast
import re
import runpy
import sys
from unittest import mock

import pytest

from checkout import ROOT
from mubridge_edge import Model
from mubridge_train import registry

EXAMPLES = ROOT / "examples"
SCRIPTS = sorted(path.name for path in EXAMPLES.glob("*.py"))


@pytest.fixture
def run_example(tmp_path, monkeypatch, capsys):
    """Runs a script in an empty folder. Gives its variables and what it printed."""

    def run(script, *arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [script, *map(str, arguments)])
        variables = runpy.run_path(str(EXAMPLES / script), run_name="__main__")
        printed = capsys.readouterr().out
        assert "SIMULATED" in printed
        return variables, printed

    return run


def accuracy_percent(printed):
    return int(re.search(r"Trial accuracy.*: (\d+)%", printed)[1])


def check_export(variables, printed, path):
    assert Model(path).metadata.classes == ("idle", "left", "right")
    assert "it matches the original" in printed
    assert not variables["report"].warnings
    assert accuracy_percent(printed) > 80


def imported_modules(script):
    modules = set()
    for node in ast.walk(ast.parse((EXAMPLES / script).read_text())):
        if isinstance(node, ast.Import):
            modules.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            modules.add(node.module)
    return modules


@pytest.mark.parametrize("script", SCRIPTS)
def test_each_script_is_tested_listed_and_imports_from_package_tops(script):
    assert f"test_{script.removesuffix('.py')}" in globals()
    assert f"]({script})" in (EXAMPLES / "README.md").read_text()
    for module in imported_modules(script):
        if module.startswith("mubridge"):
            assert hasattr(__import__(module, fromlist=["__all__"]), "__path__"), module


def test_train_and_export(run_example, tmp_path):
    _, printed = run_example("train_and_export.py")
    assert Model(tmp_path / "simulated.onnx").metadata.provenance["simulated"]
    assert "good enough to try" in (tmp_path / "simulated.html").read_text().lower()
    assert accuracy_percent(printed) > 80


def test_export_mne(run_example, tmp_path):
    check_export(*run_example("export_mne.py"), tmp_path / "simulated-mne.onnx")


def test_export_pyriemann(run_example, tmp_path):
    check_export(*run_example("export_pyriemann.py", "chosen.onnx"), tmp_path / "chosen.onnx")


def test_export_braindecode(run_example, tmp_path):
    torch = pytest.importorskip("torch", reason="needs the cnn extra")
    try:
        import torchaudio  # noqa: F401
    except (OSError, ImportError):  # its wheels are built for CUDA; this network never calls it
        for name in ("torchaudio", "torchaudio.functional", "torchaudio.transforms"):
            sys.modules[name] = mock.MagicMock()
    pytest.importorskip("braindecode.models", reason="needs the test-cnn extra")
    with torch.random.fork_rng():
        variables, printed = run_example("export_braindecode.py")
    check_export(variables, printed, tmp_path / "simulated-braindecode.onnx")


def test_run_with_onnxruntime(run_example, model_path):
    assert not any(name.startswith("mubridge") for name in imported_modules("run_with_onnxruntime.py"))
    variables, printed = run_example("run_with_onnxruntime.py", model_path)
    model = Model(model_path)
    for samples in variables["hops"]:
        expected = model.step(samples)
    assert variables["probabilities"].tolist() == expected.tolist()
    assert f"idle: {expected[0]:.3f}" in printed


def test_add_a_decoder(run_example, tmp_path):
    with mock.patch.dict(registry.DECODERS):  # other tests go through every registered decoder
        _, printed = run_example("add_a_decoder.py")
    assert Model(tmp_path / "simulated-average.onnx").metadata.provenance["decoder"] == "average"
    assert accuracy_percent(printed) > 80


def test_add_an_actuator(run_example):
    _, printed = run_example("add_an_actuator.py")
    angles = [int(angle) for angle in re.findall(r"ANGLE (\d+)", printed)]
    assert max(angles) == 72  # the end of its travel, though the grip asks for 90
    assert 0 < angles[-1] < 72
    assert re.search(r"HOLD\nStopped at .*: permission expired", printed)
