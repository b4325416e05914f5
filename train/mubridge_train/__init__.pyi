from mubridge_edge.errors import InputError
from mubridge_edge.setup.cues import Event
from mubridge_train.pipeline.settings import TrainSettings
from mubridge_train.pipeline.trainer import Trained, train
from mubridge_train.pools.pool import Pool
from mubridge_train.pools.pool_file import open_pool
from mubridge_train.recordings.readers.files import read_recording, read_recordings
from mubridge_train.recordings.readers.objects import from_array
from mubridge_train.recordings.readers.options import ReadOptions
from mubridge_train.recordings.recording import Recording
from mubridge_train.recordings.simulate import simulate_grasp_run, simulate_run
from mubridge_train.report.training_report import write_report
from mubridge_train.scores.evaluation import evaluate

__all__ = [
    "Event",
    "InputError",
    "Pool",
    "ReadOptions",
    "Recording",
    "TrainSettings",
    "Trained",
    "evaluate",
    "from_array",
    "open_pool",
    "read_recording",
    "read_recordings",
    "simulate_grasp_run",
    "simulate_run",
    "train",
    "write_report",
]
