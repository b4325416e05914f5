from mubridge_train.recordings.readers.files import find_recordings, read_recording, read_recordings
from mubridge_train.recordings.readers.options import ReadOptions

__all__ = ["ReadOptions", "find_recordings", "read_recording", "read_recordings"]
