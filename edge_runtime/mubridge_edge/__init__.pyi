from mubridge_edge.board.driver import Cyton
from mubridge_edge.board.hops import Hop
from mubridge_edge.board.port import SerialPort
from mubridge_edge.control.controller import Controller, ControllerSettings
from mubridge_edge.control.decider import Decider, Decision
from mubridge_edge.control.guard import GuardSettings, SignalGuard
from mubridge_edge.control.loop import ControlLoop
from mubridge_edge.control.metadata import Metadata
from mubridge_edge.control.model import Model
from mubridge_edge.errors import BoardError, InputError, ModelError

__version__: str

__all__ = [
    "BoardError",
    "ControlLoop",
    "Controller",
    "ControllerSettings",
    "Cyton",
    "Decider",
    "Decision",
    "GuardSettings",
    "Hop",
    "InputError",
    "Metadata",
    "Model",
    "ModelError",
    "SerialPort",
    "SignalGuard",
]
