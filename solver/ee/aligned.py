"""The exact rate of one aligned chain pair: Gaussian symbol → DAC → Gaussian noise → ADC.

When a DAC reaches its ADC with no rotation and little interference, its levels fall into the middle of the
ADC's cells. The ADC then adds no distortion of its own, and removes noise that stays inside a cell. The
Bussgang model cannot see this, since it takes the ADC's input for Gaussian.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from beambits.core.compiled.jit import helper, kernel
from beambits.core.quantizers import MAX_BITS, optimal_quantizer

_FIRST, _SPACING, _POINTS = -8.0, 0.3, 112
"""The grid of ln SINR: −35 dB to 110 dB."""

_curves = np.zeros((MAX_BITS + 1, MAX_BITS + 1, _POINTS))
_known: set[tuple[int, int]] = set()


def curves_for(dac_bits: Iterable[int], adc_bits: Iterable[int]) -> Any:
    """ln rate over the grid for each pair of resolutions, valid at least for those given."""
    sinr = np.exp(_FIRST + _SPACING * np.arange(_POINTS))
    for pair in {(d, a) for d in dac_bits for a in adc_bits if d and a} - _known:
        dac, adc = map(optimal_quantizer, pair)
        if max(pair) <= (8 if pair[0] == pair[1] else 5):
            explained = _explained(dac.levels, dac.mse, adc.levels, sinr)
        else:  # The grids are too fine to matter, or do not match; the Bussgang model holds.
            explained = (1 - dac.mse) * (1 - adc.mse) * sinr / (1 + sinr)
        _curves[pair] = np.log(-np.log1p(-explained) / math.log(2))
        _known.add(pair)
    return _curves


@kernel
def _explained(sent: Any, dac_mse: float, heard: Any, sinr: Any) -> Any:
    """The squared correlation of the symbol and the ADC's output, summed over the DAC's levels."""
    result = np.empty(len(sinr))
    step, half = heard[1] - heard[0], len(heard) // 2
    for point in range(len(sinr)):
        scale = math.sqrt((1 - dac_mse) * (1 + 1 / sinr[point]))
        spread = math.sqrt(2 * (1 - dac_mse) / sinr[point]) / scale
        cross = energy = 0.0
        for m in range(len(sent) // 2, len(sent)):
            low = (sent[m - 1] + sent[m]) / 2
            high = (sent[m] + sent[m + 1]) / 2 if m + 1 < len(sent) else 40.0
            mean, square = heard[0], heard[0] ** 2
            for edge in range(1 - half, half):
                distance = (edge * step - sent[m] / scale) / spread
                if distance > 6:
                    break
                above = math.erfc(distance) / 2 if distance > -6 else 1.0
                mean, square = mean + step * above, square + 2 * edge * step * step * above
            cross += 2 * mean * (math.exp(-low * low / 2) - math.exp(-high * high / 2)) / math.sqrt(math.tau)
            energy += square * (math.erfc(low / math.sqrt(2)) - math.erfc(high / math.sqrt(2)))
        result[point] = cross * cross / energy
    return result


@helper
def pair_rate(curves: Any, dac: int, adc: int, sinr: float) -> tuple[float, float]:
    """bit/s/Hz, and its derivative by ln SINR, from a Catmull-Rom spline through the grid."""
    position = (math.log(sinr + 1e-300) - _FIRST) / _SPACING
    if position < 1:
        rate = math.exp(curves[dac, adc, 1] + (position - 1) * _SPACING)
        return rate, rate
    position = min(position, _POINTS - 2.001)
    k = int(position)
    t = position - k
    a, b, c, d = (
        curves[dac, adc, k - 1],
        curves[dac, adc, k],
        curves[dac, adc, k + 1],
        curves[dac, adc, k + 2],
    )
    first, second, third = (c - a) / 2, a - 2.5 * b + 2 * c - d / 2, 1.5 * (b - c) + (d - a) / 2
    rate = math.exp(b + t * (first + t * (second + t * third)))
    return rate, rate * (first + t * (2 * second + 3 * t * third)) / _SPACING
