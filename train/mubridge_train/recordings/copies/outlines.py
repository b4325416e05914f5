"""Finding where two recordings might hold the same signal, quickly enough to try every pair."""

from __future__ import annotations

import math
import weakref
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from mubridge_train.recordings.copies.baseband import (
    RATE_HZ,
    TINY,
    WIDTH_HZ,
    band_spectra,
    in_time,
    levelled,
    repeats,
    whitened,
)
from mubridge_train.recordings.recording import Recording

SHORTEST_S = 1.5  # less signal than this can match by chance
_SHORTEST = round(SHORTEST_S * RATE_HZ)
_STRETCHES_S = (2, 4, 8, 16, 32)
_TREND_S = 0.15  # slower changes of power follow the cues, and so are alike in different runs
_SEARCHED_EPOCHS = 3
_SPARE_LENGTH = 1.3  # a transform up to this much too long is quicker than making another
# A score of unrelated signals is about exponential, so the best of n lags is about log(n).
MARGIN = 4.5  # which about one in a hundred unrelated pairs passes
STRICT_MARGIN = 8.0  # which under one in a thousand does
_REAL_TAIL = 1.5  # a real view's score has less freedom than a complex one's, and so a longer tail


class Outline(NamedTuple):
    """A recording reduced to two signals that do not depend on its channels' names or order.

    Attributes
    ----------
    views : tuple of ndarray, shape (samples,)
        The mean of the channels, which resembles that of any subset of them, and then their spread
        about it, which no reference changes. One channel has only the first, and a flat,
        periodic or very short recording has neither.
    epochs : tuple of slice
        A few of its epochs if it was joined from some, since no one lag fits them all.
    """

    views: tuple[np.ndarray, ...]
    epochs: tuple[slice, ...] = ()


class Stretch(NamedTuple):
    """Where two recordings look alike.

    Attributes
    ----------
    first_s, second_s : float
        Its start in each of them.
    duration_s : float
        Its length. They may share more than this.
    """

    first_s: float
    second_s: float
    duration_s: float


# The search for copies, a sketch and a pool all ask for the same recording's.
_outlines: weakref.WeakKeyDictionary[Recording, Outline] = weakref.WeakKeyDictionary()


def outline_of(recording: Recording) -> Outline:
    """Reduce a recording for `alike_stretches`. Asking again is quick.

    Parameters
    ----------
    recording : Recording
        Its channels need no names.

    Returns
    -------
    Outline
        Of about 3 MB an hour, however many channels there are.
    """
    if recording not in _outlines:
        _outlines[recording] = _reduced(recording)
    return _outlines[recording]


def _reduced(recording: Recording) -> Outline:
    if recording.duration_s < SHORTEST_S:
        return Outline(())
    spectra = band_spectra(recording.signal_uv, recording.rate_hz)
    if not len(spectra):
        return Outline(())
    mean = _equalised(spectra).mean(0, keepdims=True)
    if repeats(mean[0], recording.duration_s):
        return Outline(())
    views = [levelled(in_time(whitened(mean)[0], recording.duration_s))]
    if len(spectra) > 1:
        views.append(levelled(_spread(spectra, recording.duration_s)))
    return Outline(tuple(views), _some_epochs(recording))


def alike_stretches(first: Outline, others: Sequence[Outline], margin: float = MARGIN) -> Iterator[tuple[int, Stretch]]:
    """Slide recordings along one, and give the places where they are more alike than is usual.

    Parameters
    ----------
    first : Outline
        The one.
    others : sequence of Outline
        Those to compare it with.
    margin : float
        How far a place must stand out.

    Yields
    ------
    index : int
        Which of ``others``.
    stretch : Stretch
        Unrelated pairs can have one too, so it is for `same_signal` to decide.
    """
    searches = [_Search(view, margin) for view in first.views]
    for index, other in enumerate(others):
        for search, view in zip(searches, other.views, strict=False):
            lags = [search.best_lag(view)]
            for epoch in other.epochs:
                lags.append(_moved(search.best_lag(view[epoch]), -epoch.start))
            for epoch in first.epochs:
                lags.append(_moved(_Search(search.view[epoch], margin).best_lag(view), epoch.start))
            for lag in lags:
                if lag is not None:
                    yield index, _best_stretch(search.view, view, lag)


class _Search:
    """Correlates one view with others at every lag, and keeps what the next may need again."""

    def __init__(self, view: np.ndarray, margin: float) -> None:
        self.view = view
        self._margin = margin
        self._n_fft = 0
        self._spectrum = np.zeros(0, np.complex64)

    def best_lag(self, other: np.ndarray) -> int | None:
        """The sample of this view at which the other starts, if one stands out."""
        shorter = min(len(self.view), len(other))
        if shorter < _SHORTEST:
            return None
        n_lags = len(self.view) + len(other) - 1
        is_complex = np.iscomplexobj(other)
        forward = fft.fft if is_complex else fft.rfft
        backward = fft.ifft if is_complex else fft.irfft
        if not n_lags <= self._n_fft <= _SPARE_LENGTH * n_lags:
            self._n_fft = fft.next_fast_len(n_lags, real=True)
            self._spectrum = forward(self.view, self._n_fft)
        sums = backward(self._spectrum * forward(other[::-1].conj(), self._n_fft), self._n_fft)[:n_lags]

        rising = np.arange(1, n_lags + 1, dtype=np.float32)
        overlaps = np.minimum(np.minimum(rising, rising[::-1]), shorter)
        scores = (np.abs(sums) ** 2 / overlaps)[_SHORTEST - 1 : 1 - _SHORTEST]
        best = int(scores.argmax())
        # At most WIDTH_HZ of the samples in a second are independent, and fewer after a filter.
        usual = max(RATE_HZ / WIDTH_HZ, float(scores.mean()))
        if not is_complex:
            usual *= _REAL_TAIL
        stands_out = scores[best] > usual * (math.log(len(scores)) + self._margin)
        return best + _SHORTEST - len(other) if stands_out else None


def _moved(lag: int | None, samples: int) -> int | None:
    return None if lag is None else lag + samples


def _best_stretch(first: np.ndarray, second: np.ndarray, lag: int) -> Stretch:
    """A lag may hold for only a part, if samples were lost or cut out or the clocks differ."""
    start = max(lag, 0)
    stop = min(len(first), lag + len(second))
    products = first[start:stop] * second[start - lag : stop - lag].conj()
    totals = np.concatenate([[0], np.cumsum(products, dtype=complex)])
    scored = []
    for length in {min(seconds * RATE_HZ, len(products)) for seconds in _STRETCHES_S}:
        scores = np.abs(totals[length:] - totals[:-length]) ** 2 / length
        at = start + int(scores.argmax())
        scored.append((scores.max(), Stretch(at / RATE_HZ, (at - lag) / RATE_HZ, length / RATE_HZ)))
    return max(scored)[1]


def _equalised(spectra: np.ndarray) -> np.ndarray:
    """Every channel at the same power, so that a noisy one does not hide the rest."""
    return spectra / (np.linalg.norm(spectra, axis=1, keepdims=True) + TINY)


def _spread(spectra: np.ndarray, duration_s: float) -> np.ndarray:
    """The quick changes in the power of the channels about their mean."""
    centred = whitened(_equalised(spectra - spectra.mean(0)))
    power = np.zeros(int(duration_s * RATE_HZ), np.float32)
    for spectrum in centred:
        power += np.abs(in_time(spectrum, duration_s)) ** 2
    size = np.sqrt(power)
    return size - ndimage.uniform_filter1d(size, round(_TREND_S * RATE_HZ) | 1)


def _some_epochs(recording: Recording) -> tuple[slice, ...]:
    if recording.format != "epochs":
        return ()
    events = [event for event in recording.events if event.duration_s >= SHORTEST_S]
    spacing = max(1, math.ceil(len(events) / _SEARCHED_EPOCHS))
    return tuple(
        slice(round(event.onset_s * RATE_HZ), round((event.onset_s + event.duration_s) * RATE_HZ))
        for event in events[::spacing]
    )
