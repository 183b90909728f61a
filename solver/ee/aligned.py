"""The exact rate of one aligned chain pair: Gaussian symbol → DAC → Gaussian noise → ADC.

When a DAC reaches its ADC with no rotation and little interference, its levels fall into the middle of the
ADC's cells. The ADC then adds no distortion of its own, and removes noise that stays inside a cell. The
Bussgang model cannot see this, since it takes the ADC's input for Gaussian.
"""

import math

import numpy as np

from beambits.core.arrays import Reals
from beambits.core.compiled.jit import kernel


@kernel
def explained_share(sent: Reals, dac_mse: float, heard: Reals, sinr: Reals) -> Reals:
    """c = E[x·y]² / E[y²] for a unit Gaussian rail x and the ADC's output y. The rate is −log₂(1 − c).

    `sent` and `heard` are the rising levels of the DAC and of the ADC. The result has the shape of `sinr`,
    (points,), the SINR ahead of the ADC. Both expectations are sums over the DAC's levels. Given a level,
    y rises by one step at each edge of the ADC that the noisy level exceeds.
    """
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
