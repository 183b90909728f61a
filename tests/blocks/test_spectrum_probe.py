import numpy as np
import pytest
import yaml
from scipy.signal import welch

import beambits
from beambits.blocks import Dac, SpectrumProbe, VectorSource
from beambits.core.errors import InputError
from beambits.plots import plot_spectrum
from beambits.studies.study import BUNDLED


def measured(signal, **options):
    probe = SpectrumProbe(**options)
    probe(signal)
    return probe.measure()


def test_the_density_is_scipys_and_adds_up_to_the_power(gaussian):
    signal = gaussian(3, 9000) * [[1], [2], [0]] + 0.5 * np.exp(0.7j * np.arange(9000))
    found = measured(signal, sample_rate="2 MHz", fft_size=128)
    frequencies, density = welch(signal, 2e6, "blackmanharris", 128, detrend=False, return_onesided=False)
    np.testing.assert_allclose(found["frequency"], np.fft.fftshift(frequencies))
    np.testing.assert_allclose(found["psd"], np.fft.fftshift(density.sum(axis=0)), rtol=1e-4)
    assert found["psd"].sum() * 2e6 / 128 == pytest.approx(5.75, rel=0.03)


def test_a_one_bit_dac_has_the_spectrum_of_the_arcsine_law(gaussian):
    size, width = 1 << 18, 0.2
    frequencies = np.fft.fftfreq(size)
    band = abs(frequencies) < width / 2
    found = measured(Dac(bits=1)(np.fft.ifft(gaussian(size) * band)), sample_rate=1, bandwidth=0.22, spacing=0.3)
    correlation = np.fft.ifft(band).real
    density = np.fft.fft(2 / np.pi * np.arcsin(correlation / correlation[0])).real
    inside, adjacent = (density[abs(frequencies - centre) < 0.11].sum() for centre in (0, 0.3))
    assert 10 * np.log10(found["aclr"]) == pytest.approx(10 * np.log10(inside / adjacent), abs=0.05)
    clear_of_the_edges = abs(abs(found["frequency"]) - width / 2) > 0.01
    ratio = found["psd"] / found["psd"].mean() / np.fft.fftshift(density[:: size // 512])
    assert abs(10 * np.log10(ratio[clear_of_the_edges])).max() < 0.6


def test_each_side_has_its_own_ratio_down_to_80_db():
    tones = np.exp(2j * np.pi * np.outer([0.013, -0.26, 0.31], np.arange(5000)))
    found = measured([1, 1e-2, 1e-4] @ tones, sample_rate=1, bandwidth=0.2, spacing=0.3)
    assert (found["aclr_lower"], found["aclr_upper"], found["aclr"]) == pytest.approx((1e4, 1e8, 2e4), rel=0.01)


def test_papr_of_equal_tones_is_their_number():
    tones = np.exp(2j * np.pi * np.outer(np.arange(7), np.arange(640)) / 64)
    assert measured([tones.sum(axis=0), 9 * tones[1], 0 * tones[1]])["papr"] == pytest.approx(7, rel=1e-5)


def test_a_run_pools_the_powers_and_not_the_decibels():
    neighbour = np.exp(0.6j * np.pi * np.arange(2048)) * np.repeat([0.1, 0.001], 1024)
    graph = beambits.Flowgraph(frame_length=1024)
    graph.add("source", VectorSource(data=1 + neighbour))
    graph.add("spectrum", SpectrumProbe(sample_rate=1, bandwidth=0.2, spacing=0.3))
    graph.connect("source -> spectrum")
    result = graph.run(2)
    assert result.estimates()["spectrum.aclr_upper_db"].value == pytest.approx(-10 * np.log10(0.0050005), abs=0.01)
    assert result.curves()["spectrum.psd"].mean() == pytest.approx(1.005, rel=1e-3)


def test_without_room_for_the_neighbours_there_is_no_aclr_and_a_note_says_why():
    result = beambits.load("awgn", {"blocks.spectrum": {"type": "spectrum_probe", "after": "noise"}}).run(1)
    assert "spectrum.aclr" not in result.estimates()
    assert "oversample" in result.notes()[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bandwidth": "100 MHz"}, "or give a sample_rate"),
        ({"bandwidth": 30, "sample_rate": 100}, "need a sample rate of 105 Hz"),
        ({"bandwidth": 20, "spacing": 10, "sample_rate": 100}, "less than the bandwidth"),
        ({"bandwidth": 1, "sample_rate": 100}, "fft_size must be at least 1600"),
    ],
)
def test_channels_that_cannot_be_measured_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        measured([1], **options)


def test_with_ofdm_the_channel_is_the_used_carriers_and_the_picture_shows_it():
    probe = {"blocks.spectrum": {"type": "spectrum_probe", "after": "dac"}, "solver": "covariance", "bits": 2}
    sizes = {"tx_antennas": 4, "rx_antennas": 3, "tx_chains": 2, "rx_chains": 1, "streams": 1}
    result = beambits.load("ofdm", probe | sizes, used_carriers=48, oversampling=4).run(2)
    found = result.estimates()
    assert found["spectrum.bandwidth"].value == pytest.approx(49 / 64 * 100e6)
    assert result.curves()["spectrum.frequency"][0] == -200e6
    (axes,) = (axes for axes in result.plot().axes if "ACLR" in axes.get_title())
    assert f"ACLR {found['spectrum.aclr_db'].value:.1f} dB" in axes.get_title()
    assert axes.get_xlabel() == "Frequency (MHz)"


def test_spectra_are_drawn_over_each_other_against_their_own_channels(gaussian):
    probes = {label: SpectrumProbe(bandwidth=0.2) for label in ("_weak", "strong at $1")}
    with pytest.raises(InputError, match="has seen a signal"):
        plot_spectrum(probes)
    for scale, probe in zip((1e-3, 50), probes.values(), strict=True):
        probe(scale * gaussian(20_000))
    (axes,) = plot_spectrum(probes).axes
    assert [abs(np.mean(line.get_ydata())) < 0.3 for line in axes.lines] == [True, True]
    assert len(axes.get_legend().get_texts()) == 2
    assert axes.get_xlabel() == "Frequency (symbol rates)"


def test_the_bundled_study_meets_the_rule_for_white_quantization_noise(tmp_path):
    study = yaml.safe_load((BUNDLED / "aclr.yaml").read_text("utf-8"))
    study |= {"grid": {"bits": [4]}, "stop": {"frames": 4}, "plots": []}
    rho = 0.01154  # Max's table. Of the noise, a quarter falls into each channel.
    aclr = beambits.sweep(study, out=tmp_path, workers=1)["spectrum.aclr_db"][0]
    assert aclr == pytest.approx(10 * np.log10(4 * (1 - rho) / rho), abs=0.5)
