"""The emulated board as the host meets it: firmware, radio and scalp, with their faults."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable

import numpy as np

from mubridge_edge.board.packets import PACKET_BYTES
from mubridge_edge.board.specs import MAX_BURST, PACKET_RATE_HZ
from mubridge_edge.emulator.faults import Fault
from mubridge_edge.emulator.firmware import RESET_S, Firmware
from mubridge_edge.emulator.radio import Radio
from mubridge_edge.emulator.scalp import Hum, Scalp

_MAX_FADE_SHARE = 0.999  # at 1, the odds of a burst would be a division by zero
_COMMAND_TIMEOUT_TICKS = PACKET_RATE_HZ  # a second; a tick is one packet period


class FaultyBoard:
    """A `Firmware` behind its dongle and an unreliable radio.

    It has no clock: time passes in `advance`, in ticks of one packet period. Replies take time, so
    they come from there too.

    Parameters
    ----------
    firmware : Firmware
        The board.
    faults : iterable of Fault
        The schedule. One of each kind can be active at a time.
    seed : int, default 0
        Fixes every random choice.
    clench : ndarray, shape (channels, samples), optional
        Recorded muscle activity in counts; without it a clench is simulated noise.
    radio : Radio, optional
        By default a dongle as it is sold.
    hum : Hum, optional
        Mains hum that is present throughout.

    Attributes
    ----------
    firmware : Firmware
        As given.
    radio : Radio
        The one in use.
    ticks : int
        Packet periods since the stream first started.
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
        self._waiting = deque(sorted(faults, key=lambda fault: fault.start_s))
        self._active: dict[str, Fault] = {}
        self._random = np.random.default_rng(seed)
        self._scalp = Scalp(self._random, clench, hum)
        self._held = b""  # bytes that a burst keeps from the host
        self._fading = 0  # packets that the present burst has yet to take
        self._unread = b""  # commands that wait in the board's UART
        self._banner = b""
        self._reset_ticks = 0  # until the banner
        self._unfinished_ticks = 0  # for which the board has had only part of a command
        firmware.distort = self._distort
        self._schedule()
        if "off" in self._active:
            self.radio.lose_board()

    @property
    def unplugged(self) -> bool:
        """Whether the dongle is out of its socket."""
        return "unplug" in self._active

    @property
    def running(self) -> bool:
        """Whether the schedule's clock runs: from the first stream, or a fault that prevents it."""
        return self.ticks > 0 or self.firmware.streaming or bool(self._active.keys() & {"off", "unplug"})

    def receive(self, data: bytes) -> bytes:
        """Take one write of the host.

        Parameters
        ----------
        data : bytes
            Commands for the board or the dongle.

        Returns
        -------
        bytes
            What the dongle answers by itself, at once.
        """
        return b"" if "silence" in self._active else self.radio.write(data)

    def advance(self, ticks: int) -> bytes:
        """Let time pass.

        Parameters
        ----------
        ticks : int
            Packet periods, of 4 ms. Faults begin and end only between calls, unless a command is
            under way.

        Returns
        -------
        bytes
            The replies and packets that reach the host in that time.
        """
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
        board_is_on = "off" not in self._active
        self._unread += self.radio.wait(ticks, board_is_on, self.firmware.streaming)
        replies = self._obey()
        if self.running:
            self.ticks += ticks
        data = self.firmware.packets(ticks)
        if self._active.keys() & {"silence", "unplug"}:
            return b""
        if self._active.keys() & {"lose", "fade", "corrupt"}:
            packets = [data[at : at + PACKET_BYTES] for at in range(0, len(data), PACKET_BYTES)]
            data = b"".join(map(self._damage, packets))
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
        if firmware.within_command:
            self._unfinished_ticks += 1
        else:
            self._unfinished_ticks = 0
        if self._unfinished_ticks > _COMMAND_TIMEOUT_TICKS:
            replies += firmware.abandon_command()
        return replies

    def _schedule(self) -> None:
        """End the faults that are over, and begin those that are due."""
        now_s = self.ticks / PACKET_RATE_HZ
        self._active = {kind: fault for kind, fault in self._active.items() if now_s < fault.start_s + fault.duration_s}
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
        """Whether a fault of this kind is active and, by chance, hits this packet."""
        fault = self._active.get(kind)
        return fault is not None and self._random.random() < fault.share

    def _fades(self) -> bool:
        """Whether this packet falls in a burst of loss. One always gets through between two."""
        if "fade" not in self._active:
            return False
        if self._fading:
            self._fading -= 1
            return True
        share = min(self._active["fade"].share, _MAX_FADE_SHARE)
        mean_length = (1 + MAX_BURST) / 2
        burst_chance = share / (1 - share) / mean_length  # after each packet that gets through
        if self._random.random() < burst_chance:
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
        wrong_missing_or_extra = (noise, b"", noise + packet[at : at + 1])
        return packet[:at] + wrong_missing_or_extra[how] + packet[at + 1 :]

    def _distort(self, block: np.ndarray) -> None:
        firmware = self.firmware
        now_s = self.ticks / PACKET_RATE_HZ
        self._scalp.distort(block, self._active.values(), firmware.rate_hz, firmware.clock_error, now_s)
