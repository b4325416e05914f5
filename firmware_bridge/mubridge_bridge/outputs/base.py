"""What the back ends share."""

from __future__ import annotations

import fcntl
from collections.abc import Mapping

from mubridge_bridge.errors import ActuatorError


def claim(fd: int, key: str) -> None:
    """The kernel lets anyone write to PWM and I2C, so a second run would switch off the first one's hand."""
    try:
        fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError as error:
        raise ActuatorError(f"{key}: another mubridge process is driving it. Stop that one first.") from error


class Output:
    """A `Hand` for the joints of one back end. It ignores the others' positions."""

    beat_s: float | None = None

    def drive(self, positions: Mapping[str, float]) -> None:
        raise NotImplementedError

    def hold(self) -> None:
        """A servo holds by itself, for as long as its pulses continue."""

    def release(self) -> None:
        raise NotImplementedError

    def beat(self) -> None:
        """Raises if the device cannot be driven."""

    def stop_pressed(self) -> bool:
        return False

    def close(self) -> None:
        """Give the device back."""
