"""Three predictions of the rate that Gaussian symbols reach through a design."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from beambits.core.arrays import Matrix
from beambits.core.compiled.jit import helper, kernel
from beambits.core.compiled.linalg import cholesky, diagonal, inner, outer, overlap, plus, product, scale_rows
from beambits.core.errors import InputError
from beambits.core.quantizers import MAX_BITS
from beambits.solver.design import Design, as_matrix
from beambits.solver.rates.distortion import MSE, distortion, table_for

MODELS = ("paper", "aqnm", "bussgang")

PAPER_CONSTANT = math.pi * math.sqrt(3) / 2
"""c in the paper's ρ = c · 4^−bits, which is the limit for fine Lloyd-Max quantizers."""

_RHO = np.minimum(PAPER_CONSTANT * 4.0 ** -np.arange(MAX_BITS + 1), 1.0)
_GAIN = np.sqrt(1 - _RHO)[:, None]


def predict_rates(h: ArrayLike, design: Design, snr_db: float) -> dict[str, float]:
    """bit/s/Hz under each of the models `paper`, `aqnm` and `bussgang`.

    - `paper`: gain √(1−ρ) and noise ρ(1−ρ) whatever the input power, with ρ = c·4^−bits. F_BB is scaled
      to tr(F·Fᴴ) = Ns, and the signal is divided by Ns, as in the paper.
    - `aqnm`: gain 1−ρ and noise ρ(1−ρ) · input power, with the real quantizer's ρ, independent by chain.
    - `bussgang`: as `aqnm`, with the distortion's full covariance. It takes the ADC inputs for Gaussian.

    The last two radiate 1 W, distortion included, and assume the default mid-rise converters.
    """
    channel = as_matrix(h, "the channel")
    if channel.shape != (len(design.w_rf), len(design.f_rf)):
        raise InputError(
            f"the channel has shape {channel.shape}; the design is for {(len(design.w_rf), len(design.f_rf))}"
        )
    return dict(zip(MODELS, predict(channel, design, 10 ** (-snr_db / 10)), strict=True))


def predict(h: Matrix, design: Design, noise: float) -> tuple[float, float, float]:
    """`predict_rates` for checked inputs, in the order of `MODELS`."""
    table = table_for(design.dac_bits.tolist() + design.adc_bits.tolist())
    return _predict(
        table, h, design.f_rf, design.f_bb, design.dac_bits, design.w_rf, design.w_bb, design.adc_bits, noise
    )


def dac_output(f_bb: Matrix, bits: Any) -> Matrix:
    """The covariance behind the DACs, distortion included."""
    table = table_for(bits)
    mixer = (1 - table[bits, MSE])[:, None] * f_bb
    signal = mixer @ mixer.conj().T
    return signal + distortion(table, bits, signal, True)[0]


def lmmse_combiner(h: Matrix, noise: float, f_rf: Matrix, f_bb: Matrix, dac: Any, w_rf: Matrix, adc: Any) -> Matrix:
    """An orthonormal W_BB that keeps all of the `bussgang` rate, for chains that are all on."""
    table, link = table_for([*dac, *adc]), w_rf.conj().T @ h @ f_rf
    mixer = (1 - table[dac, MSE])[:, None] * f_bb
    sent = dac_output(f_bb, dac)
    received = link @ sent @ link.conj().T + noise * np.vdot(f_rf, f_rf @ sent).real * w_rf.conj().T @ w_rf
    received = received + distortion(table, adc, received, True)[0]
    return np.linalg.qr(np.linalg.lstsq(received, link @ mixer)[0] / (1 - table[adc, MSE])[:, None])[0]


def paper_rho(bits: ArrayLike) -> Any:
    return _RHO.take(bits)  # type: ignore[arg-type]


def paper_gain(bits: ArrayLike) -> Any:
    """The diagonal of Δ, as a column."""
    return _GAIN.take(bits, axis=0)


def to_paper_scale(f_rf: Matrix, f_bb: Matrix, dac_bits: ArrayLike) -> Matrix:
    """F_BB scaled to tr(F·Fᴴ) = Ns, so that the paper's equations apply to it as they stand."""
    precoder = f_rf @ (paper_gain(dac_bits) * f_bb)
    return f_bb * math.sqrt(f_bb.shape[1] / max(np.vdot(precoder, precoder).real, 1e-300))


@helper
def _log_det_ratio(signal: Any, noise: Any, combiner: Any) -> float:
    """log₂ det(I + N⁻¹·S) behind a combiner, on the outputs that are linearly independent."""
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
def _paper_terms(bits: Any) -> tuple[Any, Any]:
    gains, noises = np.zeros(len(bits)), np.zeros(len(bits))
    for i in range(len(bits)):
        if bits[i]:
            rho = PAPER_CONSTANT * math.pow(4.0, -float(bits[i]))
            gains[i], noises[i] = math.sqrt(1 - rho), rho * (1 - rho)
    return gains, diagonal(noises)


@helper
def bussgang_gains(table: Any, bits: Any) -> Any:
    gains = np.empty(len(bits))
    for i in range(len(bits)):
        gains[i] = 1 - table[bits[i], MSE]
    return gains


@kernel
def _predict(
    table: Any, h: Any, f_rf: Any, f_bb: Any, dac: Any, w_rf: Any, w_bb: Any, adc: Any, noise: float
) -> tuple[float, float, float]:
    link, tx_gram, rx_gram = product(inner(w_rf, h), f_rf), inner(f_rf, f_rf), inner(w_rf, w_rf)
    (tx_gains, tx_noise), (rx_gains, rx_noise) = _paper_terms(dac), _paper_terms(adc)
    sent = scale_rows(tx_gains, f_bb)
    radiated = overlap(sent, product(tx_gram, sent))
    if not radiated > 0:
        return 0.0, 0.0, 0.0
    seen = scale_rows(rx_gains / math.sqrt(radiated), product(link, sent))
    before = plus(outer(product(link, tx_noise), link), noise, rx_gram)
    after = plus(rx_noise, 1.0, outer(scale_rows(rx_gains, before), diagonal(rx_gains)))
    rates = np.full(3, _log_det_ratio(outer(seen, seen), after, w_bb))

    gains, inputs = diagonal(bussgang_gains(table, dac)), outer(f_bb, f_bb)
    link, tx_gram = product(link, gains), product(gains, product(tx_gram, gains))
    signal = outer(product(link, inputs), link)
    for model in range(1, 3):
        added = distortion(table, dac, inputs, np.bool_(model == 2))[0]
        radiated = overlap(tx_gram, plus(inputs, 1.0, added))
        before = plus(outer(product(link, added), link), noise * radiated, rx_gram)
        after = plus(before, 1.0, distortion(table, adc, plus(signal, 1.0, before), np.bool_(model == 2))[0])
        rates[model] = _log_det_ratio(signal, after, scale_rows(bussgang_gains(table, adc), w_bb))
    return rates[0], rates[1], rates[2]
