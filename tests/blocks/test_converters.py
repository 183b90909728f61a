import numpy as np
import pytest

from beambits import Flowgraph, InputError, blocks
from beambits.blocks import Adc, ConverterProbe, Dac
from beambits.core.quantizers import optimal_quantizer

# Max (1960), Tables I and II. His last uniform figure, 0.003490, is 0.15 % low.
UNIFORM_STEP = [1.596, 0.9957, 0.5860, 0.3352, 0.1881]
UNIFORM_MSE = [0.3634, 0.1188, 0.03744, 0.01154, 0.003490]
LLOYD_MAX_MSE = [0.3634, 0.1175, 0.03454, 0.009497, 0.002499]


@pytest.mark.parametrize(("kind", "table"), [("mid-rise", UNIFORM_MSE), ("lloyd-max", LLOYD_MAX_MSE)])
def test_mse_matches_max(kind, table, gaussian):
    assert [optimal_quantizer(b, kind).mse for b in range(1, 6)] == pytest.approx(table, rel=3e-3)
    scales = np.array([[1], [1e-6], [1e6], [3], [0.1]])
    x = gaussian(5, 400_000) * scales
    errors = np.mean(abs((Dac(bits=[1, 2, 3, 4, 5], quantizer=kind)(x) - x) / scales) ** 2, axis=1)
    assert errors == pytest.approx(table, rel=0.015)


def test_steps_and_levels_match_max():
    assert [optimal_quantizer(b).step for b in range(1, 6)] == pytest.approx(UNIFORM_STEP, rel=3e-4)
    assert optimal_quantizer(3, "lloyd-max").levels[4:] == pytest.approx([0.2451, 0.7560, 1.344, 2.152], abs=1e-3)


def test_fine_lloyd_max_meets_the_panter_dite_limit():
    assert optimal_quantizer(16, "lloyd-max").mse * 4**16 == pytest.approx(np.pi * np.sqrt(3) / 2, rel=1e-3)


@pytest.mark.parametrize("bits", [1, 2, 4, 10, 16])
@pytest.mark.parametrize("kind", ["mid-rise", "mid-tread", "lloyd-max"])
def test_each_kind_is_the_nearest_of_its_levels(kind, bits, gaussian):
    x = gaussian(20_000).astype(np.complex64)
    levels = optimal_quantizer(bits, kind).levels * np.sqrt(np.mean(abs(x) ** 2, dtype=float) / 2)
    assert len(levels) == 2**bits
    nearest = levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, x.imag)]
    assert np.mean(abs(Adc(bits=bits, quantizer=kind)(x).imag - nearest) > 1e-5) < 5e-3  # Rounding at the edges.


def test_thresholds_go_up_and_clipping_is_counted():
    x = np.array([-2.5, -2, -1, 0, 0.999, 1, 1.999, 2.5]) * (1 + 1j)
    for codes in (False, True):
        adc = Adc(bits=2, full_scale=2, codes=codes)
        assert np.reshape(adc(x), (-1, 8))[0].real.tolist() == [-1.5, -1.5, -0.5, 0.5, 0.5, 1.5, 1.5, 1.5]
        assert adc.measure()["clipped"] == [2]
    assert adc(x)[1].imag.tolist() == [-2, -2, -1, 0, 0, 1, 1, 1]
    assert Adc(bits=2, full_scale=2.5, quantizer="Mid Tread")(x).real.tolist() == [-2, -2, -1, 0, 1, 1, 1, 1]


def test_one_bit_distortion_follows_the_arcsine_law(gaussian):
    mixer = gaussian(4, 2)
    x = mixer @ gaussian(2, 500_000)
    covariance = mixer @ mixer.conj().T
    scale = np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()).real)
    r = np.clip((covariance / scale).view(float), -1, 1)
    expected = (2 / np.pi) ** 2 * (np.arcsin(r) - r).view(complex)
    distortion = Adc(bits=1)(x) - 2 / np.pi * x
    np.testing.assert_allclose(distortion @ distortion.conj().T / x.shape[1] / scale, expected, atol=2e-3)


def test_backoff_trades_clipping_for_step(gaussian):
    x, plain, backed = gaussian(50_000), Adc(bits=4), Adc(bits=4, backoff_db=20 * np.log10(2))
    assert abs(backed(x).real).min() == pytest.approx(2 * abs(plain(x).real).min())
    assert backed.measure()["clipped"] == [0]
    assert plain.measure()["clipped"][0] / 50_000 == pytest.approx(0.0146, rel=0.15)  # 4·Q(8 · 0.3352)


def test_aqnm_mode_has_the_models_gain_and_independent_noise(gaussian):
    x, rho = np.repeat(3 * gaussian(1, 200_000), 2, axis=0), UNIFORM_MSE[1]
    noise = Adc(bits=2, mode="aqnm")(x) - (1 - rho) * x
    np.testing.assert_allclose(noise @ noise.conj().T / 200_000 / 9, rho * (1 - rho) * np.eye(2), atol=1.5e-3)


def test_agc_is_causal_and_follows_a_step(gaussian):
    x = gaussian(8000) * np.repeat([1, 100], 4000)
    y = Adc(bits=5, agc=100)(x)
    np.testing.assert_array_equal(Adc(bits=5, agc=100)(x[:4000]), y[:4000])
    assert np.mean(abs(y - x)[5000:] ** 2) / 1e4 == pytest.approx(UNIFORM_MSE[4], rel=0.25)


@pytest.mark.parametrize("options", [{}, {"agc": 20}, {"quantizer": "lloyd-max"}, {"mode": "aqnm"}])
def test_silence_and_switching_leave_no_trace(options, gaussian):
    x, adc = gaussian(2, 5000) * [[1], [0]], Adc(bits=4, **options)
    assert not adc(x)[1].any()
    adc.bits = 0
    assert not adc(x).any()
    adc.bits = 4
    assert np.isfinite(adc(0 * x)).all()
    assert np.mean(abs(adc(x) - x)[0] ** 2) == pytest.approx(UNIFORM_MSE[3], rel=0.3)


def test_the_probe_reads_the_closed_forms_of_a_one_bit_converter(gaussian):
    x, adc = np.array([[1, 0], [0.8, 0.6], [1, 0]]) @ gaussian(2, 300_000), Adc(bits=[1, 1, 0])
    probe = ConverterProbe(converter=adc)
    probe(x, y := adc(x))
    found, rest = probe.measure(), (y - 2 / np.pi * x)[0].real
    assert found["gain"][:2] == pytest.approx(2 / np.pi, rel=3e-3)
    assert found["sqnr"][0] == pytest.approx(2 / (np.pi - 2), rel=0.01)
    assert found["kurtosis"][0] == pytest.approx(np.mean(rest**4) / np.mean(rest**2) ** 2, rel=0.02)
    assert found["mean_correlation"] == pytest.approx((np.arcsin(0.8) - 0.8) / (np.pi / 2 - 1), abs=5e-3)
    assert found["mean_input_correlation"] == pytest.approx(0.8, abs=5e-3)
    assert np.isnan(found["gain"][2])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bits": 17}, "16"),
        ({"bits": 2.5}, "integer"),
        ({"bits": True}, "number"),
        ({"bits": [1, 2, 3]}, "3 values for 2 chains"),
        ({}, "bits is required"),
        ({"bist": 2}, "did you mean 'bits'"),
        ({"bits": 2, "full_scale": 1, "agc": 10}, "agc cannot apply"),
        ({"bits": 2, "mode": "aqnm", "backoff_db": 3}, "no meaning"),
    ],
)
def test_bad_parameters_name_their_cause(options, message):
    with pytest.raises(InputError, match=message):
        Dac(**options)(np.ones((2, 4)))


@pytest.mark.parametrize("bits", [2, 7])
def test_a_run_of_short_frames_does_not_hide_rare_clipping_from_the_probe(bits):
    x = np.linspace(-9, 9, 1_000_001)
    weights, step = np.exp(-x * x / 2) / np.exp(-x * x / 2).sum(), optimal_quantizer(bits).step
    y = (np.clip(np.floor(x / step), -(2 ** (bits - 1)), 2 ** (bits - 1) - 1) + 0.5) * step
    gain = weights @ (x * y)
    second, fourth = (weights @ (y - gain * x) ** power for power in (2, 4))

    graph = Flowgraph(frame_length=1000)
    graph.connect(blocks.SymbolSource(name="x", modulation="gaussian"), blocks.Adc(name="adc", bits=bits))
    graph.connect("adc", blocks.NullSink())
    graph.add("probe", blocks.ConverterProbe(converter="adc"))
    found = graph.run(2000).estimates()
    for name, truth, within in (("sqnr", gain**2 / second, 0.02), ("kurtosis", fourth / second**2, 0.3)):
        value, low, high = found[f"probe.{name}_0"]
        assert value == pytest.approx(truth, rel=within)
        assert abs(value - truth) < high - low
    assert found["probe.aqnm_sqnr_0"].value == pytest.approx(gain**2 / second, rel=1e-3)
