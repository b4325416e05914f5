"""Model files written on this machine, run by another Python.

portable.py write FOLDER     needs the train extra
portable.py check FOLDER     needs only the device install
"""

import platform
import sys
from pathlib import Path

import numpy as np

from mubridge_edge.control.model import Model, onnxruntime
from mubridge_edge.control.states import ROUNDED


def trace(path: Path, counts: np.ndarray) -> dict[str, np.ndarray]:
    """The exact integer state and the probabilities after every hop."""
    model, states, probabilities = Model(path), [], []
    for hop in np.split(counts, counts.shape[1] // model.metadata.hop, axis=1):
        probabilities.append(model.step(hop[: len(model.metadata.channels)]).copy())
        states.append(
            np.concatenate([buffer.ravel() for name, buffer in sorted(model.state.items()) if name not in ROUNDED])
        )
    return {"states": np.array(states), "probabilities": np.array(probabilities)}


def write(folder: Path) -> None:
    from mubridge_train import TrainSettings, simulate_run
    from mubridge_train.pipeline.trainer import Trainer
    from mubridge_train.registry import DECODERS

    channels = ["FC3", "FC4", "C3", "C4", "CP3", "CP4", "Cz", "CPz", "C1", "C2"]
    runs = [simulate_run(seed, channels, trials=4) for seed in range(2)]
    quick = {"tfpo": {"iterations": 1}, "eegnet": {"epochs": 2}, "shallow": {"epochs": 2}}
    kinds = [(name, quick.get(name, {}), 8) for name in DECODERS] + [("guided", {}, 10)]
    kinds += [("csp", {"head": head}, 8) for head in ("svm-rbf", "forest", "bayes", "mlp")]
    # Signal, then full-scale noise, which saturates the filters and makes the largest products.
    extreme = np.random.default_rng(0).choice([-(2**23), 2**23 - 1], (10, 300))
    counts = np.hstack([runs[0].counts(channels, 250)[:, :900], extreme]).astype(np.int32)
    for number, (name, options, keep) in enumerate(kinds):
        trainer = Trainer(runs, TrainSettings(model=name, keep=keep, model_options=options))
        (path := folder / f"{number}-{name}.onnx").write_bytes(trainer.fit(trainer.runs).content)
        np.savez(path.with_suffix(".npz"), counts=counts, **trace(path, counts))


def check(folder: Path) -> None:
    paths = sorted(folder.glob("*.onnx"))
    assert paths, "no models"
    for path in paths:
        expected = np.load(path.with_suffix(".npz"))
        found = trace(path, expected["counts"])
        assert found["states"].dtype == np.int64 and np.array_equal(found["states"], expected["states"]), path.name
        assert np.abs(found["probabilities"] - expected["probabilities"])[:36].max() < 0.002, path.name
    where = f"{platform.machine()}, Python {platform.python_version()}, onnxruntime {onnxruntime.__version__}"
    print(f"{len(paths)} models are bit-identical in their integer state on {where}")


if __name__ == "__main__":
    {"write": write, "check": check}[sys.argv[1]](Path(sys.argv[2]))
