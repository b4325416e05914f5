"""The `mubridge-edge` command."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence

from mubridge_edge.commands.terminal import run_commands

COMMANDS = ("run", "record", "doctor", "profile", "stop", "tell")


def main(argv: Sequence[str] | None = None) -> int:
    # NumPy's BLAS would start a thread for each core, which costs memory and start-up time and is never used.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    return run_commands(
        "mubridge-edge", "Run a mubridge model on the device.", "mubridge_edge.commands", COMMANDS, argv
    )


if __name__ == "__main__":
    sys.exit(main())
