"""Choosing the channels of a training, fold by fold, and keeping what the searches found."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from sklearn.base import clone

from mubridge_edge.board.electrodes import find_channels
from mubridge_edge.board.specs import NO_BOARD, board_for
from mubridge_edge.errors import InputError
from mubridge_train.checks import usable_channels
from mubridge_train.pipeline.pins import pin_order
from mubridge_train.pipeline.settings import DEFAULT_KEEP, TrainSettings
from mubridge_train.recordings.runs import Run, cut_epochs
from mubridge_train.registry import DEFAULT_SELECTOR, make_selector, offer
from mubridge_train.selectors.selection import Selection
from mubridge_train.selectors.static import StaticSelector


class ChannelChooser:
    """Gives the channels for any subset of the runs, having looked at that subset alone.

    ``stored`` is the ``selection`` metadata of an earlier model, whose searches are then used instead of new ones.
    """

    def __init__(
        self, runs: Sequence[Run], settings: TrainSettings, decoder: Any, pool: Any, stored: Mapping[str, Any] | None
    ) -> None:
        self.warnings: list[str] = []
        self.searches: dict[str, Selection] = {}
        self._stored = stored
        self._first = runs[0].recording
        self._order_is_given = settings.channels is not None
        fixed = settings.channels is not None and settings.select is None and not stored
        fixed = fixed and settings.keep in (None, len(settings.channels or ()))
        self.candidates = self._candidates(runs, settings.channels, fixed)
        if pool and not fixed and settings.channels is None and getattr(decoder, "pool", False) is None:
            lacking = [name for name in self.candidates if name not in pool.channels]
            self.warnings += [f"Not in the pool, and left out: {', '.join(lacking[:16])}."] if lacking else []
            self.candidates = [name for name in self.candidates if name in pool.channels]
            if not self.candidates:
                raise InputError(
                    f"The pool has none of the recordings' channels. It has {', '.join(pool.channels[:16])}."
                )
        # A network that was pretrained in a pool file starts best on the channels that it was trained on.
        default = (
            "ics" if pool and any(b.network == getattr(decoder, "name", None) for b in pool.bases) else DEFAULT_SELECTOR
        )
        self.name = "given" if fixed else stored["selector"] if stored else settings.select or default
        self.selector = None if fixed else make_selector(self.name, **settings.select_options)
        natural = self.selector.natural_size(min(DEFAULT_KEEP, len(self.candidates))) if self.selector else 0
        self.keep = settings.keep or natural or len(self.candidates)
        if settings.keep is not None and not 1 <= settings.keep <= len(self.candidates):
            raise InputError(
                f"Cannot keep {settings.keep} channels: the recordings have {len(self.candidates)} usable ones."
            )
        self.board = board_for(self.keep)
        self._with_idle = decoder.searches_with_idle or len({cue.label for run in runs for cue in run.cues}) < 2
        if self.selector:
            offer(self.selector, keep=self.keep, channels=self.candidates, rate_hz=self.board.rate_hz, pool=pool)
            offer(self.selector, seed=settings.seed, progress=settings.progress, decoder=decoder)

    def choose(self, runs: Sequence[Run]) -> list[str]:
        """The channels in pin order: that of ``settings.channels`` if there are any, else `pin_order`."""
        if self.selector is None:
            return self.candidates
        key = " ".join(sorted(run.recording.fingerprint for run in runs))
        if self._stored:
            self.searches[key] = self._recall(key, self._stored)
        elif isinstance(self.selector, StaticSelector):  # it goes by name, so it needs neither signal nor cues
            self.searches[key] = self.selector.by_name(self.candidates)
        else:
            epochs, labels, groups = cut_epochs(runs, self.candidates, self.board.rate_hz, self._with_idle)
            self.searches[key] = clone(self.selector).fit(epochs, labels, groups).selection_
        chosen = [self.candidates[i] for i in self.searches[key].at(self.keep)]
        return chosen if self._order_is_given or self.board is NO_BOARD else pin_order(chosen, self._first)

    def record(self) -> dict[str, Any]:
        """For the model's metadata. Searches are keyed by the runs that they saw; the last is the final one."""
        return {
            "selector": self.name,
            "cost": self.selector.cost_name if self.selector else None,
            "candidates": self.candidates,
            "searches": {key: dataclasses.asdict(selection) for key, selection in self.searches.items()},
        }

    def _recall(self, key: str, stored: Mapping[str, Any]) -> Selection:
        if key not in stored["searches"] or stored["candidates"] != self.candidates:
            raise InputError("--reuse needs a model whose channels were searched on these same recordings.")
        return Selection.from_json(stored["searches"][key])

    def _candidates(self, runs: Sequence[Run], wanted: Sequence[str] | None, fixed: bool) -> list[str]:
        first = runs[0].recording
        for run in runs:
            run.recording.require_names()
        if wanted is None:
            names = [name for name in first.channels if all(name in run.recording.channels for run in runs)]
            if not names:
                raise InputError("The recordings have no channel in common.")
            if len(names) < max(len(run.recording.channels) for run in runs):
                self.warnings.append(f"Only the {len(names)} channels that every recording has are considered.")
        else:
            names = [first.channels[i] for i in find_channels(wanted, first.channels, first.name)]
        for run in runs:
            recording = run.recording
            usable = usable_channels(recording.signal_uv[find_channels(names, recording.channels, recording.name)])
            if len(usable) < len(names):
                bad = ", ".join(np.delete(names, usable))
                problem = f"{bad} in {recording.name}: flat, railed or a duplicate of another channel."
                if fixed or not len(usable):
                    raise InputError(f"{problem} Choose other channels with --channels, or record again.")
                self.warnings.append(f"{problem} Left out.")
                names = [names[i] for i in usable]
        return names
