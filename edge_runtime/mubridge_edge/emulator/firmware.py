"""The commands of Cyton firmware v3, and its packets.

It keeps no time: the caller asks for packets.
"""

from __future__ import annotations

import math
import random
from collections.abc import Callable

import numpy as np

from mubridge_edge.board.driver import CHANNEL_NAMES, CHANNEL_OFF, CHANNEL_ON
from mubridge_edge.board.packets import AUX_AT, COUNTER_RANGE, FOOTER_AT, PACKET_BYTES, PACKET_CHANNELS, encode
from mubridge_edge.board.specs import CYTON, DAISY, GAIN, PACKET_RATE_HZ
from mubridge_edge.emulator.converter import Converter, Input
from mubridge_edge.errors import InputError

RESET_S = 0.56  # from the command to the banner
LEFTOVER_PACKETS = 4  # stay in the radio when a stream stops, and come out before the next

_GAINS = dict(zip(b"0123456", (1, 2, 4, 6, 8, 12, 24), strict=True))
_MODES = dict(zip(b"012345", (b"default", b"debug", b"analog", b"digital", b"marker", b"BLE"), strict=True))
_RAW_AUX_MODES = (b"analog", b"digital", b"marker")
_INPUTS = {b"0": Input.ELECTRODE, b"5": Input.TEST_SIGNAL}  # any other counts as shorted
_FASTEST_HZ = 16000  # the converter's rate for `~0`; each further digit halves it

# The bytes in each command that has more than one, by its first.
_LENGTHS = {ord("x"): 9, ord("z"): 5, ord("~"): 2, ord("/"): 2, ord("`"): 2}
_CHANNEL_COMMANDS = b"xz"  # settings and impedance test; each ends in its own capital
_TEST_SIGNALS = {b"0": Input.SHORTED} | dict.fromkeys((b"-", b"=", b"p", b"[", b"]"), Input.TEST_SIGNAL)
_SD_COMMANDS = b"ASFGHJKLa"

# A packet's footer says what its auxiliary bytes hold.
_ACCELEROMETER_FOOTER = 0xC0
_RAW_AUX_FOOTER = 0xC1
_STAMPED_ACCELEROMETER_FOOTER = 0xC4
_STAMPED_RAW_AUX_FOOTER = 0xC6
_ACCELEROMETER_EVERY = 10  # it has a reading for one packet in this many


class Firmware:
    """A board that plays a recording.

    Every start of the stream plays it from the beginning, after one junk sample.

    Parameters
    ----------
    counts : ndarray, shape (channels, samples)
        In counts at gain 24. Up to 8 channels play as a Cyton, and more with a Daisy.
    daisy : bool, optional
        Whether a Daisy is fitted; by default, only if the channels need one.
    loop : bool, default False
        Start again at the end of the recording.
    speed : float, default 1
        Times real time. The banner states it, so that the driver can keep up.
    clock_error : float, default 0
        The share by which the board's clock runs fast; nothing tells the driver.

    Attributes
    ----------
    converter : Converter
        The channels' settings and signal.
    speed, clock_error : float
        As given.
    distort : callable or None
        Changes a block of counts in place before the converter sees it.
    streaming : bool
        Whether it has been told to send packets.
    finished : bool
        Whether the recording has run out.
    daisy : bool
        Whether the Daisy is in use. A command can switch a fitted one off.
    resets : int
        How often ``v`` has been obeyed. Its banner is due `RESET_S` later.

    Raises
    ------
    InputError
        If the recording is empty, or has more channels than the board.
    """

    def __init__(
        self,
        counts: np.ndarray,
        daisy: bool | None = None,
        loop: bool = False,
        speed: float = 1.0,
        clock_error: float = 0.0,
    ) -> None:
        self._fitted = len(counts) > CYTON.n_channels if daisy is None else daisy
        width = (DAISY if self._fitted else CYTON).n_channels
        if not 0 < len(counts) <= width or counts.shape[1] == 0:
            raise InputError(f"The emulated board has {width} inputs; it cannot play {len(counts)} channels.")
        self.converter = Converter(counts, width, loop)
        self.speed = speed
        self.clock_error = clock_error
        self.distort: Callable[[np.ndarray], None] | None = None
        self.finished = False
        self.streaming: bool = False
        self.daisy: bool = self._fitted
        self.resets = 0
        self._random = random.Random(0)
        self.power_on()

    @property
    def rate_hz(self) -> int:
        """The sample rate of the stream, which a Daisy halves."""
        return (DAISY if self.daisy else CYTON).rate_hz

    @property
    def packets_per_s(self) -> float:
        """The packet rate by the host's clock, at speed 1."""
        return PACKET_RATE_HZ * (1 + self.clock_error)

    @property
    def powered(self) -> np.ndarray:
        """Whether each channel is switched on."""
        return self.converter.powered

    @property
    def impedance_kohm(self) -> np.ndarray:
        """What the impedance test finds on each channel. It can be set."""
        return self.converter.impedance_kohm

    @impedance_kohm.setter
    def impedance_kohm(self, values: np.ndarray) -> None:
        self.converter.impedance_kohm = values

    @property
    def within_command(self) -> bool:
        """Whether it waits for the rest of a command."""
        return bool(self._command)

    def power_on(self) -> None:
        """Forget everything, even the mode, rate and time stamps that a reset keeps."""
        self._command = b""  # so far
        self._leftover = b""  # the last stream's packets that are still in the radio
        self._mode = b"default"
        self._stamped = False
        self._first_stamp = False
        self._converter_hz = PACKET_RATE_HZ
        self._soft_reset()

    def restart_stream(self) -> None:
        """Return the counter to 0, as a settings command does in mid-stream."""
        self._counter = 0
        self._spare = b""  # packets that are made but not yet sent
        self._junk_is_due = True

    def receive(self, data: bytes) -> bytes:
        """Obey commands.

        Parameters
        ----------
        data : bytes
            Any number of them. The last may be unfinished.

        Returns
        -------
        bytes
            Their replies.
        """
        replies = b""
        for code in data:
            if self._mode == b"BLE":  # its UART has dropped to 9600 baud
                break
            self._command += bytes([code])
            if _is_complete(self._command):
                replies += self._execute(self._command)
                self._command = b""
        return replies

    def abandon_command(self) -> bytes:
        """Forget an unfinished command, as the board does after a second.

        Returns
        -------
        bytes
            Its complaint.
        """
        self._command = b""
        return b"Timeout processing multi byte message - please send all commands at once as of v2$$$"

    def packets(self, count: int) -> bytes:
        """Send the next packets.

        Parameters
        ----------
        count : int
            How many.

        Returns
        -------
        bytes
            Whole packets: fewer at the end of the recording, and none while stopped.
        """
        if not self.streaming:
            return b""
        sent = self._take_packets(count)
        self.finished = not sent and count > 0
        return sent

    def _take_packets(self, count: int) -> bytes:
        stride = 2 if self.daisy else 1  # packets for each sample
        size = count * PACKET_BYTES
        n_samples = math.ceil((size - len(self._spare)) / (PACKET_BYTES * stride))
        if n_samples > 0:
            block = self._measure(n_samples)[: PACKET_CHANNELS * stride]
            self._spare += self._frame(block)
            self._counter = (self._counter + block.shape[1] * stride) % COUNTER_RANGE
        sent = self._spare[:size]
        self._spare = self._spare[size:]
        return sent

    def _measure(self, n_samples: int) -> np.ndarray:
        """The next samples of every input. A stream's first is junk, here zeros."""
        if not self._junk_is_due:
            return self.converter.read(n_samples, self.rate_hz, self.distort)
        self._junk_is_due = False
        block = self.converter.read(n_samples - 1, self.rate_hz, self.distort)
        return np.hstack([np.zeros((len(block), 1), np.int32), block])

    def _frame(self, block: np.ndarray) -> bytes:
        """Make packets. Their auxiliary bytes are noise, which can mimic a header or a footer."""
        footer = self._footer()
        packets = bytearray(encode(block, self._counter, footer))
        every = _ACCELEROMETER_EVERY if footer == _ACCELEROMETER_FOOTER else 1
        first = -self._counter % every
        for at in range(first * PACKET_BYTES, len(packets), every * PACKET_BYTES):
            packets[at + AUX_AT : at + FOOTER_AT] = self._random.randbytes(FOOTER_AT - AUX_AT)
        if packets and self._stamped and self._first_stamp:
            packets[FOOTER_AT] -= 1  # the footer that says that time stamps begin here
            self._first_stamp = False
        return bytes(packets)

    def _footer(self) -> int:
        if self._mode in _RAW_AUX_MODES:
            return _STAMPED_RAW_AUX_FOOTER if self._stamped else _RAW_AUX_FOOTER
        return _STAMPED_ACCELEROMETER_FOOTER if self._stamped else _ACCELEROMETER_FOOTER

    def _execute(self, command: bytes) -> bytes:
        code = command[:1]
        if code == b"v":
            self._stop()
            self._soft_reset()
            self.resets += 1
            return self._banner()
        if code == b"V":
            return b"v3.1.2$$$"
        if code == b"D":  # asks for a channel's default settings
            return b"060110$$$"
        if command == b"~~":
            return b"Success: Sample rate is %dHz$$$" % self._converter_hz
        if code == b"/":
            return self._set_mode(command[1])
        if code == b"C":
            return self._attach_daisy()
        reply = self._execute_quietly(command)
        return b"" if self.streaming else reply

    def _execute_quietly(self, command: bytes) -> bytes:
        """The commands that answer only while the board is idle, or never."""
        code = command[:1]
        if code == b"b":
            self._start()
        elif code == b"s":
            self._stop()
        elif code == b"j":  # ends a recording to the SD card
            self._stop()
            return b"No open file to close\n$$$"
        elif code == b"~":
            return self._set_rate(command[1])
        elif code == b"c" and self.daisy:
            self.daisy = False
            return b"daisy removed$$$"
        elif code == b"d":
            self.converter.default_channels()
            self.restart_stream()
            return b"updating channel settings to default$$$"
        elif code in b"<>":
            self._stamped = code == b"<"
            self._first_stamp = True
            return b"Time stamp ON$$$" if self._stamped else b"Time stamp OFF$$$"
        elif code in _CHANNEL_COMMANDS:
            return self._set_channel(command)
        elif code in _TEST_SIGNALS:
            self.converter.inputs[:] = _TEST_SIGNALS[code]
            self.restart_stream()
            return b"Success: Configured internal test signal.$$$"
        elif code in _SD_COMMANDS:
            return b"No SD card is fitted to the emulator.$$$"
        elif code in CHANNEL_OFF + CHANNEL_ON:
            channel = (CHANNEL_OFF + CHANNEL_ON).index(code) % DAISY.n_channels
            self.converter.powered[channel : channel + 1] = code in CHANNEL_ON
            self.restart_stream()
        return b""

    def _start(self) -> None:
        if self._converter_hz != PACKET_RATE_HZ:  # the radio's only rate
            self._change_rate(PACKET_RATE_HZ)
        if not self.streaming:
            self.converter.rewind()
        self.restart_stream()
        self._spare = self._leftover
        self._leftover = b""
        self.streaming = True

    def _stop(self) -> None:
        if self.streaming:
            self._leftover = self._take_packets(LEFTOVER_PACKETS)
        self.streaming = False

    def _soft_reset(self) -> None:
        self.streaming = False
        self._initialise_converters()
        self.converter.tone_is_set_up = True

    def _change_rate(self, rate_hz: int) -> None:
        self._converter_hz = rate_hz
        self._initialise_converters()
        self.converter.tone_is_set_up = False

    def _initialise_converters(self) -> None:
        self.daisy = self._fitted
        self.converter.default_channels()
        self.converter.testing[:] = False
        self.restart_stream()

    def _set_rate(self, code: int) -> bytes:
        if code not in b"0123456789":
            return b"Failure: invalid sample value$$$"
        if code not in b"0123456":
            return b"Failure: sample value out of bounds$$$"
        self._change_rate(_FASTEST_HZ >> (code - ord("0")))
        return b"Success: Sample rate is %dHz$$$" % self._converter_hz

    def _set_mode(self, code: int) -> bytes:
        if code in _MODES:
            self._mode = _MODES[code]
        elif code in b"6789":
            return b"Failure: board mode value out of bounds.$$$"
        elif code != ord("/"):
            return b"Failure: invalid board mode value.$$$"
        return b"Success: %s$$$" % self._mode

    def _attach_daisy(self) -> bytes:
        if self.daisy:
            return b"16$$$"
        self.daisy = self._fitted
        return b"daisy attached16$$$" if self._fitted else b"no daisy to attach!8$$$"

    def _set_channel(self, command: bytes) -> bytes:
        if len(command) < _LENGTHS[command[0]]:
            return b"Failure: too few chars$$$"
        closing = command[:1].upper()
        if not command.endswith(closing):
            return b"Failure: Err: %dth char not %s$$$" % (len(command), closing)
        channel = max(CHANNEL_NAMES.find(command[1]), 0)
        chosen = slice(channel, channel + 1)  # empty for a Daisy's channel when there is none
        self.restart_stream()
        if command[:1] == b"z":
            p_and_n_inputs = command[2:4]
            self.converter.testing[chosen] = b"1" in p_and_n_inputs
            return b"Success: Lead off set for %d$$$" % (channel + 1)
        self.converter.powered[chosen] = command[2:3] == b"0"  # the digit says "powered down"
        self.converter.gains[chosen] = _GAINS.get(command[3], GAIN)
        self.converter.inputs[chosen] = _INPUTS.get(command[4:5], Input.SHORTED)
        return b"Success: Channel set for %d$$$" % (channel + 1)

    def _banner(self) -> bytes:
        lines = ["OpenBCI V3 8-16 channel", "On Board ADS1299 Device ID: 0x3E"]
        if self._fitted:
            lines.append("On Daisy ADS1299 Device ID: 0x3E")
        lines += ["LIS3DH Device ID: 0x33", "Firmware: v3.1.2"]
        # This line is ours, so that logs and recordings can say that no real board was there.
        lines.append(f"Emulated at speed {self.speed:g}")
        return "\n".join([*lines, "$$$"]).encode()


def _is_complete(command: bytes) -> bool:
    code = command[:1]
    is_closed = code in _CHANNEL_COMMANDS and command.endswith(code.upper())  # even if too soon
    return is_closed or len(command) == _LENGTHS.get(command[0], 1)
