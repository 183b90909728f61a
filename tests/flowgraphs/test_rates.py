"""Blocks that change the rate or delay the signal, in a graph."""

from fractions import Fraction

import numpy as np
import pytest
from scipy.signal import upfirdn
from scipy.stats import norm

from beambits import Block, Flowgraph, InputError, load
from beambits.blocks import (
    Adc,
    Adder,
    Awgn,
    Decimator,
    Delay,
    FirFilter,
    Interpolator,
    LinkMeter,
    Probe,
    SineSource,
    SymbolSource,
    VectorSink,
    VectorSource,
)
from beambits.blocks.filters.pulses import pulse_taps
from beambits.flowgraphs.running import timing

UNEQUAL = {"tx_antennas": 12, "rx_antennas": 7, "tx_chains": 4, "rx_chains": 3, "streams": 2}


class Pad(Block):
    """Puts `extra` zeros behind each group, or takes them away again."""

    size: int
    extra: int

    independent_frames = True

    def rate_ratio(self):
        return (self.size + self.extra) / self.size

    def input_group(self):
        return self.size

    def process(self, x):
        groups = np.pad(x.reshape(len(x), -1, self.size), [(0, 0), (0, 0), (0, max(self.extra, 0))])
        return groups[:, :, : self.size + self.extra].reshape(len(x), -1)


def shaped(factor=4):
    return {
        "blocks.shape": {"type": "interpolator", "factor": factor, "after": "precoder"},
        "blocks.match": {"type": "decimator", "factor": factor, "after": "adc"},
    }


def nested_chain(rng, depth):
    """Changes of the rate that undo each other, with delays between them."""
    if not depth:
        return [Delay(samples=int(rng.integers(40))), FirFilter(taps=np.eye(9)[rng.integers(9)])]
    size, extra = (int(n) for n in rng.integers(1, 6, 2))
    if rng.random() < 0.5:
        up, down = Pad(size=size, extra=extra), Pad(size=size + extra, extra=-extra)
    else:
        up, down = Interpolator(factor=size, taps=[0] * extra + [1]), Decimator(factor=size, taps=np.eye(7)[extra])
    return [Delay(samples=int(rng.integers(9))), up, *nested_chain(rng, depth - 1), down]


@pytest.mark.parametrize("seed", range(25))
def test_any_chain_of_ratios_and_delays_returns_every_symbol(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    monkeypatch.setattr(timing, "CHUNK", int(rng.integers(20, 900)))
    graph = Flowgraph(frame_length=(length := int(rng.integers(1, 700))))
    chain = nested_chain(rng, seed % 3 + 1)
    graph.connect(SymbolSource(name="source", streams=2, modulation="64qam"), *chain, LinkMeter(name="meter"))
    graph.connect("source -> meter.reference")
    graph.connect("source", sent := VectorSink())
    graph.connect(chain[-1], heard := VectorSink())
    result = graph.run(2)
    assert [(f.symbols_sent, f.bit_errors, f.evm) for f in result.frames] == [(2 * length, 0, 0)] * 2
    delay = int(heard.input_streams[0].delay)
    np.testing.assert_array_equal(heard.data.reshape(2, 2, -1)[:, :, delay:], sent.data.reshape(2, 2, length))


def test_the_filters_agree_with_scipy(gaussian):
    x, taps = gaussian(2, 600), gaussian(11)
    np.testing.assert_allclose(FirFilter(taps=taps)(x), upfirdn(taps, x)[:, :600], atol=1e-5)
    np.testing.assert_allclose(Interpolator(factor=3, taps=taps)(x), upfirdn(taps, x, up=3)[:, :1800], atol=1e-5)
    taps[6] = 9  # A peak at a multiple of the factor needs no padding.
    np.testing.assert_allclose(Decimator(factor=3, taps=taps)(x), upfirdn(taps, x, down=3)[:, :200], atol=1e-4)


@pytest.mark.parametrize("rolloff", [0.25, 0.5, 1.0])
def test_the_pulse_has_the_raised_cosine_spectrum(rolloff):
    power = abs(np.fft.rfft(pulse_taps(8, rolloff, 128), 4096)) ** 2 / 8
    slope = np.clip((np.fft.rfftfreq(4096, 1 / 8) - (1 - rolloff) / 2) / rolloff, 0, 1)
    np.testing.assert_allclose(power, (1 + np.cos(np.pi * slope)) / 2, atol=2e-3)


def test_a_short_recording_is_flushed_and_an_echo_is_not_lined_up():
    graph = Flowgraph(frame_length=4)
    graph.connect(VectorSource(name="data", data=[1, 2, 3, 4, 5]), Adder(name="sum"), sink := VectorSink())
    graph.connect("data", Delay(name="late", samples=2), "sum.other")
    graph.connect("late", late := VectorSink())
    assert [frame.samples for frame in graph.run().frames] == [4, 1]
    assert sink.data.real.tolist() == [[1, 2, 4, 6, 5]]
    assert late.data.real.tolist() == [[0, 0, 1, 2, 3, 4, 0, 0, 5]]


def test_ports_whose_rates_do_not_fit_are_refused_by_name():
    with pytest.raises(InputError, match=r"'meter'.*'in' gets 4 samples per symbol from 'combiner'.*1 .* 'source'"):
        load("link", {"blocks.shape": shaped()["blocks.shape"]})


def test_a_wrong_count_of_samples_is_refused():
    class Half(Block):
        def process(self, x):
            return x[:, ::2]

    with pytest.raises(InputError, match="rate_ratio"):
        Half()(np.ones(8))


def test_descriptions_flow_through_the_graph():
    graph = load("link", shaped() | {"source.symbol_rate": "100 MHz"})
    stream = graph["adc"].input_streams[0]
    assert (stream.channels, stream.rate, stream.delay, stream.sample_rate) == (5, Fraction(4), 32, 4e8)
    assert graph["meter"].input_streams[0].delay == 16


@pytest.mark.parametrize("csi", ["perfect", "pilots"])
def test_the_shaped_link_with_ideal_converters_has_the_closed_form_ber(csi):
    h = np.outer([1, 1j, -1], np.exp(0.4j * np.arange(6)))  # Its beams gain 18, so the SNR is 10^0.7.
    sizes = {"tx_antennas": 6, "tx_chains": 1, "rx_chains": 1, "streams": 1, "snr_db": 7 - 10 * np.log10(18)}
    settings = {"blocks.channel": {"type": "matrix_channel", "matrix": h}, "solver": "altmin", "modulation": "qpsk"}
    pilots = {"csi": "pilots", "pilots.length": 18000, "pilots.preamble": 4096} if csi == "pilots" else {}
    result = load("link", shaped() | sizes | settings | pilots, bits="ideal", frame_length=40_000).run(5)
    assert result.ber == pytest.approx(norm.sf(10**0.35), rel=0.05)
    assert result.radiated_power == pytest.approx(1, rel=0.01)


def test_pulse_shaping_keeps_the_rate_of_a_hybrid_link_and_ee_does_not_align_through_it():
    fine = {"solver": "omp", "bits": 10, **UNEQUAL}
    assert load("link", shaped(3) | fine).run(6).rate == pytest.approx(load("link", fine).run(6).rate, rel=0.015)
    assert not load("link", shaped(), **UNEQUAL).step().design.info["aligned"]


def test_oversampling_a_dithered_adc_gains_3_db_per_doubling():
    """The noise is white at the ADC, so its distortion is too, and the matched filter passes 1 / factor of it."""

    def in_band_sqnr(factor):
        x = Awgn(name="dither", snr_db=-15)(Interpolator(factor=factor)(SymbolSource(name="data")(60_000)))
        y = Adc(bits=2)(x)
        distortion = y - x * np.vdot(x, y) / np.vdot(x, x)
        return -10 * np.log10(np.var(Decimator(factor=factor)(distortion)))

    np.testing.assert_allclose(np.diff([in_band_sqnr(factor) for factor in (2, 4, 8, 16)]), 3.01, atol=0.1)


def test_a_tone_runs_on_across_frames_and_meets_an_oversampled_stream():
    graph = Flowgraph(frame_length=100)
    tone = SineSource(name="tone", frequency="1 MHz", sample_rate="16 MHz", samples_per_symbol=2, amplitude=2)
    graph.connect(SymbolSource(), Interpolator(factor=2), Adder(name="sum"), Probe(name="both"))
    graph.connect(tone, "sum.other")
    graph.connect("tone", sink := VectorSink())
    assert graph.run(30).estimates()["both.power_0"].value == pytest.approx(5, rel=0.1)
    np.testing.assert_allclose(sink.data[0], 2 * np.exp(2j * np.pi * np.arange(6000) / 16), atol=1e-5)
