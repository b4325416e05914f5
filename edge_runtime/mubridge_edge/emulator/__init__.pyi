from mubridge_edge.emulator.faults import Fault
from mubridge_edge.emulator.faulty_board import FaultyBoard
from mubridge_edge.emulator.firmware import Firmware
from mubridge_edge.emulator.radio import Radio
from mubridge_edge.emulator.replay import ReplayPort
from mubridge_edge.emulator.scalp import Hum
from mubridge_edge.emulator.server import EmulatedBoard

__all__ = ["EmulatedBoard", "Fault", "FaultyBoard", "Firmware", "Hum", "Radio", "ReplayPort"]
