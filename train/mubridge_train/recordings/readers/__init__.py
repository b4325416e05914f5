"""One module for each family of file formats.

`files.read_recording` asks `signatures` which reader a file needs. That module's ``read`` returns
the `Contents` as the file states them, and `assemble` joins those with the user's `ReadOptions`
into a checked `Recording`.
"""

from mubridge_edge.lazy import attach

__getattr__, __dir__ = attach(__name__)  # the names of __init__.pyi
