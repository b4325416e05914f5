"""The error of this package."""

from mubridge_bridge.errors import MubridgeError


class ExportError(MubridgeError, ValueError):
    """A model cannot be turned into a device file that computes the same thing."""
