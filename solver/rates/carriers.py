"""The compiled loops of the wideband rate models, over carriers and over lags."""

import math

import numpy as np

from beambits.core.arrays import Integers, Matrix, Reals
from beambits.core.compiled.jit import kernel
from beambits.solver.rates.distortion import MSE, rail_covariance
from beambits.solver.rates.flat import combined_rate


@kernel
def mean_rate(signal: Matrix, noise: Matrix, combiner: Matrix) -> float:
    """The mean of `combined_rate` over a first axis of carriers."""
    total = 0.0
    for carrier in range(len(signal)):
        total += combined_rate(signal[carrier], noise[carrier], combiner[carrier])
    return total / len(signal)


@kernel
def lagged_distortion(table: Reals, bits: Integers, correlation: Matrix) -> Matrix:
    """The distortion's correlation D(τ) from the inputs' R(τ) = E[u(t + τ)·u(t)ᴴ]. Both are (lags, chains, chains).

    Dᵢⱼ(τ) = σᵢσⱼ·(f(Re r) + j·f(Im r)), where σᵢ² = Rᵢᵢ(0), r = Rᵢⱼ(τ)/(σᵢσⱼ) and f is `rail_covariance`.
    The lags are circular, so D(−τ) = D(τ)ᴴ gives half of the entries.
    """
    lags, chains = correlation.shape[:2]
    result = np.zeros((lags, chains, chains), np.complex128)
    for i in range(chains):
        for j in range(i + 1):
            scale = math.sqrt(correlation[0, i, i].real * correlation[0, j, j].real)
            for lag in range(lags if scale > 0 else 0):
                real = rail_covariance(table, bits[i], bits[j], correlation[lag, i, j].real / scale)[0]
                imag = rail_covariance(table, bits[i], bits[j], correlation[lag, i, j].imag / scale)[0]
                result[lag, i, j] = complex(real, imag) * scale
                result[(lags - lag) % lags, j, i] = complex(real, -imag) * scale
        if bits[i]:
            result[0, i, i] = correlation[0, i, i].real * table[bits[i], MSE] / (1 - table[bits[i], MSE])
    return result
