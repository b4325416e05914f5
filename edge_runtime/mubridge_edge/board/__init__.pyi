from mubridge_edge.board.driver import Cyton, Stale
from mubridge_edge.board.electrodes import find_channels, normalise
from mubridge_edge.board.hops import Hop, HopAssembler
from mubridge_edge.board.packets import PacketFinder
from mubridge_edge.board.port import Port, SerialPort
from mubridge_edge.board.specs import CYTON, DAISY, UV_PER_COUNT, Board, board_for, pin_name

__all__ = [
    "CYTON",
    "DAISY",
    "UV_PER_COUNT",
    "Board",
    "Cyton",
    "Hop",
    "HopAssembler",
    "PacketFinder",
    "Port",
    "SerialPort",
    "Stale",
    "board_for",
    "find_channels",
    "normalise",
    "pin_name",
]
