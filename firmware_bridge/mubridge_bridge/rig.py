"""What a hand can do: its joints, their limits, and the grip behind each command."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from mubridge_bridge.errors import RigError

SAFE_STATES = ("hold", "release")  # neither one powers a motion, so a fault never moves a motor
MODES = ("set", "hold", "toggle")

# The simulated hand
_FINGERS = ("thumb", "index", "middle", "ring", "little")
_SHAPES = {
    "open": (0.0, 0.0, 0.0, 0.0, 0.0),
    "fist": (1.0, 1.0, 1.0, 1.0, 1.0),
    "pinch": (1.0, 1.0, 0.0, 0.0, 0.0),
    "point": (1.0, 0.0, 1.0, 1.0, 1.0),
}
_USUAL_GRIPS = {"left": "open", "right": "fist"}


@dataclass(frozen=True)
class Joint:
    """One degree of freedom and its limits. Positions run from 0 (open) to 1 (closed).

    Parameters
    ----------
    travel : (float, float), default (0.0, 1.0)
        The lowest and the highest position that it may be sent to.
    max_speed_per_s : float, default 1.0
        The most that its position may change in a second.
    start : float, default 0.0
        Where it is taken to be until it has been moved: no actuator here reports its position.
    reckoned : bool, default False
        Whether its position is reckoned from the time that a motor has run, and so drifts. If its
        travel starts at 0, an opening runs it further than should be needed, into its end switch.
    """

    travel: tuple[float, float] = (0.0, 1.0)
    max_speed_per_s: float = 1.0
    start: float = 0.0
    reckoned: bool = False

    def clamp(self, position: float) -> float:
        """Bring a position within the travel.

        Parameters
        ----------
        position : float
            Any position, even one below 0 or above 1.

        Returns
        -------
        float
            The nearest position that the joint may take.
        """
        low, high = self.travel
        return min(max(position, low), high)


@dataclass(frozen=True)
class Action:
    """What a command does.

    Parameters
    ----------
    grip : str
        The name of one of the rig's grips.
    mode : {"set", "hold", "toggle"}, default "set"
        "set" goes to ``grip`` and stays. "hold" keeps ``grip`` while the command lasts and then
        goes to ``otherwise``. "toggle" alternates between the two.
    otherwise : str, optional
        The second grip, which "hold" and "toggle" need.
    optional : bool, default False
        Whether the rig also fits a model that lacks this command.
    """

    grip: str
    mode: str = "set"
    otherwise: str | None = None
    optional: bool = False


@dataclass(frozen=True)
class Rig:
    """What a hand may do: its joints, named grips over them, and the action of each command.

    Parameters
    ----------
    joints : mapping of str to Joint
        At least one, by name.
    grips : mapping of str to mapping of str to float
        For each grip, its joints' positions from 0 to 1. A joint that it leaves out is not moved.
    commands : mapping of str to Action, optional
        By the name of a model's class. A class without an entry does nothing.
    safe_state : {"hold", "release"}, default "hold"
        What a fault does: stop the joints where they are, or switch the outputs off.
    remember_positions : bool, default True
        Whether the next run starts from where this one leaves the joints. False for a hand that
        springs back to its ``start`` when it has no power.
    false_per_minute : mapping of str to float, optional
        For some grips, how often in a minute of rest a command may take the hand there unasked.

    Raises
    ------
    RigError
        If a value is out of range or a name is unknown. The message begins with its key.
    """

    joints: Mapping[str, Joint]
    grips: Mapping[str, Mapping[str, float]]
    commands: Mapping[str, Action] = field(default_factory=dict)
    safe_state: str = "hold"
    remember_positions: bool = True
    false_per_minute: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        _one_of("safe_state", self.safe_state, SAFE_STATES)
        if not self.joints:
            raise RigError("joints: a rig needs at least one joint.")
        for name, joint in self.joints.items():
            _check_joint(f"joints.{name}", joint)
        for name, grip in self.grips.items():
            _check_grip(f"grips.{name}", grip, list(self.joints))
        for name, action in self.commands.items():
            _check_action(f"commands.{name}", action, list(self.grips))
        for name, budget in self.false_per_minute.items():
            _one_of(f"false_per_minute.{name}", name, list(self.grips))
            if not 0 <= budget < math.inf:
                raise RigError(f"false_per_minute.{name}: must be 0 or more, got {budget}.")

    def opens(self, grip: str) -> bool:
        """Tell whether going to a grip lets go.

        Parameters
        ----------
        grip : str
            A key of ``grips``.

        Returns
        -------
        bool
            True for the most open of all grips, and for the more open of a toggle's two.
        """
        pairs = [(action.grip, action.otherwise) for action in self.commands.values() if action.otherwise]
        return any(grip == min(choice, key=self._closure) for choice in [self.grips, *pairs])

    def _closure(self, grip: str) -> float:
        positions = self.grips[grip].values()
        return sum(positions) / max(len(positions), 1)

    def check_commands(self, names: Sequence[str]) -> None:
        """Refuse a rig that does not fit a model.

        Parameters
        ----------
        names : sequence of str
            The commands that the model can give.

        Raises
        ------
        RigError
            If the rig has none of them, or one that the model would never give and that is not optional.
        """
        if not self.commands:
            raise RigError(f"commands: the rig has none. Add a table such as [commands.{names[0]}].")
        fits_at_all = any(name in names for name in self.commands)
        for name, action in self.commands.items():
            if not (action.optional and fits_at_all):
                _one_of(f"commands.{name}", name, names)


def simulated_rig(commands: Sequence[str]) -> Rig:
    """Make the rig of a five-finger hand, for a run without a rig file.

    Parameters
    ----------
    commands : sequence of str
        The commands that the model can give. A single one, whatever its name, toggles the fist. Of
        several, "left" opens the hand, "right" makes a fist, and others take the remaining grips
        in turn.

    Returns
    -------
    Rig
        With the grips "open", "fist", "pinch" and "point", and default limits.
    """
    joints = dict.fromkeys(_FINGERS, Joint())
    grips = {name: dict(zip(_FINGERS, shape, strict=True)) for name, shape in _SHAPES.items()}
    return Rig(joints, grips, _simulated_actions(commands))


def _simulated_actions(commands: Sequence[str]) -> dict[str, Action]:
    if len(commands) == 1:
        return {commands[0]: Action("fist", "toggle", "open")}
    usual = {name: _USUAL_GRIPS[name] for name in commands if name in _USUAL_GRIPS}
    spare = itertools.cycle([grip for grip in _SHAPES if grip not in usual.values()])
    actions = {}
    for name in commands:
        if name in usual:
            actions[name] = Action(usual[name])
        else:
            actions[name] = Action(next(spare))
    return actions


def _check_joint(key: str, joint: Joint) -> None:
    low, high = joint.travel
    if not 0 <= low < high <= 1:
        raise RigError(f"{key}.travel: needs 0 <= low < high <= 1, got [{low}, {high}].")
    if not 0 < joint.max_speed_per_s < math.inf:
        raise RigError(f"{key}.max_speed_per_s: must be above 0, got {joint.max_speed_per_s}.")
    if not low <= joint.start <= high:
        raise RigError(f"{key}.start: {joint.start} is outside the travel [{low}, {high}].")


def _check_grip(key: str, grip: Mapping[str, float], joints: Sequence[str]) -> None:
    for name, position in grip.items():
        _one_of(f"{key}.{name}", name, joints)
        if not 0 <= position <= 1:
            raise RigError(f"{key}.{name}: a position runs from 0 to 1, got {position}.")


def _check_action(key: str, action: Action, grips: Sequence[str]) -> None:
    _one_of(f"{key}.grip", action.grip, grips)
    _one_of(f"{key}.mode", action.mode, MODES)
    if action.mode != "set" or action.otherwise is not None:
        _one_of(f"{key}.otherwise", action.otherwise, grips)


def _one_of(key: str, value: str | None, allowed: Sequence[str]) -> None:
    if value not in allowed:
        choices = ", ".join(allowed) or "(none defined)"
        got = "it is missing" if value is None else f"got {value!r}"
        raise RigError(f"{key}: must be one of {choices}; {got}.")
