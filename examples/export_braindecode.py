"""Export a braindecode network as a model file for the device.

    python examples/export_braindecode.py [MODEL.onnx]

It needs braindecode and the cnn extra. The subject is simulated, and far easier to decode than a
person.
"""

import sys

import numpy as np
import torch
from braindecode.models import ShallowFBCSPNet
from scipy import signal

from mubridge_export import export_model
from mubridge_train import evaluate, simulate_run

RATE_HZ = 128
BAND_HZ = (8, 30)
WINDOW_S = 2
CLASSES = ["idle", "left", "right"]  # in the order of the network's outputs

path = sys.argv[1] if len(sys.argv) > 1 else "simulated-braindecode.onnx"

# In place of your own data: a filtered window of each cue and each rest, from 1 s after its onset.
run = simulate_run(seed=0, trials=8, rate_hz=RATE_HZ)
band_pass = signal.butter(4, BAND_HZ, "bandpass", fs=RATE_HZ, output="sos")
filtered_uv = signal.sosfiltfilt(band_pass, run.signal_uv)
starts = [round((event.onset_s + 1) * RATE_HZ) for event in run.events]
windows = np.array([filtered_uv[:, start : start + WINDOW_S * RATE_HZ] for start in starts])
inputs = torch.tensor(windows, dtype=torch.float32)
targets = torch.tensor([CLASSES.index(event.label) for event in run.events])

# A small network and a short training. After braindecode's EEGClassifier, export its `module_`.
torch.manual_seed(0)
network = ShallowFBCSPNet(
    n_chans=len(run.channels),
    n_outputs=len(CLASSES),
    n_times=WINDOW_S * RATE_HZ,
    n_filters_time=8,
    n_filters_spat=8,
)
optimiser = torch.optim.Adam(network.parameters(), lr=0.01)
for _ in range(40):
    optimiser.zero_grad()
    loss = torch.nn.functional.cross_entropy(network(inputs), targets)
    loss.backward()
    optimiser.step()

report = export_model(
    network,
    path,
    channels=run.channels,
    rate_hz=RATE_HZ,
    band=BAND_HZ,
    window_s=WINDOW_S,
    units="uV",
    classes=CLASSES,
    recording=run.signal_uv,  # unfiltered: shows what the device's causal filter changes
)
print(report)

scores = evaluate(path, [simulate_run(seed=1, trials=4)])
print(f"Trial accuracy on a new SIMULATED run: {scores['trial_accuracy']:.0%}")
