"""Telling this wearer's EEG from a lifted electrode, swapped leads, muscle, an empty headset or another person."""

from mubridge_edge.control.wearer.check import WearerCheck
from mubridge_edge.control.wearer.profile import WearerProfile

__all__ = ["WearerCheck", "WearerProfile"]
