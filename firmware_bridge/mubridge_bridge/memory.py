"""Remembering where the joints were left. No actuator here reports it, and a wrong guess is a jump."""

from __future__ import annotations

import contextlib
import json
import os
import threading
import zlib
from collections.abc import Mapping
from pathlib import Path

from mubridge_bridge.wiring import HBridge, Servo, Wiring

FORMAT = 1
SERVICE_FOLDER = Path("/var/lib/mubridge")  # as the systemd unit has it
_STILL_S = 0.1  # after this long without a step, the file is also forced onto the disk


def default_path(wiring: Wiring) -> Path:
    """One file for each set of devices. A command that a person types shares the service's file, if there is one."""
    name = f"positions-{zlib.crc32(' '.join(wiring.devices).encode()):08x}.json"
    if folder := os.environ.get("STATE_DIRECTORY"):  # from systemd
        return Path(folder, name)
    own = Path(os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state"), "mubridge", name)
    before_sudo = Path(os.path.expanduser(f"~{os.environ.get('SUDO_USER', '')}/.local/state"), "mubridge", name)
    found = [path for path in (SERVICE_FOLDER / name, own, before_sudo) if os.path.isfile(path)]
    return max(found, key=os.path.getmtime, default=own)


class PositionMemory:
    """Keeps a file up to date from a thread of its own, since a disk can be slow and a motion cannot wait.

    Parameters
    ----------
    wiring : Wiring
        Positions are stored by where a joint is connected, so they outlive a change of its name.
    path : path, optional
        By default `default_path`.
    """

    def __init__(self, wiring: Wiring, path: str | os.PathLike[str] | None = None) -> None:
        self.path = Path(path or default_path(wiring))
        self.problem: str | None = None
        """Why positions could not be read, or cannot be kept."""
        self._places = {name: place for name, joint in wiring.joints.items() if (place := _place(joint))}
        self._stored = self._read()
        self.positions = {name: self._stored[place] for name, place in self._places.items() if place in self._stored}
        """As they were found."""
        self._changed = threading.Event()
        self._closed = False
        self._thread = threading.Thread(target=self._keep_writing, name="positions", daemon=True)
        self._check_folder()

    def note(self, positions: Mapping[str, float]) -> None:
        """Returns at once."""
        stored = self._stored | {self._places[name]: at for name, at in positions.items() if name in self._places}
        if stored != self._stored and not self._closed:
            self._stored = stored
            self._changed.set()
            if self._thread.ident is None:
                self._thread.start()

    def close(self) -> None:
        """Wait for the last write."""
        self._closed = True
        self._changed.set()
        if self._thread.ident is not None:
            self._thread.join(timeout=2.0)

    def _read(self) -> dict[str, float]:
        try:
            entry = json.loads(self.path.read_bytes())
            found = {str(place): float(at) for place, at in entry["positions"].items()}
            if entry["format"] == FORMAT and all(0 <= at <= 1 for at in found.values()):
                return found
        except FileNotFoundError:
            return {}
        except (OSError, ValueError, TypeError, KeyError, AttributeError, RecursionError):
            pass
        self.problem = f"{self.path} cannot be read, so each joint is taken to be at its start and may jump there."
        return {}

    def _check_folder(self) -> None:
        with contextlib.suppress(OSError):
            self.path.parent.mkdir(parents=True, exist_ok=True)
        if not (self.path.parent.is_dir() and os.access(self.path.parent, os.W_OK)):
            self.problem = f"Cannot write in {self.path.parent}, so after a restart a joint may jump. Try sudo."

    def _keep_writing(self) -> None:
        while True:
            self._changed.wait()
            self._changed.clear()
            self._write(durably=False)  # enough to outlive a kill
            if self._closed or not self._changed.wait(_STILL_S):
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


def _place(joint: object) -> str | None:
    """An on/off joint needs no memory: every run starts with it off."""
    if isinstance(joint, Servo):
        return f"{joint.driver} {joint.channel}"
    if isinstance(joint, HBridge):
        return f"hbridge {joint.close_line} {joint.open_line}"
    return None
