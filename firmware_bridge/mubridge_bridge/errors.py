"""Errors that a user can act on. The commands print them without a traceback."""


class MubridgeError(Exception):
    """Base of every error whose message names a cause and a fix."""


class RigError(MubridgeError, ValueError):
    """A rig is inconsistent, or does not fit the model."""


class ActuatorError(MubridgeError):
    """An output could not be opened or written."""
