"""The report's sections on the signal itself."""

from __future__ import annotations

import numpy as np
from scipy import signal

from mubridge_edge.board.specs import UV_PER_COUNT
from mubridge_edge.control.controller import IDLE
from mubridge_edge.control.model import Model
from mubridge_export.frontend import UV_PER_UNIT
from mubridge_train.pipeline.trainer import Trained
from mubridge_train.recordings.runs import SKIP_S, cut_epochs
from mubridge_train.report.page import COLOURS, GREY, Page


def add_spectra(page: Page, trained: Trained) -> None:
    metadata, bands = trained.metadata, trained.fit.decoder.bands()
    reliance, rate_hz = metadata.provenance.get("reliance", {}), metadata.sample_rate
    channels = sorted(metadata.channels, key=lambda name: (name not in ("C3", "C4"), -reliance.get(name, 0)))[:4]
    epochs, labels, _ = cut_epochs(trained.runs, channels, rate_hz, with_idle=True)
    scored = epochs[..., round(SKIP_S * rate_hz) :]
    hertz, power = signal.welch(scored, rate_hz, nperseg=min(rate_hz, scored.shape[2]), detrend="linear")
    shown, level_db = (hertz >= 2) & (hertz <= 45), 10 * np.log10(power + 1e-12)
    colours = {IDLE: GREY} | {name: COLOURS[i % len(COLOURS)] for i, name in enumerate(metadata.commands)}
    names = [name for name in metadata.classes if name in labels]
    page.section("Spectra by class", "wide")
    with page.figure("Power spectra of each class", 11, 2.8) as figure:
        row = figure.subplots(1, len(channels), sharey=True, squeeze=False)[0]
        for i, axes in enumerate(row):
            means = [level_db[labels == name, i].mean(0)[shown] for name in names]
            lines = [axes.plot(hertz[shown], mean, color=colours[n])[0] for n, mean in zip(names, means, strict=True)]
            axes.axvspan(bands[0].low_hz, min(bands[-1].high_hz or 45, 45), color="#f2f2f2", zorder=0)
            axes.set(title=channels[i], xlabel="Hz", ylabel="" if i else "dB re 1 uV\xb2/Hz")
        figure.legend(lines, names, loc="outside right upper")
    page.paragraph("The model uses the grey band. A usable signal shows as a gap between the curves near 10 or 20 Hz.")


def add_fixed_point(page: Page, trained: Trained) -> None:
    metadata, decoder = trained.metadata, trained.fit.decoder
    front_end, rate_hz = decoder.front_end(), metadata.sample_rate
    counts = trained.runs[0].recording.counts(metadata.channels, rate_hz)[:, : 600 * metadata.hop]
    exact = front_end.filter.run(counts)[0] * UV_PER_UNIT
    floats = front_end.filters[0].apply(counts[:, : exact.shape[1]] * UV_PER_COUNT, rate_hz)
    at = np.arange(metadata.window_hops - 1, counts.shape[1] // metadata.hop)
    found = Model(trained.content).stream(counts)[at]
    expected = decoder.predict_features(front_end.twin(counts * UV_PER_COUNT, at))
    page.section("Fixed-point error")
    with page.figure("Spectra of the filtered signal and of its rounding error", height=2.8) as figure:
        axes = figure.add_subplot(xlabel="Hz", ylabel="dB re 1 uV\xb2/Hz", xlim=(0, 60), ylim=(-110, 40))
        for rows, label, colour in ((floats, "filtered signal", COLOURS[0]), (exact - floats, "error", COLOURS[1])):
            hertz, power = signal.welch(rows, rate_hz, nperseg=min(rate_hz, rows.shape[1]))
            axes.plot(hertz, 10 * np.log10(power.mean(0) + 1e-20), color=colour, label=label)
        axes.legend()
    page.paragraph(
        f"The integer filters are {front_end.snr_db(counts):.0f} dB above their error. Against float64 throughout, "
        f"{np.mean(found.argmax(1) == expected.argmax(1)):.1%} of {len(at)} decisions are equal and a probability "
        f"differs by at most {np.abs(found - expected).max():.2g}."
    )
