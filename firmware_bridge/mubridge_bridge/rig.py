"""What a hand can do: its joints, their limits, and the grip behind each command."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from mubridge_bridge.errors import RigError

SAFE_STATES = ("hold", "release")  # neither one powers a motion, so a fault never moves a motor
MODES = ("set", "hold", "toggle")
_USUAL_GRIPS = {"left": "open", "right": "fist"}


@dataclass(frozen=True)
class Joint:
    """One degree of freedom. Positions run from 0 (open) to 1 (closed)."""

    travel: tuple[float, float] = (0.0, 1.0)
    max_speed_per_s: float = 1.0
    start: float = 0.0
    """Where the joint is taken to be until it has been moved: no actuator here reports its position."""
    reckoned: bool = False
    """Its position is reckoned from the time that a motor has run, and drifts."""


@dataclass(frozen=True)
class Action:
    """What a command does.

    ``set`` goes to ``grip`` and stays. ``hold`` keeps ``grip`` while the command lasts and then goes to
    ``otherwise``. ``toggle`` alternates between the two.
    """

    grip: str
    mode: str = "set"
    otherwise: str | None = None


@dataclass(frozen=True)
class Rig:
    """Joints, named grips over them, and the action of each command. Checked when it is made."""

    joints: Mapping[str, Joint]
    grips: Mapping[str, Mapping[str, float]]
    commands: Mapping[str, Action] = field(default_factory=dict)
    safe_state: str = "hold"
    remember_positions: bool = True
    """False for a hand that springs back to its ``start`` when it has no power."""

    def __post_init__(self) -> None:
        _one_of("safe_state", self.safe_state, SAFE_STATES)
        if not self.joints:
            raise RigError("joints: a rig needs at least one joint.")
        for name, joint in self.joints.items():
            low, high = joint.travel
            if not 0 <= low < high <= 1:
                raise RigError(f"joints.{name}.travel: needs 0 <= low < high <= 1, got [{low}, {high}].")
            if not 0 < joint.max_speed_per_s < float("inf"):
                raise RigError(f"joints.{name}.max_speed_per_s: must be above 0, got {joint.max_speed_per_s}.")
            if not low <= joint.start <= high:
                raise RigError(f"joints.{name}.start: {joint.start} is outside the travel [{low}, {high}].")
        for name, grip in self.grips.items():
            for joint_name, position in grip.items():
                _one_of(f"grips.{name}.{joint_name}", joint_name, list(self.joints))
                if not 0 <= position <= 1:
                    raise RigError(f"grips.{name}.{joint_name}: a position runs from 0 to 1, got {position}.")
        for name, action in self.commands.items():
            _one_of(f"commands.{name}.grip", action.grip, list(self.grips))
            _one_of(f"commands.{name}.mode", action.mode, MODES)
            if action.mode != "set" or action.otherwise is not None:
                _one_of(f"commands.{name}.otherwise", action.otherwise, list(self.grips))

    def check_commands(self, names: Sequence[str]) -> None:
        """Refuse a rig with a command that the controller, which sends ``names``, would never give."""
        if not self.commands:
            raise RigError(f"commands: the rig has none. Add a table such as [commands.{names[0]}].")
        for name in self.commands:
            _one_of(f"commands.{name}", name, names)


def _one_of(key: str, value: str | None, allowed: Sequence[str]) -> None:
    if value not in allowed:
        got = "it is missing" if value is None else f"got {value!r}"
        raise RigError(f"{key}: must be one of {', '.join(allowed) or '(none defined)'}; {got}.")


def simulated_rig(commands: Sequence[str]) -> Rig:
    """A five-finger hand. As in the example rigs, ``left`` opens it and ``right`` makes a fist.

    Other commands take those grips, a pinch and a point in turn. A single command toggles the fist.
    """
    fingers = ("thumb", "index", "middle", "ring", "little")
    shapes = {"open": (0, 0, 0, 0, 0), "fist": (1, 1, 1, 1, 1), "pinch": (1, 1, 0, 0, 0), "point": (1, 0, 1, 1, 1)}
    named = {name: _USUAL_GRIPS[name] for name in commands if name in _USUAL_GRIPS}
    spare = itertools.cycle([grip for grip in shapes if grip not in named.values()])
    actions = {name: Action(named.get(name) or next(spare)) for name in commands}
    if len(commands) == 1:
        actions = {commands[0]: Action("fist", "toggle", "open")}
    grips = {name: dict(zip(fingers, map(float, shape), strict=True)) for name, shape in shapes.items()}
    return Rig(dict.fromkeys(fingers, Joint()), grips, actions)
