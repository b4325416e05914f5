"""Before a hand is worn: checking headset and rig, and recording a calibration."""

from mubridge_edge.lazy import attach

__getattr__, __dir__ = attach(__name__)  # the names of __init__.pyi
