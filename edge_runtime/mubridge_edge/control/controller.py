"""From a stream of probabilities to the few commands that the wearer means."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

IDLE = "idle"  # the class of rest, which is never a command

POLICIES = ("accumulate", "vote")


@dataclass(frozen=True)
class ControllerSettings:
    """How evidence builds up and when it fires.

    ``accumulate`` moves the evidence ``smoothing`` of the way to each hop's probabilities. ``vote`` is
    multi-segment fusion: every ``vote_step_hops`` the likeliest class gets a vote, and the evidence is each
    class's share of the last ``votes``. A threshold above 1 never fires.
    """

    policy: str = "accumulate"
    threshold: float = 0.8
    rearm: float = 0.5
    """After a command, the evidence for every command must fall below this before the next."""
    refractory_hops: int = 10
    smoothing: float = 0.25
    votes: int = 7
    vote_step_hops: int = 2
    contrast: float = 1.0
    """For ``accumulate``: what is not idle is shared among the commands by their probabilities to this power."""

    def __post_init__(self) -> None:
        if self.policy not in POLICIES:
            raise ValueError(f"policy must be one of {', '.join(POLICIES)}; got {self.policy!r}")
        if not 1 <= self.contrast <= 10:
            raise ValueError(f"contrast must be from 1 to 10; got {self.contrast}")
        if not 0 < self.rearm <= self.threshold:
            raise ValueError(f"need 0 < rearm <= threshold; got {self.rearm} and {self.threshold}")
        if not (0 < self.smoothing <= 1 and self.votes >= 1 and self.vote_step_hops >= 1 and self.refractory_hops >= 0):
            raise ValueError("need 0 < smoothing <= 1, at least one vote and one hop a step, and no negative pause")


class Controller:
    """A self-paced trigger. Plain lists: for three numbers NumPy's call overhead is most of the work."""

    def __init__(self, classes: Sequence[str], settings: ControllerSettings) -> None:
        self.classes, self.settings = tuple(classes), settings
        self._commands = [i for i, name in enumerate(classes) if name != IDLE]
        self.reset()

    def reset(self) -> None:
        """Drop all evidence."""
        self.evidence = [0.0] * len(self.classes)
        self.active: str | None = None
        """The last command, while the evidence for it lasts."""
        self._armed = True
        self._pause = self._hops = self._last = 0
        self._votes: deque[int] = deque(maxlen=self.settings.votes)

    def interrupt(self) -> None:
        """Drop the evidence after a fault, except for a command that has fired and still lasts.

        Were that dropped too, the fault would re-arm the controller, and one long intent would toggle a grip twice.
        """
        last, evidence, votes = self._last, self.evidence, self._votes
        lasting = not self._armed and evidence[last] >= self.settings.rearm
        self.reset()
        if lasting:
            self._armed, self._last, self.evidence[last] = False, last, evidence[last]
            self._votes.extend(vote for vote in votes if vote == last)

    def update(self, probabilities: Sequence[float]) -> str | None:
        """Take one hop's probabilities; return the command that they fire, if any."""
        settings = self.settings
        if settings.policy == "vote":
            if self._hops % settings.vote_step_hops == 0:
                self._votes.append(max(range(len(probabilities)), key=probabilities.__getitem__))
                self.evidence = [self._votes.count(i) / settings.votes for i in range(len(probabilities))]
            self._hops += 1
        else:
            rate = settings.smoothing
            probabilities = probabilities if settings.contrast == 1 else self._contrasted(probabilities)
            self.evidence = [old + rate * (new - old) for old, new in zip(self.evidence, probabilities, strict=True)]
        evidence = self.evidence
        best = max(self._commands, key=evidence.__getitem__)
        if not self._armed:
            self._pause -= 1
            if self.active is not None and evidence[self.classes.index(self.active)] < settings.rearm:
                self.active = None
            self._armed = self._pause <= 0 and evidence[best] < settings.rearm
        elif evidence[best] >= settings.threshold:
            self._armed, self._pause, self.active = False, settings.refractory_hops, self.classes[best]
            self._last = best
            return self.active
        return None

    def _contrasted(self, probabilities: Sequence[float]) -> list[float]:
        result, total, raised = list(probabilities), 0.0, 1e-300
        for i in self._commands:
            total += result[i]
            result[i] = max(result[i], 0.0) ** self.settings.contrast
            raised += result[i]
        for i in self._commands:
            result[i] *= total / raised
        return result
