"""The frames between the host and the microcontroller. `mubridge_hand.ino` is the other half.

A frame is 0xA5, a number, a kind, the payload's length, the payload, and a CRC-16/CCITT-FALSE of
all that follows the 0xA5. Values are little-endian. Each good frame is answered by a STATUS frame
with the same number.
"""

from __future__ import annotations

import binascii
import enum
from typing import NamedTuple

START = 0xA5
MAX_PAYLOAD = 40
VERSION = 1
_HEADER_BYTES = 4  # the start, number, kind and length
_CRC_BYTES = 2
_CRC_START = 0xFFFF


class Kind(enum.IntEnum):
    """What a frame asks for. The host sends every kind but STATUS, which is the sketch's answer."""

    CONFIGURE = 1
    """The version, `Option` bits, and for each of 6 channels uint16 lowest, highest and step a frame, in us."""
    ARM = 2
    BEAT = 3
    DRIVE = 4
    """For each channel a uint16 pulse in us; 0 leaves it as it is."""
    HOLD = 5
    RELEASE = 6
    CLEAR_STOP = 7
    OPEN_BUTTON = 8
    """For each channel the uint16 pulse that the button opens it to, and then for each its present pulse.

    A sketch from before the open button refuses this kind and those after it.
    """
    END_OPENING = 9
    """Ends an opening by the button, and clears `Status.OPENING` and `Status.OPENED_ALONE`."""
    REPORT = 10
    """Its answer also has each channel's last pulse, as uint16."""
    STATUS = 0x80
    """The version and `Status` bits."""


class Option(enum.IntFlag):
    """The rig's settings, as bits of a CONFIGURE frame."""

    RELEASE_WHEN_SAFE = 1
    STOP_BUTTON = 2
    STOP_BUTTON_ONCE_UP = 4
    """Sets STOP_BUTTON once the button has been released. A sketch from before the open button ignores it."""


class Status(enum.IntFlag):
    """The sketch's state, as bits of every answer."""

    CONFIGURED = 1
    ARMED = 2
    STOPPED = 4
    REFUSED = 8
    OPENING = 16
    """The open button has been pressed. The sketch opens the hand by itself, and ignores DRIVE until END_OPENING."""
    OPENED_ALONE = 32
    """An opening began, and no host has seen it end. This outlives a reset and a power cut."""


class Frame(NamedTuple):
    """One message, in either direction.

    Parameters
    ----------
    number : int
        Counts the host's frames, modulo 256. A repeat and an answer have their frame's number.
    kind : int
        A `Kind`.
    payload : bytes, optional
        At most `MAX_PAYLOAD` bytes, laid out as the kind says.
    """

    number: int
    kind: int
    payload: bytes = b""

    def encode(self) -> bytes:
        """The bytes to send, from the start byte to the CRC."""
        body = bytes([self.number & 0xFF, self.kind, len(self.payload)]) + self.payload
        crc = binascii.crc_hqx(body, _CRC_START)
        return bytes([START]) + body + crc.to_bytes(_CRC_BYTES, "little")


def find_frames(data: bytes) -> list[Frame]:
    """Pick the frames out of what a port has received.

    Parameters
    ----------
    data : bytes
        It may have noise, and damaged or unfinished frames, anywhere.

    Returns
    -------
    list of Frame
        Every whole frame whose CRC is right, in order.
    """
    frames = []
    last_start = len(data) - _HEADER_BYTES - _CRC_BYTES
    at = data.find(START)
    while 0 <= at <= last_start:
        payload_at = at + _HEADER_BYTES
        _, number, kind, length = data[at:payload_at]
        frame = Frame(number, kind, data[payload_at : payload_at + min(length, MAX_PAYLOAD)])
        encoded = frame.encode()
        if data.startswith(encoded, at):
            frames.append(frame)
            at += len(encoded)
        else:
            at += 1
        at = data.find(START, at)
    return frames
