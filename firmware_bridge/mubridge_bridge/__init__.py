"""Actuators and the safety layer in front of them. Nothing here knows about EEG."""

from mubridge_bridge.errors import ActuatorError, MubridgeError, RigError
from mubridge_bridge.hand import Hand, SimulatedHand
from mubridge_bridge.rig import Action, Joint, Rig, simulated_rig
from mubridge_bridge.rig_file import load_rig
from mubridge_bridge.safety import SafetyLayer
from mubridge_bridge.wired_hand import WiredHand

__all__ = [
    "Action",
    "ActuatorError",
    "Hand",
    "Joint",
    "MubridgeError",
    "Rig",
    "RigError",
    "SafetyLayer",
    "SimulatedHand",
    "WiredHand",
    "load_rig",
    "simulated_rig",
]
