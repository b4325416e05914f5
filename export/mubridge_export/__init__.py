"""From a fitted estimator or network to one streaming ONNX file. It knows nothing of how the model was trained."""
