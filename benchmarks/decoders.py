"""Every decoder at 8 channels through the profiler, in real time, as a share of a hop. The signal is simulated."""

from __future__ import annotations

import timing  # noqa: F401  # isort: skip  (limits threads before NumPy loads)

import tempfile
from pathlib import Path

from mubridge_edge.profiling.profile import profile
from mubridge_train import TrainSettings, simulate_run
from mubridge_train.pipeline.trainer import Trainer
from mubridge_train.registry import DECODERS, NETWORKS


def main() -> None:
    runs = [simulate_run(seed) for seed in range(2)]
    variants = {
        name: TrainSettings(model=name, model_options={"epochs": 2} if name in NETWORKS else {}) for name in DECODERS
    }
    variants["fixed"] = TrainSettings(model_options={"adapt_s": 0, "look_back_s": 0})  # the default, in format 1
    with tempfile.TemporaryDirectory() as folder:
        for name, settings in variants.items():
            trainer = Trainer(runs, settings)
            Path(folder, name).write_bytes(trainer.fit(trainer.runs).content)
        for name, found in zip(variants, profile([f"{folder}/{n}" for n in variants], 20)["models"], strict=True):
            model, whole = (found["stages_us"][stage] for stage in ("model", "last_byte_to_actuator"))
            print(
                f"{name:<10} model p50 {model['p50']:5.0f} us, p99 {model['p99']:5.0f} us; whole hop p99 "
                f"{whole['p99'] / 1e3 / found['hop_ms']:5.2%}; CPU {found['cpu_share']:5.2%}; "
                f"{found['peak_memory_mb']:.0f} MB; {found['size_bytes'] / 1000:.0f} kB"
            )


if __name__ == "__main__":
    main()
