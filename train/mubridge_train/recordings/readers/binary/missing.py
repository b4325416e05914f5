"""Stretches that a file marks as having no samples, such as those between runs."""

from __future__ import annotations

import numpy as np

from mubridge_train.recordings.readers.options import Contents
from mubridge_train.recordings.recording import Event

_MOST_MISSING = 0.5  # of the samples; with more, something else is wrong, and `assemble` says where


def stretches(mask: np.ndarray) -> list[tuple[int, int]]:
    """Find where a condition holds without a break.

    Parameters
    ----------
    mask : ndarray of bool, shape (samples,)
        Whether it holds at each sample.

    Returns
    -------
    list of (int, int)
        The first sample of each stretch, and the first after it.
    """
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def bridge_missing(contents: Contents, rate_hz: float) -> None:
    """Draw a straight line through each stretch of NaN and mark it ``BAD_missing``, in place.

    The line keeps the filters from ringing, and the mark keeps it out of training.

    Parameters
    ----------
    contents : Contents
        Its ``samples``, ``events`` and ``warnings`` are changed.
    rate_hz : float
        Samples a second.
    """
    missing = np.isnan(contents.samples).any(axis=0)
    if not missing.any() or missing.mean() > _MOST_MISSING:
        return
    for row in contents.samples:
        absent = np.isnan(row)
        row[absent] = np.interp(np.flatnonzero(absent), np.flatnonzero(~absent), row[~absent])
    gaps = [Event(start / rate_hz, (stop - start) / rate_hz, "BAD_missing") for start, stop in stretches(missing)]
    contents.events = [*contents.events, *gaps]
    contents.warnings.append(
        f"Samples are missing in {len(gaps)} places, {missing.sum() / rate_hz:.3g} s in all. "
        "They are marked BAD_missing and not trained on."
    )
