"""Where a run listens for orders, and how to give it one.

An order is one word and a newline. The answer is one line of JSON: the hand's status, with ``refused`` if the order
could not be carried out.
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
from typing import Any

from mubridge_edge.errors import InputError

SERVICE_FOLDER = Path("/run/mubridge")  # as the systemd unit has it
ANSWER_S = 3.0
MAX_BYTES = 65536


class NobodyListens(InputError):
    """No run is behind a socket."""


def own_folder() -> Path:
    """Where each run of this user has its socket, or a link to it."""
    private = Path(os.environ.get("TMPDIR") or "/tmp", f"mubridge-{os.geteuid()}")
    return Path(os.environ.get("RUNTIME_DIRECTORY") or private)


class Listener:
    """A socket that only this user can use. `close` removes it.

    Parameters
    ----------
    path : str, optional
        By default a new name in `own_folder`. Another path is linked from there, so that `find_runs` finds it too.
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
                raise InputError(
                    f"Cannot listen on {self.path}: {error.strerror or error}. Choose another --control."
                ) from error
            raise
        if self.path != entry:
            with contextlib.suppress(OSError, InputError):  # `tell --control` works without it
                _make_private(entry.parent)
                entry.symlink_to(self.path)
                self._made.append(entry)

    def accept(self) -> socket.socket | None:
        """The next client, if it is still there and is this user or root."""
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
        self.socket.listen(128)
        self.socket.setblocking(False)


def find_runs() -> list[Path]:
    """The sockets of this user's runs, and of the service's if this user may reach it."""
    found: set[Path] = set()
    for folder in (own_folder(), SERVICE_FOLDER):
        with contextlib.suppress(OSError):
            if folder == SERVICE_FOLDER or folder.stat().st_uid == os.geteuid():
                found.update(entry.resolve() for entry in folder.glob("*.sock") if _is_live(entry))
    return sorted(found)


def tell(path: str | os.PathLike[str], order: str) -> dict[str, Any]:
    """Give an order to the run behind a socket, and return its answer."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_STREAM) as channel:
        channel.settimeout(ANSWER_S)
        try:
            _connect(channel, os.fspath(path))
            channel.sendall(f"{order}\n".encode())
            with channel.makefile("rb") as stream:
                answer = json.loads(stream.readline(MAX_BYTES))
            if not (isinstance(answer, dict) and "positions" in answer):
                raise ValueError("not a status")
            return answer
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
            return channel.connect(path)
        except BlockingIOError:  # its queue is full of other clients
            if time.monotonic() > deadline:
                raise
            time.sleep(0.01)


def _sweep(folder: Path) -> None:
    """Remove what killed runs have left."""
    with contextlib.suppress(OSError):
        for entry in folder.glob("*-????.sock"):
            process = entry.name.split("-")[0]
            if process.isdigit() and not Path("/proc", process).exists() and not _is_live(entry):
                entry.unlink()


def _make_private(folder: Path) -> None:
    """In a shared place such as /tmp, somebody else could have made the folder first."""
    folder.mkdir(0o700, exist_ok=True)
    found = folder.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.geteuid() or found.st_mode & 0o022:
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
    credentials = client.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, struct.calcsize("3i"))
    return struct.unpack("3i", credentials)[1]
