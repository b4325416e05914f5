"""Where the joints are and where they are going, within the rig's travel and speed limits."""

from __future__ import annotations

import math
from collections.abc import Mapping

from mubridge_bridge.rig import Action, Rig

TICK_S = 0.02  # one servo frame; the step of a motion
LATE_TICK_S = 1.5 * TICK_S  # the most that one step makes up for: catching up further would be a jump
NUDGE = 0.25  # of a stroke: how much further a motor without feedback opens if it seems open already
OPEN = "open"
_SAME = 1e-3  # positions this close count as one


class Motion:
    """Plans steps. It touches no output, and knows nothing of permission.

    Parameters
    ----------
    rig : Rig
        The limits and the grips.
    known : mapping of str to float
        Where joints were left before this run. The others are taken to be at their ``start``.

    Attributes
    ----------
    positions : dict of str to float
        Where each joint is taken to be, from 0 (open) to 1 (closed).
    moving : bool
        Whether another step must follow the last.
    stepped_at : float
        The time of the last step, in seconds.
    grip : str or None
        The last grip that was asked for or found, whether or not the joints got there.
    """

    def __init__(self, rig: Rig, known: Mapping[str, float]) -> None:
        self._rig = rig
        starts = {name: joint.start for name, joint in rig.joints.items()}
        self.positions = self._within_travel({**starts, **known})
        self.moving = False
        self.stepped_at = -math.inf
        self.grip = self._present_grip() if known else None
        self._targets: dict[str, float] = {}  # only joints that have been commanded are powered
        self._placed = set(known)  # the joints whose position is more than an assumption
        self._cut_short = self.grip is None and self.positions != starts  # left between grips

    def choose(self, action: Action) -> str:
        """Find the grip that a command asks for now.

        Parameters
        ----------
        action : Action
            What the rig gives the command.

        Returns
        -------
        str
            The grip's name. A toggle that was left between its grips takes the more open one.
        """
        if action.mode != "toggle" or action.otherwise is None:
            return action.grip
        if self._cut_short:
            return min(action.otherwise, action.grip, key=self._closure)
        return action.otherwise if self.grip == action.grip else action.grip

    def take(self, grip: str) -> None:
        """Aim for a grip, as far as each joint's travel allows.

        Parameters
        ----------
        grip : str
            A key of the rig's ``grips``.
        """
        self.grip = grip
        self._cut_short = False
        self._targets.update(self._within_travel(self._rig.grips[grip]))

    def take_open(self) -> None:
        """Aim every joint for the open end of its travel."""
        self.grip = OPEN
        self._cut_short = False
        for name, joint in self._rig.joints.items():
            open_end, closed_end = joint.travel
            self._targets[name] = open_end
            # A reckoned position can be wrong, so such a motor runs longer, into its end switch.
            may_overrun = joint.reckoned and open_end == 0
            if may_overrun:
                if name not in self._placed:
                    self.positions[name] = closed_end
                elif self.positions[name] == 0:
                    self.positions[name] = min(NUDGE, closed_end)
            self._placed.add(name)

    def drop(self) -> None:
        """Forget every target, so that nothing resumes by itself."""
        if not self._has_arrived():
            self._cut_short = True
        self._targets = {}
        self.moving = False

    def next_step(self, now: float) -> dict[str, float]:
        """Plan one step towards the targets, no longer than each joint's speed limit allows.

        Parameters
        ----------
        now : float
            The time, in seconds.

        Returns
        -------
        dict of str to float
            The positions to drive now. The caller puts those it has driven into ``positions``.
        """
        longest_s = LATE_TICK_S if self.moving else TICK_S
        elapsed_s = min(now - self.stepped_at, longest_s)
        step = {}
        for name, target in self._targets.items():
            here = self.positions[name]
            reach = self._rig.joints[name].max_speed_per_s * elapsed_s
            step[name] = min(max(target, here - reach), here + reach)
        # Judged before this step is taken, so one more follows the last. That one stops a motor.
        self.moving = not self._has_arrived()
        self.stepped_at = now
        return step

    def _has_arrived(self) -> bool:
        return all(self.positions[name] == target for name, target in self._targets.items())

    def _present_grip(self) -> str | None:
        for grip in self._rig.grips:
            if self._is_at(grip):
                return grip
        return None

    def _is_at(self, grip: str) -> bool:
        wanted = self._within_travel(self._rig.grips[grip])
        return all(math.isclose(self.positions[name], wanted[name], abs_tol=_SAME) for name in wanted)

    def _closure(self, grip: str) -> float:
        """How closed the whole hand would be in a grip. Joints that it does not name stay put."""
        positions = {**self.positions, **self._rig.grips[grip]}
        return sum(positions.values())

    def _within_travel(self, positions: Mapping[str, float]) -> dict[str, float]:
        joints = self._rig.joints
        return {name: joints[name].clamp(position) for name, position in positions.items()}
