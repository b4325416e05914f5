"""Where the benchmarks find real recordings."""

from __future__ import annotations

import os
import sys
from pathlib import Path


def data_folder() -> Path:
    if not os.environ.get("MUBRIDGE_DATA"):
        sys.exit("This benchmark needs real recordings: set MUBRIDGE_DATA as docs/development.md describes.")
    return Path(os.environ["MUBRIDGE_DATA"])
