"""The boards that a model can target, and the scale of their converter."""

from __future__ import annotations

import math
from dataclasses import dataclass

FULL_SCALE_COUNTS = 2**23 - 1
UV_PER_COUNT = 4.5e6 / 24 / FULL_SCALE_COUNTS  # 4.5 V reference at gain 24
RAILED_COUNTS = 0.9 * FULL_SCALE_COUNTS  # the OpenBCI GUI's limit
PACKET_RATE_HZ = 250  # with or without a Daisy
MAX_BURST = 10  # packets that a healthy radio link can lose in a row


@dataclass(frozen=True)
class Board:
    """``hop`` is the number of samples between decisions, about 0.1 s."""

    name: str
    title: str
    n_channels: int
    rate_hz: int
    hop: int

    @property
    def packets_per_sample(self) -> int:
        return PACKET_RATE_HZ // self.rate_hz

    @property
    def hop_s(self) -> float:
        return self.hop / self.rate_hz


CYTON = Board("cyton", "Cyton", 8, 250, 25)
DAISY = Board("daisy", "Cyton+Daisy", 16, 125, 12)
NO_BOARD = Board("none", "no board (evaluation only)", 1024, 125, 12)
BOARDS = {board.name: board for board in (CYTON, DAISY, NO_BOARD)}


def board_for(n_channels: int) -> Board:
    """The smallest board with that many inputs."""
    return CYTON if n_channels <= CYTON.n_channels else DAISY if n_channels <= DAISY.n_channels else NO_BOARD


def pin_name(index: int) -> str:
    """The label printed beside the input of channel ``index``, counted from 0."""
    return f"N{index + 1}P" if index < CYTON.n_channels else f"Daisy N{index - 7}P"


def averaging_gain(hz: float, rate_hz: int) -> float:
    """What is left of a tone. With a Daisy each sample is the mean of two, which is its only anti-alias filter."""
    return math.cos(math.pi * hz / PACKET_RATE_HZ) if rate_hz < PACKET_RATE_HZ else 1.0
