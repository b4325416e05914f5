"""Where the joints are and where they are going, within the rig's travel and speed limits."""

from __future__ import annotations

import math
from collections.abc import Mapping

from mubridge_bridge.rig import Action, Rig

TICK_S = 0.02  # one servo frame; the step of a motion
LATE_TICK_S = 1.5 * TICK_S  # the most that one step makes up for: catching up further would be a jump
NUDGE = 0.25  # of its stroke: how much further a motor without feedback opens when it should be open already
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
    """

    def __init__(self, rig: Rig, known: Mapping[str, float]) -> None:
        self._rig = rig
        starts = {name: joint.start for name, joint in rig.joints.items()}
        self.positions = self._within_travel({**starts, **known})
        self.moving = False
        self.stepped_at = -math.inf
        self.grip = next((name for name in rig.grips if known and self._is_at(name)), None)
        """The last grip that was asked for or found, whether or not the joints got there."""
        self._targets: dict[str, float] = {}  # only joints that have been commanded are powered
        self._placed = set(known)  # the joints whose position is more than an assumption
        self._cut_short = self.grip is None and self.positions != starts

    def choose(self, action: Action) -> str:
        """The grip that a command asks for now. A toggle that was left between its grips takes the more open."""
        if action.mode != "toggle" or action.otherwise is None:
            return action.grip
        if self._cut_short:
            return min(action.otherwise, action.grip, key=self._closure)
        return action.otherwise if self.grip == action.grip else action.grip

    def take(self, grip: str) -> None:
        """Aim for one of the rig's grips."""
        self.grip = grip
        self._cut_short = False
        self._targets.update(self._within_travel(self._rig.grips[grip]))

    def take_open(self) -> None:
        """Aim every joint for the open end of its travel."""
        self.grip = OPEN
        self._cut_short = False
        for name, joint in self._rig.joints.items():
            self._targets[name] = joint.travel[0]
            if joint.reckoned and joint.travel[0] == 0:  # its reckoning can be wrong, and its end switch stops it
                if name not in self._placed:
                    self.positions[name] = joint.travel[1]
                elif self.positions[name] == 0:
                    self.positions[name] = min(NUDGE, joint.travel[1])
            self._placed.add(name)

    def drop(self) -> None:
        """Forget every target, so that nothing resumes by itself."""
        self._cut_short |= not self._has_arrived()
        self._targets = {}
        self.moving = False

    def next_step(self, now: float) -> dict[str, float]:
        """The positions to drive now. The caller puts those that it has driven into ``positions``."""
        elapsed_s = min(now - self.stepped_at, LATE_TICK_S if self.moving else TICK_S)
        step = {}
        for name, target in self._targets.items():
            here = self.positions[name]
            reach = self._rig.joints[name].max_speed_per_s * elapsed_s
            step[name] = min(max(target, here - reach), here + reach)
        self.moving = not self._has_arrived()  # so one more step follows the last, which stops a motor
        self.stepped_at = now
        return step

    def _has_arrived(self) -> bool:
        return all(self.positions[name] == target for name, target in self._targets.items())

    def _is_at(self, grip: str) -> bool:
        wanted = self._within_travel(self._rig.grips[grip])
        return all(math.isclose(self.positions[name], wanted[name], abs_tol=_SAME) for name in wanted)

    def _closure(self, grip: str) -> float:
        return sum({**self.positions, **self._rig.grips[grip]}.values())

    def _within_travel(self, positions: Mapping[str, float]) -> dict[str, float]:
        kept = {}
        for name, position in positions.items():
            low, high = self._rig.joints[name].travel
            kept[name] = min(max(position, low), high)
        return kept
