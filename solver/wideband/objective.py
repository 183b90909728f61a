"""The rate that the wideband `ee` climbs, with its gradient.

It sees the live chains only: Lt at the transmitter and Lr at the receiver, with Ns streams on C carriers.
The converters' distortions have the `bussgang` model's covariance, set by their inputs over the whole band,
and are taken as white.
"""

import math
from typing import NamedTuple

import numpy as np

from beambits.core.arrays import Integers, Matrix, Reals
from beambits.core.compiled.jit import Flag, helper, kernel
from beambits.core.compiled.linalg import diagonal, overlap, plus
from beambits.solver.ee.lbfgs import add
from beambits.solver.ee.splines import interpolate
from beambits.solver.rates.distortion import distortion, pull_back
from beambits.solver.wideband.stacks import Stack, adjoint, invert, mean_outer, mixed, scale_and_shift, times

FIRST_LOG_SINR, SPACING, POINTS = -28.0, 0.25, 220
"""The grid of ln SINR on which a stream's rate is tabulated."""


class Model(NamedTuple):
    """All that turns beamformers and bits into a rate."""

    h: Stack
    """Hᵀ, (tx antennas, rx antennas) on each carrier."""
    noise: float
    """The noise variance at an antenna on a carrier, for 1 W radiated on each."""
    sampling: float
    """The converters' band over that of the used carriers."""
    table: Reals
    """Of `rates.distortion`."""
    curves: Reals
    """(Ns, POINTS, 2): splines of ln rate for streams decoded alone. Empty for Gaussian streams decoded together."""


class Chains(NamedTuple):
    """The analog part of the link as its chains see it, or the rate's derivatives by those matrices."""

    link: Stack
    """G = W_RFᴴ·H·F_RF, (Lr, Lt) on each carrier."""
    tx_gram: Matrix
    """F_RFᴴ·F_RF"""
    rx_gram: Matrix
    """W_RFᴴ·W_RF"""


class Evaluation(NamedTuple):
    """A derivative is by the conjugate. That by a stack is C times the rate's derivative by each carrier's matrix."""

    rate: float
    by_chains: Chains
    by_baseband: Stack


@helper
def _separate_rates(curves: Reals, errors: Stack) -> tuple[float, Stack]:
    """The mean of Σ Iₖ(1/Eₖₖ − 1) over the carriers, and E·Ω·E, where the diagonal Ω holds −∂Iₖ/∂Eₖₖ."""
    rate, weighted = 0.0, np.empty(errors.shape)
    for k in range(errors.shape[1]):
        for c in range(errors.shape[3]):
            error = min(max(errors[0, k, k, c], 1e-11), 1 - 1e-12)
            position = (math.log(1 / error - 1) - FIRST_LOG_SINR) / SPACING if error > 0 else 0.0
            n = int(position)
            log_bits, slope = interpolate(
                curves[k, n, 0], curves[k, n, 1], curves[k, n + 1, 0], curves[k, n + 1, 1], position - n
            )
            bits = math.exp(log_bits)
            rate, weight = rate + bits, bits * slope / (SPACING * error * (1 - error))
            for part in range(2):
                for j in range(errors.shape[2]):
                    weighted[part, k, j, c] = weight * errors[part, k, j, c]
    return rate / errors.shape[3], times(errors, weighted)


@kernel
def evaluate(model: Model, chains: Chains, baseband: Stack, dac: Integers, adc: Integers, slopes: Flag) -> Evaluation:
    """The mean rate over the carriers. Unless `slopes`, the derivatives mean nothing.

    `baseband` is B, (Lt, Ns) on each carrier: F_BB times the DACs' gains, at any scale. `dac` and `adc` are
    rows of the distortion table. With s = sampling and ⟨·⟩ the mean over the carriers,

        D_DAC = distortion(⟨B·Bᴴ⟩)                  p = tr(F_RFᴴ·F_RF·(⟨B·Bᴴ⟩ + D_DAC)), the power radiated
        A = G·B                                     T = p·σ²·W_RFᴴ·W_RF
        D_ADC = distortion(⟨A·Aᴴ + G·D_DAC·Gᴴ⟩ + s·T)
        N = (G·D_DAC·Gᴴ + D_ADC) / s + T            E = (I + Aᴴ·N⁻¹·A)⁻¹, the LMMSE errors' covariance

    Gaussian streams carry −log₂ det E. Others carry Σ Iₖ(SINRₖ), with SINRₖ = 1/Eₖₖ − 1.
    """
    link, tx_gram, rx_gram = chains
    spread, link_h = 1 / model.sampling, adjoint(link)
    inputs = mean_outer(baseband, baseband)
    dac_noise, dac_slopes = distortion(model.table, dac, inputs, np.bool_(True))
    sent = plus(inputs, 1.0, dac_noise)
    thermal = model.noise * overlap(tx_gram, sent)
    path, leaks = times(link, baseband), adjoint(mixed(dac_noise, link_h))
    received = plus(plus(mean_outer(path, path), 1.0, mean_outer(leaks, link)), thermal / spread, rx_gram)
    adc_noise, adc_slopes = distortion(model.table, adc, received, np.bool_(True))
    common = plus(plus(adc_noise, spread - 1, adc_noise), thermal, rx_gram)
    for i in range(len(common)):  # Chains that repeat each other must stay invertible and gain nothing.
        common[i, i] += 1e-11 * received[i, i].real + 1e-300

    inverse_noise = times(leaks, link_h)
    scale_and_shift(inverse_noise, spread, common)
    invert(inverse_noise)
    matched = times(inverse_noise, path)
    errors = times(adjoint(path), matched)
    scale_and_shift(errors, 1.0, diagonal(np.full(errors.shape[1], 1.0)))
    rate, by_gain = invert(errors) / math.log(2), errors
    if len(model.curves):
        rate, by_gain = _separate_rates(model.curves, errors)
    else:
        add(by_gain.ravel(), 1 / math.log(2) - 1, by_gain.ravel())
    if not slopes or not rate > 0:
        return Evaluation(rate if rate > 0 else 0.0, chains, baseband)

    # From here on the chain rule runs backwards. `by_gain` is the derivative by Aᴴ·N⁻¹·A, and `loss` is −∂/∂N.
    by_path = times(matched, by_gain)
    loss, mean_loss = times(by_path, adjoint(matched)), mean_outer(by_path, matched)
    by_received = pull_back(plus(mean_loss, -spread - 1, mean_loss), received, adc_noise, adc_slopes)
    by_thermal = plus(plus(by_received, 1 / spread - 1, by_received), -1.0, mean_loss)
    by_radiated = model.noise * overlap(by_thermal, rx_gram)
    add(by_path.ravel(), 1.0, mixed(by_received, path).ravel())
    scale_and_shift(loss, -spread, by_received)
    by_leaks_h = times(link_h, loss)
    by_dac_noise = plus(mean_outer(by_leaks_h, link_h), by_radiated, tx_gram)
    by_inputs = plus(pull_back(by_dac_noise, inputs, dac_noise, dac_slopes), by_radiated, tx_gram)

    by_link, by_baseband = times(by_path, adjoint(baseband)), times(link_h, by_path)
    add(by_link.ravel(), 1.0, adjoint(mixed(dac_noise, by_leaks_h)).ravel())
    add(by_baseband.ravel(), 1.0, mixed(by_inputs, baseband).ravel())
    by_grams = plus(sent, by_radiated - 1, sent), plus(by_thermal, thermal - 1, by_thermal)
    return Evaluation(rate, Chains(by_link, by_grams[0], by_grams[1]), by_baseband)
