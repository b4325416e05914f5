"""Train a model, write its file and report, and score the file on a run that it has not seen.

    python examples/train_and_export.py [MODEL.onnx]

The subject is simulated, and far easier to decode than a person. For real EEG, give `train` and
`evaluate` paths or MNE objects instead.
"""

import sys
from pathlib import Path

from mubridge_train import TrainSettings, evaluate, simulate_run, train, write_report

path = Path(sys.argv[1] if len(sys.argv) > 1 else "simulated.onnx")
report_path = path.with_suffix(".html")

# Two runs, so that each can be held out while the other is fitted.
runs = [simulate_run(seed=0), simulate_run(seed=1)]

# The settings are the flags of `mubridge train`. Leave them out for the default decoder.
trained = train(runs, TrainSettings(model="csp"))
trained.save(path)
write_report(trained, report_path)
print(f"Wrote {path} and {report_path}.")

scores = evaluate(path, [simulate_run(seed=2, trials=4)])
self_paced = scores["self_paced"]
print(f"Trial accuracy on a new SIMULATED run: {scores['trial_accuracy']:.0%}")
print(f"Hits: {self_paced['hit_rate']:.0%}")
print(f"False activations a minute: {self_paced['false_per_minute']:.1f}")
