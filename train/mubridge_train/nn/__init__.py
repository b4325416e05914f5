"""Everything that needs PyTorch. Importing it without the cnn extra fails on ``torch``."""

from mubridge_train.nn.architectures import EEGNet, ShallowConvNet
from mubridge_train.nn.ics import IcsLayer
from mubridge_train.nn.learning import learn

__all__ = ["EEGNet", "IcsLayer", "ShallowConvNet", "learn"]
