"""What goes wrong between a scalp and a serial port, on a schedule."""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mubridge_edge.boards import FULL_SCALE_COUNTS, PACKET_RATE_HZ, UV_PER_COUNT
from mubridge_edge.emulator.firmware import Firmware
from mubridge_edge.errors import InputError
from mubridge_edge.packets import PACKET_BYTES

KINDS = {
    "lose": "packets vanish; VALUE is their share (0.5)",
    "corrupt": "packets get a wrong, missing or extra byte; VALUE is their share (0.5)",
    "burst": "bytes are held back and arrive together",
    "restart": "the counter returns to 0",
    "silence": "nothing arrives",
    "off": "the board is off behind a live dongle, and comes back stopped",
    "unplug": "the port disappears and comes back",
    "rail": "an electrode sits at full scale; VALUE is its channel (1)",
    "flat": "an electrode stops changing; VALUE is its channel (1)",
    "mains": "an electrode picks up 200 uV of 50 Hz; VALUE is its channel (1)",
    "clench": "jaw muscle on every channel",
}
DONGLE_TIMEOUT = b"Failure: Communications timeout - Device failed to poll Host$$$"
_SHORTED_UV = 0.14  # the converter's own noise
_CLENCH_UV = 200.0


@dataclass(frozen=True)
class Fault:
    """One of `KINDS`, timed in seconds from the first start of the stream. At 0, ``off`` applies before that too."""

    kind: str
    start_s: float
    duration_s: float = 1.0
    value: float | None = None

    @classmethod
    def parse(cls, text: str) -> Fault:
        """Read ``KIND@START[+DURATION][:VALUE]``."""
        number = r"(\d{1,9}(?:\.\d+)?)"
        match = re.fullmatch(rf"(\w+)@{number}(?:\+{number})?(?::{number})?", text.strip())
        if not match or match[1] not in KINDS:
            raise InputError(
                f"--fault takes KIND@START[+DURATION][:VALUE], KIND one of {', '.join(KINDS)}; got {text!r}."
            )
        fault = cls(match[1], float(match[2]), float(match[3] or 1), float(match[4]) if match[4] else None)
        if fault.value is not None and fault.value not in range(1, 17) and fault.kind in ("rail", "flat", "mains"):
            raise InputError(f"--fault {text}: the channel must be a whole number from 1 to 16.")
        return fault


class FaultyBoard:
    """A `Firmware` behind an unreliable radio. ``clench`` is recorded muscle activity ``[channels, samples]``
    in counts; without it a clench is simulated noise."""

    def __init__(
        self, firmware: Firmware, faults: Iterable[Fault] = (), seed: int = 0, clench: np.ndarray | None = None
    ) -> None:
        self.firmware = firmware
        self.ticks = 0
        """Packet periods since the stream first started."""
        self._waiting = deque(sorted(faults, key=lambda fault: fault.start_s))
        self._active: dict[str, Fault] = {}
        self._random = np.random.default_rng(seed)
        self._clench, self._samples = clench, 0
        self._held = b""
        self._stuck: np.ndarray | None = None
        firmware.distort = self._distort
        self._schedule()

    @property
    def unplugged(self) -> bool:
        return "unplug" in self._active

    @property
    def running(self) -> bool:
        """Whether the schedule's clock runs."""
        return self.ticks > 0 or self.firmware.streaming or bool(self._active.keys() & {"off", "unplug"})

    def receive(self, data: bytes) -> bytes:
        if "off" in self._active:
            return DONGLE_TIMEOUT if data else b""
        return b"" if "silence" in self._active else self.firmware.receive(data)

    def advance(self, ticks: int) -> bytes:
        """The bytes that reach the host in the next ``ticks`` packet periods."""
        if not self.running:
            return b""
        self._schedule()
        self.ticks += ticks
        data = self.firmware.packets(ticks)
        if self._active.keys() & {"silence", "unplug"}:
            return b""
        if self._active.keys() & {"lose", "corrupt"}:
            data = b"".join(self._damage(data[at : at + PACKET_BYTES]) for at in range(0, len(data), PACKET_BYTES))
        data, self._held = (b"", self._held + data) if "burst" in self._active else (self._held + data, b"")
        return data

    def _schedule(self) -> None:
        now_s = self.ticks / PACKET_RATE_HZ
        self._active = {kind: f for kind, f in self._active.items() if now_s < f.start_s + f.duration_s}
        while self._waiting and self._waiting[0].start_s <= now_s:
            fault = self._waiting.popleft()
            self._active[fault.kind], self._stuck = fault, None
            if fault.kind == "restart":
                self.firmware.restart_stream()
            elif fault.kind == "off":
                self.firmware.power_on()

    def _strikes(self, kind: str) -> bool:
        fault = self._active.get(kind)
        return fault is not None and self._random.random() < (0.5 if fault.value is None else fault.value)

    def _damage(self, packet: bytes) -> bytes:
        if self._strikes("lose"):
            return b""
        if not self._strikes("corrupt"):
            return packet
        at, how = self._random.integers(PACKET_BYTES), self._random.integers(3)
        noise = self._random.bytes(1)
        return packet[:at] + (noise, b"", noise + packet[at : at + 1])[how] + packet[at + 1 :]

    def _distort(self, block: np.ndarray) -> None:
        at = self._samples + np.arange(block.shape[1])
        self._samples += len(at)
        for kind, fault in self._active.items():
            rows = slice(int(fault.value or 1) - 1, int(fault.value or 1))
            if kind == "rail":
                block[rows] = FULL_SCALE_COUNTS
            elif kind == "flat" and len(at):
                self._stuck = block[rows, :1].copy() if self._stuck is None else self._stuck
                block[rows] = self._stuck + self._random.normal(0, _SHORTED_UV / UV_PER_COUNT, len(at))
            elif kind == "mains":
                block[rows] += 200 * 2**0.5 / UV_PER_COUNT * np.sin(2 * np.pi * 50 * at / self.firmware.rate_hz)
            elif kind == "clench" and self._clench is not None:
                block += self._clench[np.ix_(np.arange(len(block)) % len(self._clench), at % self._clench.shape[1])]
            elif kind == "clench":
                block += self._random.normal(0, _CLENCH_UV / UV_PER_COUNT, block.shape)
