from mubridge_edge.setup.cues import Event
from mubridge_train.recordings.people import find_people
from mubridge_train.recordings.readers.files import find_recordings, read_recording, read_recordings
from mubridge_train.recordings.readers.objects import from_array
from mubridge_train.recordings.readers.options import ReadOptions
from mubridge_train.recordings.recording import Recording
from mubridge_train.recordings.runs import Run, cut_epochs, make_runs
from mubridge_train.recordings.simulate import simulate_run

__all__ = [
    "Event",
    "ReadOptions",
    "Recording",
    "Run",
    "cut_epochs",
    "find_people",
    "find_recordings",
    "from_array",
    "make_runs",
    "read_recording",
    "read_recordings",
    "simulate_run",
]
