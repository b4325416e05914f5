"""The report's chart of what each further channel is worth."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import cast

import numpy as np
from matplotlib.ticker import MaxNLocator

from mubridge_edge.control.metadata import Metadata
from mubridge_export.summaries import Covariance
from mubridge_train.decoders.context import DecoderContext
from mubridge_train.pipeline.channel_choice import search_key
from mubridge_train.pipeline.trainer import Trained
from mubridge_train.recordings.runs import Run, cut_epochs
from mubridge_train.report.page import COLOURS, GREY, Page
from mubridge_train.report.summary import search_front
from mubridge_train.selectors.static import motor_order

_SIZES = (2, 3, 4, 6, 8, 12, 16)


def add_channel_counts(page: Page, trained: Trained) -> None:
    """Add a plot of what each further channel is worth.

    It is the Pareto front of the channel search if that tried several sizes. Otherwise it shows
    the model's own held-out accuracy, beside that of the same decoder on other numbers of channels.

    Parameters
    ----------
    page : Page
        Gets a new section.
    trained : Trained
        A model with held-out scores.
    """
    if search_front(trained.metadata):
        _add_front(page, trained.metadata)
    else:
        _add_accuracies(page, trained)


def accuracies_by_size(trained: Trained) -> dict[int, float]:
    """Fit a model's decoder on more and on fewer channels, leaving each run out in turn.

    Parameters
    ----------
    trained : Trained
        A model with held-out scores. Each fold takes the channels in the order of its own search.

    Returns
    -------
    dict of int to float
        Trial accuracy by number of channels. The model's own number has the model's own score, and
        is the only one for a decoder that is slow to fit.
    """
    metadata = trained.metadata
    accuracies = {len(metadata.channels): cast(float, metadata.scores["trial_accuracy"])}
    decoder = copy.deepcopy(trained.fit.decoder)
    if decoder.search_population is not None or decoder.network_name:
        return accuracies
    parts = [stream.run for stream in trained.held_out]
    rankings = [_ranked(metadata, [other for other in parts if other is not part])[: _SIZES[-1]] for part in parts]
    names = sorted({name for ranking in rankings for name in ranking})
    epochs, labels, groups = cut_epochs(parts, names, metadata.sample_rate, with_idle=True)
    features = decoder.epoch_features(epochs)
    scored = metadata.scores["classes"]
    for size in _SIZES:
        if size in accuracies or size > min(map(len, rankings)):
            continue
        right: list[bool] = []
        for group, ranking in enumerate(rankings):
            picks = [names.index(name) for name in ranking[:size]]
            own = features[:, :, :, picks]
            if isinstance(decoder.summary(), Covariance):
                own = own[..., picks]
            tested = (groups == group) & np.isin(labels, scored)
            if tested.any():
                decoder.set_context(DecoderContext(channels=ranking[:size]))
                decoder.fit_windows(own[groups != group], labels[groups != group])
                probabilities = decoder.predict_windows(own[tested]).mean(1)
                probabilities[:, ~np.isin(decoder.classes_, scored)] = 0
                right.extend(decoder.classes_[probabilities.argmax(1)] == labels[tested])
        accuracies[size] = float(np.mean(right))
    return dict(sorted(accuracies.items()))


def _add_front(page: Page, metadata: Metadata) -> None:
    sizes, costs = zip(*search_front(metadata), strict=True)
    label = metadata.selection["cost"]
    page.section("Pareto front of the channel search")
    with page.figure(f"{label} against the number of channels") as figure:
        axes = figure.add_subplot(xlabel="channels", ylabel=label)
        axes.plot(sizes, costs, "o-", color=COLOURS[0])
        axes.axvline(len(metadata.channels), color=COLOURS[1], linestyle=":", label="kept")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.legend()
    page.paragraph("The search saw these trials, so its costs are optimistic.")


def _add_accuracies(page: Page, trained: Trained) -> None:
    metadata = trained.metadata
    scores = metadata.scores
    kept = len(metadata.channels)
    percents = {size: 100 * accuracy for size, accuracy in accuracies_by_size(trained).items()}
    low, high = 100 * np.array(scores["interval"])
    page.section("Accuracy against channel count")
    with page.figure("trial accuracy, % against the number of channels") as figure:
        axes = figure.add_subplot(xlabel="channels", ylabel="trial accuracy, %")
        axes.plot(list(percents), list(percents.values()), "o-", color=COLOURS[0])
        axes.vlines(kept, low, high, color=COLOURS[1])
        axes.plot(kept, percents[kept], "D", color=COLOURS[1], label=f"this model, {percents[kept]:.1f}%")
        axes.axhline(100 * cast(float, scores["chance"]), color=GREY, linestyle="--", label="chance")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.legend()
    others = "This decoder is too slow to fit for other numbers."
    if len(percents) > 1:
        others = "The other points are its decoder fitted again on the trials alone, with one run left out."
    page.paragraph(f"The diamond is this model, with its 95% interval. {others}")


def _ranked(metadata: Metadata, runs: Sequence[Run]) -> list[str]:
    """What a search of those runs alone found, best first; without one, the kept channels from the hand areas out."""
    search = metadata.selection.get("searches", {}).get(search_key(runs))
    if search and search["ranking"]:
        return [metadata.selection["candidates"][i] for i in search["ranking"]]
    motor = [metadata.channels[i] for i in motor_order(metadata.channels)]
    return motor + [name for name in metadata.channels if name not in motor]
