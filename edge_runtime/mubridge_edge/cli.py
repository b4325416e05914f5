"""The `mubridge-edge` command."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence

from mubridge_edge.commands.terminal import run_commands

COMMANDS = ("run", "record", "doctor", "profile", "stop", "tell")


def main(argv: Sequence[str] | None = None) -> int:
    """Run `mubridge-edge`.

    Parameters
    ----------
    argv : sequence of str, optional
        The arguments after the program's name; by default the process's own.

    Returns
    -------
    int
        The exit status.
    """
    # NumPy's BLAS would start an unused thread for each core, which costs memory and start-up time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    purpose = "Run a mubridge model on the device."
    return run_commands("mubridge-edge", purpose, "mubridge_edge.commands", COMMANDS, argv)


if __name__ == "__main__":
    sys.exit(main())
