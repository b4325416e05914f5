"""The commands and the sample stream of Cyton firmware v3. It keeps no time: the caller asks for packets."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mubridge_edge.boards import CYTON, DAISY, FULL_SCALE_COUNTS, PACKET_RATE_HZ, UV_PER_COUNT
from mubridge_edge.cyton import CHANNEL_NAMES, CHANNEL_OFF
from mubridge_edge.electrode_check import SERIES_KOHM, TEST_CURRENT_HZ, TEST_CURRENT_NA
from mubridge_edge.errors import InputError
from mubridge_edge.packets import PACKET_BYTES, encode

_CHANNEL_ON = b"!@#$%^&*QWERTYUI"
_GAINS = dict(zip(b"0123456", (1, 2, 4, 6, 8, 12, 24), strict=True))
_MODES = dict(zip(b"01234", (b"default", b"debug", b"analog", b"digital", b"marker"), strict=True))
_LENGTHS = {ord("x"): 9, ord("z"): 5, ord("~"): 2, ord("/"): 2, ord("`"): 2}


class Firmware:
    """Plays ``counts`` ``[channels, samples]``: up to 8 channels as a Cyton, more with a Daisy.

    Every ``b`` starts from the first sample, after one junk sample as on a real board.
    """

    def __init__(self, counts: np.ndarray, daisy: bool | None = None, loop: bool = False, speed: float = 1.0) -> None:
        self._fitted = len(counts) > CYTON.n_channels if daisy is None else daisy
        width = (DAISY if self._fitted else CYTON).n_channels
        if not 0 < len(counts) <= width or counts.shape[1] == 0:
            raise InputError(f"The emulated board has {width} inputs; it cannot play {len(counts)} channels.")
        self._counts = np.zeros((width, counts.shape[1]), np.int32)
        self._counts[: len(counts)] = counts
        self.speed, self._loop = speed, loop
        self.impedance_kohm = np.full(width, 5.0)
        self.distort: Callable[[np.ndarray], None] | None = None
        """Changes a block of counts in place before the converter sees it."""
        self.finished = False
        self._command = self._spare = b""
        self._position = self._counter = 0
        self._footer, self._converter_hz = 0xC0, PACKET_RATE_HZ
        self.power_on()

    @property
    def rate_hz(self) -> int:
        return (DAISY if self._fitted else CYTON).rate_hz

    def power_on(self) -> None:
        self.streaming, self.daisy = False, self._fitted
        self._default_channels()

    def restart_stream(self) -> None:
        """What a settings command does in mid-stream: the counter returns to 0."""
        self._counter, self._spare, self._junk = 0, b"", True

    def receive(self, data: bytes) -> bytes:
        """Take command bytes and return the replies."""
        replies = b""
        for code in data:
            self._command += bytes([code])
            if len(self._command) == _LENGTHS.get(self._command[0], 1):
                replies += self._execute(self._command)
                self._command = b""
        return replies

    def packets(self, count: int) -> bytes:
        """The next ``count`` packets; fewer at the end of the recording, and none while stopped."""
        if not self.streaming:
            return b""
        stride, size = 2 if self.daisy else 1, count * PACKET_BYTES
        wanted = -(-(size - len(self._spare)) // (PACKET_BYTES * stride))
        if wanted > 0:
            block = self._convert(wanted - self._junk)[: 8 * stride]
            if self._junk:
                block, self._junk = np.hstack([np.zeros((len(block), 1), np.int32), block]), False
            self._spare += encode(block, self._counter, self._footer)
            self._counter = (self._counter + block.shape[1] * stride) & 0xFF
        sent, self._spare = self._spare[:size], self._spare[size:]
        self.finished = not sent and count > 0
        return sent

    def _convert(self, count: int) -> np.ndarray:
        total = self._counts.shape[1]
        at = np.arange(self._position, self._position + count if self._loop else min(self._position + count, total))
        self._position += len(at)
        block = self._counts[:, at % total].astype(float)
        if self.distort:
            self.distort(block)
        if self._testing.any():
            peak_uv = TEST_CURRENT_NA * (self.impedance_kohm + SERIES_KOHM) * self._testing
            peak_uv *= np.cos(np.pi * TEST_CURRENT_HZ / CYTON.rate_hz) if self._fitted else 1  # the Daisy's averaging
            block += np.outer(peak_uv / UV_PER_COUNT, np.sin(2 * np.pi * TEST_CURRENT_HZ * at / self.rate_hz))
        block *= (self._gain / 24 * self.powered)[:, None]
        return np.rint(block).clip(-FULL_SCALE_COUNTS - 1, FULL_SCALE_COUNTS).astype(np.int32)

    def _default_channels(self) -> None:
        self.powered = np.ones(len(self._counts), bool)
        self._gain = np.full(len(self._counts), 24.0)
        self._testing = np.zeros(len(self._counts), bool)
        self.restart_stream()

    def _execute(self, command: bytes) -> bytes:
        code, idle_reply = command[:1], b""
        if code == b"v":
            self.power_on()
            return self._banner()
        if code == b"V":
            return b"v3.1.2$$$"
        if code == b"D":
            return b"060110$$$"
        if code == b"~":
            if command[1] in b"0123456":
                self._converter_hz, self.daisy = 16000 >> int(command[1:]), self._fitted
            return b"Success: Sample rate is %dHz$$$" % self._converter_hz
        if code == b"/":
            mode = _MODES.get(ord("0") if command == b"//" else command[1])
            return b"Success: %s$$$" % mode if mode else b"Failure: invalid board mode value.$$$"
        if code == b"C":
            was_on, self.daisy = self.daisy, self._fitted
            return b"16$$$" if was_on else b"daisy attached16$$$" if self._fitted else b"no daisy to attach!8$$$"
        if code == b"b" and not self.streaming:
            if self._converter_hz != PACKET_RATE_HZ:  # the radio's only rate, and setting it brings a Daisy back
                self._converter_hz, self.daisy = PACKET_RATE_HZ, self._fitted
            self.streaming, self._position = True, 0
            self.restart_stream()
        elif code in b"sj":
            self.streaming = False
        elif code == b"c" and self.daisy:
            self.daisy, idle_reply = False, b"daisy removed$$$"
        elif code == b"d":
            self._default_channels()
            idle_reply = b"updating channel settings to default$$$"
        elif code in b"<>":
            self._footer, idle_reply = (0xC4, b"Time stamp ON$$$") if code == b"<" else (0xC0, b"Time stamp OFF$$$")
        elif code in b"xz":
            idle_reply = self._set_channel(command)
        elif code in CHANNEL_OFF + _CHANNEL_ON:
            channel = (CHANNEL_OFF + _CHANNEL_ON).index(code) % 16
            self.powered[channel : channel + 1] = code in _CHANNEL_ON
            self.restart_stream()
        return b"" if self.streaming else idle_reply

    def _set_channel(self, command: bytes) -> bytes:
        if command[-1:] != command[:1].upper():
            return b"Failure: Err: %dth char not %s$$$" % (len(command), command[:1].upper())
        channel = max(CHANNEL_NAMES.find(command[1]), 0)
        self.restart_stream()
        if command[:1] == b"z":
            self._testing[channel : channel + 1] = b"1" in command[2:4]
            return b"Success: Lead off set for %d$$$" % (channel + 1)
        self.powered[channel : channel + 1] = command[2:3] == b"0"
        self._gain[channel : channel + 1] = _GAINS.get(command[3], 24)
        return b"Success: Channel set for %d$$$" % (channel + 1)

    def _banner(self) -> bytes:
        lines = ["OpenBCI V3 8-16 channel", "On Board ADS1299 Device ID: 0x3E"]
        lines += ["On Daisy ADS1299 Device ID: 0x3E"] * self._fitted
        # The last line is ours, so that logs and recordings can say that no real board was there.
        lines += ["LIS3DH Device ID: 0x33", "Firmware: v3.1.2", f"Emulated at speed {self.speed:g}", "$$$"]
        return "\n".join(lines).encode()
