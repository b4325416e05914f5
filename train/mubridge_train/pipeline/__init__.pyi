from mubridge_train.pipeline.settings import TrainSettings
from mubridge_train.pipeline.trainer import Trained, Trainer, train

__all__ = ["TrainSettings", "Trained", "Trainer", "train"]
