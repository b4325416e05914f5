"""The `mubridge` command."""

from __future__ import annotations

import sys
from collections.abc import Sequence

from mubridge_edge.commands.terminal import run_commands

COMMANDS = ("demo", "inspect", "train", "evaluate", "emulate", "export", "pretrain", "benchmark", "reproduce")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the ``mubridge`` command.

    Parameters
    ----------
    argv : sequence of str, optional
        Its arguments. By default the process's.

    Returns
    -------
    int
        The exit status.
    """
    return run_commands("mubridge", "Train and export motor-imagery models.", "mubridge_train.commands", COMMANDS, argv)


if __name__ == "__main__":
    sys.exit(main())
