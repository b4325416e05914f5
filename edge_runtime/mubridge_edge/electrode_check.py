"""Whether the link and each electrode are fit to use, and what to do if not."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mubridge_edge.boards import DAISY, PACKET_RATE_HZ, RAILED_COUNTS, UV_PER_COUNT
from mubridge_edge.cyton import SILENCE_S, Cyton
from mubridge_edge.errors import BoardError
from mubridge_edge.guard import FLAT_UV, SUSTAINED_LOSS

OK, WARN, FAIL, SKIP = "ok", "warn", "FAIL", "skip"
TEST_CURRENT_NA, TEST_CURRENT_HZ = 6.0, 31.25
SERIES_KOHM = 2.2  # the board's own resistor in each input

# (warn, fail)
MAINS_UV = (20.0, 100.0)
NOISE_UV = (100.0, 500.0)
IMPEDANCE_KOHM = (50.0, 1000.0)  # gel gives under 20 and dry combs a few hundred
LOSS = (0.01, SUSTAINED_LOSS)

_RESEAT = "Part the hair, add gel and press it down. If every electrode has this, check the SRB and BIAS clips."
_MAINS_FIX = "Improve its contact, twist the leads together, and move away from chargers and mains cables."


class Finding(NamedTuple):
    subject: str
    status: str
    detail: str
    fix: str = ""

    def __str__(self) -> str:
        return f"{self.status:<5}{self.subject}: {self.detail}" + (f"\n     fix: {self.fix}" if self.fix else "")


def listen(board: Cyton, n_channels: int, seconds: float) -> np.ndarray:
    """Stream for a while and stop again. Returns counts ``[channels, samples]``."""
    board.start(n_channels)
    hops: list[np.ndarray] = []
    give_up = board.port.now() + 2 * seconds / board.speed + 2
    while len(hops) * board.board.hop_s < seconds:
        if board.port.now() > give_up:
            raise BoardError("The board sends few or no samples. Check its battery, and bring it near the dongle.")
        if hop := board.read_hop(keep_backlog=True):
            hops.append(hop.counts[:n_channels])
    board.stop()
    return np.hstack(hops)


def check_signal(board: Cyton, channels: Sequence[str], seconds: float = 3.0) -> list[Finding]:
    """Packet loss, then each electrode."""
    counts, rate_hz = listen(board, len(channels), seconds), board.board.rate_hz
    share = board.hops.lost / (board.hops.lost + board.hops.received)
    fix = "Bring the dongle closer on an extension lead, away from USB 3 ports and Wi-Fi, and check the battery."
    link = _graded("packets", share, LOSS, f"{share:.1%} lost", fix)
    if board.silences and link.status != FAIL:
        detail = f"{link.detail}, but {board.silences} pauses of over {SILENCE_S:g} s, each of which stops the hand"
        fix = "Set the dongle's latency timer to 1 ms, plug it in without a hub, and close busy programs."
        link = Finding("packets", FAIL if board.silences > 2 else WARN, detail, fix)
    return [link, *(_electrode(name, row, rate_hz) for name, row in zip(channels, counts, strict=True))]


def check_impedance(board: Cyton, channels: Sequence[str]) -> list[Finding]:
    """Passes the test current through one electrode at a time, since they share the reference."""
    findings, rate_hz = [], board.board.rate_hz
    gain = np.cos(np.pi * TEST_CURRENT_HZ / PACKET_RATE_HZ) if board.board is DAISY else 1.0  # of its two-point mean
    for i, name in enumerate(channels):
        board.set_impedance_test(i, True)
        try:
            row = listen(board, len(channels), 1.2)[i, -rate_hz:]
        finally:
            board.stop()
            board.set_impedance_test(i, False)
        if np.abs(row).max() > RAILED_COUNTS or not np.ptp(row):
            findings.append(Finding(f"{name} impedance", SKIP, "it cannot be measured while railed or flat"))
            continue
        kohm = max(_tone_uv(row, rate_hz, TEST_CURRENT_HZ) / gain / TEST_CURRENT_NA - SERIES_KOHM, 0.0)
        findings.append(_graded(f"{name} impedance", kohm, IMPEDANCE_KOHM, f"{kohm:.0f} kOhm", _RESEAT))
    return findings


def _electrode(name: str, row: np.ndarray, rate_hz: int) -> Finding:
    if np.abs(row).max() > RAILED_COUNTS:
        return Finding(name, FAIL, "railed", f"It has no contact. {_RESEAT}")
    seconds = row[: len(row) // rate_hz * rate_hz].reshape(-1, rate_hz)
    if seconds.std(1).min() * UV_PER_COUNT < FLAT_UV:
        return Finding(name, FAIL, "flat", "Check that its lead is on the right pin and is not shorted to SRB.")
    mains_uv = float(np.median([max(_tone_uv(s, rate_hz, hz) for hz in (50, 60)) for s in seconds])) / 2**0.5
    spread_uv = float(np.median([_detrended_uv(second).std() for second in seconds]))
    signal_uv = max(spread_uv**2 - mains_uv**2, 0.0) ** 0.5
    detail = f"{signal_uv:.0f} uV of signal, {mains_uv:.0f} uV of mains"
    if mains_uv > MAINS_UV[0] and signal_uv <= NOISE_UV[1]:
        return _graded(name, mains_uv, MAINS_UV, detail, _MAINS_FIX)
    return _graded(name, signal_uv, NOISE_UV, detail, f"That is too large for EEG. Sit still. {_RESEAT}")


def _graded(subject: str, value: float, limits: tuple[float, float], detail: str, fix: str) -> Finding:
    status = FAIL if value > limits[1] else WARN if value > limits[0] else OK
    return Finding(subject, status, detail, "" if status == OK else fix)


def _detrended_uv(row: np.ndarray) -> np.ndarray:
    ramp = np.linspace(-1, 1, len(row))
    return (row - row.mean() - ramp * (ramp @ row) / (ramp @ ramp)) * UV_PER_COUNT


def _tone_uv(row: np.ndarray, rate_hz: int, tone_hz: float) -> float:
    """The peak amplitude at one frequency."""
    taper = np.hanning(len(row))
    wave = np.exp(2j * np.pi * tone_hz * np.arange(len(row)) / rate_hz)
    return float(2 * abs((_detrended_uv(row) * taper) @ wave) / taper.sum())
