"""From a stream of probabilities to the few commands that the wearer means."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

IDLE = "idle"  # the class of rest, which is never a command
GRASP = "grasp"  # the one command of a switch
NEVER = 1.01  # as a threshold; evidence is at most 1

POLICIES = ("accumulate", "vote")
_MAX_CONTRAST = 10
_TINY = 1e-300  # keeps a sum of probabilities that are all zero from being divided by


@dataclass(frozen=True)
class ControllerSettings:
    """How evidence builds up and when it fires.

    Evidence is a number from 0 to 1 for each class, which sums up the model's recent probabilities.

    Parameters
    ----------
    policy : {"accumulate", "vote"}, default "accumulate"
        ``accumulate`` keeps a running mean of the probabilities. ``vote`` is multi-segment fusion:
        the likeliest class gets a vote, and the evidence is each class's share of the last votes.
    threshold : float, default 0.8
        The evidence at which a command fires. Above 1, nothing ever does.
    rearm : float, default 0.5
        After a command, the evidence for every command must fall below this before the next.
    refractory_hops : int, default 10
        The least pause after a command. A hop is about 0.1 s.
    smoothing : float, default 0.25
        For ``accumulate``: the share of the way that the evidence moves to each hop's
        probabilities.
    votes : int, default 7
        For ``vote``: how many votes count.
    vote_step_hops : int, default 2
        For ``vote``: the hops from one vote to the next.
    contrast : float, default 1.0
        For ``accumulate``: the probability that is not idle's is shared among the commands in
        proportion to their probabilities raised to this power, from 1 to 10.

    Raises
    ------
    ValueError
        If a setting is out of its range.

    References
    ----------
    Padfield, N. (2022). Effective EEG Analysis for Advanced AI-Driven Motor Imagery BCI Systems.
    PhD thesis, University of Strathclyde, section 4.2.3.
    """

    policy: str = "accumulate"
    threshold: float = 0.8
    rearm: float = 0.5
    refractory_hops: int = 10
    smoothing: float = 0.25
    votes: int = 7
    vote_step_hops: int = 2
    contrast: float = 1.0

    def __post_init__(self) -> None:
        if self.policy not in POLICIES:
            raise ValueError(f"policy must be one of {', '.join(POLICIES)}; got {self.policy!r}")
        if not 1 <= self.contrast <= _MAX_CONTRAST:
            raise ValueError(f"contrast must be from 1 to {_MAX_CONTRAST}; got {self.contrast}")
        if not 0 < self.rearm <= self.threshold:
            raise ValueError(f"need 0 < rearm <= threshold; got {self.rearm} and {self.threshold}")
        can_vote = self.votes >= 1 and self.vote_step_hops >= 1
        if not (0 < self.smoothing <= 1 and can_vote and self.refractory_hops >= 0):
            raise ValueError("need 0 < smoothing <= 1, at least one vote and one hop a step, and no negative pause")


class Controller:
    """A self-paced trigger: it fires once when the evidence for a command has built up.

    It works on plain lists, since for three numbers NumPy's call overhead is most of the work.

    Parameters
    ----------
    classes : sequence of str
        The model's classes, in the order of its probabilities. All but `IDLE` are commands.
    settings : ControllerSettings
        How evidence builds up and when it fires.

    Attributes
    ----------
    evidence : list of float
        From 0 to 1, for each class.
    active : str or None
        The last command, while the evidence for it lasts.
    thresholds : dict of str to float
        For commands that are to fire at another evidence than ``settings.threshold``. None may be
        below ``settings.rearm``.
    """

    def __init__(self, classes: Sequence[str], settings: ControllerSettings) -> None:
        self.classes = tuple(classes)
        self.settings = settings
        self.thresholds: dict[str, float] = {}
        self._commands = [i for i, name in enumerate(classes) if name != IDLE]
        self.reset()

    def reset(self) -> None:
        """Drop all evidence."""
        self.evidence = [0.0] * len(self.classes)
        self.active: str | None = None
        self._armed = True
        self._pause_hops = 0
        self._hops = 0
        self._last_fired = 0  # an index into the classes
        self._votes: deque[int] = deque(maxlen=self.settings.votes)

    def interrupt(self) -> None:
        """Drop the evidence after a fault, except for a command that has fired and still lasts.

        Were that dropped too, the fault would re-arm the controller, and one long intent would
        toggle a grip twice.
        """
        fired = self._last_fired
        its_evidence = self.evidence[fired]
        votes = self._votes
        lasting = not self._armed and its_evidence >= self.settings.rearm
        self.reset()
        if lasting:
            self._armed = False
            self._last_fired = fired
            self.evidence[fired] = its_evidence
            self._votes.extend(vote for vote in votes if vote == fired)

    def update(self, probabilities: Sequence[float]) -> str | None:
        """Add one hop to the evidence.

        Parameters
        ----------
        probabilities : sequence of float
            One for each class.

        Returns
        -------
        str or None
            The command that fires on this hop, if one does.
        """
        if self.settings.policy == "vote":
            self._vote(probabilities)
        else:
            self._accumulate(probabilities)
        return self.act_on(self.evidence)

    def act_on(self, evidence: list[float]) -> str | None:
        """Do the second half of `update`, for a caller who knows what the evidence comes to.

        Parameters
        ----------
        evidence : list of float
            For each class, after this hop. It is kept, and never changed.

        Returns
        -------
        str or None
            The command that fires on this hop, if one does.
        """
        self.evidence = evidence
        best = self._commands[0]
        for i in self._commands:  # several times faster than `max` with a key
            if evidence[i] > evidence[best]:
                best = i
        if not self._armed:
            self._recover(evidence[best])
        elif evidence[best] >= self.thresholds.get(self.classes[best], self.settings.threshold):
            self._fire(best)
            return self.active
        return None

    def _vote(self, probabilities: Sequence[float]) -> None:
        if self._hops % self.settings.vote_step_hops == 0:
            indices = range(len(probabilities))
            self._votes.append(max(indices, key=probabilities.__getitem__))
            self.evidence = [self._votes.count(i) / self.settings.votes for i in indices]
        self._hops += 1

    def _accumulate(self, probabilities: Sequence[float]) -> None:
        if self.settings.contrast != 1:
            probabilities = self._contrasted(probabilities)
        rate = self.settings.smoothing
        pairs = zip(self.evidence, probabilities, strict=True)
        self.evidence = [old + rate * (new - old) for old, new in pairs]

    def _contrasted(self, probabilities: Sequence[float]) -> list[float]:
        result = list(probabilities)
        total = 0.0
        raised_total = _TINY
        for i in self._commands:
            total += result[i]
            result[i] = max(result[i], 0.0) ** self.settings.contrast
            raised_total += result[i]
        for i in self._commands:
            result[i] *= total / raised_total
        return result

    def _fire(self, index: int) -> None:
        self._armed = False
        self._pause_hops = self.settings.refractory_hops
        self._last_fired = index
        self.active = self.classes[index]

    def _recover(self, best_evidence: float) -> None:
        """After a command: see whether it has ended, and whether the next may fire."""
        rearm = self.settings.rearm
        self._pause_hops -= 1
        if self.active is not None and self.evidence[self.classes.index(self.active)] < rearm:
            self.active = None
        self._armed = self._pause_hops <= 0 and best_evidence < rearm
