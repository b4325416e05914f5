import pickle
import sys
from unittest import mock

import mne
import numpy as np
import onnx
import pytest
from pyriemann.classification import MDM
from pyriemann.estimation import Covariances, Shrinkage
from pyriemann.spatialfilters import CSP as RiemannCSP
from pyriemann.tangentspace import TangentSpace
from scipy import signal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis as Lda
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression, RidgeClassifier
from sklearn.neighbors import KNeighborsClassifier, NearestCentroid
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, MinMaxScaler, RobustScaler, StandardScaler
from sklearn.svm import SVC

from commands import run
from mubridge_edge.control.model import Model
from mubridge_export import ExportError, export_model
from mubridge_export.classes import class_names
from mubridge_export.networks import from_torch
from mubridge_export.resampling import window_resampler
from mubridge_train import evaluate, simulate_run
from mubridge_train.recordings.simulate import CHANNELS
from replaying import replay
from simulated_files import write_bdf

mne.set_log_level("error")
CSP = mne.decoding.CSP
PIPELINES = {
    "csp-lda": lambda: [CSP(4), Lda()],
    "scaled-csp-svm": lambda: [mne.decoding.Scaler(scalings="mean"), CSP(4, log=False), MinMaxScaler(), SVC()],
    "csp-space": lambda: [CSP(4, transform_into="csp_space"), Covariances(), TangentSpace(), RidgeClassifier()],
    "correlation": lambda: [Covariances("corr"), TangentSpace(), LogisticRegression()],
    "tangent": lambda: [Covariances("oas"), TangentSpace(), StandardScaler(), LogisticRegression()],
    "mdm": lambda: [Covariances("lwf"), MDM()],
    "mdm-logeuclid": lambda: [Covariances("cov"), RiemannCSP(4, log=False), MDM("logeuclid")],
    "riemann-csp-forest": lambda: [
        Covariances(),
        RiemannCSP(4),
        RobustScaler(),
        RandomForestClassifier(20, random_state=0),
    ],
    "knn": lambda: [make_pipeline(CSP(4), StandardScaler()), KNeighborsClassifier(weights="distance")],
}


def research_epochs(rate_hz, channels=CHANNELS):
    """As a research script makes them: volts, zero-phase filtered, at the data set's own rate."""
    recording = simulate_run(0, channels, trials=16, rate_hz=rate_hz)
    filtered = signal.sosfiltfilt(
        signal.butter(4, (8, 30), "band", fs=rate_hz, output="sos"), recording.signal_uv * 1e-6
    )
    starts = [round((event.onset_s + 1) * rate_hz) for event in recording.events]
    return np.array([filtered[:, at : at + 2 * rate_hz] for at in starts]), np.array(
        [e.label for e in recording.events]
    )


def export(model, folder, rate_hz=160, **changes):
    settings = {
        "channels": CHANNELS,
        "band": (8, 30),
        "window_s": 2,
        "units": "V",
        "classes": ["idle", "left", "right"],
    }
    return export_model(model, folder / "hand.onnx", rate_hz=rate_hz, **settings | changes)


@pytest.fixture(scope="module")
def unseen():
    """Shorter than the other tests', since each export and score streams all of it."""
    return simulate_run(7, trials=4)


@pytest.mark.parametrize("name", PIPELINES)
def test_pipelines_trained_at_160_hz_run_on_a_250_hz_board(name, tmp_path, unseen):
    report = export(make_pipeline(*PIPELINES[name]()).fit(*research_epochs(160)), tmp_path, recording=unseen)
    assert Model(report.path).metadata.sample_rate == 250
    assert report.filtering["fixed_point_agreement"] > 0.95 and 0.7 < report.filtering["agreement"] < 1
    if name != "correlation":  # which discards the power that the simulated subject changes
        assert evaluate(report.path, [unseen])["trial_accuracy"] > 0.9


@pytest.mark.parametrize("rate_hz, channels", [(128, CHANNELS), (250, CHANNELS), (512, (*CHANNELS, "C1", "C2"))])
def test_other_rates_and_boards_drive_the_hand(rate_hz, channels, tmp_path):
    unseen = simulate_run(7, channels, trials=4)
    raw = mne.io.RawArray(unseen.signal_uv[::-1] * 1e-6, mne.create_info([f"{c}." for c in channels[::-1]], 250, "eeg"))
    pipeline = make_pipeline(CSP(4), Lda()).fit(*research_epochs(rate_hz, channels))
    model = Model(
        export(pipeline, tmp_path, rate_hz, channels=channels, classes=["right", "left", "idle"], recording=raw).path
    )
    commands = replay(model, unseen.counts(channels, model.board.rate_hz), 20).events("command")
    assert [event["name"] for event in commands] == [event.label for event in unseen.events[1:4:2]]


@pytest.mark.parametrize("rates", [(250, 160), (250, 128), (125, 512)])
def test_the_window_resampler_keeps_a_30_hz_wave(rates):
    matrix = window_resampler(*rates, 200)
    found = np.exp(2j * np.pi * 30 * np.arange(len(matrix)) / rates[0]) @ matrix
    assert np.allclose(found / found[0], np.exp(2j * np.pi * 30 * np.arange(200) / rates[1]), atol=0.005)


@pytest.mark.parametrize(
    "steps, name",
    [
        ([Covariances(), Shrinkage(), MDM()], "pyriemann.Shrinkage"),
        ([Covariances("sch"), MDM()], "estimator='sch'"),
        ([Covariances(), TangentSpace(tsupdate=True), Lda()], "tsupdate"),
        ([CSP(4), FunctionTransformer(np.tanh), Lda()], "FunctionTransformer"),
        ([CSP(4), NearestCentroid()], "NearestCentroid"),
    ],
)
def test_an_unsupported_step_is_refused_by_name(steps, name, tmp_path):
    with pytest.raises(ExportError, match=f"Unsupported step.*{name}"):
        export(make_pipeline(*steps).fit(*research_epochs(128)), tmp_path, 128)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"units": "volts"}, "units must be"),
        ({"classes": ["left", "right"]}, "3 outputs"),
        ({"channels": CHANNELS[:4]}, "4 channels"),
        ({"window_s": 320}, "seconds, not samples"),
        ({"band": (8, 90)}, "half of the rate"),
        ({"int8": True}, "needs a network"),
    ],
)
def test_wrong_descriptions_are_refused(changes, message, tmp_path):
    with pytest.raises(ExportError, match=message):
        export(make_pipeline(CSP(4), Lda()).fit(*research_epochs(160)), tmp_path, **changes)


@pytest.fixture
def braindecode_models():
    pytest.importorskip("torch", reason="needs the cnn extra")
    try:
        import torchaudio  # noqa: F401
    except (OSError, ImportError):  # its wheels are built for CUDA; the two networks never call it
        sys.modules.update(
            dict.fromkeys(["torchaudio", "torchaudio.functional", "torchaudio.transforms"], mock.MagicMock())
        )
    return pytest.importorskip("braindecode.models", reason="needs the test-cnn extra")


@pytest.mark.parametrize("name", ["EEGNet", "ShallowFBCSPNet"])
def test_braindecode_networks(name, braindecode_models, tmp_path, unseen):
    from mubridge_train.nn.learning import learn, seeded

    epochs, labels = research_epochs(128)
    with seeded(0):
        network = getattr(braindecode_models, name)(n_chans=8, n_outputs=3, n_times=256)
        learn(network, epochs * 1e6, np.unique(labels, return_inverse=True)[1], np.arange(len(labels)) > 55, 25, 0.005)
    report = export(network.train(), tmp_path, 128, units="uV", recording=unseen, int8=name == "EEGNet")
    assert network.training and b"BatchNormalization" not in report.path.read_bytes()
    assert evaluate(report.path, [unseen])["trial_accuracy"] > 0.8 and report.filtering["fixed_point_agreement"] > 0.9


def test_a_network_of_images_gets_its_own_layout(tmp_path, unseen):
    """`Conv2d` also takes ``[1, channels, samples]``, as one image without a batch."""
    torch = pytest.importorskip("torch", reason="needs the cnn extra")
    nn, _ = torch.nn, torch.manual_seed(0)
    network = nn.Sequential(nn.Conv2d(1, 3, (8, 9)), nn.ELU(), nn.AdaptiveAvgPool2d(1), nn.Flatten())
    windows = research_epochs(160)[0][:5].astype(np.float32) * 1e6
    expected = network(torch.from_numpy(windows[:, None])).softmax(1).detach().numpy()
    assert from_torch(network, windows).probabilities(windows) == pytest.approx(expected, abs=1e-5)
    network.register_forward_hook(lambda module, given, scores: {"logits": scores})
    with pytest.raises(ExportError, match="returns a dict"):
        export(network, tmp_path)


def test_text_labels_are_never_given_each_others_names():
    assert class_names(["idle", "Left", "right"], ["left", "rest", "right"]) == ["Left", "idle", "right"]
    assert class_names(["idle", "left", "right"], ["T0", "T1", "T2"]) == ["idle", "left", "right"]
    for labels in (["left_hand", "rest", "right_hand"], ["left", "relax", "right"]):
        with pytest.raises(ExportError, match="would be named 'idle'"):
            class_names(["idle", "left", "right"], labels)


def test_numpy_numbers_are_taken_and_wrong_units_are_noticed(tmp_path, unseen):
    pipeline = make_pipeline(Covariances(), MDM()).fit(*research_epochs(160))
    options = {"rate_hz": np.int64(160), "band": np.array([8, 30]), "window_s": np.float32(2), "recording": unseen}
    assert not export(pipeline, tmp_path, **options).warnings
    assert "one class all through" in export(pipeline, tmp_path, units="uV", **options).warnings[0]


@pytest.mark.parametrize("opset, shape, last", [(11, ["n", 8, 320], "Softmax"), (21, [1, 320, 8], "Identity")])
def test_a_plain_onnx_file(opset, shape, last, tmp_path, unseen):
    make, weights = onnx.helper.make_node, np.zeros((8, 3), np.float32)
    weights[[2, 3], 0], weights[2, 1], weights[3, 2] = 0.6, 1, 1  # rest has both rhythms; each hand leaves the other
    nodes = [
        make("Mul", ["x", "x"], ["squares"]),
        make("Transpose", ["squares"], ["rows"], perm=[0, 1, 2] if opset == 11 else [0, 2, 1]),
    ]
    nodes += [make("GlobalAveragePool", ["rows"], ["mean"]), make("Flatten", ["mean"], ["power"])]
    nodes += [make("MatMul", ["power", "w"], ["scores"]), make(last, ["scores"], ["y"])]
    tensors = [[onnx.helper.make_tensor_value_info(name, 1, dims)] for name, dims in (("x", shape), ("y", [None, 3]))]
    graph = onnx.helper.make_graph(nodes, "plain", *tensors, [onnx.numpy_helper.from_array(weights / 20, "w")])
    onnx.save(
        onnx.helper.make_model(graph, opset_imports=[onnx.helper.make_opsetid("", opset)], ir_version=10),
        tmp_path / "plain.onnx",
    )
    assert evaluate(export(tmp_path / "plain.onnx", tmp_path, units="uV").path, [unseen])["trial_accuracy"] > 0.9


def test_the_command_loads_a_pickle_only_when_allowed(tmp_path, unseen):
    (tmp_path / "model.pkl").write_bytes(pickle.dumps(make_pipeline(CSP(4), Lda()).fit(*research_epochs(160))))
    flags = [tmp_path / "model.pkl", "--out", tmp_path / "hand.onnx", "--channels", ",".join(CHANNELS), "--rate", 160]
    flags += ["--band", "8-30", "--window", 2, "--units", "V", "--classes", "idle,left,right"]
    refused = run("mubridge", "export", *flags)
    assert refused.returncode == 1 and "--allow-pickle" in refused.stderr and not (tmp_path / "hand.onnx").exists()
    done = run("mubridge", "export", *flags, "--allow-pickle", "--recording", write_bdf(unseen, tmp_path / "run.bdf"))
    assert "zero-phase filtering" in done.stdout and Model(tmp_path / "hand.onnx").metadata.channels == CHANNELS
