"""Remembering where the joints were left. No actuator here reports it, and a wrong guess is a jump."""

from __future__ import annotations

import contextlib
import json
import os
import threading
import zlib
from collections.abc import Mapping
from pathlib import Path

from mubridge_bridge.wiring import HBridge, Servo, Switch, Wiring

FORMAT = 1
SERVICE_FOLDER = Path("/var/lib/mubridge")  # as the systemd unit has it
_STILL_S = 0.1  # after this long without a step, the file is also forced onto the disk
_CLOSE_S = 2.0  # the longest wait for the last write


def default_path(wiring: Wiring) -> Path:
    """Find the file that keeps a hand's positions. Each set of devices has its own.

    Parameters
    ----------
    wiring : Wiring
        Its devices give the file's name.

    Returns
    -------
    Path
        Under systemd, in the service's state folder. Otherwise the newest of the service's file,
        this user's, and that of the user who ran sudo, so that a typed command starts from where
        the service left the hand. If there is none yet, this user's.
    """
    checksum = zlib.crc32(" ".join(wiring.devices).encode())
    name = f"positions-{checksum:08x}.json"
    systemd_folder = os.environ.get("STATE_DIRECTORY")
    if systemd_folder:
        return Path(systemd_folder, name)
    own_state = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")
    own = Path(own_state, "mubridge", name)
    sudo_user = os.environ.get("SUDO_USER", "")
    before_sudo = Path(os.path.expanduser(f"~{sudo_user}/.local/state"), "mubridge", name)
    found = [path for path in (SERVICE_FOLDER / name, own, before_sudo) if os.path.isfile(path)]
    return max(found, key=os.path.getmtime, default=own)


class PositionMemory:
    """Keeps the joints' positions in a file.

    It writes from a thread of its own, since a disk can be slow and a motion cannot wait. Trouble
    with the file raises nothing, and is told in ``problem``.

    Parameters
    ----------
    wiring : Wiring
        Positions are stored by where a joint is connected, so they outlive a change of its name.
    path : path-like, optional
        By default `default_path`.

    Attributes
    ----------
    positions : dict of str to float
        By joint, as they were found in the file. `note` does not change them.
    problem : str or None
        Why positions could not be read, or cannot be kept.
    """

    def __init__(self, wiring: Wiring, path: str | os.PathLike[str] | None = None) -> None:
        self.path = Path(path or default_path(wiring))
        self.problem: str | None = None
        self._stored = self._read()  # by place
        self._places: dict[str, str] = {}  # by joint
        self.positions: dict[str, float] = {}
        for name, joint in wiring.joints.items():
            place = _place(joint)
            if place is None:
                continue
            self._places[name] = place
            if place in self._stored:
                self.positions[name] = self._stored[place]
        self._changed = threading.Event()
        self._closed = False
        self._thread = threading.Thread(target=self._keep_writing, name="positions", daemon=True)
        self._check_folder()

    def note(self, positions: Mapping[str, float]) -> None:
        """Have positions written soon. This returns at once.

        Parameters
        ----------
        positions : mapping of str to float
            By joint. Those that it leaves out keep their stored positions.
        """
        stored = dict(self._stored)  # a copy, since the thread may be writing the present one
        for name, position in positions.items():
            if name in self._places:
                stored[self._places[name]] = position
        if stored != self._stored and not self._closed:
            self._stored = stored
            self._changed.set()
            if self._thread.ident is None:  # not started yet
                self._thread.start()

    def close(self) -> None:
        """Wait up to two seconds for the last write. Later positions are not stored."""
        self._closed = True
        self._changed.set()
        if self._thread.ident is not None:
            self._thread.join(timeout=_CLOSE_S)

    def _read(self) -> dict[str, float]:
        try:
            entry = json.loads(self.path.read_bytes())
            found = {str(place): float(at) for place, at in entry["positions"].items()}
            in_range = all(0 <= at <= 1 for at in found.values())
            if entry["format"] == FORMAT and in_range:
                return found
        except FileNotFoundError:
            return {}
        except (OSError, ValueError, TypeError, KeyError, AttributeError, RecursionError):
            pass
        self.problem = f"{self.path} cannot be read, so each joint is taken to be at its start and may jump there."
        return {}

    def _check_folder(self) -> None:
        folder = self.path.parent
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
        if not (folder.is_dir() and os.access(folder, os.W_OK)):
            self.problem = f"Cannot write in {folder}, so after a restart a joint may jump. Try sudo."

    def _keep_writing(self) -> None:
        while True:
            self._changed.wait()
            self._changed.clear()
            self._write(durably=False)  # enough to outlive a kill
            at_rest = self._closed or not self._changed.wait(_STILL_S)
            if at_rest:
                closing = self._closed  # read first: a step that comes during the write needs another
                self._write(durably=True)
                if closing:
                    return

    def _write(self, durably: bool) -> None:
        scratch = self.path.with_name(f".{self.path.name}.tmp")
        try:
            scratch.unlink(missing_ok=True)  # a killed run's may be another user's
            with open(scratch, "w") as file:
                os.fchmod(file.fileno(), 0o644)  # so that the service can read what root wrote
                json.dump({"format": FORMAT, "positions": self._stored}, file)
                file.flush()
                if durably:
                    os.fsync(file.fileno())
            os.replace(scratch, self.path)
        except OSError as error:
            self.problem = f"Cannot write {self.path} ({error.strerror}), so after a restart a joint may jump."


def _place(joint: Switch | HBridge | Servo) -> str | None:
    """A joint's key in the file. An on/off joint has none: every run starts with it off."""
    if isinstance(joint, Servo):
        return f"{joint.driver} {joint.channel}"
    if isinstance(joint, HBridge):
        return f"hbridge {joint.close_line} {joint.open_line}"
    return None
