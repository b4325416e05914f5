"""What `mubridge` and `mubridge-edge` share: argument types, signals and the exit status."""

from __future__ import annotations

import argparse
import contextlib
import importlib
import io
import math
import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import NoReturn

from mubridge_bridge.errors import MubridgeError
from mubridge_edge import __version__
from mubridge_edge.text import printable

# For each extra of the install, the modules whose absence it cures.
_EXTRAS = {
    "cluster": ("dask", "distributed"),
    "cnn": ("onnxscript", "torch"),
    "gpio": ("gpiod", "smbus2"),
    "moabb": ("moabb",),
    "train": (
        "h5py",
        "joblib",
        "matplotlib",
        "mne",
        "onnx",
        "pandas",
        "pymatreader",
        "pymoo",
        "pyriemann",
        "pyxdf",
        "scipy",
        "skl2onnx",
        "sklearn",
        "threadpoolctl",
        "tqdm",
    ),
}
_MAX_WHOLE = 2**31 - 1  # fits the 32-bit integers of the libraries that get seeds and counts

_ERROR_STATUS = 1
_USAGE_STATUS = 2
# A shell reports death by a signal as 128 plus its number.
_INTERRUPTED_STATUS = 130
_BROKEN_PIPE_STATUS = 141


class Stopped(BaseException):
    """A signal asked the process to end. The message is the signal's name."""


class Parser(argparse.ArgumentParser):
    """An `argparse.ArgumentParser` that reports a mistake in one line, not with the whole usage."""

    def error(self, message: str) -> NoReturn:
        """Print a mistake in the arguments, and exit with status 2.

        Parameters
        ----------
        message : str
            What is wrong, without a full stop.
        """
        self.exit(_USAGE_STATUS, f"error: {message}. See `{self.prog} --help`.\n")


def positive(text: str) -> float:
    """Read a finite number above zero; an argparse type.

    Parameters
    ----------
    text : str
        The argument.

    Returns
    -------
    float
        Its value.

    Raises
    ------
    argparse.ArgumentTypeError
        If it is anything else.
    """
    with contextlib.suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise argparse.ArgumentTypeError(f"needs a number above 0, got {text!r}")


def whole(least: int) -> Callable[[str], int]:
    """Make an argparse type that reads a whole number.

    Parameters
    ----------
    least : int
        The smallest that it accepts.

    Returns
    -------
    callable
        From the argument to its value, which is below 2**31.
    """

    def parse(text: str) -> int:
        with contextlib.suppress(ValueError):
            if least <= int(text) <= _MAX_WHOLE:
                return int(text)
        raise argparse.ArgumentTypeError(f"needs a whole number from {least}, got {text!r}")

    return parse


def names(text: str) -> list[str]:
    """Read names separated by commas; an argparse type.

    Parameters
    ----------
    text : str
        The argument, such as ``C3,Cz,C4``.

    Returns
    -------
    list of str
        The names, trimmed, without any empty one.

    Raises
    ------
    argparse.ArgumentTypeError
        If there is none.
    """
    found = [name.strip() for name in text.split(",") if name.strip()]
    if not found:
        raise argparse.ArgumentTypeError("needs at least one name")
    return found


@contextlib.contextmanager
def stop_on_signals(driving: bool = False) -> Iterator[None]:
    """Raise `Stopped` on SIGINT, SIGTERM, SIGHUP or SIGQUIT while a ``with`` block lasts.

    It is raised only once, since a second signal must not cut the clean-up short.

    Parameters
    ----------
    driving : bool, default False
        Whether the process drives outputs. It must then not be suspended, which would freeze its
        watchdog with a motor on. So Ctrl-Z stops it too, and it carries on when it touches the
        terminal from the background.

    Yields
    ------
    None
        Once the handlers are in place. The earlier ones return after the block.
    """
    stopping = [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT]
    ignored = []
    if driving:
        stopping.append(signal.SIGTSTP)
        ignored = [signal.SIGTTOU, signal.SIGTTIN]

    def stop(number: int, _frame: object) -> None:
        for other in stopping:
            signal.signal(other, signal.SIG_IGN)
        raise Stopped(signal.Signals(number).name)

    before = {}
    for number in stopping:
        before[number] = signal.signal(number, stop)
    for number in ignored:
        before[number] = signal.signal(number, signal.SIG_IGN)
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def run_commands(program: str, purpose: str, package: str, commands: Sequence[str], argv: Sequence[str] | None) -> int:
    """Run the subcommand that the arguments choose, and report an error in one line.

    Parameters
    ----------
    program : str
        The command's name.
    purpose : str
        A sentence for its help.
    package : str
        The package that has a module for each subcommand, with ``add_arguments(parser)`` and
        ``run(args)``. The module's docstring is its help.
    commands : sequence of str
        The names of those modules.
    argv : sequence of str or None
        The arguments after the program's name, or None for the process's own.

    Returns
    -------
    int
        The exit status: what ``run`` returned or else 0; 1 after an error, 130 after a signal, and
        141 if the reader of the output has gone.
    """
    if argv is None:
        _restart_if_arguments_need_utf8()
    _print_in_any_locale()
    args = _make_parser(program, purpose, package, commands).parse_args(argv)
    try:
        return args.handler(args) or 0
    except MubridgeError as error:
        message = str(error)
    except ModuleNotFoundError as error:
        extra = _extra_with(error.name or "")
        if extra is None:
            raise
        message = f'This needs the {extra} extra ({error.name} is missing). In the checkout: pip install ".[{extra}]"'
    except BrokenPipeError:
        # Python flushes the output as it exits, which would fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE_STATUS
    except OSError as error:
        message = f"{error.filename}: {error.strerror}." if error.filename else str(error)
    except (KeyboardInterrupt, Stopped):
        return _INTERRUPTED_STATUS
    print(f"error: {printable(message)}", file=sys.stderr)
    return _ERROR_STATUS


def _restart_if_arguments_need_utf8() -> None:
    """In the C locale Python decodes arguments as ASCII, so that an accented one matches no label.

    Decoding them again would spoil those that are paths. Python's UTF-8 mode suits both kinds, and
    can be chosen only at the start.
    """
    if sys.getfilesystemencoding() == "ascii" and not all(word.isascii() for word in sys.argv[1:]):
        os.execv(sys.executable, [sys.executable, "-X", "utf8", *sys.orig_argv[1:]])


def _print_in_any_locale() -> None:
    """Spell out what the locale has no character for. The C locale names none, so it gets UTF-8."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            unstated = stream.encoding == "ascii" and not os.environ.get("PYTHONIOENCODING")
            stream.reconfigure(encoding="utf-8" if unstated else None, errors="backslashreplace")


def _make_parser(program: str, purpose: str, package: str, commands: Sequence[str]) -> Parser:
    parser = Parser(prog=program, description=purpose)
    parser.add_argument("--version", action="version", version=f"mubridge {__version__}")
    choices = parser.add_subparsers(required=True, metavar="COMMAND")
    for name in commands:
        module = importlib.import_module(f"{package}.{name}")
        command = choices.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(command)
        command.set_defaults(handler=module.run)
    return parser


def _extra_with(module: str) -> str | None:
    top_package = module.split(".")[0]
    for extra, packages in _EXTRAS.items():
        if top_package in packages:
            return extra
    return None
