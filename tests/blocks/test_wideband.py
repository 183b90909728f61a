"""Channels with delays, against convolutions and responses that are worked out here."""

import numpy as np
import pytest

from beambits import Flowgraph, blocks
from beambits.blocks.channels.wideband import WidebandChannel
from beambits.blocks.contract import convolution
from beambits.blocks.ofdm.modem import OfdmDemodulator, OfdmModulator
from beambits.core.errors import InputError

RNG = np.random.default_rng(3)
BANDWIDTH = 100e6


def gaussian(*shape):
    return RNG.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


GAINS = gaussian(3, 2, 3)


class Paths(WidebandChannel):
    """Three paths from 3 to 2 antennas, with delays in samples of `BANDWIDTH`."""

    lags: list[float]

    def frequency_response(self, seed, frame, offsets_hz):  # noqa: ARG002
        return np.tensordot(np.exp(-2j * np.pi * np.outer(offsets_hz / BANDWIDTH, self.lags)), GAINS, 1)

    def delay_span(self, seed, frame):  # noqa: ARG002
        return min(self.lags) / BANDWIDTH, max(self.lags) / BANDWIDTH

    def assumed_symbol_rate(self):
        return BANDWIDTH


def through(data, *chain, fold=True):
    """What the chain makes of the data, without its delay."""
    graph, sink = Flowgraph(frame_length=data.shape[1], fold=fold), blocks.VectorSink(name="sink")
    graph.connect(blocks.VectorSource(name="source", data=data), *chain, sink)
    graph.run(1)
    part = sink.input_streams[0].payload(data.shape[1])
    return sink.data[:, part.start : part.stop]


def convolved(x, lags):
    out = np.zeros((2, x.shape[1] + max(lags)), complex)
    for gain, lag in zip(GAINS, lags, strict=True):
        out[:, lag : lag + x.shape[1]] += gain @ x
    return out


@pytest.mark.parametrize("prefix", [0, 3, 16])
def test_paths_on_samples_are_an_exact_convolution_of_the_ofdm_signal(prefix):
    symbols, lags = gaussian(3, 16 * 1300), [0, 2, 9]  # Longer than a chunk.
    heard = through(symbols, OfdmModulator(carriers=16, prefix=prefix), Paths(lags=[lag + 40.5 for lag in lags]))
    sent = OfdmModulator(carriers=16, prefix=prefix)(symbols)
    np.testing.assert_allclose(heard, convolved(sent, lags)[:, : sent.shape[1]], atol=1e-5)


def test_a_single_carrier_is_sampled_on_the_strongest_tap():
    x, lags, channel = gaussian(3, 20_000), [0, 2, 9], Paths(lags=[0, 2, 9])
    strongest = np.argmax(np.linalg.norm(GAINS, axis=(1, 2)))
    heard = through(x, channel)
    np.testing.assert_allclose(heard, convolved(x, lags)[:, lags[strongest] :][:, : x.shape[1]], atol=1e-5)
    np.testing.assert_allclose(channel.response(), GAINS[strongest], atol=1e-9)


@pytest.mark.parametrize(("used", "oversampling"), [(52, 1), (64, 2)])
def test_paths_between_samples_keep_their_response_within_the_band(used, oversampling):
    channel = Paths(lags=[0, 0.5, 3.3])
    modulator = OfdmModulator(used_carriers=used, prefix=24, oversampling=oversampling)
    symbols = gaussian(3, used * 5)
    heard, h = through(symbols, modulator, channel, OfdmDemodulator()), channel.response()
    np.testing.assert_allclose(
        heard, np.einsum("cij,jsc->isc", h, symbols.reshape(3, 5, used)).reshape(2, -1), atol=1e-5
    )
    numbers = np.array(modulator.output_streams[0].carriers.used)
    due = channel.frequency_response(0, 0, numbers * BANDWIDTH / 64)
    # The receiver's timing adds a whole number of samples to all delays.
    turns = np.exp(-2j * np.pi * np.outer(np.arange(9), numbers) / (64 * oversampling))
    assert min(abs(h - due * turn[:, None, None]).max() for turn in turns) < 0.005 * abs(GAINS).sum(axis=0).max()


def test_a_short_prefix_shows_the_interference_of_the_closed_form():
    channel, symbols = Paths(lags=[0, 2, 12]), gaussian(3, 32 * 1500)
    heard = through(symbols, OfdmModulator(carriers=32, prefix=4), channel, OfdmDemodulator())
    rest = heard.reshape(2, -1, 32) - np.einsum("cij,jsc->isc", channel.response(), symbols.reshape(3, -1, 32))
    kept = 1 - (12 - 4) / 32
    assert np.mean(abs(rest) ** 2) * 2 == pytest.approx((1 - kept**2) * np.sum(abs(GAINS[2]) ** 2), rel=0.02)


@pytest.mark.parametrize("lags", [[0, 0.5, 3.3], [0, 7.7, 8], [0, 0.5, 12.9], [0, 9.5, 20.7]])
def test_carriers_up_to_the_bands_edge_meet_the_delayed_continuous_waveform(lags):
    size, prefix, count, numbers = 32, 8, 600, np.arange(-16, 16)
    symbols, channel = gaussian(3, count, size), Paths(lags=lags)
    heard = through(symbols.reshape(3, -1), OfdmModulator(carriers=size, prefix=prefix), channel, OfdmDemodulator())
    windows = 0
    for gain, lag in zip(GAINS, lags, strict=True):
        for earlier in (0, 1):  # A late path fills the start of the window with the symbol before.
            time = np.arange(size) - lag + earlier * (size + prefix)
            waves = np.exp(2j * np.pi * np.outer(numbers, time) / size) * (-prefix <= time) * (time < size)
            windows = windows + np.tensordot(gain, np.roll(symbols, earlier, axis=1) @ waves, 1)
    due, heard = (np.fft.fft(windows)[..., numbers] / size)[:, 1:], heard.reshape(2, count, size)[:, 1:]
    if max(lags) <= prefix:
        np.testing.assert_allclose(heard, due, atol=1e-5)
    direct = np.einsum("cij,jsc->isc", channel.response(), symbols)[:, 1:]
    interference = [np.mean(abs(received - direct) ** 2) for received in (heard, due)]
    assert interference[0] == pytest.approx(interference[1], rel=0.15, abs=1e-9)


def analog_link(*watching):
    return (
        OfdmModulator(carriers=32, used_carriers=24, prefix=24),
        blocks.Dac(name="dac", bits=3),
        blocks.TxPhaseShifters(name="tx", phases=GAINS[:, :, 0].real, power=1),
        Paths(name="channel", lags=[0, 1.25, 6.5]),
        blocks.Awgn(name="noise", snr_db=10),
        blocks.RxPhaseShifters(name="rx", phases=GAINS[0, :, :2].real),
        *watching,
        blocks.Adc(name="adc", bits=16),
        OfdmDemodulator(),
    )


def test_a_covered_channel_is_applied_per_carrier_with_the_same_result(monkeypatch):
    chosen, choose = [], convolution.for_taps
    monkeypatch.setattr(convolution, "for_taps", lambda *args: chosen.append(choose(*args)) or chosen[-1])
    symbols = gaussian(2, 24 * 700)
    folded = through(symbols, *analog_link())
    assert isinstance(chosen[-1], convolution.CarrierByCarrier)
    for chain, fold in ((analog_link(), False), (analog_link(blocks.Probe()), True)):
        chosen.clear()
        np.testing.assert_allclose(through(symbols, *chain, fold=fold), folded, atol=3e-4)
        assert {type(way) for way in chosen} == {convolution.OverlapSave}


def test_noise_and_a_filter_ahead_of_two_channels_fold_to_the_same_samples():
    def chain():
        return (
            OfdmModulator(carriers=16),
            blocks.Delay(samples=5),
            blocks.Awgn(name="noise", snr_db=0),
            Paths(lags=[0, 1.5, 7]),
            blocks.MatrixChannel(matrix=GAINS[:, 0, :2]),
            Paths(lags=[0, 0.2, 3]),
            OfdmDemodulator(),
        )

    symbols = gaussian(3, 160)
    np.testing.assert_allclose(through(symbols, *chain()), through(symbols, *chain(), fold=False), atol=1e-4)


class Listed(WidebandChannel):
    def listed_carriers(self):
        return 3

    def carrier_response(self, seed, frame):  # noqa: ARG002
        return GAINS


@pytest.mark.parametrize("grid", [{"carriers": 3}, {"carriers": 8, "used_carriers": 3, "prefix": 0, "oversampling": 2}])
def test_a_channel_that_lists_its_carriers_reaches_them_exactly(grid):
    symbols = gaussian(3, 3 * 9)
    heard = through(symbols, OfdmModulator(**grid), Listed(), OfdmDemodulator())
    np.testing.assert_allclose(
        heard, np.einsum("cij,jsc->isc", GAINS, symbols.reshape(3, 9, 3)).reshape(2, -1), atol=1e-5
    )


@pytest.mark.parametrize(
    ("chain", "message"),
    [
        (lambda: (Listed(),), "needs OFDM"),
        (lambda: (OfdmModulator(), Listed()), "set carriers to 3"),
        (lambda: (OfdmModulator(), Paths(lags=[0, 1, 3e9])), "in seconds"),
    ],
)
def test_a_channel_that_does_not_fit_is_refused(chain, message):
    with pytest.raises(InputError, match=message):
        through(gaussian(3, 64), *chain())
