"""What the back ends share."""

from __future__ import annotations

from collections.abc import Mapping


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
