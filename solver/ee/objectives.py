"""The two rate models that `ee` climbs, with their gradients.

Both see the link through its live chains only: `link` = W_RFᴴ·H·F_RF, the Gram matrices of F_RF and W_RF,
and `mixer`, the baseband precoder behind the DACs' gains. Both return the rate and its derivatives by the
conjugates of those four. The scale of `mixer` does not matter: the link always radiates 1 W.
"""

import math
from typing import Any

import numpy as np

from beambits.core.compiled.jit import Flag, helper
from beambits.core.compiled.linalg import cholesky, diagonal, inner, outer, overlap, plus, power, product, solve
from beambits.solver.ee.aligned import pair_rate
from beambits.solver.rates.distortion import distortion, pull_back


@helper
def bussgang(table: Any, noise: float, couplings: Any, mixer: Any, dac: Any, adc: Any, slopes: Flag) -> Any:
    """The `bussgang` rate behind the best baseband combiner. Unless `slopes`, the gradients are junk."""
    link, tx_gram, rx_gram = couplings
    inputs = outer(mixer, mixer)
    tx_added, tx_slopes = distortion(table, dac, inputs, np.bool_(True))
    sent = plus(inputs, 1.0, tx_added)
    thermal = noise * overlap(tx_gram, sent)
    signal_path, noise_path = product(link, inputs), product(link, tx_added)
    signal, before = outer(signal_path, link), plus(outer(noise_path, link), thermal, rx_gram)
    received = plus(signal, 1.0, before)
    rx_added, rx_slopes = distortion(table, adc, received, np.bool_(True))
    rest = plus(before, 1.0, rx_added)
    for i in range(len(rest)):  # Chains that repeat each other must stay invertible and gain nothing.
        rest[i, i] += 1e-11 * received[i, i].real + 1e-300
    whole, rest = cholesky(plus(rest, 1.0, signal), 0.0), cholesky(rest, 0.0)
    rate = 0.0
    for i in range(len(rest)):
        rate += 2 * math.log2(whole[i, i].real / rest[i, i].real)
    if not slopes or not math.isfinite(rate):
        return rate if math.isfinite(rate) else 0.0, link, tx_gram, rx_gram, mixer

    unit = diagonal(np.full(len(rest), 1 / math.log(2)))
    by_whole = solve(whole, unit)
    by_added = plus(by_whole, -1.0, solve(rest, unit))
    by_received = pull_back(by_added, received, rx_added, rx_slopes)
    by_signal, by_before = plus(by_whole, 1.0, by_received), plus(by_added, 1.0, by_received)
    by_radiated = noise * overlap(by_before, rx_gram)
    by_link = plus(product(by_signal, signal_path), 1.0, product(by_before, noise_path))
    by_tx_added = plus(inner(link, product(by_before, link)), by_radiated, tx_gram)
    by_inputs = plus(inner(link, product(by_signal, link)), by_radiated, tx_gram)
    by_inputs = plus(by_inputs, 1.0, pull_back(by_tx_added, inputs, tx_added, tx_slopes))
    by_tx_gram, by_rx_gram = plus(sent, by_radiated - 1, sent), plus(by_before, thermal - 1, by_before)
    return rate, by_link, by_tx_gram, by_rx_gram, product(by_inputs, mixer)


@helper
def aligned(curves: Any, noise: float, couplings: Any, mixer: Any, dac: Any, adc: Any) -> Any:
    """The summed rates of DAC i → ADC i, each stream decoded alone.

    The diagonal of `mixer` holds each DAC's output amplitude. What reaches an ADC in quadrature or from
    another DAC counts as noise. The Gram matrices do not vary, so their gradients are zero.
    """
    link, tx_gram, rx_gram = couplings
    size = len(link)
    thermal = noise * tx_gram[0, 0].real * rx_gram[0, 0].real
    by_link, by_mixer = np.zeros((size, size), np.complex128), np.zeros((size, size), np.complex128)
    total = 0.0
    for i in range(size):
        own = mixer[i, i].real ** 2
        wanted, rest = link[i, i].real ** 2 * own, 1e-300
        for j in range(size):
            rest += ((link[i, i].imag ** 2 if j == i else power(link[i, j])) + thermal) * mixer[j, j].real ** 2
        rate, slope = pair_rate(curves, dac[i], adc[i], wanted / rest)
        total += rate
        by_wanted, by_rest = slope / (wanted + 1e-300), -slope / rest
        for j in range(size):
            leak = complex(0, link[i, i].imag) if j == i else link[i, j]
            by_link[i, j] = leak * (by_rest * mixer[j, j].real ** 2)
            by_mixer[j, j] += by_rest * (power(leak) + thermal) * mixer[j, j].real
        by_link[i, i] += by_wanted * own * link[i, i].real
        by_mixer[i, i] += by_wanted * link[i, i].real ** 2 * mixer[i, i].real
    nothing = np.zeros((size, size), np.complex128)
    return total, by_link, nothing, nothing, by_mixer
