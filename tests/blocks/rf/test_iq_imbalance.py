import numpy as np
import pytest

from beambits.blocks import IqImbalance
from beambits.core.errors import InputError

TONE = np.exp(2j * np.pi * 5 * np.arange(64) / 64)


def test_image_rejection_follows_the_closed_form_and_the_power_stays():
    gains_db, degrees = np.array([0.1, 1, -3, 0, 0.5]), np.array([1, 0, 20, -5, 45])
    spectra = abs(np.fft.fft(IqImbalance(gain_db=gains_db, phase_deg=degrees)(np.tile(TONE, (5, 1)))) / 64) ** 2
    g, cosine = 10 ** (gains_db / 20), np.cos(np.radians(degrees))
    expected = (1 + 2 * g * cosine + g**2) / (1 - 2 * g * cosine + g**2)
    np.testing.assert_allclose(spectra[:, 5] / spectra[:, -5], expected, rtol=1e-4)
    np.testing.assert_allclose(spectra.sum(axis=1), 1, rtol=1e-5)


def test_the_branches_have_the_stated_gains_and_angle():
    i, q = IqImbalance(gain_db=2, phase_deg=7)([1, 1j])
    assert 20 * np.log10(abs(i / q)) == pytest.approx(2, abs=1e-5)
    assert np.degrees(np.angle(q / i)) == pytest.approx(97, abs=1e-4)


def test_the_offset_is_relative_to_each_channels_power():
    signal = np.outer([1, 30, 0], TONE)
    out = IqImbalance(dc_db=[-20, -40, -10], dc_phase_deg=[0, 90, 0])(signal)
    np.testing.assert_allclose(out - signal, np.outer([0.1, 0.3j, 0], np.ones(64)), atol=1e-5)


def test_the_angle_is_an_error_and_not_the_whole_angle():
    with pytest.raises(InputError, match="error of the right angle"):
        IqImbalance(phase_deg=92)
