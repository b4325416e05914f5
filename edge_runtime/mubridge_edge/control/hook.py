"""Watching the control loop from outside, as the profiler does."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Literal, TypeVar

if TYPE_CHECKING:
    from mubridge_edge.board.driver import Cyton

Stage = Literal["guard", "model", "controller", "actuator"]
"""A part of a hop's work. ``guard`` has the wearer check too, and ``actuator`` the safety layer."""

Result = TypeVar("Result")


class Hook:
    """What a `ControlLoop` and its `Decider` tell an observer. This class ignores all of it.

    Subclass it, override what you need, and pass an instance as ``hook``. Every method runs on the
    loop's thread, so a slow one delays the hand.

    Attributes
    ----------
    heeds_wearer : bool
        If False, the wearer check runs but never holds the hand. That is for timing the loop on a
        signal that is nobody's EEG; leave it True for a hand that is worn.
    """

    heeds_wearer = True

    def run_stage(self, stage: Stage, work: Callable[..., Result], *arguments: object) -> Result:
        """Do one piece of a hop's work. An override must call ``work`` once and return its result.

        Parameters
        ----------
        stage : {"guard", "model", "controller", "actuator"}
            What the work belongs to. Within one hop a stage may come twice, or not at all.
        work : callable
            The work.
        *arguments
            What to call it with.

        Returns
        -------
        object
            What ``work`` returned.
        """
        return work(*arguments)

    def loop_made(self) -> None:
        """Take note that a loop has been built. It has not opened its board yet."""

    def run_started(self, board: Cyton | None) -> None:
        """Take note that ``ControlLoop.run`` is about to read its first hop.

        Parameters
        ----------
        board : Cyton or None
            Streaming; None if the loop was told to wait for one.
        """

    def hop_handled(self, board: Cyton | None) -> None:
        """Take note that a hop has been decided, acted on and logged.

        Parameters
        ----------
        board : Cyton or None
            Where it came from; None if it was handed to the loop directly.
        """

    def run_ended(self) -> None:
        """Take note that ``ControlLoop.run`` is ending, on time or by an exception. The loop is not closed yet."""
