"""What both commands share: argument types, and turning errors and signals into an exit status."""

from __future__ import annotations

import argparse
import contextlib
import importlib
import math
import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import NoReturn

from mubridge_bridge.errors import MubridgeError
from mubridge_edge import __version__
from mubridge_edge.text import printable

_EXTRAS = {"torch": "cnn", "gpiod": "gpio", "smbus2": "gpio", "dask": "cluster", "distributed": "cluster"}
_EXTRAS |= {"moabb": "moabb", "onnxscript": "cnn"} | dict.fromkeys(
    [
        "joblib",
        "matplotlib",
        "mne",
        "onnx",
        "pandas",
        "pymoo",
        "pyriemann",
        "pyxdf",
        "scipy",
        "skl2onnx",
        "sklearn",
        "threadpoolctl",
        "tqdm",
    ],
    "train",
)


class Stopped(BaseException):
    """A signal asked the process to end. The message is the signal's name."""


class Parser(argparse.ArgumentParser):
    """Reports a mistake in one line instead of the whole usage."""

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}. See `{self.prog} --help`.\n")


def positive(text: str) -> float:
    """An argparse type: a finite number above zero."""
    with contextlib.suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise argparse.ArgumentTypeError(f"needs a number above 0, got {text!r}")


def whole(least: int) -> Callable[[str], int]:
    """An argparse type: a whole number of at least ``least``."""

    def parse(text: str) -> int:
        with contextlib.suppress(ValueError):
            if least <= int(text) < 2**31:
                return int(text)
        raise argparse.ArgumentTypeError(f"needs a whole number from {least}, got {text!r}")

    return parse


def names(text: str) -> list[str]:
    """An argparse type: names separated by commas."""
    found = [name.strip() for name in text.split(",") if name.strip()]
    if not found:
        raise argparse.ArgumentTypeError("needs at least one name")
    return found


@contextlib.contextmanager
def stop_on_signals(driving: bool = False) -> Iterator[None]:
    """Raise `Stopped` on SIGINT, SIGTERM, SIGHUP or SIGQUIT, once: a second signal must not cut the clean-up short.

    A process that is ``driving`` outputs must not be suspended, which would freeze its watchdog with a motor on. So
    Ctrl-Z stops it too, and it carries on when it touches the terminal from the background.
    """
    numbers = [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT, *([signal.SIGTSTP] if driving else [])]
    ignored = [signal.SIGTTOU, signal.SIGTTIN] if driving else []

    def stop(number: int, _frame: object) -> None:
        for other in numbers:
            signal.signal(other, signal.SIG_IGN)
        raise Stopped(signal.Signals(number).name)

    before = {n: signal.signal(n, signal.SIG_IGN if n in ignored else stop) for n in numbers + ignored}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def run_commands(program: str, purpose: str, package: str, commands: Sequence[str], argv: Sequence[str] | None) -> int:
    """Run the chosen module of ``package``, each of which has ``add_arguments`` and ``run``. Returns the status."""
    parser = Parser(prog=program, description=purpose)
    parser.add_argument("--version", action="version", version=f"mubridge {__version__}")
    choices = parser.add_subparsers(required=True, metavar="COMMAND")
    for name in commands:
        module = importlib.import_module(f"{package}.{name}")
        command = choices.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(command)
        command.set_defaults(handler=module.run)
    args = parser.parse_args(argv)
    try:
        return args.handler(args) or 0
    except MubridgeError as error:
        message = str(error)
    except ModuleNotFoundError as error:
        extra = _EXTRAS.get((error.name or "").split(".")[0])
        if extra is None:
            raise
        message = f'This needs the {extra} extra ({error.name} is missing). In the checkout: pip install ".[{extra}]"'
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        message = f"{error.filename}: {error.strerror}." if error.filename else str(error)
    except (KeyboardInterrupt, Stopped):
        return 130
    print(f"error: {printable(message)}", file=sys.stderr)
    return 1
