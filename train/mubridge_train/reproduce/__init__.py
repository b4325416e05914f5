"""The papers' main tables, computed from their data sets and set beside the published figures.

`PAPERS` has each paper's methods, protocol and figures. `run_reproduction` scores those methods on a
folder, and `write_reproduction` writes the result as a CSV file and a page. All of this has been
tested only on simulated files in the published layouts.
"""

from mubridge_edge.lazy import attach

__getattr__, __dir__ = attach(__name__)  # the names of __init__.pyi
