"""Where a run listens for orders, and how to give it one.

An order is one word and a newline. The answer is one line of JSON: the hand's status, with
``refused`` if the order could not be carried out.
"""

from __future__ import annotations

import contextlib
import json
import os
import socket
import stat
import struct
import time
from pathlib import Path
from typing import TypedDict, cast

from mubridge_edge.errors import InputError

SERVICE_FOLDER = Path("/run/mubridge")  # as the systemd unit has it
ANSWER_S = 3.0  # how long `tell` waits, to connect and then for the answer
MAX_BYTES = 65536  # of an answer
_RECONNECT_S = 0.01
_QUEUED_CLIENTS = 128
_CREDENTIALS = struct.Struct("3i")  # of a socket's peer: its process, user and group


class HandStatus(TypedDict):
    """What `mubridge-edge tell status` prints.

    Attributes
    ----------
    positions : dict of float
        For each joint, from 0 (open) to 1 (closed).
    reason : str or None
        Why commands are refused; None while the hand obeys them.
    grip : str or None
        The last grip that was asked for, or that the hand was found in.
    evidence : dict of float
        The controller's, from 0 to 1 for each class.
    warning : str or None
        What the wearer check doubts, without holding the hand for it.
    locked, stopped, opening : bool
        Whether a person has locked the hand, an emergency stop is latched, and an opening that a
        person asked for is under way.
    devices : list of str
        The outputs that the run drives.
    """

    positions: dict[str, float]
    reason: str | None
    grip: str | None
    evidence: dict[str, float]
    warning: str | None
    locked: bool
    stopped: bool
    opening: bool
    devices: list[str]


class Answer(HandStatus, total=False):
    """A run's answer to any order: its `HandStatus` just afterwards.

    Attributes
    ----------
    refused : str, optional
        Why the order was not carried out. The key is absent if it was.
    """

    refused: str


class NobodyListens(InputError):
    """No run is behind a socket."""


def own_folder() -> Path:
    """Name the folder in which each run of this user has its socket, or a link to it.

    Returns
    -------
    Path
        systemd's runtime directory for a service, or else a temporary one. It may not exist yet.
    """
    private = Path(os.environ.get("TMPDIR") or "/tmp", f"mubridge-{os.geteuid()}")
    return Path(os.environ.get("RUNTIME_DIRECTORY") or private)


class Listener:
    """A socket that only this user can use. `close` removes it.

    Parameters
    ----------
    path : str, optional
        By default a new name in `own_folder`. Another path is linked from there, so that
        `find_runs` finds it too.

    Attributes
    ----------
    path : Path
        Where it listens.
    socket : socket.socket
        For `select`. It never blocks.

    Raises
    ------
    InputError
        If the path is taken, or cannot be used.
    """

    def __init__(self, path: str | None = None) -> None:
        entry = own_folder() / f"{os.getpid()}-{os.urandom(2).hex()}.sock"
        _sweep(entry.parent)
        self.path = Path(os.path.abspath(path)) if path else entry
        self._made: list[Path] = []
        self.socket = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM)
        try:
            if path is None:
                _make_private(entry.parent)
            self._bind()
        except BaseException as error:
            self.close()
            if isinstance(error, OSError):
                cause = error.strerror or error
                raise InputError(f"Cannot listen on {self.path}: {cause}. Choose another --control.") from error
            raise
        if self.path != entry:
            with contextlib.suppress(OSError, InputError):  # `tell --control` works without it
                _make_private(entry.parent)
                entry.symlink_to(self.path)
                self._made.append(entry)

    def accept(self) -> socket.socket | None:
        """Take the next client that is waiting.

        Returns
        -------
        socket.socket or None
            A connection that never blocks; None if the client has gone, or is neither this user nor
            root.
        """
        try:
            client, _ = self.socket.accept()
        except OSError:
            return None
        if _user_of(client) not in (os.geteuid(), 0):
            client.close()
            return None
        client.setblocking(False)
        return client

    def close(self) -> None:
        """Stop listening, and remove the socket and any link to it."""
        self.socket.close()
        for path in self._made:
            path.unlink(missing_ok=True)

    def _bind(self) -> None:
        if os.path.lexists(self.path):
            if not stat.S_ISSOCK(self.path.lstat().st_mode):
                raise InputError(f"{self.path} exists and is not a socket. Choose another --control.")
            if _is_live(self.path):
                raise InputError(f"Another program listens on {self.path}. Choose another --control.")
            self.path.unlink()  # left by a run that was killed
        self.socket.bind(str(self.path))
        self._made.append(self.path)
        self.path.chmod(0o600)  # nobody can connect before `listen`
        self.socket.listen(_QUEUED_CLIENTS)
        self.socket.setblocking(False)


def find_runs() -> list[Path]:
    """Look for runs that are listening for orders.

    Returns
    -------
    list of Path
        The sockets of this user's runs, and the service's if this user may reach it.
    """
    found: set[Path] = set()
    for folder in (own_folder(), SERVICE_FOLDER):
        with contextlib.suppress(OSError):
            if folder == SERVICE_FOLDER or folder.stat().st_uid == os.geteuid():
                found.update(entry.resolve() for entry in folder.glob("*.sock") if _is_live(entry))
    return sorted(found)


def tell(path: str | os.PathLike[str], order: str) -> Answer:
    """Give an order to a running hand.

    Parameters
    ----------
    path : path-like
        The run's socket, as `find_runs` gives it.
    order : {"status", "open", "stop", "reset", "lock", "unlock"}
        What to do.

    Returns
    -------
    Answer
        The hand's status. A refusal is a key in it, and not an exception.

    Raises
    ------
    NobodyListens
        If no run is behind the socket.
    InputError
        If the run is another user's, or does not answer.
    """
    with socket.socket(socket.AF_UNIX, socket.SOCK_STREAM) as channel:
        channel.settimeout(ANSWER_S)
        try:
            _connect(channel, os.fspath(path))
            channel.sendall(f"{order}\n".encode())
            with channel.makefile("rb") as stream:
                answer = json.loads(stream.readline(MAX_BYTES))
            if not (isinstance(answer, dict) and "positions" in answer):
                raise ValueError("not a status")
            return cast(Answer, answer)
        except (FileNotFoundError, ConnectionRefusedError) as error:
            raise NobodyListens(f"No run is listening on {path}.") from error
        except PermissionError as error:
            raise InputError(f"{path} is another user's. Run this as that user, or with sudo.") from error
        except (OSError, ValueError) as error:
            raise InputError(f"No run answers on {path} ({error}). Use the hand's own buttons.") from error


def _connect(channel: socket.socket, path: str) -> None:
    deadline = time.monotonic() + ANSWER_S
    while True:
        try:
            channel.connect(path)
            return
        except BlockingIOError:  # its queue is full of other clients
            if time.monotonic() > deadline:
                raise
            time.sleep(_RECONNECT_S)


def _sweep(folder: Path) -> None:
    """Remove what killed runs have left."""
    with contextlib.suppress(OSError):
        for entry in folder.glob("*-????.sock"):
            process = entry.name.split("-")[0]
            has_ended = process.isdigit() and not Path("/proc", process).exists()
            if has_ended and not _is_live(entry):
                entry.unlink()


def _make_private(folder: Path) -> None:
    """In a shared place such as /tmp, somebody else could have made the folder first."""
    folder.mkdir(0o700, exist_ok=True)
    found = folder.lstat()
    others_may_write = found.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.geteuid() or others_may_write:
        raise InputError(f"{folder} is not this user's alone. Remove it, or give --control.")


def _is_live(path: Path) -> bool:
    with socket.socket(socket.AF_UNIX, socket.SOCK_STREAM | socket.SOCK_NONBLOCK) as channel:
        try:
            channel.connect(str(path))
        except BlockingIOError:  # its queue is full
            return True
        except OSError:
            return False
        return True


def _user_of(client: socket.socket) -> int:
    credentials = client.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
    _process, user, _group = _CREDENTIALS.unpack(credentials)
    return user
