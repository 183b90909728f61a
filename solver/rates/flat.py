"""The three rate models of a flat link, compiled, since a run evaluates them for every frame."""

import math
from typing import NamedTuple

import numpy as np

from beambits.core.arrays import Integers, Matrix, Reals
from beambits.core.compiled.jit import helper, kernel
from beambits.core.compiled.linalg import cholesky, diagonal, inner, outer, overlap, plus, product, scale_rows
from beambits.solver.rates.distortion import IDEAL_ROW, MSE, distortion

PAPER_CONSTANT = math.pi * math.sqrt(3) / 2
"""c in the paper's ρ = c · 4^−bits, which is the limit for fine Lloyd-Max quantizers."""


class Rates(NamedTuple):
    """bit/s/Hz under each model."""

    paper: float
    aqnm: float
    bussgang: float


@helper
def combined_rate(signal: Matrix, noise: Matrix, combiner: Matrix) -> float:
    """log₂ det(Wᴴ·(S + N)·W) − log₂ det(Wᴴ·N·W), on the outputs that are linearly independent.

    The covariances S and N are (rx chains, rx chains), and the combiner W is (rx chains, streams).
    """
    signal, noise = inner(combiner, product(signal, combiner)), inner(combiner, product(noise, combiner))
    whole = cholesky(plus(signal, 1.0, noise), 1e-12)
    for i in range(len(whole)):
        if not whole[i, i].real:
            noise[i, i] = 0
    rest = cholesky(noise, 0.0)
    rate = 0.0
    for i in range(len(whole)):
        if whole[i, i].real:
            rate += 2 * math.log2(whole[i, i].real / max(rest[i, i].real, 1e-8 * whole[i, i].real))
    return max(rate, 0.0)


@helper
def _paper_terms(bits: Integers) -> tuple[Reals, Matrix]:
    """The paper's gains √(1−ρ), and its noise covariance diag(ρ(1−ρ))."""
    gains, noises = np.zeros(len(bits)), np.zeros(len(bits))
    for i in range(len(bits)):
        if bits[i]:
            rho = PAPER_CONSTANT * math.pow(4.0, -float(bits[i])) if bits[i] != IDEAL_ROW else 0.0
            gains[i], noises[i] = math.sqrt(1 - rho), rho * (1 - rho)
    return gains, diagonal(noises)


@helper
def bussgang_gains(table: Reals, bits: Integers) -> Reals:
    """1 − ρ for each converter."""
    gains = np.empty(len(bits))
    for i in range(len(bits)):
        gains[i] = 1 - table[bits[i], MSE]
    return gains


@kernel
def flat_rates(
    table: Reals,
    h: Matrix,
    f_rf: Matrix,
    f_bb: Matrix,
    dac: Integers,
    w_rf: Matrix,
    w_bb: Matrix,
    adc: Integers,
    noise: float,
) -> tuple[float, float, float]:
    """The `Rates` of a design. The matrices have a `Design`'s shapes, and `dac` and `adc` are table rows.

    With G = W_RFᴴ·H·F_RF·diag(DAC gains), the ADCs get the signal S = G·F_BB·F_BBᴴ·Gᴴ. Behind them, the
    noise is N = G·D_DAC·Gᴴ + p·σ²·W_RFᴴ·W_RF + D_ADC, where p is the power that would be radiated without
    the scaling to 1 W. The models differ in the gains and in the distortions D.
    """
    link, tx_gram, rx_gram = product(inner(w_rf, h), f_rf), inner(f_rf, f_rf), inner(w_rf, w_rf)
    (tx_gains, tx_noise), (rx_gains, rx_noise) = _paper_terms(dac), _paper_terms(adc)
    sent = scale_rows(tx_gains, f_bb)
    radiated = overlap(sent, product(tx_gram, sent))
    if not radiated > 0:
        return 0.0, 0.0, 0.0
    seen = scale_rows(rx_gains / math.sqrt(radiated), product(link, sent))
    before = plus(outer(product(link, tx_noise), link), noise, rx_gram)
    after = plus(rx_noise, 1.0, outer(scale_rows(rx_gains, before), diagonal(rx_gains)))
    rates = np.full(3, combined_rate(outer(seen, seen), after, w_bb))

    gains, inputs = diagonal(bussgang_gains(table, dac)), outer(f_bb, f_bb)
    link, tx_gram = product(link, gains), product(gains, product(tx_gram, gains))
    signal = outer(product(link, inputs), link)
    for model in range(1, 3):
        added = distortion(table, dac, inputs, np.bool_(model == 2))[0]
        radiated = overlap(tx_gram, plus(inputs, 1.0, added))
        before = plus(outer(product(link, added), link), noise * radiated, rx_gram)
        after = plus(before, 1.0, distortion(table, adc, plus(signal, 1.0, before), np.bool_(model == 2))[0])
        rates[model] = combined_rate(signal, after, scale_rows(bussgang_gains(table, adc), w_bb))
    return rates[0], rates[1], rates[2]
