from mubridge_edge.control.panel.control_socket import Answer, HandStatus, find_runs, tell
from mubridge_edge.control.panel.log import EventLog
from mubridge_edge.control.panel.status_line import StatusLine

__all__ = ["Answer", "EventLog", "HandStatus", "StatusLine", "find_runs", "tell"]
