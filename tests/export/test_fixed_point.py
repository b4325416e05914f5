import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from mubridge_edge.board.specs import UV_PER_COUNT
from mubridge_edge.control.model import Model
from mubridge_export.errors import ExportError
from mubridge_export.filters import OUTPUT_LIMIT, STATE_LIMIT, Band, block_filter, is_realisable, shift_toward_zero
from mubridge_export.frontend import FrontEnd
from mubridge_export.mains import HumProofBand
from mubridge_export.summaries import MAX_WINDOW, Covariance, HaarEnergy, Power, Waveform
from mubridge_train import TrainSettings, train
from streaming import stream_features

TOP = 2**23
BANDS = [Band(8, 30), Band(7.5, 30, 10), Band(4, 10), Band(0.5, None), Band(1, 30, 12), HumProofBand(4, 40)]
SUMMARIES = [Covariance(100), Power(12), Power(60), HaarEnergy(64), Waveform(40)]


def scipy_filter(counts, band, rate_hz):
    """Shares no code with the product."""
    edges, kind = (band.low_hz, "high") if band.high_hz is None else ([band.low_hz, band.high_hz], "band")
    sos = signal.butter(band.order, edges, kind, fs=rate_hz, output="sos")
    return signal.sosfilt(sos, counts.astype(float), zi=signal.sosfilt_zi(sos)[:, None] * counts[None, :, :1])[0]


@pytest.mark.parametrize("band", BANDS[:-1], ids=str)
@pytest.mark.parametrize("rate_hz, hop", [(250, 25), (125, 12)])
def test_snr_on_real_eeg_with_a_100_mv_offset(s007, band, rate_hz, hop):
    counts = s007[0].counts(["C3", "C4", "Cz"], rate_hz)[:, : 600 * hop] + round(1e5 / UV_PER_COUNT)
    front_end = FrontEnd(rate_hz, hop, (band,), Waveform(hop))
    found = np.concatenate(stream_features(front_end, counts)[:, 0], axis=-1) / UV_PER_COUNT
    reference = scipy_filter(counts, band, rate_hz)
    assert 10 * np.log10((reference**2).sum(1) / ((found - reference) ** 2).sum(1)).min() >= 60


@pytest.mark.parametrize("band", [Band(8, 30), Band(13, 20), Band(20, 30), Band(4, 40), Band(0.5, 44, 1)], ids=str)
@pytest.mark.parametrize("rate_hz, hop", [(250, 25), (125, 12)])
def test_hum_is_rejected_and_the_band_is_kept(band, rate_hz, hop):
    hertz = np.array([49, 50, 51, 58.8, 60, 61.2, (band.low_hz + band.high_hz) / 2, band.high_hz])
    counts = np.rint(1414 / UV_PER_COUNT * np.sin(2 * np.pi * np.outer(hertz, np.arange(200 * hop)) / rate_hz))
    plain, proof = (FrontEnd(rate_hz, hop, (band,), Waveform(50 * hop), reject) for reject in (False, True))
    before, after = (front.features(counts.astype(np.int32), np.array([199]))[0, 0].std(1) for front in (plain, proof))
    assert after[:6].max() < 0.11 and after[6:] == pytest.approx(before[6:], rel=0.015)
    assert is_realisable(proof.filters[0], rate_hz, hop)


@pytest.mark.parametrize("normalise", [False, True])
def test_decisions_equal_a_float64_pipeline(s007, normalise):
    trained = train(s007[:2], TrainSettings(model="csp", model_options={"normalise": normalise}))
    counts = s007[2].counts(trained.fit.channels, 250) + round(1e5 / UV_PER_COUNT)
    low_pass = HumProofBand(8, 30).sos(250)[4:]
    low_pass[0, :3] *= HumProofBand(8, 30).sos(250)[0, 0] / Band(8, 30).sos(250)[0, 0]  # the first section has its gain
    filtered = signal.sosfilt(low_pass, scipy_filter(counts, Band(8, 30), 250)) * UV_PER_COUNT
    sources = trained.fit.decoder.filters_[0].T @ filtered
    variances = np.array([(sources[:, end - 500 : end] ** 2).mean(1) for end in range(500, counts.shape[1] + 1, 25)])
    totals = variances.sum(1, keepdims=True) if normalise else 1
    expected = trained.fit.decoder.head_.predict_proba(np.log(variances / totals))
    assert np.mean(Model(trained.content).stream(counts)[19:].argmax(1) == expected.argmax(1)) >= 0.995


@st.composite
def full_scale(draw):
    """Square waves and random rail-to-rail steps: the inputs that drive a filter hardest."""
    period, seed = draw(st.integers(1, 130)), draw(st.integers(0, 999))
    random = np.random.default_rng(seed)
    rows = [np.arange(250) // period % 2, random.integers(0, 2, 250)]
    return np.vstack([np.where(rows, TOP - 1, -TOP), random.integers(-TOP, TOP, 250)]).astype(np.int32)


@given(full_scale(), st.sampled_from(BANDS))
def test_the_filter_never_overflows(counts, band):
    block = block_filter((band,), 250, 25)
    state, outputs = np.zeros((3, block.n_state), object), []
    for i in range(10):  # Python's integers have no limit, so any wrap in int64 shows as a difference
        total = np.hstack([counts[:, 25 * i : 25 * i + 25].astype(object), state]) @ block.matrices[min(i, 1)].astype(
            object
        )
        assert np.abs(total).max() <= block.accumulator_bound < 2**63
        scaled = np.sign(total) * (np.abs(total) // 2**24)
        outputs.append(scaled[:, :25].clip(-OUTPUT_LIMIT, OUTPUT_LIMIT))
        state = scaled[:, 25:].clip(-STATE_LIMIT, STATE_LIMIT)
    assert (block.run(counts)[0] == np.hstack(outputs)).all()


@given(full_scale(), st.sampled_from(BANDS), st.sampled_from(SUMMARIES))
def test_the_graph_equals_numpy_bit_for_bit_at_full_scale(counts, band, summary):
    front_end = FrontEnd(250, 25, (band, Band(13, 30)), summary)
    expected = front_end.features(counts)
    assert np.array_equal(stream_features(front_end, counts).reshape(expected.shape), expected)


@pytest.mark.parametrize("summary", [Covariance(MAX_WINDOW // 25 * 25), Power(MAX_WINDOW)], ids=str)
def test_the_longest_window_of_saturated_samples_fits(summary):
    saturated = np.full((1, 1, 3 * MAX_WINDOW // 25 * 25), -OUTPUT_LIMIT)
    total = summary.compute(saturated, 25, np.array([saturated.shape[-1] // 25 - 1]))
    assert total.item() == summary.window * OUTPUT_LIMIT**2
    with pytest.raises(ExportError, match="window"):
        type(summary)(MAX_WINDOW + 25)


@given(st.integers(-(2**62), 2**62), st.integers(1, 30))
def test_shift_rounds_toward_zero(value, bits):
    assert shift_toward_zero(np.array([value]), bits)[0] == (abs(value) >> bits) * (1 if value > 0 else -1)


@given(st.integers(-TOP + 5000, TOP - 5000))
def test_an_offset_changes_no_bit(offset):
    counts = np.random.default_rng(0).integers(-4000, 4000, (1, 100))
    block = block_filter((Band(8, 30),), 250, 25)
    assert np.array_equal(block.run(counts + offset), block.run(counts))


def test_haar_energies_match_pywavelets():
    samples = np.random.default_rng(0).integers(-999, 999, (1, 2, 100))
    details = pywt.wavedec(samples[0, :, -64:].astype(float), "haar", level=5)[:0:-1]
    expected = np.stack([(detail**2).sum(1) * 2 ** (level + 1) for level, detail in enumerate(details)], -1)
    assert np.allclose(HaarEnergy(64).compute(samples, 25, np.array([3]))[0, 0], expected)


def test_unusable_bands_are_recognised():
    assert is_realisable(Band(8, 30, 10), 250, 25)
    assert not is_realisable(Band(16, 18, 30), 250, 25)
    with pytest.raises(ExportError, match=r"62\.5 Hz"):
        Band(8, 70).sos(125)
