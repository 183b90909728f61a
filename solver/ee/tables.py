"""The tables in which the kernels look up a converter's distortion, and the rate of an aligned Gaussian stream."""

import math
from functools import cache, lru_cache

import numpy as np

from beambits.core.arrays import Reals
from beambits.core.quantizers import IDEAL, optimal_quantizer
from beambits.solver.ee.aligned import explained_share
from beambits.solver.ee.records import Curves
from beambits.solver.ee.splines import spline_through
from beambits.solver.rates.distortion import distortion, table_for, table_rows

Resolutions = tuple[float, ...]
"""The bits of each choice at one end, coarsest first."""

_CORRELATIONS = 1 - np.linspace(0, 1, 97) ** 4
_FIRST, _SPACING, _POINTS = -8.0, 0.3, 112
"""The grid of ln SINR for aligned pairs: −35 dB to 110 dB."""

NO_CURVES = Curves(0.0, 1.0, np.zeros((1, 2, 2)), np.zeros((1, 1, 1), np.int64))


def mse(bits: float) -> float:
    """ρ of the default converter."""
    return 0.0 if bits == IDEAL else optimal_quantizer(int(bits)).mse


@lru_cache(maxsize=32)
def distortion_splines(resolutions: Resolutions) -> Reals:
    """`Converters.distortion`: for each pair of choices, the covariance of two unit rails' distortions.

    The grid runs over (1 − r)^¼ for the rails' correlation r, so its first point on the diagonal is ρ/(1 − ρ).
    """
    count, table, rows = len(resolutions), table_for(resolutions), table_rows(resolutions * 2)
    # Two banks with a converter of every choice, whose inputs are correlated only across the banks.
    across, within = np.kron(1 - np.eye(2), np.ones((count, count))), np.eye(2 * count, dtype=complex)
    added = np.array([distortion(table, rows, within + r * across, True)[0].real for r in _CORRELATIONS])
    values = added[:, count:, :count].transpose(1, 2, 0).copy()
    values[range(count), range(count), 0] = added[0].diagonal()[:count]
    splines = spline_through(values)
    splines[:, :, [0, -1], 1] = 0.0  # The covariance is flat at both ends of this grid.
    return splines


@lru_cache(maxsize=32)
def aligned_gaussian_curves(dac: Resolutions, adc: Resolutions, streams: int) -> Curves:
    """The rate of a Gaussian stream from each DAC into each aligned ADC."""
    splines = spline_through(np.array([_aligned_log_rate(sent, heard) for sent in dac for heard in adc]))
    index = np.arange(len(splines)).reshape(len(dac), len(adc))
    return Curves(_FIRST, _SPACING, splines, np.tile(index, (streams, 1, 1)))


@cache
def _aligned_log_rate(dac_bits: float, adc_bits: float) -> Reals:
    sinr = np.exp(_FIRST + _SPACING * np.arange(_POINTS))
    if max(dac_bits, adc_bits) <= (8 if dac_bits == adc_bits else 5):
        dac, adc = optimal_quantizer(int(dac_bits)), optimal_quantizer(int(adc_bits))
        explained = explained_share(dac.levels, dac.mse, adc.levels, sinr)
    else:  # The grids are too fine to matter, or do not match; the Bussgang model holds.
        explained = (1 - mse(dac_bits)) * (1 - mse(adc_bits)) * sinr / (1 + sinr)
    return np.log(-np.log1p(-explained) / math.log(2))
