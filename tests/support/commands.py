"""Running the two commands as a user does."""

import contextlib
import json
import os
import subprocess
import sys
import time


def command(name, *arguments):
    module = {"mubridge": "mubridge_train.cli", "mubridge-edge": "mubridge_edge.cli"}[name]
    return [sys.executable, "-m", module, *map(str, arguments)]


def run(name, *arguments, **options):
    return subprocess.run(command(name, *arguments), capture_output=True, text=True, timeout=300, **options)


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


@contextlib.contextmanager
def background(name, *arguments):
    process = subprocess.Popen(command(name, *arguments), stdout=subprocess.DEVNULL)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


@contextlib.contextmanager
def emulator(link, *arguments):
    with background("mubridge", "emulate", "--link", link, *arguments) as process:
        wait_for(lambda: os.path.exists(link) or process.poll() is not None)
        yield process
    with contextlib.suppress(FileNotFoundError):
        os.unlink(link)


def events(log, kind):
    lines = log.read_text().split("\n")[:-1] if log.exists() else []
    return [event for event in map(json.loads, lines) if event["event"] == kind]
