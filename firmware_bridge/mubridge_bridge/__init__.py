"""Actuators and the safety layer in front of them. Nothing here knows about EEG.

A `Rig` says what a hand may do, and a `SafetyLayer` turns commands into small steps of a `Hand`.
`load_rig` reads a rig file, and `WiredHand` drives the devices that it names. To add an actuator
of another kind, write a class with the members of `Hand`.
"""

from mubridge_bridge.errors import ActuatorError, MubridgeError, PartlyDriven, RigError
from mubridge_bridge.hand import Hand, OpenableHand, SimulatedHand
from mubridge_bridge.rig import Action, Joint, Rig, simulated_rig
from mubridge_bridge.rig_file import load_rig
from mubridge_bridge.safety import SafetyLayer
from mubridge_bridge.wired_hand import WiredHand
from mubridge_bridge.wiring import Wiring

__all__ = [
    "Action",
    "ActuatorError",
    "Hand",
    "Joint",
    "MubridgeError",
    "OpenableHand",
    "PartlyDriven",
    "Rig",
    "RigError",
    "SafetyLayer",
    "SimulatedHand",
    "WiredHand",
    "Wiring",
    "load_rig",
    "simulated_rig",
]
