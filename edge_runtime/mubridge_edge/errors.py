"""Errors of the device side."""

from mubridge_bridge.errors import MubridgeError


class ModelError(MubridgeError):
    """A model file cannot be trusted or run."""


class BoardError(MubridgeError):
    """The board cannot be reached, or is not the one expected."""


class InputError(MubridgeError, ValueError):
    """An argument or an input file is unusable."""
