from mubridge_edge.control.panel.control_socket import find_runs, tell
from mubridge_edge.control.panel.log import EventLog
from mubridge_edge.control.panel.orders import HandStatus
from mubridge_edge.control.panel.status_line import StatusLine

__all__ = ["EventLog", "HandStatus", "StatusLine", "find_runs", "tell"]
