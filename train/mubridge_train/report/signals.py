"""The report's sections on the signal itself."""

from __future__ import annotations

import numpy as np
from scipy import signal

from mubridge_edge.board.specs import UV_PER_COUNT
from mubridge_edge.control.controller import IDLE
from mubridge_edge.control.metadata import Metadata
from mubridge_edge.control.model import Model
from mubridge_export.frontend import UV_PER_UNIT
from mubridge_train.pipeline.trainer import Trained
from mubridge_train.recordings.runs import SKIP_S, cut_epochs
from mubridge_train.report.page import COLOURS, GREY, Page, class_colours

_LOWEST_SHOWN_HZ = 2
_HIGHEST_SHOWN_HZ = 45  # short of mains hum
_SHOWN_CHANNELS = 4
_COMPARED_HOPS = 600
_DENSITY_LABEL = "dB re 1 uV\N{SUPERSCRIPT TWO}/Hz"


def add_spectra(page: Page, trained: Trained) -> None:
    """Add each class's mean spectrum, at C3, C4 and the channels that the model relies on most.

    Parameters
    ----------
    page : Page
        Gets a new section.
    trained : Trained
        A model that was trained on cued runs.
    """
    metadata = trained.metadata
    rate_hz = metadata.sample_rate
    channels = _telling_channels(metadata)
    epochs, labels, _ = cut_epochs(trained.runs, channels, rate_hz, with_idle=True)
    scored = epochs[..., round(SKIP_S * rate_hz) :]
    hertz, power = signal.welch(scored, rate_hz, nperseg=min(rate_hz, scored.shape[2]), detrend="linear")
    level_db = 10 * np.log10(power + 1e-12)
    shown = (hertz >= _LOWEST_SHOWN_HZ) & (hertz <= _HIGHEST_SHOWN_HZ)

    bands = trained.fit.decoder.bands()
    used_to_hz = min(bands[-1].high_hz or _HIGHEST_SHOWN_HZ, _HIGHEST_SHOWN_HZ)
    colours = {IDLE: GREY} | class_colours(metadata.commands)
    names = [name for name in metadata.classes if name in labels]
    page.section("Spectra by class", "wide")
    with page.figure("Power spectra of each class", 11, 2.8) as figure:
        row = figure.subplots(1, len(channels), sharey=True, squeeze=False)[0]
        for i, axes in enumerate(row):
            lines = []
            for name in names:
                mean_db = level_db[labels == name, i].mean(0)
                lines += axes.plot(hertz[shown], mean_db[shown], color=colours[name])
            axes.axvspan(bands[0].low_hz, used_to_hz, color="#f2f2f2", zorder=0)
            axes.set(title=channels[i], xlabel="Hz", ylabel=_DENSITY_LABEL if i == 0 else "")
        figure.legend(lines, names, loc="outside right upper")
    page.paragraph("The model uses the grey band. A usable signal shows as a gap between the curves near 10 or 20 Hz.")


def add_fixed_point(page: Page, trained: Trained) -> None:
    """Add what integer arithmetic costs, against float64, on the start of the first run.

    Parameters
    ----------
    page : Page
        Gets a new section.
    trained : Trained
        Any trained model.
    """
    metadata = trained.metadata
    decoder = trained.fit.decoder
    front_end = decoder.front_end()
    rate_hz = metadata.sample_rate
    counts = trained.runs[0].recording.counts(metadata.channels, rate_hz)
    counts = counts[:, : _COMPARED_HOPS * metadata.hop]
    signal_uv = counts * UV_PER_COUNT

    integer_uv = front_end.filter.run(counts)[0] * UV_PER_UNIT
    float_uv = front_end.filters[0].apply(signal_uv[:, : integer_uv.shape[1]], rate_hz)
    curves = [("filtered signal", float_uv, COLOURS[0]), ("error", integer_uv - float_uv, COLOURS[1])]

    at = np.arange(metadata.window_hops - 1, counts.shape[1] // metadata.hop)
    found = Model(trained.content).stream(counts)[at]
    expected = decoder.predict_stream(front_end.twin(signal_uv, np.arange(at[-1] + 1)))[at]
    agreement = np.mean(found.argmax(1) == expected.argmax(1))

    page.section("Fixed-point error")
    with page.figure("Spectra of the filtered signal and of its rounding error", height=2.8) as figure:
        axes = figure.add_subplot(xlabel="Hz", ylabel=_DENSITY_LABEL, xlim=(0, 60), ylim=(-110, 40))
        for label, rows_uv, colour in curves:
            hertz, power = signal.welch(rows_uv, rate_hz, nperseg=min(rate_hz, rows_uv.shape[1]))
            axes.plot(hertz, 10 * np.log10(power.mean(0) + 1e-20), color=colour, label=label)
        axes.legend()
    page.paragraph(
        f"The integer filters are {front_end.snr_db(counts):.0f} dB above their error. "
        f"Against float64 throughout, {agreement:.1%} of {len(at)} decisions are equal "
        f"and a probability differs by at most {np.abs(found - expected).max():.2g}."
    )


def _telling_channels(metadata: Metadata) -> list[str]:
    """The hand areas, and then the channels that the model relies on most."""
    reliance = metadata.provenance.get("reliance", {})

    def rank(name: str) -> tuple[bool, float]:
        return name not in ("C3", "C4"), -reliance.get(name, 0)

    return sorted(metadata.channels, key=rank)[:_SHOWN_CHANNELS]
