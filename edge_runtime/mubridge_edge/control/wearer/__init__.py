"""Telling this wearer's EEG from signals that only look like it.

Those are a lifted electrode, swapped leads, muscle, an empty headset and another person. All is
judged from the covariances between the electrodes in narrow bands, for a second of signal (a
segment) at a time, against those that the model file keeps from the calibration.
"""

from mubridge_edge.control.wearer.check import WearerCheck
from mubridge_edge.control.wearer.profile import WearerProfile

__all__ = ["WearerCheck", "WearerProfile"]
