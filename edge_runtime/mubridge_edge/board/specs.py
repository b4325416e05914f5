"""The boards that a model can target, and the scale of their converter."""

from __future__ import annotations

import math
from dataclasses import dataclass

GAIN = 24  # of every channel, after a reset
REFERENCE_UV = 4.5e6
FULL_SCALE_COUNTS = 2**23 - 1  # a sample has 24 bits, with its sign
UV_PER_COUNT = REFERENCE_UV / GAIN / FULL_SCALE_COUNTS
RAILED_COUNTS = 0.9 * FULL_SCALE_COUNTS  # the OpenBCI GUI's limit
PACKET_RATE_HZ = 250  # with or without a Daisy
MAX_BURST = 10  # packets that a healthy radio link can lose in a row

# The impedance test passes an alternating current through an electrode.
TEST_CURRENT_NA = 6.0
TEST_CURRENT_HZ = 31.25
SERIES_KOHM = 2.2  # the board's own resistor in each input


@dataclass(frozen=True)
class Board:
    """A kind of board: `CYTON`, `DAISY`, or `NO_BOARD` for a model that is too wide for either.

    Parameters
    ----------
    name : str
        As a model file has it.
    title : str
        As messages have it.
    n_channels : int
        Its inputs.
    rate_hz : int
        Samples a second on each.
    hop : int
        The samples from one decision to the next, about 0.1 s.
    """

    name: str
    title: str
    n_channels: int
    rate_hz: int
    hop: int

    @property
    def packets_per_sample(self) -> int:
        """1, or 2 with a Daisy, whose 16 channels take two packets."""
        return PACKET_RATE_HZ // self.rate_hz

    @property
    def hop_s(self) -> float:
        """The time from one decision to the next."""
        return self.hop / self.rate_hz


CYTON = Board("cyton", "Cyton", n_channels=8, rate_hz=250, hop=25)
DAISY = Board("daisy", "Cyton+Daisy", n_channels=16, rate_hz=125, hop=12)
NO_BOARD = Board("none", "no board (evaluation only)", n_channels=1024, rate_hz=125, hop=12)
BOARDS = {board.name: board for board in (CYTON, DAISY, NO_BOARD)}


def board_for(n_channels: int) -> Board:
    """Find the smallest board with enough inputs.

    Parameters
    ----------
    n_channels : int
        How many electrodes there are.

    Returns
    -------
    Board
        `NO_BOARD` for more than 16.
    """
    if n_channels <= CYTON.n_channels:
        return CYTON
    if n_channels <= DAISY.n_channels:
        return DAISY
    return NO_BOARD


def pin_name(index: int) -> str:
    """Give the label that is printed beside a channel's input.

    Parameters
    ----------
    index : int
        The channel, counted from 0.

    Returns
    -------
    str
        ``N1P`` to ``N8P``, then ``Daisy N1P`` and on.
    """
    if index < CYTON.n_channels:
        return f"N{index + 1}P"
    return f"Daisy N{index - CYTON.n_channels + 1}P"


def averaging_gain(hz: float, rate_hz: int) -> float:
    """Say how much of a tone is left in a board's samples.

    With a Daisy each sample is the mean of two, which is its only anti-alias filter.

    Parameters
    ----------
    hz : float
        The tone's frequency.
    rate_hz : int
        The board's sample rate.

    Returns
    -------
    float
        The factor on its amplitude: 1 without a Daisy, and negative where the tone is inverted.
    """
    if rate_hz < PACKET_RATE_HZ:
        return math.cos(math.pi * hz / PACKET_RATE_HZ)
    return 1.0
