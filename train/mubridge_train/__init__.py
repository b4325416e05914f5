"""The desktop side: recordings, channel reduction, decoders and scoring.

Names load on first use, so that the `mubridge` command can start, and say what to install, on a device install.
"""

import importlib
from typing import Any

_HOMES = {
    "Event": "recording",
    "Pool": "pool",
    "Recording": "recording",
    "TrainSettings": "settings",
    "evaluate": "evaluation",
    "from_array": "readers.objects",
    "open_pool": "pool_file",
    "read_recording": "readers",
    "read_recordings": "readers",
    "simulate_run": "simulate",
    "train": "training",
    "write_report": "report",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
