"""Export a pyRiemann tangent-space classifier as a model file for the device.

    python examples/export_pyriemann.py [MODEL.onnx]

The subject is simulated, and far easier to decode than a person.
"""

import sys

import numpy as np
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from scipy import signal
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from mubridge_export import export_model
from mubridge_train import evaluate, simulate_run

RATE_HZ = 250
BAND_HZ = (8, 30)
WINDOW_S = 2

path = sys.argv[1] if len(sys.argv) > 1 else "simulated-pyriemann.onnx"

# In place of your own data: a filtered window of each cue and each rest, from 1 s after its onset.
run = simulate_run(seed=0, trials=8, rate_hz=RATE_HZ)
band_pass = signal.butter(4, BAND_HZ, "bandpass", fs=RATE_HZ, output="sos")
filtered_uv = signal.sosfiltfilt(band_pass, run.signal_uv)
starts = [round((event.onset_s + 1) * RATE_HZ) for event in run.events]
windows = np.array([filtered_uv[:, start : start + WINDOW_S * RATE_HZ] for start in starts])
labels = [event.label for event in run.events]

pipeline = make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression())
pipeline.fit(windows, labels)

report = export_model(
    pipeline,
    path,
    channels=run.channels,
    rate_hz=RATE_HZ,
    band=BAND_HZ,
    window_s=WINDOW_S,
    units="uV",
    classes=["idle", "left", "right"],  # rest must be called idle
    recording=run.signal_uv,  # unfiltered: shows what the device's causal filter changes
)
print(report)

scores = evaluate(path, [simulate_run(seed=1, trials=4)])
print(f"Trial accuracy on a new SIMULATED run: {scores['trial_accuracy']:.0%}")
