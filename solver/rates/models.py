"""Three predictions of the rate that Gaussian symbols reach through a design."""

import math

import numpy as np
from numpy.typing import ArrayLike

from beambits.core.arrays import Matrix, Reals
from beambits.core.errors import InputError
from beambits.core.matrices import hermitian
from beambits.core.quantizers import MAX_BITS
from beambits.solver.design import Design, Resolutions, as_channel
from beambits.solver.rates.band import Coupling, couple, reception
from beambits.solver.rates.carriers import mean_rate
from beambits.solver.rates.distortion import MSE, distortion, table_for, table_rows
from beambits.solver.rates.flat import PAPER_CONSTANT, Rates, bussgang_gains, flat_rates
from beambits.solver.rates.scale import ChannelLevel

MODELS = Rates._fields

_RHO = np.r_[np.minimum(PAPER_CONSTANT * 4.0 ** -np.arange(MAX_BITS + 1), 1.0), 0.0]
"""The paper's ρ for each row of the distortion table."""
_GAIN = np.sqrt(1 - _RHO)[:, None]

_SLICES = 64
"""An oversampled flat link is modelled as this many equal carriers."""


def predict_rates(h: ArrayLike, design: Design, snr_db: float, *, sampling: float = 1.0) -> dict[str, float]:
    """bit/s/Hz under each of the models `paper`, `aqnm` and `bussgang`.

    - `paper`: gain √(1−ρ) and noise ρ(1−ρ) whatever the input power, with ρ = c·4^−bits. F_BB is scaled
      to tr(F·Fᴴ) = Ns, and the signal is divided by Ns, as in the paper. It is meant for a channel of unit
      mean power, and a warning says when `h` is far from that.
    - `aqnm`: gain 1−ρ and noise ρ(1−ρ) · input power, with the real quantizer's ρ, independent by chain.
    - `bussgang`: as `aqnm`, with the distortion's full covariance. It takes the ADC inputs for Gaussian.

    The last two radiate 1 W, distortion included, and assume the default mid-rise converters.

    For `h` of shape (carriers, rx, tx), the rates are means over the carriers. The distortion is then white
    in the first two models, and has its true spectrum in `bussgang`. `sampling` is that of the `System`.
    """
    channel = as_channel(h, "the channel")
    if channel.shape != design.channel_shape:
        raise InputError(f"the channel has shape {channel.shape}; the design is for {design.channel_shape}")
    if not 1 <= sampling < math.inf:
        raise InputError(f"sampling should be 1 or more, not {sampling!r}", ("sampling",))
    ChannelLevel().add(channel).warn_once("the rate model `paper`")
    return predict(channel, design, 10 ** (-snr_db / 10), sampling)._asdict()


def predict(h: Matrix, design: Design, noise: float, sampling: float = 1.0) -> Rates:
    """`predict_rates` for checked inputs."""
    dac, adc = table_rows(design.dac_bits), table_rows(design.adc_bits)
    table = table_for(dac.tolist() + adc.tolist())
    if h.ndim == 2 and sampling == 1:
        return Rates(*flat_rates(table, h, design.f_rf, design.f_bb, dac, design.w_rf, design.w_bb, adc, noise))
    coupling, f_bb, w_bb = couple(h, design.f_rf, design.w_rf), design.f_bb, design.w_bb
    if h.ndim == 2:
        link, f_bb, w_bb = (np.tile(matrix, (_SLICES, 1, 1)) for matrix in (coupling.link, f_bb, w_bb))
        coupling = coupling._replace(link=link)
    combiner = bussgang_gains(table, adc)[:, None] * w_bb
    aqnm, bussgang = (
        _rate(*reception(coupling, f_bb, dac, adc, noise, sampling, correlated), combiner)
        for correlated in (False, True)
    )
    return Rates(_paper_rate(coupling, f_bb, w_bb, design, noise, sampling), aqnm, bussgang)


def _rate(path: Matrix, noise: Matrix, combiner: Matrix) -> float:
    return mean_rate(*map(np.ascontiguousarray, (path @ hermitian(path), noise, combiner)))


def _paper_rate(coupling: Coupling, f_bb: Matrix, w_bb: Matrix, design: Design, noise: float, sampling: float) -> float:
    """The paper's equations on each carrier, with F_BB scaled over the whole band and the distortion white."""
    tx_gain, rx_gain = paper_gain(design.dac_bits), paper_gain(design.adc_bits)
    tx_noise, rx_noise = ((gain**2 * (1 - gain**2)).ravel() / sampling for gain in (tx_gain, rx_gain))
    sent, link = tx_gain * f_bb, rx_gain * coupling.link
    radiated = np.vdot(sent, coupling.tx_gram @ sent).real / len(sent)
    if not radiated > 0:
        return 0.0
    rest = (link * tx_noise) @ hermitian(link) + noise * rx_gain * coupling.rx_gram * rx_gain.T + np.diag(rx_noise)
    return _rate(link @ sent / math.sqrt(radiated), rest, w_bb)


def dac_output(f_bb: Matrix, bits: Resolutions) -> Matrix:
    """The covariance behind the DACs of a flat link, distortion included."""
    table, rows = table_for(bits), table_rows(bits)
    mixer = (1 - table[rows, MSE])[:, None] * f_bb
    signal = mixer @ mixer.conj().T
    return signal + distortion(table, rows, signal, True)[0]


def lmmse_combiner(
    h: Matrix, noise: float, f_rf: Matrix, f_bb: Matrix, dac: Resolutions, w_rf: Matrix, adc: Resolutions
) -> Matrix:
    """An orthonormal W_BB that keeps all of the `bussgang` rate of a flat link, for chains that are all on."""
    table, link = table_for([*dac, *adc]), w_rf.conj().T @ h @ f_rf
    dac, adc = table_rows(dac), table_rows(adc)
    mixer = (1 - table[dac, MSE])[:, None] * f_bb
    sent = dac_output(f_bb, dac)
    received = link @ sent @ link.conj().T + noise * np.vdot(f_rf, f_rf @ sent).real * w_rf.conj().T @ w_rf
    received = received + distortion(table, adc, received, True)[0]
    return np.linalg.qr(np.linalg.lstsq(received, link @ mixer)[0] / (1 - table[adc, MSE])[:, None])[0]


def paper_rho(bits: ArrayLike) -> Reals:
    return _RHO.take(table_rows(bits))


def paper_gain(bits: ArrayLike) -> Reals:
    """The diagonal of Δ, as a column."""
    return _GAIN.take(table_rows(bits), axis=0)


def to_paper_scale(f_rf: Matrix, f_bb: Matrix, dac_bits: ArrayLike) -> Matrix:
    """F_BB scaled to tr(F·Fᴴ) = Ns, on average over any carriers, so that the paper's equations apply to it."""
    precoder = f_rf @ (paper_gain(dac_bits) * f_bb)
    columns, power = precoder.size // len(f_rf), float(np.vdot(precoder, precoder).real)
    return f_bb * math.sqrt(columns / max(power, 1e-300))
