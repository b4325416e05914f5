import os

# One thread each, since the tests run a process on each core. NumPy and PyTorch read this as they load.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import fcntl
import gc
import pickle
import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import mubridge_train  # its names load when used, so pytest's own process starts the workers sooner
import stand_ins
from lockstep import Clock
from microcontroller import build_simulator, plugged_in, rig_text
from mubridge_edge.control.model import Model
from sketch_bench import connected

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=60, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
gc.set_threshold(20_000)  # at Python's 700, importing PyTorch or MNE sets off one full collection after another


def pytest_collection_finish():
    gc.freeze()  # or every full collection would walk through all the imported libraries


@pytest.fixture(autouse=True)
def own_folders(monkeypatch):
    """No test sees another's remembered positions or running hands. The path is short, as a socket's must be."""
    with tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True) as folder:
        for name in ("STATE_DIRECTORY", "RUNTIME_DIRECTORY"):
            monkeypatch.setenv(name, folder)
        monkeypatch.setattr("mubridge_edge.control.panel.control_socket.SERVICE_FOLDER", Path(folder, "service"))
        yield Path(folder)


@pytest.fixture
def clock(monkeypatch):
    """Simulated time for all of the device code, its threads included."""
    clock = Clock()
    stand_ins.install(clock, monkeypatch)
    yield clock
    clock.close()


@pytest.fixture(scope="session")
def once(tmp_path_factory):
    """``once(name, make)`` gives what ``make()`` gave the first of this session's workers to ask."""
    folder = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:
        folder = folder.parent

    def get(name, make):
        with open(folder / f"{name}.pickle", "a+b") as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            file.seek(0)
            content = file.read()
            if not content:
                content = pickle.dumps(make())
                file.write(content)
        return pickle.loads(content)

    return get


@pytest.fixture(scope="session")
def data():
    folder = os.environ.get("MUBRIDGE_DATA")
    if not folder:
        pytest.skip("needs real recordings: set MUBRIDGE_DATA as docs/development.md describes")
    return Path(folder)


@pytest.fixture(scope="session")
def s007(data):
    """Runs 04, 08 and 12 of a strong subject."""
    return mubridge_train.read_recordings(data / "physionet64" / "S007R*.edf")


@pytest.fixture(scope="session")
def s007_content(once, s007):
    """The model file that the defaults make of the first two."""
    return once("S007", lambda: mubridge_train.train(s007[:2]).content)


@pytest.fixture(scope="session")
def trained(once):
    def make():
        runs = [mubridge_train.simulate_run(seed) for seed in range(2)]
        return mubridge_train.train(runs, mubridge_train.TrainSettings(model="csp"))

    return once("trained", make)


@pytest.fixture(scope="session")
def switch(once):
    """The default decoder on two simulated runs of one grasp."""
    runs = [mubridge_train.simulate_grasp_run(seed, trials=5) for seed in range(2)]
    return once("switch", lambda: mubridge_train.train(runs))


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
    return mubridge_train.simulate_run(7)


@pytest.fixture(scope="session")
def counts(unseen):
    return unseen.counts(unseen.channels, 250)


@pytest.fixture(scope="session")
def firmware_build(tmp_path_factory):
    if not (shutil.which("avr-gcc") and Path("/usr/include/simavr").exists() and Path("/usr/share/arduino").exists()):
        pytest.skip("needs the AVR packages that docs/development.md lists")
    build = tmp_path_factory.mktemp("firmware")
    build_simulator(build)
    return build


@pytest.fixture
def chip(clock, firmware_build, tmp_path, monkeypatch):
    """The sketch as the bridge's serial port and clock, for a test that steps the safety layer itself."""
    with connected(firmware_build, tmp_path, monkeypatch) as microcontroller:
        yield microcontroller


@pytest.fixture
def mcu(clock, firmware_build, tmp_path):
    """The sketch in lock step behind a real port, which ``tmp_path / "rig.toml"`` names."""
    (tmp_path / "rig.toml").write_text(rig_text(tmp_path / "mcu"))
    with plugged_in(clock, firmware_build, tmp_path) as microcontroller:
        yield microcontroller
