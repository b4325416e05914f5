"""Whether each electrode is fit to use, and what to do if not."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mubridge_edge.board.driver import Cyton
from mubridge_edge.board.hops import Hop
from mubridge_edge.board.losses import SUSTAINED_LOSS
from mubridge_edge.board.specs import (
    DAISY,
    RAILED_COUNTS,
    SERIES_KOHM,
    TEST_CURRENT_HZ,
    TEST_CURRENT_NA,
    UV_PER_COUNT,
    Board,
    averaging_gain,
)
from mubridge_edge.control.guard import FLAT_UV
from mubridge_edge.control.mains import find_mains, reaches_decoder
from mubridge_edge.errors import BoardError
from mubridge_edge.setup.findings import FAIL, OK, SKIP, WARN, Finding, Limits, graded
from mubridge_edge.setup.link_check import check_link

__all__ = ["FAIL", "OK", "SKIP", "WARN", "Finding", "check_impedance", "check_signal", "listen"]

MAINS_UV = Limits(20.0, 100.0)  # for a decoder that hum can reach
FILTERED_MAINS_UV = Limits(100.0, 1200.0)  # for one that filters it out
NOISE_UV = Limits(100.0, 500.0)
IMPEDANCE_KOHM = Limits(50.0, 1000.0)  # gel gives under 20 and dry combs a few hundred
LOSS = Limits(0.01, SUSTAINED_LOSS)  # roughly `check_link`'s grades, for scattered loss

_IMPEDANCE_LISTEN_S = 1.2  # the last second is measured; the rest lets the signal settle
_PATIENCE_S = 2  # listening gives up after twice its length and this much more
_TONE_ABOVE_NOISE = 4.0  # times the median beside it, which noise alone hardly ever reaches
_BESIDE_TONE_HZ = (23.0, 25.0, 27.0, 28.5, 34.0, 35.5, 37.0, 39.0)

_RESEAT = "Part the hair, add gel and press it down. If every electrode has this, check the SRB and BIAS clips."
_MAINS_FIX = "Improve its contact, twist the leads together, and move away from chargers and mains cables."
_DAISY_NOTE = "A Daisy folds the hum's harmonics into the EEG, where no filter can remove them."


def listen(board: Cyton, n_channels: int, seconds: float) -> np.ndarray:
    """Stream for a while and stop again.

    Parameters
    ----------
    board : Cyton
        Connected.
    n_channels : int
        How many of its inputs to use, from the first.
    seconds : float
        How much signal to take. It is rounded up to whole hops.

    Returns
    -------
    ndarray of int32, shape (n_channels, samples)
        In counts of the converter.

    Raises
    ------
    BoardError
        If the board sends few or no samples.
    """
    return _joined(_hear(board, n_channels, seconds), n_channels)


def check_signal(
    board: Cyton, channels: Sequence[str], seconds: float = 3.0, mains_filtered: bool = False
) -> list[Finding]:
    """Check the radio link, and whether each electrode is railed, flat, humming or noisy.

    Parameters
    ----------
    board : Cyton
        Connected, and not streaming.
    channels : sequence of str
        What to call each input that is in use.
    seconds : float, default 3
        How long to listen; at least 1.
    mains_filtered : bool, default False
        Whether the signal is for a model that rejects hum, as a newly trained one does.

    Returns
    -------
    list of Finding
        One for the link, then one for each electrode.

    Raises
    ------
    BoardError
        If the board sends few or no samples.
    """
    hops = _hear(board, len(channels), seconds)
    counts = _joined(hops, len(channels))
    electrodes = []
    for name, row in zip(channels, counts, strict=True):
        electrodes.append(_judge_signal(name, row, board.board, mains_filtered))
    return [check_link(board, hops), *electrodes]


def check_impedance(board: Cyton, channels: Sequence[str]) -> list[Finding]:
    """Measure each electrode's impedance with the board's test current.

    The electrodes take turns, since they share the reference.

    Parameters
    ----------
    board : Cyton
        Connected, and not streaming.
    channels : sequence of str
        What to call each input that is in use.

    Returns
    -------
    list of Finding
        One for each electrode.

    Raises
    ------
    BoardError
        If the board stops answering. The message says if the current may still be on.
    """
    findings = []
    rate_hz = board.board.rate_hz
    for i, name in enumerate(channels):
        with board.impedance_test(i):
            counts = listen(board, len(channels), _IMPEDANCE_LISTEN_S)
        last_second = counts[i, -rate_hz:]
        findings.append(_judge_impedance(f"{name} impedance", last_second, rate_hz))
    return findings


def _hear(board: Cyton, n_channels: int, seconds: float) -> list[Hop]:
    board.start(n_channels)
    hops: list[Hop] = []
    give_up = board.port.now() + 2 * seconds / board.speed + _PATIENCE_S
    while len(hops) * board.board.hop_s < seconds:
        if board.port.now() > give_up:
            raise BoardError("The board sends few or no samples. Check its battery, and bring it near the dongle.")
        hop = board.read_hop(keep_backlog=True)
        if hop is not None:
            hops.append(hop)
    board.stop()
    return hops


def _joined(hops: Sequence[Hop], n_channels: int) -> np.ndarray:
    return np.hstack([hop.counts[:n_channels] for hop in hops])


def _judge_impedance(subject: str, row: np.ndarray, rate_hz: int) -> Finding:
    if np.abs(row).max() > RAILED_COUNTS or np.ptp(row) == 0:
        return Finding(subject, SKIP, "it cannot be measured while railed or flat")
    tone_uv = _tone_uv(row, rate_hz, TEST_CURRENT_HZ)
    noise_uv = float(np.median([_tone_uv(row, rate_hz, hz) for hz in _BESIDE_TONE_HZ]))
    total_kohm = tone_uv / averaging_gain(TEST_CURRENT_HZ, rate_hz) / TEST_CURRENT_NA
    # Even a shorted electrode gives the tone of the board's own resistor.
    if total_kohm < SERIES_KOHM / 2 or tone_uv < _TONE_ABOVE_NOISE * noise_uv:
        fix = "Sit still, switch the board off and on, and run doctor again."
        return Finding(subject, FAIL, "unknown, since the test tone is missing or lost in noise", fix)
    kohm = max(total_kohm - SERIES_KOHM, 0.0)
    return graded(subject, kohm, IMPEDANCE_KOHM, f"{kohm:.0f} kOhm", _RESEAT)


def _judge_signal(name: str, row: np.ndarray, board: Board, mains_filtered: bool) -> Finding:
    if np.abs(row).max() > RAILED_COUNTS:
        return Finding(name, FAIL, "railed", f"It has no contact. {_RESEAT}")
    rate_hz = board.rate_hz
    n_seconds = len(row) // rate_hz
    seconds = row[: n_seconds * rate_hz].reshape(-1, rate_hz)
    if seconds.std(axis=1).min() * UV_PER_COUNT < FLAT_UV:
        fix = "Check that its lead is on the right pin and is not shorted to SRB."
        return Finding(name, FAIL, "flat", fix)

    hums = [find_mains(second[None], rate_hz) for second in seconds]
    mains_uv = float(np.median([hum.uv for hum in hums]))
    dehummed = [_without_tone(second, rate_hz, hum.hz) for second, hum in zip(seconds, hums, strict=True)]
    signal_uv = float(np.median([second.std() for second in dehummed]))
    detail = f"{signal_uv:.0f} uV of signal, {mains_uv:.0f} uV of mains"

    mains_limits = MAINS_UV if reaches_decoder(mains_filtered, board) else FILTERED_MAINS_UV
    if mains_uv > mains_limits.warn_above and signal_uv <= NOISE_UV.fail_above:
        fix = f"{_MAINS_FIX} {_DAISY_NOTE}" if board == DAISY else _MAINS_FIX
        return graded(name, mains_uv, mains_limits, detail, fix)
    fix = f"That is too large for EEG. Sit still. {_RESEAT}"
    return graded(name, signal_uv, NOISE_UV, detail, fix)


def _without_tone(row: np.ndarray, rate_hz: int, tone_hz: float) -> np.ndarray:
    """The signal in microvolts, less its trend and the sine that fits it best at one frequency."""
    phases = 2 * np.pi * tone_hz * np.arange(len(row)) / rate_hz
    waves = np.column_stack([np.sin(phases), np.cos(phases)])
    uv = _detrended_uv(row)
    amplitudes = np.linalg.lstsq(waves, uv, rcond=None)[0]
    return uv - waves @ amplitudes


def _detrended_uv(row: np.ndarray) -> np.ndarray:
    ramp = np.linspace(-1, 1, len(row))
    trend = ramp * (ramp @ row) / (ramp @ ramp)
    return (row - row.mean() - trend) * UV_PER_COUNT


def _tone_uv(row: np.ndarray, rate_hz: int, tone_hz: float) -> float:
    """The peak amplitude at one frequency."""
    taper = np.hanning(len(row))
    wave = np.exp(2j * np.pi * tone_hz * np.arange(len(row)) / rate_hz)
    tapered_uv = _detrended_uv(row) * taper
    return float(2 * abs(tapered_uv @ wave) / taper.sum())
