import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from checkout import ROOT
from microcontroller import simulated
from mubridge_edge.control.model import Model
from mubridge_train import TrainSettings, read_recordings, simulate_run, train

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=60, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
os.environ.setdefault("OMP_NUM_THREADS", "1")  # the tests already run one process on each core


@pytest.fixture(autouse=True)
def own_folders(monkeypatch):
    """No test sees another's remembered positions or running hands. The path is short, as a socket's must be."""
    with tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True) as folder:
        for name in ("STATE_DIRECTORY", "RUNTIME_DIRECTORY"):
            monkeypatch.setenv(name, folder)
        monkeypatch.setattr("mubridge_edge.control.panel.control_socket.SERVICE_FOLDER", Path(folder, "service"))
        yield Path(folder)


@pytest.fixture(scope="session")
def data():
    folder = os.environ.get("MUBRIDGE_DATA")
    if not folder:
        pytest.skip("needs real recordings: set MUBRIDGE_DATA as docs/development.md describes")
    return Path(folder)


@pytest.fixture(scope="session")
def s007(data):
    """Runs 04, 08 and 12 of a strong subject."""
    return read_recordings(data / "physionet64" / "S007R*.edf")


@pytest.fixture(scope="session")
def trained():
    return train([simulate_run(seed) for seed in range(2)], TrainSettings(model="csp"))


@pytest.fixture(scope="session")
def model_path(trained, tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "hand.onnx"
    trained.save(path)
    return path


@pytest.fixture
def model(model_path):
    return Model(model_path)


@pytest.fixture(scope="session")
def unseen():
    return simulate_run(7)


@pytest.fixture(scope="session")
def counts(unseen):
    return unseen.counts(unseen.channels, 250)


@pytest.fixture(scope="session")
def firmware_build(tmp_path_factory):
    if not (shutil.which("avr-gcc") and Path("/usr/include/simavr").exists() and Path("/usr/share/arduino").exists()):
        pytest.skip("needs the AVR packages that docs/development.md lists")
    build = tmp_path_factory.mktemp("firmware")
    subprocess.run(["make", "-s", "-C", ROOT / "firmware_bridge/firmware", "simulator", f"BUILD={build}"], check=True)
    return build


@pytest.fixture
def mcu(firmware_build, tmp_path):
    with simulated(firmware_build, tmp_path) as microcontroller:
        yield microcontroller
