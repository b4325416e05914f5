"""Playing a run through a model file, exactly as the device would."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mubridge_edge.board.hops import Hop
from mubridge_edge.control.controller import Controller, ControllerSettings
from mubridge_edge.control.decider import Decider
from mubridge_edge.control.model import Model
from mubridge_train.recordings.runs import GRACE_S, Run


class Command(NamedTuple):
    """A command that the controller gave.

    Attributes
    ----------
    time_s : float
        The end of the hop that fired it, from the start of the run.
    name : str
        Its class.
    """

    time_s: float
    name: str


@dataclass(frozen=True, eq=False)
class Stream:
    """What a model file made of one run, hop by hop.

    Attributes
    ----------
    run : Run
        What was played.
    classes : tuple of str
        The model's.
    hop_s : float
        The time between decisions.
    window_s : float
        The signal behind each.
    probabilities : ndarray, shape (hops, classes)
        The model's output.
    sound : ndarray of bool, shape (hops,)
        Whether the guard found a hop's whole window free of faults.
    """

    run: Run
    classes: tuple[str, ...]
    hop_s: float
    window_s: float
    probabilities: np.ndarray
    sound: np.ndarray

    @property
    def ends_s(self) -> np.ndarray:
        """When each hop ends, from the start of the run."""
        return np.arange(1, len(self.sound) + 1) * self.hop_s

    @functools.cached_property
    def rest_s(self) -> float:
        """How much of the run is rest, as `is_rest` has it."""
        return float(self.is_rest(self.ends_s).sum() * self.hop_s)

    def commands(self, settings: ControllerSettings) -> tuple[list[Command], np.ndarray]:
        """Run a controller over the probabilities, as the live loop does.

        Parameters
        ----------
        settings : ControllerSettings
            Of that controller.

        Returns
        -------
        commands : list of Command
            In order.
        evidence : ndarray, shape (hops, classes)
            After each hop.
        """
        controller = Controller(self.classes, settings)
        commands = []
        evidence = []
        hops = zip(self.probabilities.tolist(), self.sound.tolist(), strict=True)
        for number, (probabilities, sound) in enumerate(hops, 1):
            if sound:
                name = controller.update(probabilities)
                if name is not None:
                    commands.append(Command(number * self.hop_s, name))
            else:
                controller.interrupt()
            evidence.append(controller.evidence)
        return commands, np.array(evidence).reshape(-1, len(self.classes))

    def commands_given(self, settings: ControllerSettings, evidence: list[list[float]]) -> list[Command]:
        """Give the same commands as `commands`, sooner, from the evidence at another threshold.

        A threshold changes the evidence only after a fault, through which a command's is kept.

        Parameters
        ----------
        settings : ControllerSettings
            Of the controller.
        evidence : list of list of float
            What `commands` gave for settings that differ at most in ``threshold`` and ``rearm``.

        Returns
        -------
        list of Command
            In order.
        """
        if settings.policy == "vote":  # equal evidence can hide votes in another order
            return self.commands(settings)[0]
        controller = Controller(self.classes, settings)
        commands = []
        before = controller.evidence
        for index, (after, sound) in enumerate(zip(evidence, self.sound.tolist(), strict=True)):
            name = None
            if not sound:
                controller.interrupt()
            elif controller.evidence == before:
                name = controller.act_on(after)
            else:
                name = controller.update(self.probabilities[index].tolist())
            if name is not None:
                commands.append(Command((index + 1) * self.hop_s, name))
            before = after
        return commands

    def is_rest(self, times_s: np.ndarray) -> np.ndarray:
        """Say at which times a command would be a false activation.

        Parameters
        ----------
        times_s : ndarray, shape (times,)
            From the start of the run.

        Returns
        -------
        ndarray of bool, shape (times,)
            False during a cue or an ignored stretch, and for a second after it.
        """
        rest = np.ones(len(times_s), bool)
        for event in [*self.run.cues, *self.run.ignored]:
            before = times_s <= event.onset_s
            after = times_s > event.onset_s + event.duration_s + GRACE_S
            rest &= before | after
        return rest


def stream_run(model: Model, run: Run, counts: np.ndarray | None = None) -> Stream:
    """Play a run through the guard and the model file.

    Parameters
    ----------
    model : Model
        Its state starts afresh.
    run : Run
        It must have the model's channels, at any rate.
    counts : ndarray, shape (channels, samples), optional
        Play these instead of the run's own signal.

    Returns
    -------
    Stream
        The decisions.
    """
    metadata = model.metadata
    if counts is None:
        counts = run.recording.counts(metadata.channels, metadata.sample_rate)
    decider = Decider(model)
    decisions = [decider.decide(Hop(hop)) for hop in split_hops(counts, metadata.hop)]
    probabilities = np.array([decision.probabilities for decision in decisions])
    return Stream(
        run,
        metadata.classes,
        hop_s=metadata.hop / metadata.sample_rate,
        window_s=metadata.window / metadata.sample_rate,
        probabilities=probabilities.reshape(-1, len(metadata.classes)),
        sound=np.array([decision.sound for decision in decisions], bool),
    )


def split_hops(counts: np.ndarray, hop: int) -> list[np.ndarray]:
    """Cut a signal into whole hops.

    Parameters
    ----------
    counts : ndarray, shape (channels, samples)
        Samples left over at its end are dropped.
    hop : int
        The samples in a hop.

    Returns
    -------
    list of ndarray, shape (channels, hop)
        Views of ``counts``.
    """
    return [counts[:, start : start + hop] for start in range(0, counts.shape[1] - hop + 1, hop)]
