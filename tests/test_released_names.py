"""Programs written against a release keep working: every module, name, method and parameter of it is still there."""

import importlib
import importlib.util
import inspect
import json
import operator
import pickle
import subprocess
import sys

import pytest

from checkout import STORED
from mubridge_edge import aliases

RELEASED = json.loads((STORED / "public-names-0.1.0.json").read_text())


def imported(module):
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        if error.name != "torch":
            raise
        pytest.skip("needs PyTorch")


@pytest.mark.parametrize("module", RELEASED)
def test_every_released_name_imports_and_takes_its_parameters(module):
    found = imported(module)
    for entry in RELEASED[module]:
        name, _, listed = entry.rstrip(")").partition("(")
        thing = operator.attrgetter(name)(found)
        if listed:
            released = listed.split(", ")
            present = [parameter for parameter in inspect.signature(thing).parameters if parameter in released]
            assert present == released, name


@pytest.mark.parametrize("old", aliases.MODULES)
def test_an_old_path_is_the_moved_module_itself(old):
    assert old in RELEASED
    assert imported(old) is imported(aliases.MODULES[old])
    package, _, name = old.rpartition(".")
    assert getattr(__import__(package, fromlist=[name]), name) is imported(old)
    assert imported(old).__spec__.name == aliases.MODULES[old]


def test_an_old_path_works_as_a_programs_first_import():
    code = (
        "import sys, mubridge_edge.loop; mubridge_edge.loop.ControlLoop;"
        "from mubridge_edge import doctor; from mubridge_edge.boards import IDLE;"
        "assert not {'scipy', 'onnx', 'mubridge_export', 'mubridge_train'} & set(sys.modules);"
        "from mubridge_train.readers import columns; from mubridge_export.electrodes import positions;"
        "assert columns.__name__ == 'mubridge_train.recordings.readers.text.columns'"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_lazy_package_still_has_its_submodules_as_attributes():
    code = "import mubridge_export, mubridge_train.benchmark as b; b.results.OUTPUTS; mubridge_export.filters.Band"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_pickle_finds_its_class_under_the_old_path():
    from mubridge_train import TrainSettings

    assert pickle.loads(b"cmubridge_train.settings\nTrainSettings\n.") is TrainSettings


def test_a_name_that_never_was_is_still_an_error():
    with pytest.raises(ImportError, match="NO_SUCH"):
        from mubridge_edge.boards import NO_SUCH  # noqa: F401
