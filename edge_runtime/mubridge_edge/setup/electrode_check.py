"""Whether each electrode is fit to use, and what to do if not."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mubridge_edge.board.driver import Cyton
from mubridge_edge.board.hops import Hop
from mubridge_edge.board.losses import SUSTAINED_LOSS
from mubridge_edge.board.specs import DAISY, RAILED_COUNTS, UV_PER_COUNT, averaging_gain
from mubridge_edge.control.guard import FLAT_UV
from mubridge_edge.control.mains import find_mains
from mubridge_edge.errors import BoardError
from mubridge_edge.setup.findings import FAIL, OK, SKIP, WARN, Finding, graded
from mubridge_edge.setup.link_check import check_link

__all__ = ["FAIL", "OK", "SKIP", "WARN", "Finding", "check_impedance", "check_signal", "listen"]

TEST_CURRENT_NA, TEST_CURRENT_HZ = 6.0, 31.25
SERIES_KOHM = 2.2  # the board's own resistor in each input

# (warn, fail)
MAINS_UV = (20.0, 100.0)  # for a decoder that hum can reach
FILTERED_MAINS_UV = (100.0, 1200.0)  # for one that filters it out
NOISE_UV = (100.0, 500.0)
IMPEDANCE_KOHM = (50.0, 1000.0)  # gel gives under 20 and dry combs a few hundred
LOSS = (0.01, SUSTAINED_LOSS)  # roughly where `check_link` warns and fails, for scattered loss

_TONE_ABOVE_NOISE = 4.0  # times the median beside it, which noise alone hardly ever reaches
_BESIDE_TONE_HZ = (23.0, 25.0, 27.0, 28.5, 34.0, 35.5, 37.0, 39.0)
_RESEAT = "Part the hair, add gel and press it down. If every electrode has this, check the SRB and BIAS clips."
_MAINS_FIX = "Improve its contact, twist the leads together, and move away from chargers and mains cables."
_FOLD_FIX = " A Daisy folds the hum's harmonics into the EEG, where no filter can remove them."


def listen(board: Cyton, n_channels: int, seconds: float) -> np.ndarray:
    """Stream for a while and stop again. Returns counts ``[channels, samples]``."""
    return np.hstack([hop.counts[:n_channels] for hop in _hear(board, n_channels, seconds)])


def check_signal(
    board: Cyton, channels: Sequence[str], seconds: float = 3.0, mains_filtered: bool = False
) -> list[Finding]:
    """The radio link, then each electrode.

    Parameters
    ----------
    board : Cyton
        Connected, and not streaming.
    channels : sequence of str
        What to call each input that is in use.
    seconds : float
        How long to listen.
    mains_filtered : bool
        Whether the signal is for a model that rejects hum, as a newly trained one does.
    """
    hops = _hear(board, len(channels), seconds)
    counts = np.hstack([hop.counts[: len(channels)] for hop in hops])
    rate_hz = board.board.rate_hz
    electrodes = [_electrode(name, row, rate_hz, mains_filtered) for name, row in zip(channels, counts, strict=True)]
    return [check_link(board, hops), *electrodes]


def check_impedance(board: Cyton, channels: Sequence[str]) -> list[Finding]:
    """Passes the test current through one electrode at a time, since they share the reference."""
    findings = []
    rate_hz = board.board.rate_hz
    for i, name in enumerate(channels):
        with board.impedance_test(i):
            row = listen(board, len(channels), 1.2)[i, -rate_hz:]
        findings.append(_impedance(f"{name} impedance", row, rate_hz))
    return findings


def _hear(board: Cyton, n_channels: int, seconds: float) -> list[Hop]:
    board.start(n_channels)
    hops: list[Hop] = []
    give_up = board.port.now() + 2 * seconds / board.speed + 2
    while len(hops) * board.board.hop_s < seconds:
        if board.port.now() > give_up:
            raise BoardError("The board sends few or no samples. Check its battery, and bring it near the dongle.")
        if hop := board.read_hop(keep_backlog=True):
            hops.append(hop)
    board.stop()
    return hops


def _impedance(subject: str, row: np.ndarray, rate_hz: int) -> Finding:
    if np.abs(row).max() > RAILED_COUNTS or not np.ptp(row):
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


def _electrode(name: str, row: np.ndarray, rate_hz: int, mains_filtered: bool) -> Finding:
    if np.abs(row).max() > RAILED_COUNTS:
        return Finding(name, FAIL, "railed", f"It has no contact. {_RESEAT}")
    seconds = row[: len(row) // rate_hz * rate_hz].reshape(-1, rate_hz)
    if seconds.std(1).min() * UV_PER_COUNT < FLAT_UV:
        return Finding(name, FAIL, "flat", "Check that its lead is on the right pin and is not shorted to SRB.")
    hums = [find_mains(second[None], rate_hz) for second in seconds]
    mains_uv = float(np.median([hum.uv for hum in hums]))
    signal_uv = float(
        np.median([_without_tone(s, rate_hz, hum.hz).std() for s, hum in zip(seconds, hums, strict=True)])
    )
    detail = f"{signal_uv:.0f} uV of signal, {mains_uv:.0f} uV of mains"
    folds = rate_hz == DAISY.rate_hz
    limits = FILTERED_MAINS_UV if mains_filtered and not folds else MAINS_UV
    if mains_uv > limits[0] and signal_uv <= NOISE_UV[1]:
        return graded(name, mains_uv, limits, detail, _MAINS_FIX + _FOLD_FIX * folds)
    return graded(name, signal_uv, NOISE_UV, detail, f"That is too large for EEG. Sit still. {_RESEAT}")


def _without_tone(row: np.ndarray, rate_hz: int, tone_hz: float) -> np.ndarray:
    phases = 2 * np.pi * tone_hz * np.arange(len(row)) / rate_hz
    tone = np.column_stack([np.sin(phases), np.cos(phases)])
    uv = _detrended_uv(row)
    return uv - tone @ np.linalg.lstsq(tone, uv, rcond=None)[0]


def _detrended_uv(row: np.ndarray) -> np.ndarray:
    ramp = np.linspace(-1, 1, len(row))
    return (row - row.mean() - ramp * (ramp @ row) / (ramp @ ramp)) * UV_PER_COUNT


def _tone_uv(row: np.ndarray, rate_hz: int, tone_hz: float) -> float:
    """The peak amplitude at one frequency."""
    taper = np.hanning(len(row))
    wave = np.exp(2j * np.pi * tone_hz * np.arange(len(row)) / rate_hz)
    return float(2 * abs((_detrended_uv(row) * taper) @ wave) / taper.sum())
