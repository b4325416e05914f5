"""Putting mubridge's device code and pyserial on a `lockstep.Clock`.

Only the ways to wait are replaced, and only as those modules see them. Serial ports,
pseudo-terminals, sockets, files and threads stay real.
"""

import builtins
import contextlib
import fcntl
import functools
import importlib
import importlib.util
import inspect
import io
import os
import pkgutil
import runpy
import select
import signal
import socket
import subprocess
import sys
import threading
import time
from unittest import mock


def install(clock, monkeypatch):
    """Until ``monkeypatch`` is undone, the device code waits on ``clock`` alone."""
    modules = _modules(clock)
    modules["subprocess"] = _Module(subprocess, Popen=functools.partial(_Program, modules))
    stand_ins = {id(sys.modules[name]): module for name, module in modules.items()}
    stand_ins[id(time.monotonic)] = clock.monotonic
    stand_ins[id(time.sleep)] = clock.sleep
    for module in _device_modules():
        _replace_within(module, module.__name__, stand_ins, monkeypatch)


@functools.cache
def _device_modules():
    names = ["serial.serialposix", "serial.serialutil"]
    for package in ("mubridge_bridge", "mubridge_edge"):
        folders = importlib.import_module(package).__path__
        names += [found.name for found in pkgutil.walk_packages(folders, f"{package}.")]
    return [importlib.import_module(name) for name in names]


def _replace_within(owner, module_name, stand_ins, monkeypatch):
    """Globals, class attributes, and defaults such as ``clock=time.monotonic``."""
    for name, value in list(vars(owner).items()):
        if isinstance(value, staticmethod):
            value = value.__func__
        if id(value) in stand_ins:
            monkeypatch.setattr(owner, name, stand_ins[id(value)])
        elif inspect.isclass(value) and value.__module__ == module_name:
            _replace_within(value, module_name, stand_ins, monkeypatch)
        elif inspect.isfunction(value):
            _replace_defaults(inspect.unwrap(value), stand_ins, monkeypatch)


def _replace_defaults(function, stand_ins, monkeypatch):
    if any(id(value) in stand_ins for value in function.__defaults__ or ()):
        defaults = tuple(stand_ins.get(id(value), value) for value in function.__defaults__)
        monkeypatch.setattr(function, "__defaults__", defaults)
    for name, value in (function.__kwdefaults__ or {}).items():
        if id(value) in stand_ins:
            monkeypatch.setitem(function.__kwdefaults__, name, stand_ins[id(value)])


class _Module:
    """A real module with some of its names replaced."""

    def __init__(self, real, **replaced):
        self._real = real
        vars(self).update(replaced)

    def __getattr__(self, name):
        return getattr(self._real, name)


def _modules(clock):
    def wait_for_files(readers, writers, others, timeout_s=None):
        def ready():
            try:
                return any(select.select(readers, writers, others, 0))
            except (OSError, ValueError):  # closed meanwhile, which is the waiter's to find out
                return True

        if not clock.wait(ready, timeout_s):
            return [], [], []
        return select.select(readers, writers, others, 0)

    class Socket(socket.socket):
        def recv_into(self, *arguments):
            if not wait_for_files([self], [], [], self.gettimeout())[0]:
                raise TimeoutError("timed out")
            return super().recv_into(*arguments)

    class Thread(threading.Thread):
        def start(self):
            clock.start(self)

        def join(self, timeout=None):
            clock.join(self, timeout)

    return {
        "time": _Module(time, monotonic=clock.monotonic, sleep=clock.sleep),
        "select": _Module(select, select=wait_for_files),
        "socket": _Module(socket, socket=Socket),
        "threading": _Module(
            threading,
            Thread=Thread,
            Lock=functools.partial(_Lock, clock),
            Event=functools.partial(_Event, clock),
            Condition=functools.partial(_Condition, clock),
        ),
        "signal": _Module(signal, signal=_set_handler),
        "os": _Module(os, read=_read),
        "fcntl": _Module(fcntl, ioctl=_ioctl),
    }


class _Lock:
    def __init__(self, clock):
        self._clock = clock
        self._held = False

    def acquire(self, timeout=-1):
        if not self._clock.wait(lambda: not self._held, None if timeout < 0 else timeout):
            return False
        self._held = True
        return True

    def release(self):
        if not self._held:
            raise RuntimeError("release unlocked lock")
        self._held = False

    def __enter__(self):
        self.acquire()

    def __exit__(self, *exception):
        self.release()


class _Event(threading.Event):
    def __init__(self, clock):
        super().__init__()
        self._clock = clock

    def wait(self, timeout=None):
        return self._clock.wait(self.is_set, timeout)


class _Condition(contextlib.nullcontext):
    """It needs no lock and no notice: threads take turns, and the clock tries every predicate."""

    def __init__(self, clock):
        super().__init__()
        self.wait_for = clock.wait

    def notify(self):
        pass


def _set_handler(number, handler):
    """A command that runs beside the test has a thread, and only the main one can take signals."""
    if threading.current_thread() is threading.main_thread():
        return signal.signal(number, handler)
    return signal.SIG_DFL


# The kernel passes bytes through a pseudo-terminal in a job of its own, which a busy machine delays.
# A `select` that finds nothing first waits for that job. So these two see all that has been written.


def _read(fd, size):
    data = os.read(fd, size)
    while data and len(data) < size and select.select([fd], [], [], 0)[0]:
        more = os.read(fd, size - len(data))
        if not more:
            break
        data += more
    return data


def _ioctl(fd, *arguments):
    select.select([fd], [], [], 0)
    return fcntl.ioctl(fd, *arguments)


class _Program(contextlib.AbstractContextManager):
    """``python -m MODULE ...``, as the profiler starts its probe, in the caller's thread."""

    def __init__(self, modules, command, **options):
        assert command[:2] == [sys.executable, "-m"]
        self.returncode = None
        self._modules = modules
        self._argv = command[2:]

    def communicate(self):
        output = io.StringIO()
        errors = ""
        path = importlib.util.find_spec(self._argv[0]).origin
        names = {"__builtins__": vars(builtins) | {"__import__": self._import}}
        self.returncode = 0
        with mock.patch("sys.argv", self._argv), contextlib.redirect_stdout(output):
            try:
                runpy.run_path(path, names, "__main__")
            except SystemExit as ending:
                self.returncode = ending.code or 0
        if isinstance(self.returncode, str):
            errors = self.returncode
            self.returncode = 1
        return output.getvalue(), errors

    def terminate(self):
        pass

    def __exit__(self, *exception):
        pass

    def _import(self, name, *arguments):
        return self._modules.get(name) or __import__(name, *arguments)
