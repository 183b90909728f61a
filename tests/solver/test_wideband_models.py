import math

import numpy as np
import pytest

from beambits import BeambitsWarning, Design
from beambits.core.quantizers import optimal_quantizer
from beambits.solver import predict_rates
from beambits.solver.design import ARRAYS
from beambits.solver.rates.scale import ChannelLevel


def random_design(rng, gaussian, carriers, dac, adc):
    f_rf, w_rf = (np.exp(2j * np.pi * rng.random(shape)) for shape in ((9, 4), (6, 3)))
    return Design(f_rf, gaussian(*carriers, 4, 2), dac, w_rf, gaussian(*carriers, 3, 2), adc)


@pytest.mark.parametrize("dac", [[2, 4, 0, 3], [1, 1, 1, 1]])
def test_bussgang_predicts_the_ofdm_judge_where_white_distortion_does_not(dac, rng, gaussian, judge_ofdm):
    h = np.fft.fft(gaussian(6, 6, 9), 15, axis=0) / 6**0.5
    design = random_design(rng, gaussian, (15,), dac, [3, 2, 5])
    # One stream on every chain, each with its own delay, on a third of the band.
    delays = np.exp(2j * np.pi * np.outer(np.arange(15), np.arange(4)) / 15) * (np.arange(15) < 5)[:, None]
    narrow = design.with_arrays(f_bb=delays[..., None] * [1, 0])
    for candidate in (design, narrow):
        predicted = predict_rates(h, candidate, 10)
        measured = judge_ofdm.rate(h, *(getattr(candidate, name) for name in ARRAYS), 10, 6000, rng)
        assert predicted["bussgang"] == pytest.approx(measured, rel=0.02)
    assert abs(predicted["aqnm"] / measured - 1) > 0.03


def test_equal_carriers_have_the_rates_of_the_flat_link(rng, gaussian):
    h, flat = gaussian(6, 9), random_design(rng, gaussian, (), [2, "ideal", 0, 3], [3, 1, "ideal"])
    wide = flat.with_arrays(f_bb=np.array([flat.f_bb] * 5), w_bb=np.array([flat.w_bb] * 5))
    assert predict_rates([h] * 5, wide, 5) == pytest.approx(predict_rates(h, flat, 5), rel=1e-6)


def test_ideal_converters_give_the_log_det_in_every_model(rng, gaussian):
    h, design = gaussian(6, 9), random_design(rng, gaussian, (), "ideal", math.inf)
    f, w = design.f_rf @ design.f_bb, np.linalg.qr(design.w_rf @ design.w_bb)[0]
    gains = np.linalg.svd(w.conj().T @ h @ f / np.linalg.norm(f), compute_uv=False) ** 2
    for sampling in (1, 2.5):
        rates = predict_rates(h, design, 10, sampling=sampling)
        assert list(rates.values()) == pytest.approx([np.log2(1 + 10 * gains).sum()] * 3)


def test_oversampling_spreads_the_distortion_as_a_simulation_does(gaussian, judge):
    symbols, one = gaussian(4000, 32), np.ones((32, 1, 1))
    spectrum = np.fft.ifftshift(np.pad(symbols, ((0, 0), (32, 32))), 1) + 0.1**0.5 * gaussian(4000, 96)
    samples = judge.quantize(np.fft.ifft(spectrum).reshape(1, -1), [1]).reshape(spectrum.shape)
    heard = np.fft.fftshift(np.fft.fft(samples), 1)[:, 32:64]
    measured = np.mean([judge.information(x[None], r[None]) for x, r in zip(symbols.T, heard.T, strict=True)])
    rates = predict_rates(one, Design([[1]], one, "ideal", [[1]], one, 1), 10, sampling=3)
    rho = optimal_quantizer(1).mse
    assert rates["bussgang"] == pytest.approx(measured, rel=0.01)
    assert rates["aqnm"] == pytest.approx(np.log2(1 + 1 / (0.1 + rho / (1 - rho) * 1.3 / 3)))


def test_a_channel_far_from_unit_power_is_named_and_fading_is_not(rng, gaussian):
    design = random_design(rng, gaussian, (), 3, 3)
    with pytest.warns(BeambitsWarning, match="`paper` assumes.*-20 dB"):
        predict_rates(np.full((6, 9), 0.1), design, 30)
    faded, low = ChannelLevel(), ChannelLevel()
    for h in [np.full((1, 1), 0.3), np.zeros((1, 1)), *gaussian(200, 1, 1)]:
        assert faded.add(h).note("it") is None
        low.add(0.35 * h)
    assert "-9 dB" in low.note("it")
