"""Export MNE's CSP with an LDA as a model file for the device.

    python examples/export_mne.py [MODEL.onnx]

The subject is simulated, and far easier to decode than a person.
"""

import sys

import mne
from mne.decoding import CSP
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.pipeline import make_pipeline

from mubridge_export import export_model
from mubridge_train import evaluate, simulate_run

BAND_HZ = (8, 30)

path = sys.argv[1] if len(sys.argv) > 1 else "simulated-mne.onnx"
mne.set_log_level("error")

# In place of mne.io.read_raw(...). Its rate is not the board's 250 Hz; the file will resample.
run = simulate_run(seed=0, trials=8, rate_hz=160)
info = mne.create_info(list(run.channels), run.rate_hz, "eeg")
raw = mne.io.RawArray(run.signal_uv * 1e-6, info)
onsets_s, durations_s, labels = zip(*run.events, strict=True)
raw.set_annotations(mne.Annotations(onsets_s, durations_s, labels))

# Train as in any MNE script, with rest as a class: without one the hand would never be left alone.
events, event_id = mne.events_from_annotations(raw)
filtered = raw.copy().filter(*BAND_HZ)
epochs = mne.Epochs(filtered, events, event_id, tmin=1, tmax=3, baseline=None, preload=True)
pipeline = make_pipeline(CSP(n_components=4), LinearDiscriminantAnalysis())
pipeline.fit(epochs.get_data(), epochs.events[:, 2])

# Describe the windows that the pipeline was fitted on, so that the file can make the same ones.
report = export_model(
    pipeline,
    path,
    channels=epochs.ch_names,
    rate_hz=run.rate_hz,
    band=BAND_HZ,
    window_s=len(epochs.times) / run.rate_hz,
    units="V",
    classes={number: name for name, number in event_id.items()},
    recording=raw,  # unfiltered: shows what the device's causal filter changes
)
print(report)

scores = evaluate(path, [simulate_run(seed=1, trials=4)])
print(f"Trial accuracy on a new SIMULATED run: {scores['trial_accuracy']:.0%}")
