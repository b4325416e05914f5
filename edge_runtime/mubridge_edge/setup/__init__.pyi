from mubridge_edge.setup.bdf import BdfWriter
from mubridge_edge.setup.cues import Event, cue_schedule, grasp_schedule
from mubridge_edge.setup.doctor import check_board, check_model
from mubridge_edge.setup.findings import Finding
from mubridge_edge.setup.recorder import record_cues
from mubridge_edge.setup.rig_check import check_rig

__all__ = [
    "BdfWriter",
    "Event",
    "Finding",
    "check_board",
    "check_model",
    "check_rig",
    "cue_schedule",
    "grasp_schedule",
    "record_cues",
]
