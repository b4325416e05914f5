"""A few hundred bytes by which a model or a pool file knows a recording again in another form."""

from __future__ import annotations

import base64
import math

import numpy as np
from scipy import fft, signal

from mubridge_train.recordings.copies.baseband import RATE_HZ, WIDTH_HZ, smooth_power
from mubridge_train.recordings.copies.outlines import Outline, outline_of
from mubridge_train.recordings.recording import Recording

_VERSION = "1"  # stored sketches mean nothing to other outlines, so raise it when those change
_EXCERPTS = 3
_EXCERPT_S = 8
_SHORTEST_S = 3
_STEP = RATE_HZ // WIDTH_HZ  # between independent samples of a complex view
# Nothing can be checked against the signal afterwards, so both limits are strict. Keeping only
# signs lowers the correlation of an exact copy to about 0.8.
_CORRELATION = 0.62
_EVIDENCE = 60.0  # the log-likelihood ratio against chance; it asks more of a short excerpt
_BROAD = 0.2  # the median of a spectrum over its mean; with less, a shared rhythm could match


def sketch(recording: Recording) -> str:
    """Describe a recording for `matches`.

    Parameters
    ----------
    recording : Recording
        The signs of three excerpts of its outline are kept. The EEG cannot be rebuilt from them.

    Returns
    -------
    str
        Up to about 550 ASCII characters. That of a recording which is flat, under 4 s long or
        filtered to one rhythm matches nothing.
    """
    outline = outline_of(recording)
    if not (outline.views and _is_broad(outline.views[0])):
        return _VERSION
    words = [_VERSION]
    for number, view in enumerate(outline.views):
        for excerpt in _excerpts(view):
            values = excerpt
            if np.iscomplexobj(excerpt):
                values = np.column_stack([excerpt[::_STEP].real, excerpt[::_STEP].imag])
            words.append(f"{number}:{base64.b64encode(np.packbits(values > 0).tobytes()).decode()}")
    return " ".join(words)


def matches(sketch: str, recording: Recording) -> bool:
    """Tell whether a recording holds signal of the one that was sketched.

    It finds less than `find_copies` does: the recording must hold one of the excerpts whole, on
    much the same channels.

    Parameters
    ----------
    sketch : str
        From `sketch`. One that is damaged, or of another version, matches nothing.
    recording : Recording
        In any format, at any rate and under any reference. Asking about the same one again is quick.

    Returns
    -------
    bool
        True only if there is no doubt.
    """
    return _likeness(sketch, outline_of(recording)) >= 1


def _likeness(sketch: str, outline: Outline) -> float:
    """That of the best excerpt, as a multiple of what a match must reach."""
    version, *words = sketch.split(" ")
    if version != _VERSION:
        return 0.0
    best = 0.0
    for word in words[: 2 * _EXCERPTS]:
        number, _, text = word.partition(":")
        try:
            view = outline.views[int(number)]
            bits = np.unpackbits(np.frombuffer(base64.b64decode(text, validate=True), np.uint8))
        except (ValueError, IndexError):
            continue
        if _SHORTEST_S * RATE_HZ <= len(bits) <= len(view):
            best = max(best, _excerpt_likeness(2.0 * bits - 1, view))
    return best


def _excerpt_likeness(signs: np.ndarray, view: np.ndarray) -> float:
    template = signs
    if np.iscomplexobj(view):
        template = np.zeros(len(signs), complex)
        template[::_STEP] = (signs[::2] + 1j * signs[1::2]) / math.sqrt(2)
    # A view is levelled to a power of 1, so the mean product is the correlation.
    sums = signal.correlate(view, template, "valid", "fft")
    correlation = np.abs(sums).max() / np.count_nonzero(template)
    n_independent = len(signs) / _STEP
    needed = math.sqrt(1 - math.exp(-_EVIDENCE / n_independent))
    return float(correlation / max(_CORRELATION, needed))


def _is_broad(view: np.ndarray) -> bool:
    power = smooth_power(fft.fft(view)[None, : len(view) // _STEP])
    return bool(np.median(power) > _BROAD * power.mean())


def _excerpts(view: np.ndarray) -> list[np.ndarray]:
    """From the middle of each third, or fewer of a short view. Its first and last moments may be trimmed."""
    seconds = min(_EXCERPT_S, len(view) // RATE_HZ - 1)
    if seconds < _SHORTEST_S:
        return []
    length = seconds * RATE_HZ
    parts = np.array_split(view, min(_EXCERPTS, len(view) // length))
    excerpts = [part[(len(part) - length) // 2 :][:length] for part in parts]
    return [excerpt for excerpt in excerpts if excerpt.any()]
