"""The frames between the host and the microcontroller. `mubridge_hand.ino` is the other half.

A frame is 0xA5, a number, a kind, the payload's length, the payload, and a CRC-16/CCITT-FALSE of all that follows
the 0xA5. Values are little-endian. Each good frame is answered by a STATUS frame with the same number.
"""

from __future__ import annotations

import binascii
import enum
from typing import NamedTuple

START = 0xA5
MAX_PAYLOAD = 40
VERSION = 1


class Kind(enum.IntEnum):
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
    RELEASE_WHEN_SAFE = 1
    STOP_BUTTON = 2
    STOP_BUTTON_ONCE_UP = 4
    """Sets STOP_BUTTON once the button has been released. A sketch from before the open button ignores it."""


class Status(enum.IntFlag):
    CONFIGURED = 1
    ARMED = 2
    STOPPED = 4
    REFUSED = 8
    OPENING = 16
    """The open button has been pressed. The sketch opens the hand by itself, and ignores DRIVE until END_OPENING."""
    OPENED_ALONE = 32
    """An opening began, and no host has seen it end. This outlives a reset and a power cut."""


class Frame(NamedTuple):
    number: int
    kind: int
    payload: bytes = b""

    def encode(self) -> bytes:
        body = bytes([self.number & 0xFF, self.kind, len(self.payload)]) + self.payload
        return bytes([START]) + body + binascii.crc_hqx(body, 0xFFFF).to_bytes(2, "little")


def find_frames(data: bytes) -> list[Frame]:
    """Every whole and correct frame in ``data``, whatever lies between them."""
    frames, at = [], 0
    while 0 <= (at := data.find(START, at)) <= len(data) - 6:
        frame = Frame(data[at + 1], data[at + 2], data[at + 4 : at + 4 + min(data[at + 3], MAX_PAYLOAD)])
        if data.startswith(frame.encode(), at):
            frames.append(frame)
            at += 5 + len(frame.payload)
        at += 1
    return frames
