"""The device side: an OpenBCI board in, commands out.

Signal passes through `board` and then `control`. `setup` checks a headset and records with it, `emulator` stands in
for one, and `profiling` measures the loop.
"""

from mubridge_edge import aliases
from mubridge_edge.lazy import attach

__version__ = "0.1.0"

aliases.install()
__getattr__, __dir__ = attach(__name__)  # the names of __init__.pyi
