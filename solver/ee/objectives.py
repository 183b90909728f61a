"""The rate models that `ee` climbs, with their gradients. docs/ee.md derives them in the same symbols.

`dac`, (Lt,), and `adc`, (Lr,), hold each live converter's choice of resolution. A name `by_x` is the rate's
derivative by the conjugate of x. The gradients follow the formulas backwards, by the chain rule.
"""

import math

import numpy as np

from beambits.core.arrays import Integers, Matrix, Reals
from beambits.core.compiled.jit import Flag, helper, out_of_line, spliced
from beambits.core.compiled.linalg import cholesky, inner, outer, overlap, plus, power, product, solve
from beambits.solver.ee.records import ALIGNED, JOINT, Coupling, Curves, Evaluation, Model
from beambits.solver.ee.splines import interpolate

_SHRINK = 0.999
"""Covariances between chains are shrunk a little, so that no design can profit from the splines' errors."""


@helper
def _scaled_identity(size: int, value: float) -> Matrix:
    """value · I, (size, size)."""
    out_of_line()
    result = np.zeros((size, size), np.complex128)
    for i in range(size):
        result[i, i] = value
    return result


@helper
def _rail_covariance(splines: Reals, first: int, second: int, correlation: float) -> tuple[float, float]:
    """f(r) and f′(r): the covariance of two converters' distortions, for unit rails of correlation r.

    f is odd, and steepest near r = 1, so its spline runs over t = (1 − |r|)^¼ from 0 to 1.
    """
    cells = splines.shape[2] - 1
    t = math.sqrt(math.sqrt(max(1 - abs(correlation), 1e-16)))
    k = max(min(int(t * cells), cells - 1), 0)
    value, slope = interpolate(
        splines[first, second, k, 0],
        splines[first, second, k, 1],
        splines[first, second, k + 1, 0],
        splines[first, second, k + 1, 1],
        t * cells - k,
    )
    return (value if correlation >= 0 else -value) * _SHRINK, slope * (-_SHRINK * cells / 4) / (t * t * t)


@helper
def _distortion(splines: Reals, choices: Integers, inputs: Matrix) -> tuple[Matrix, Matrix]:
    """D, the covariance that a bank of converters adds to Gaussian inputs of covariance R, and ∂Dᵢⱼ/∂Rᵢⱼ.

    Dᵢᵢ = Rᵢᵢ·ρᵢ/(1 − ρᵢ), and Dᵢⱼ = σᵢσⱼ·(f(Re r) + j·f(Im r)) with σᵢ² = Rᵢᵢ and r = Rᵢⱼ/(σᵢσⱼ). All are
    (chains, chains). The real and imaginary parts of a derivative belong to those of the entry.
    """
    out_of_line()
    size = len(choices)
    added, slopes = np.zeros((size, size), np.complex128), np.zeros((size, size), np.complex128)
    for i in range(size):
        ratio = splines[choices[i], choices[i], 0, 0]
        added[i, i], slopes[i, i] = ratio * inputs[i, i].real, ratio
        for j in range(i if ratio > 0 else 0):
            scale = math.sqrt(inputs[i, i].real * inputs[j, j].real)
            if scale > 0:
                real, real_slope = _rail_covariance(splines, choices[i], choices[j], inputs[i, j].real / scale)
                imag, imag_slope = _rail_covariance(splines, choices[i], choices[j], inputs[i, j].imag / scale)
                added[i, j], added[j, i] = complex(real * scale, imag * scale), complex(real * scale, -imag * scale)
                slopes[i, j] = slopes[j, i] = complex(real_slope, imag_slope)
    return added, slopes


@helper
def _through_distortion(by_added: Matrix, weight: float, inputs: Matrix, added: Matrix, slopes: Matrix) -> Matrix:
    """The gradient by the input R of `_distortion`, from weight · `by_added`, the gradient by its result D.

    Dᵢⱼ depends on Rᵢⱼ through `slopes`, and on Rᵢᵢ through the scale: ∂Dᵢⱼ/∂Rᵢᵢ = (Dᵢⱼ − Rᵢⱼ·slope) / (2·Rᵢᵢ).
    """
    out_of_line()
    size = len(inputs)
    by_inputs = np.empty((size, size), np.complex128)
    for i in range(size):
        by_scale = 0.0
        for j in range(size):
            real, imag, slope = weight * by_added[i, j].real, weight * by_added[i, j].imag, slopes[i, j]
            by_inputs[i, j] = complex(real * slope.real, imag * slope.imag)
            by_scale += real * (added[i, j].real - inputs[i, j].real * slope.real)
            by_scale += imag * (added[i, j].imag - inputs[i, j].imag * slope.imag)
        if inputs[i, i].real > 0:
            by_inputs[i, i] += by_scale / inputs[i, i].real
    return by_inputs


@helper
def _stream_rate(curves: Curves, stream: int, dac: int, adc: int, sinr: float) -> tuple[float, float]:
    """One stream's bit/s/Hz, and its derivative by ln SINR. Below the grid the rate is proportional to the SINR."""
    out_of_line()
    splines, curve = curves.splines, curves.rows[stream, dac, adc]
    position = (math.log(sinr + 1e-300) - curves.first) / curves.spacing
    if not position > 0:
        rate = math.exp(splines[curve, 0, 0] + position * curves.spacing)
        return rate, rate
    position = min(position, splines.shape[1] - 1.001)
    k = int(position)
    value, slope = interpolate(
        splines[curve, k, 0], splines[curve, k, 1], splines[curve, k + 1, 0], splines[curve, k + 1, 1], position - k
    )
    rate = math.exp(value)
    return rate, rate * slope / curves.spacing


@spliced
def _bussgang(
    model: Model, coupling: Coupling, baseband: Matrix, dac: Integers, adc: Integers, gradients: Flag
) -> Evaluation:
    """The rate when each converter is a gain plus distortion, and the receiver combines as well as it can.

    With the noise variance σ², the sampling ratio s, and the Gram matrices Gt and Gr:

        Dt = distortion(B·Bᴴ)                 (Lt, Lt)  the DACs' distortion
        P  = tr(Gt·(B·Bᴴ + Dt))                         the radiated power, to which the noise is scaled
        A  = L·B                              (Lr, Ns)  the path from the symbols to the ADCs
        N  = L·Dt·Lᴴ + s·σ²·P·Gr              (Lr, Lr)  all else that reaches the ADCs
        Q  = (N + distortion(A·Aᴴ + N)) / s   (Lr, Lr)  all else behind them, within the signal's band
        E  = (I + Aᴴ·Q⁻¹·A)⁻¹                 (Ns, Ns)  the covariance of the LMMSE estimate's error

    The `JOINT` rate is −log₂ det E. The `PER_STREAM` rate sums each stream's curve at SINRₖ = 1/Eₖₖ − 1.
    """
    link, streams, sampling = coupling.link, baseband.shape[1], model.sampling
    inputs = outer(baseband, baseband)
    tx_added, tx_slopes = _distortion(model.dacs.distortion, dac, inputs)
    sent = plus(inputs, 1.0, tx_added)
    thermal = sampling * model.noise * overlap(coupling.tx_gram, sent)
    path, distortion_path = product(link, baseband), product(link, tx_added)
    disturbance = plus(outer(distortion_path, link), thermal, coupling.rx_gram)
    received = plus(outer(path, path), 1.0, disturbance)
    rx_added, rx_slopes = _distortion(model.adcs.distortion, adc, received)
    rest = plus(disturbance, 1.0, rx_added)  # s·Q
    for i in range(len(rest)):  # Chains that repeat each other must stay invertible and gain nothing.
        rest[i, i] += 1e-11 * received[i, i].real + 1e-300
    combiner = solve(cholesky(rest, 0.0), path)
    gain = inner(path, combiner)
    root = cholesky(plus(_scaled_identity(streams, 1.0), sampling, gain), 0.0)

    rate, sinr = 0.0, np.zeros(streams)
    if model.kind == JOINT:
        for k in range(streams):
            rate += math.log(root[k, k].real) * (2 / math.log(2))
        by_gain = solve(root, _scaled_identity(streams, sampling / math.log(2))) if gradients else gain
    else:
        error = solve(root, _scaled_identity(streams, 1.0))
        explained, weights = product(error, gain), _scaled_identity(streams, 0.0)  # I − E = s·E·gain
        for k in range(streams):
            sinr[k] = max(sampling * explained[k, k].real / error[k, k].real, 0.0)
            own, slope = _stream_rate(model.curves, k, dac[k], adc[k], sinr[k])
            rate, weights[k, k] = rate + own, sampling * slope / (error[k, k].real ** 2 * sinr[k] + 1e-300)
        by_gain = product(error, product(weights, error))
    if not gradients or not rate > 0:
        return Evaluation(rate if rate > 0 else 0.0, sinr, combiner, coupling, baseband)

    weighted = product(combiner, by_gain)
    against_rest = outer(weighted, combiner)  # More of Q lowers the rate, so this is −by_rest.
    by_received = _through_distortion(against_rest, -1.0, received, rx_added, rx_slopes)
    by_disturbance = plus(by_received, -1.0, against_rest)
    by_path = plus(weighted, 1.0, product(by_received, path))
    by_radiated = sampling * model.noise * overlap(by_disturbance, coupling.rx_gram)
    by_link = plus(outer(by_path, baseband), 1.0, product(by_disturbance, distortion_path))
    by_tx_added = plus(inner(link, product(by_disturbance, link)), by_radiated, coupling.tx_gram)
    by_inputs = plus(_through_distortion(by_tx_added, 1.0, inputs, tx_added, tx_slopes), by_radiated, coupling.tx_gram)
    by_baseband = plus(inner(link, by_path), 1.0, product(by_inputs, baseband))
    by_tx_gram, by_rx_gram = plus(sent, by_radiated - 1, sent), plus(by_disturbance, thermal - 1, by_disturbance)
    return Evaluation(rate, sinr, combiner, Coupling(by_link, by_tx_gram, by_rx_gram), by_baseband)


@spliced
def _aligned(model: Model, coupling: Coupling, baseband: Matrix, dac: Integers, adc: Integers) -> Evaluation:
    """The summed rates of the pairs DAC i → ADC i, where Lt = Lr = Ns and B holds amplitudes aᵢ on its diagonal.

    What reaches an ADC in quadrature or from another DAC counts as noise, so ahead of ADC i

        SINRᵢ = (Re Lᵢᵢ)²·aᵢ² / ((Im Lᵢᵢ)²·aᵢ² + Σ_{j≠i} |Lᵢⱼ|²·aⱼ² + σ²·Gt₀₀·Gr₀₀·Σⱼ aⱼ²).

    The pair's curve turns that into a rate. No phase changes Gt₀₀ or Gr₀₀, so the Gram matrices get no gradient.
    """
    link, size = coupling.link, len(baseband)
    thermal = model.noise * coupling.tx_gram[0, 0].real * coupling.rx_gram[0, 0].real
    by_link, by_baseband = _scaled_identity(size, 0.0), _scaled_identity(size, 0.0)
    total, sinr = 0.0, np.zeros(size)
    for i in range(size):
        own = baseband[i, i].real ** 2
        wanted, rest = link[i, i].real ** 2 * own, 1e-300
        for j in range(size):
            rest += ((link[i, i].imag ** 2 if j == i else power(link[i, j])) + thermal) * baseband[j, j].real ** 2
        sinr[i] = wanted / rest
        rate, slope = _stream_rate(model.curves, i, dac[i], adc[i], sinr[i])
        total += rate
        by_wanted, by_rest = slope / (wanted + 1e-300), -slope / rest
        for j in range(size):
            leak = complex(0, link[i, i].imag) if j == i else link[i, j]
            by_link[i, j] = leak * (by_rest * baseband[j, j].real ** 2)
            by_baseband[j, j] += by_rest * (power(leak) + thermal) * baseband[j, j].real
        by_link[i, i] += by_wanted * own * link[i, i].real
        by_baseband[i, i] += by_wanted * link[i, i].real ** 2 * baseband[i, i].real
    return Evaluation(total, sinr, baseband, Coupling(by_link, by_link, by_link), by_baseband)


@helper
def evaluate(model: Model, coupling: Coupling, baseband: Matrix, choices: Integers, gradients: Flag) -> Evaluation:
    """The model's rate for B, (Lt, Ns), and the converters' `choices`, (Lt + Lr,).

    The gradients mean nothing unless they are asked for and the rate is above zero.
    """
    out_of_line()
    dac, adc = choices[: len(baseband)], choices[len(baseband) :]
    if model.kind == ALIGNED:
        return _aligned(model, coupling, baseband, dac, adc)
    return _bussgang(model, coupling, baseband, dac, adc, gradients)
