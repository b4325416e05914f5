"""What goes wrong between a scalp and a serial port, on a schedule."""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mubridge_edge.board.packets import PACKET_BYTES
from mubridge_edge.board.specs import MAX_BURST, PACKET_RATE_HZ
from mubridge_edge.emulator.firmware import RESET_S, Firmware
from mubridge_edge.emulator.radio import DONGLE_TIMEOUT, Radio
from mubridge_edge.emulator.scalp import Hum, Scalp
from mubridge_edge.errors import InputError

__all__ = ["DONGLE_TIMEOUT", "KINDS", "Fault", "FaultyBoard"]

KINDS = {
    "lose": "packets vanish; VALUE is their share (0.5)",
    "fade": "packets vanish in bursts of 1 to 10; VALUE is their share (0.5)",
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
    "chew": "bursts of jaw muscle, too weak to be a clench; VALUE is their RMS in uV (30)",
    "lift": "an electrode leaves the scalp and gives only noise; VALUE is its channel (1)",
    "noise": "an electrode gains 7 uV of noise; VALUE is its channel (1)",
    "creep": "an electrode's noise grows from 0 to 10 uV over the fault's duration; VALUE is its channel (1)",
    "swap": "two neighbouring pins have each other's leads; VALUE is the first (1)",
    "table": "the headset lies on a table, and every electrode gives only noise",
}
_ON_ONE_CHANNEL = ("rail", "flat", "mains", "lift", "noise", "creep", "swap")
_COMMAND_TIMEOUT_TICKS = PACKET_RATE_HZ  # a second


@dataclass(frozen=True)
class Fault:
    """One of `KINDS`, timed in seconds from the first start of the stream. At 0, ``off`` applies before that too."""

    kind: str
    start_s: float
    duration_s: float = 1.0
    value: float | None = None

    @property
    def channel(self) -> int:
        """Counted from 1."""
        return int(self.value or 1)

    @property
    def share(self) -> float:
        return 0.5 if self.value is None else self.value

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
        if fault.value is not None and fault.value not in range(1, 17) and fault.kind in _ON_ONE_CHANNEL:
            raise InputError(f"--fault {text}: the channel must be a whole number from 1 to 16.")
        return fault


class FaultyBoard:
    """A `Firmware` behind its dongle and an unreliable radio. Replies take time, so they come from `advance`.

    Parameters
    ----------
    firmware : Firmware
        The board.
    faults : iterable of Fault
        The schedule. One of each kind can be active at a time.
    seed : int
        Fixes every random choice.
    clench : ndarray, shape (channels, samples), optional
        Recorded muscle activity in counts; without it a clench is simulated noise.
    radio : Radio, optional
        By default a dongle as it is sold.
    hum : Hum, optional
        Mains hum that is present throughout.
    """

    def __init__(
        self,
        firmware: Firmware,
        faults: Iterable[Fault] = (),
        seed: int = 0,
        clench: np.ndarray | None = None,
        radio: Radio | None = None,
        hum: Hum | None = None,
    ) -> None:
        self.firmware = firmware
        self.radio = radio or Radio()
        self.ticks = 0
        """Packet periods since the stream first started."""
        self._waiting = deque(sorted(faults, key=lambda fault: fault.start_s))
        self._active: dict[str, Fault] = {}
        self._random = np.random.default_rng(seed)
        self._scalp = Scalp(self._random, clench, hum)
        self._held = b""
        self._fading = 0  # packets that the present burst has yet to take
        self._unread = b""  # commands that wait in the board's UART
        self._banner = b""
        self._reset_ticks = 0  # until the banner
        self._unfinished_ticks = 0
        firmware.distort = self._distort
        self._schedule()
        if "off" in self._active:
            self.radio.lose_board()

    @property
    def unplugged(self) -> bool:
        return "unplug" in self._active

    @property
    def running(self) -> bool:
        """Whether the schedule's clock runs."""
        return self.ticks > 0 or self.firmware.streaming or bool(self._active.keys() & {"off", "unplug"})

    def receive(self, data: bytes) -> bytes:
        """Take one write of the host. Returns what the dongle answers by itself, at once."""
        return b"" if "silence" in self._active else self.radio.write(data)

    def advance(self, ticks: int) -> bytes:
        """The bytes that reach the host in the next ``ticks`` packet periods."""
        data = b""
        while ticks > 0:
            obeying = self.radio.busy or self._reset_ticks or self._unread or self.firmware.within_command
            step = 1 if obeying else ticks
            data += self._advance(step)
            ticks -= step
        return data

    def _advance(self, ticks: int) -> bytes:
        if self.running:
            self._schedule()
        self._unread += self.radio.wait(ticks, "off" not in self._active, self.firmware.streaming)
        replies = self._obey()
        if self.running:
            self.ticks += ticks
        data = self.firmware.packets(ticks)
        if self._active.keys() & {"silence", "unplug"}:
            return b""
        if self._active.keys() & {"lose", "fade", "corrupt"}:
            data = b"".join(self._damage(data[at : at + PACKET_BYTES]) for at in range(0, len(data), PACKET_BYTES))
        self._held += replies + data
        if "burst" in self._active and self.running:
            return b""
        data = self.radio.hand_over(self._held, ticks, self.firmware.streaming)
        self._held = b""
        return data

    def _obey(self) -> bytes:
        """One packet period of the board's work on its commands. Returns its replies."""
        firmware = self.firmware
        if self._reset_ticks:
            self._reset_ticks -= 1
            return b"" if self._reset_ticks else self._banner
        replies = b""
        while self._unread and not self._reset_ticks:
            resets = firmware.resets
            reply = firmware.receive(self._unread[:1])
            self._unread = self._unread[1:]
            if firmware.resets > resets:
                self._banner = reply
                self._reset_ticks = round(RESET_S * PACKET_RATE_HZ)
            else:
                replies += reply
        self._unfinished_ticks = self._unfinished_ticks + 1 if firmware.within_command else 0
        if self._unfinished_ticks > _COMMAND_TIMEOUT_TICKS:
            replies += firmware.abandon_command()
        return replies

    def _schedule(self) -> None:
        now_s = self.ticks / PACKET_RATE_HZ
        self._active = {kind: f for kind, f in self._active.items() if now_s < f.start_s + f.duration_s}
        while self._waiting and self._waiting[0].start_s <= now_s:
            fault = self._waiting.popleft()
            self._active[fault.kind] = fault
            if fault.kind == "restart":
                self.firmware.restart_stream()
            elif fault.kind == "off":
                self.firmware.power_on()
                self._unread = b""
                self._reset_ticks = 0

    def _strikes(self, kind: str) -> bool:
        fault = self._active.get(kind)
        return fault is not None and self._random.random() < fault.share

    def _fades(self) -> bool:
        """Whether this packet falls in a burst. A packet always gets through between two of them."""
        if "fade" not in self._active:
            return False
        if self._fading:
            self._fading -= 1
            return True
        share = min(self._active["fade"].share, 0.999)
        mean_length = (1 + MAX_BURST) / 2
        if self._random.random() < share / (1 - share) / mean_length:
            self._fading = int(self._random.integers(1, MAX_BURST + 1))
        return False

    def _damage(self, packet: bytes) -> bytes:
        if self._fades() or self._strikes("lose"):
            return b""
        if not self._strikes("corrupt"):
            return packet
        at = self._random.integers(PACKET_BYTES)
        how = self._random.integers(3)
        noise = self._random.bytes(1)
        return packet[:at] + (noise, b"", noise + packet[at : at + 1])[how] + packet[at + 1 :]

    def _distort(self, block: np.ndarray) -> None:
        now_s = self.ticks / PACKET_RATE_HZ
        self._scalp.distort(block, self._active.values(), self.firmware.rate_hz, self.firmware.clock_error, now_s)
