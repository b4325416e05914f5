from mubridge_edge.control.controller import IDLE, Controller, ControllerSettings
from mubridge_edge.control.decider import Decider, Decision
from mubridge_edge.control.guard import Fault, GuardSettings, SignalGuard
from mubridge_edge.control.hook import Hook
from mubridge_edge.control.loop import ControlLoop
from mubridge_edge.control.metadata import Metadata
from mubridge_edge.control.model import Model
from mubridge_edge.control.recentring import Recentring
from mubridge_edge.control.records import Provenance, Scores, SelectionRecord, SelfPacedScores, SelfTest, TrialScores

__all__ = [
    "IDLE",
    "ControlLoop",
    "Controller",
    "ControllerSettings",
    "Decider",
    "Decision",
    "Fault",
    "GuardSettings",
    "Hook",
    "Metadata",
    "Model",
    "Provenance",
    "Recentring",
    "Scores",
    "SelectionRecord",
    "SelfPacedScores",
    "SelfTest",
    "SignalGuard",
    "TrialScores",
]
