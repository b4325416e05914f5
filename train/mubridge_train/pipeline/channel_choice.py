"""Choosing the channels of a training, fold by fold, and keeping what the searches found."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence

import numpy as np
from sklearn.base import clone

from mubridge_edge.board.electrodes import channels_in_common, find_channels
from mubridge_edge.board.specs import NO_BOARD, RAILED_COUNTS, UV_PER_COUNT, board_for
from mubridge_edge.control.controller import IDLE
from mubridge_edge.control.records import Certainty, SearchRecord, SelectionRecord
from mubridge_edge.errors import InputError
from mubridge_train.checks import usable_channels
from mubridge_train.decoders.base import Decoder
from mubridge_train.pipeline.certainty import Choices, certainty_of
from mubridge_train.pipeline.cued_fit import has_one_command
from mubridge_train.pipeline.pins import pin_order
from mubridge_train.pipeline.settings import DEFAULT_KEEP, TrainSettings
from mubridge_train.pools.pool import Pool
from mubridge_train.recordings.recording import Recording
from mubridge_train.recordings.runs import Run, cut_epochs
from mubridge_train.registry import DEFAULT_SELECTOR, make_selector, with_preset
from mubridge_train.selectors.base import Selector, SelectorContext
from mubridge_train.selectors.selection import Selection
from mubridge_train.selectors.static import StaticSelector

_GIVEN = "given"  # in place of a selector's name, when the user names the whole montage
_MOST_RAILED = 0.25  # of a run; a channel that is railed for longer costs more trials than it is worth
_ALL_RAILED = 0.9  # the same for a channel that the user asked for
_LISTED = 16  # channels in a message


class ChannelChooser:
    """Gives the channels for any subset of the runs, having looked at that subset alone.

    Parameters
    ----------
    runs : sequence of Run
        All of the person's. A channel must be usable in each to be a candidate.
    settings : TrainSettings
        Names the selector, the number of channels, or the channels themselves.
    decoder : Decoder
        What the channels are for.
    pool : Pool or None
        Other people's data.
    stored : SelectionRecord or None
        That of an earlier model, whose searches are then used instead of new ones.

    Attributes
    ----------
    name : str
        The selector's, or ``given``.
    selector : Selector or None
        None if the montage was given.
    candidates : list of str
        The channels to choose from.
    keep : int
        How many are chosen.
    board : Board
        The smallest that has that many inputs.
    searches : dict of Selection
        What each call of `choose` found, by the fingerprints of its runs.
    warnings : list of str
        About channels that were left out.
    """

    def __init__(
        self,
        runs: Sequence[Run],
        settings: TrainSettings,
        decoder: Decoder,
        pool: Pool | None,
        stored: SelectionRecord | None,
    ) -> None:
        self.warnings: list[str] = []
        self.searches: dict[str, Selection] = {}
        self._stored = stored
        self._first = runs[0].recording
        self._order_is_given = settings.channels is not None
        self._with_idle = decoder.searches_with_idle or has_one_command(runs)

        is_given = _names_whole_montage(settings) and not stored
        self.candidates = self._find_candidates([run.recording for run in runs], settings.channels, is_given)
        if pool and decoder.uses_pool and settings.channels is None:
            self._narrow_to(pool)

        self.name = _GIVEN
        self.selector: Selector | None = None
        if not is_given:
            has_a_choice = len(self.candidates) > (settings.keep or DEFAULT_KEEP)
            can_search = has_a_choice and any(run.cues for run in runs)
            self.name = _selector_name(settings, decoder, pool, stored, can_search)
            self.selector = make_selector(self.name, **with_preset(settings.select_options, settings.preset))
        self.keep = self._how_many(settings.keep)
        self.board = board_for(self.keep)
        if self.selector is not None:
            context = SelectorContext(
                keep=self.keep,
                channels=self.candidates,
                rate_hz=self.board.rate_hz,
                pool=pool,
                seed=settings.seed,
                progress=settings.progress,
                decoder=decoder,
            )
            self.selector.set_context(context)
        if pool and self._on_pool and not stored:
            self._check_classes(pool, runs)

    def choose(self, runs: Sequence[Run]) -> list[str]:
        """Choose the channels for a fit.

        Parameters
        ----------
        runs : sequence of Run
            Its training runs.

        Returns
        -------
        list of str
            In pin order: that of ``settings.channels`` if there are any, else as `pin_order` gives it.
        """
        if self.selector is None:
            return self.candidates
        key = search_key(runs)
        if self._stored:
            selection = self._recall(key, self._stored)
        elif self.searches and self.selector.chooses_on_pool:
            selection = next(iter(self.searches.values()))
        else:
            selection = self._search(self.selector, runs)
        self.searches[key] = selection
        chosen = [self.candidates[i] for i in selection.at(self.keep)]
        if self._order_is_given or self.board is NO_BOARD:
            return chosen
        return pin_order(chosen, self._first)

    def certainty(self, runs: Sequence[Run], parts: Sequence[Run]) -> Certainty | None:
        """Search a few times more, and say how sure the choice is.

        Parameters
        ----------
        runs : sequence of Run
            Those of the final fit.
        parts : sequence of Run
            Those that were held out in turn. `choose` has seen the others of each.

        Returns
        -------
        Certainty or None
            None if there was no search, or nothing to choose or to hold out.
        """
        selector = self.selector
        if selector is None or isinstance(selector, StaticSelector) or self.keep == len(self.candidates) or not parts:
            return None
        folds = [[other for other in parts if other is not part] for part in parts]
        by_fold = [self.searches[search_key(fold)].at(self.keep) for fold in folds]
        final = self.searches[search_key(runs)].at(self.keep)
        every = [final] if self._on_pool else [*by_fold, final]
        for variant in [] if self._stored else selector.variants():
            with contextlib.suppress(InputError):  # half of a pool may be too little, and the model is made
                every.append(self._search(variant, runs).at(self.keep))
        return certainty_of(Choices(by_fold, final, every), self.candidates, parts, self.board.rate_hz)

    def record(self) -> SelectionRecord:
        """Describe the searches so far, for the model's metadata.

        Returns
        -------
        SelectionRecord
            Its last search is the final one.
        """
        return SelectionRecord(
            selector=self.name,
            cost=self.selector.cost_name if self.selector else None,
            candidates=self.candidates,
            on_pool=self._on_pool,
            searches={
                key: SearchRecord(ranking=found.ranking, weights=found.weights, subsets=found.subsets)
                for key, found in self.searches.items()
            },
        )

    @property
    def _on_pool(self) -> bool:
        if self._stored:
            return self._stored.get("on_pool", False)
        return self.selector is not None and self.selector.chooses_on_pool

    def _check_classes(self, pool: Pool, runs: Sequence[Run]) -> None:
        theirs = sorted(set(pool.classes) - {IDLE})
        own = sorted({cue.label for run in runs for cue in run.cues})
        if theirs != own:
            self.warnings.append(
                f"The channels are chosen for the pool's {', '.join(theirs)}, and these recordings cue "
                f"{', '.join(own)}. --select-option on_pool=false chooses on the recordings."
            )

    def _search(self, selector: Selector, runs: Sequence[Run]) -> Selection:
        if isinstance(selector, StaticSelector):  # it goes by name, so it needs neither signal nor cues
            return selector.by_name(self.candidates)
        epochs, labels, groups = cut_epochs(runs, self.candidates, self.board.rate_hz, self._with_idle)
        return clone(selector).fit(epochs, labels, groups).selection_

    def _recall(self, key: str, stored: SelectionRecord) -> Selection:
        if key not in stored["searches"] or stored["candidates"] != self.candidates:
            raise InputError("--reuse needs a model whose channels were searched on these same recordings.")
        return Selection.from_json(stored["searches"][key])

    def _how_many(self, asked: int | None) -> int:
        available = len(self.candidates)
        natural = available
        if self.selector is not None:
            natural = self.selector.natural_size(min(DEFAULT_KEEP, available))
        if asked is None:
            return natural or available
        if not 1 <= asked <= available:
            raise InputError(f"Cannot keep {asked} channels: the recordings have {available} usable ones.")
        return asked

    def _find_candidates(
        self, recordings: Sequence[Recording], wanted: Sequence[str] | None, all_needed: bool
    ) -> list[str]:
        for recording in recordings:
            recording.require_names()
        first = recordings[0]
        if wanted is None:
            names = self._in_common(recordings)
        else:
            names = [first.channels[i] for i in find_channels(wanted, first.channels, first.name)]
        for recording in recordings:
            names = self._usable_in(recording, names, all_needed)
        return names

    def _in_common(self, recordings: Sequence[Recording]) -> list[str]:
        names = list(channels_in_common([recording.channels for recording in recordings]))
        if not names:
            raise InputError("The recordings have no channel in common.")
        if any(len(recording.channels) > len(names) for recording in recordings):
            self.warnings.append(f"Only the {len(names)} channels that every recording has are considered.")
        return names

    def _usable_in(self, recording: Recording, names: list[str], all_needed: bool) -> list[str]:
        signal_uv = recording.signal_uv[find_channels(names, recording.channels, recording.name)]
        most_railed = _ALL_RAILED if all_needed else _MOST_RAILED
        usable = [names[i] for i in usable_channels(signal_uv) if _railed_share(signal_uv[i]) <= most_railed]
        unusable = [name for name in names if name not in usable]
        if unusable:
            problem = f"{', '.join(unusable)} in {recording.name}: flat, railed or a duplicate of another channel."
            if not usable:
                raise InputError(f"{problem} That is all of them: check --unit, or record again.")
            if all_needed:
                raise InputError(f"{problem} Choose other channels with --channels, or record again.")
            self.warnings.append(f"{problem} Left out.")
        return usable

    def _narrow_to(self, pool: Pool) -> None:
        lacking = [name for name in self.candidates if name not in pool.channels]
        if lacking:
            self.warnings.append(f"Not in the pool, and left out: {', '.join(lacking[:_LISTED])}.")
        self.candidates = [name for name in self.candidates if name in pool.channels]
        if not self.candidates:
            raise InputError(
                f"The pool has none of the recordings' channels. It has {', '.join(pool.channels[:_LISTED])}."
            )


def search_key(runs: Sequence[Run]) -> str:
    """Name a channel search, as a model's metadata does.

    Parameters
    ----------
    runs : sequence of Run
        Those that it saw, in any order.

    Returns
    -------
    str
        Their fingerprints.
    """
    return " ".join(sorted(run.recording.fingerprint for run in runs))


def _railed_share(signal_uv: np.ndarray) -> float:
    """How much of the time a board's guard would refuse a channel for its level."""
    return float(np.mean(np.abs(signal_uv) > RAILED_COUNTS * UV_PER_COUNT))


def _names_whole_montage(settings: TrainSettings) -> bool:
    if settings.channels is None or settings.select is not None:
        return False
    return settings.keep in (None, len(settings.channels))


def _selector_name(
    settings: TrainSettings, decoder: Decoder, pool: Pool | None, stored: SelectionRecord | None, can_search: bool
) -> str:
    if stored:
        return stored["selector"]
    if settings.select:
        return settings.select
    # A network that was pretrained in a pool file starts best on the channels that it was trained on.
    if pool and any(base.network == decoder.network_name for base in pool.bases):
        return "ics"
    # Options without a name are those of `static`, such as its group.
    return decoder.default_selector if can_search and not settings.select_options else DEFAULT_SELECTOR
