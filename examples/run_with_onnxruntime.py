"""Run a model file with onnxruntime and NumPy alone, as a program in any language would.

    python examples/run_with_onnxruntime.py [MODEL.onnx]

The default is the file that train_and_export.py writes. The input is simulated noise, so the
probabilities mean nothing. The file holds only the filters and the decoder: without mubridge's
guard, controller and safety layer, do not let its output move a motor.
"""

import json
import os
import sys

import numpy as np

os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # read once, when onnxruntime is imported
import onnxruntime

UV_PER_COUNT = 4.5e6 / 24 / (2**23 - 1)  # the Cyton's converter: 4.5 V, gain 24, 24 bits
N_HOPS = 50

path = sys.argv[1] if len(sys.argv) > 1 else "simulated.onnx"
session = onnxruntime.InferenceSession(path, providers=["CPUExecutionProvider"])
metadata = json.loads(session.get_modelmeta().custom_metadata_map["mubridge"])
if metadata["format"] not in (1, 2):
    sys.exit(f"{path} has format {metadata['format']}, and this script knows only formats 1 and 2.")

# In place of a board: one block [channels, hop] of counts for each hop, channels in pin order.
shape = (N_HOPS, len(metadata["channels"]), metadata["hop"])
noise_uv = np.random.default_rng(0).normal(0, 10, shape)
hops = np.rint(noise_uv / UV_PER_COUNT).astype(np.int32)

# The state is the memory of the filters and the window and, in format 2, of the wearer. It starts as zeros.
state = {}
for item in session.get_inputs():
    if item.name.startswith("state_"):
        state[item.name] = np.zeros(item.shape, np.int64)
output_names = ["probabilities"] + [f"next_{name}" for name in state]

for samples in hops:
    probabilities, *next_state = session.run(output_names, {"samples": samples, **state})
    state = dict(zip(state, next_state, strict=True))

print(f"After {N_HOPS} hops of SIMULATED noise:")
for name, probability in zip(metadata["classes"], probabilities, strict=True):
    print(f"{name}: {probability:.3f}")
