import ast
import subprocess
import sys

import pytest

from checkout import ROOT
from commands import run_process

LAYERS = ["mubridge_bridge", "mubridge_edge", "mubridge_export", "mubridge_train"]
DEVICE_MAY_IMPORT = {"numpy", "onnxruntime", "serial", "tomli", "tomllib", "gpiod", "smbus2", *sys.stdlib_module_names}


def imports(package):
    files = list(ROOT.glob(f"*/{package}/**/*.py"))
    assert files
    nodes = [node for file in files for node in ast.walk(ast.parse(file.read_text()))]
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    return {name.split(".")[0] for name in names + [n.module for n in nodes if isinstance(n, ast.ImportFrom)]}


@pytest.mark.parametrize("level", range(3))
def test_imports_point_one_way(level):
    assert not imports(LAYERS[level]) & set(LAYERS[level + 1 :])


@pytest.mark.parametrize("package", LAYERS[:2])
def test_the_device_needs_no_desktop_package(package):
    assert imports(package) - set(LAYERS) <= DEVICE_MAY_IMPORT


def test_training_and_export_do_not_import_torch():
    code = (
        "import sys, mubridge_export, mubridge_train as m; m.train([m.simulate_run(n, trials=4) for n in (0, 1)]);"
        "sys.exit('torch' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_missing_extra_is_named(tmp_path):
    (tmp_path / "scipy.py").write_text("raise ModuleNotFoundError('gone', name='scipy')")
    result = run_process("mubridge", "demo", env={"PYTHONPATH": str(tmp_path)})
    assert result.returncode == 1
    assert 'pip install ".[train]"' in result.stderr and "Traceback" not in result.stderr
