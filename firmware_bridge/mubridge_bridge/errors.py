"""Errors that a user can act on. The commands print them without a traceback."""

from __future__ import annotations

from collections.abc import Mapping


class MubridgeError(Exception):
    """Base of every error whose message names a cause and a fix."""


class RigError(MubridgeError, ValueError):
    """A rig is inconsistent, or does not fit the model."""


class ActuatorError(MubridgeError):
    """An output could not be opened or written."""


class PartlyDriven(ActuatorError):
    """Some outputs failed in a step of an opening, and the others took it.

    Parameters
    ----------
    message : str
        What failed.
    driven : mapping of str to float, optional
        The positions of the joints that did take the step. Kept as an attribute.
    """

    def __init__(self, message: str, driven: Mapping[str, float] | None = None) -> None:
        super().__init__(message)
        self.driven = driven or {}
