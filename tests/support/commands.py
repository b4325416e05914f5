"""Running the two commands as a user does: in this process, or in one of their own."""

import contextlib
import importlib
import io
import json
import os
import subprocess
import sys
import threading
import time

import pytest

MODULES = {"mubridge": "mubridge_train.cli", "mubridge-edge": "mubridge_edge.cli"}
PATIENCE_S = 300  # for anything in real time: only a hang should reach it, never a busy machine


def _main(name, arguments):
    try:
        return importlib.import_module(MODULES[name]).main([str(word) for word in arguments])
    except SystemExit as ending:
        return ending.code


def run(name, *arguments, cwd=".", input=""):
    """A whole command in this process, and so on simulated time if the test has the ``clock``."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(cwd)
        patch.setattr(sys, "stdin", io.StringIO(input))
        patch.setattr(sys, "stdout", io.StringIO())
        patch.setattr(sys, "stderr", io.StringIO())
        status = _main(name, arguments)
        output = sys.stdout.getvalue()
        errors = sys.stderr.getvalue()
    return subprocess.CompletedProcess([name, *arguments], status, output, errors)


@contextlib.contextmanager
def alongside(clock, name, *arguments):
    """A command in lock step with the test. The end of the block is its Ctrl-C."""
    thread = threading.Thread(target=_main, args=(name, arguments), daemon=True)
    clock.start(thread)
    try:
        yield thread
    finally:
        clock.interrupt(thread, KeyboardInterrupt())
        clock.join(thread)


@contextlib.contextmanager
def emulator(clock, link, *arguments):
    """`mubridge emulate` in lock step, with four packets in each write as from a real dongle."""
    with alongside(clock, "mubridge", "emulate", "--link", link, "--chunk", 4, *arguments):
        clock.wait_for(lambda: os.path.exists(link))
        yield


def events(log, kind):
    lines = log.read_text().split("\n")[:-1] if log.exists() else []
    return [event for event in map(json.loads, lines) if event["event"] == kind]


# In real time


def command(name, *arguments):
    return [sys.executable, "-m", MODULES[name], *map(str, arguments)]


def run_process(name, *arguments, **options):
    """For what needs a new interpreter. Its imports cost seconds."""
    words = command(name, *arguments)
    return subprocess.run(words, capture_output=True, text=True, timeout=PATIENCE_S, **options)


@contextlib.contextmanager
def background(words, **options):
    """A process that is killed at the end of the block."""
    with subprocess.Popen(words, **{"stdout": subprocess.DEVNULL, **options}) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
