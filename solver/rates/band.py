"""What each carrier of an OFDM link receives, when the converters work on the samples in time.

A converter's distortion follows from its input over the whole band. `aqnm` spreads it evenly over the sampled
band. `bussgang` finds its spectrum: the inputs' spectra give their correlation at every lag, the quantizers'
Hermite series turn that into the distortion's correlation, and an FFT leads back to the carriers.
"""

from typing import NamedTuple

import numpy as np

from beambits.core.arrays import Integers, Matrix
from beambits.core.matrices import hermitian
from beambits.solver.rates.carriers import lagged_distortion
from beambits.solver.rates.distortion import MSE, table_for


class Coupling(NamedTuple):
    """The analog part of a link, as its chains see it."""

    link: Matrix
    """W_RFᴴ·H·F_RF, (carriers, rx chains, tx chains)."""
    tx_gram: Matrix
    """F_RFᴴ·F_RF"""
    rx_gram: Matrix
    """W_RFᴴ·W_RF"""


class Reception(NamedTuple):
    """Each carrier behind the ADCs, divided by their gains: path · symbols + noise."""

    path: Matrix
    """(carriers, rx chains, streams)"""
    noise: Matrix
    """The covariance of all else, (carriers, rx chains, rx chains)."""


def couple(h: Matrix, f_rf: Matrix, w_rf: Matrix) -> Coupling:
    beams = (h.reshape(-1, len(f_rf)) @ f_rf).reshape(*h.shape[:-1], -1)
    return Coupling(hermitian(w_rf) @ beams, hermitian(f_rf) @ f_rf, hermitian(w_rf) @ w_rf)


def reception(
    coupling: Coupling, f_bb: Matrix, dac: Integers, adc: Integers, noise: float, sampling: float, correlated: bool
) -> Reception:
    """Under `bussgang` if `correlated`, else under `aqnm`. `dac` and `adc` are rows of the distortion table.

    The used carriers are the middle of a band `sampling` times as wide. Outside them there is no signal, the
    noise is as dense as inside, and the channel is taken to be that of the nearest used carrier.
    """
    carriers = len(f_bb)
    bins = round(carriers * sampling)
    first = bins // 2 - carriers // 2
    used = slice(first, first + carriers)
    link = coupling.link[np.clip(np.arange(bins) - first, 0, carriers - 1)]

    mixer = (1 - table_for(dac.tolist())[dac, MSE])[:, None] * f_bb
    sent = np.zeros((bins, len(dac), len(dac)), complex)
    sent[used] = mixer @ hermitian(mixer)
    dac_noise = _distortion_spectrum(sent, dac, correlated)
    radiated = np.vdot(coupling.tx_gram, np.sum(sent + dac_noise, axis=0)).real / carriers

    path = coupling.link @ mixer
    disturbance = link @ dac_noise @ hermitian(link) + noise * radiated * coupling.rx_gram
    received = disturbance.copy()
    received[used] += path @ hermitian(path)
    return Reception(path, (disturbance + _distortion_spectrum(received, adc, correlated))[used])


def _distortion_spectrum(spectrum: Matrix, bits: Integers, correlated: bool) -> Matrix:
    """The distortion's covariance in each FFT bin, from the input's. Both are (bins, chains, chains)."""
    table = table_for(bits.tolist())
    if correlated:
        correlation = np.ascontiguousarray(np.fft.ifft(np.fft.ifftshift(spectrum, 0), axis=0))
        return np.fft.fftshift(np.fft.fft(lagged_distortion(table, bits, correlation), axis=0), 0)
    rho = table[bits, MSE] * (bits > 0)
    return np.broadcast_to(np.diag(spectrum.mean(axis=0).diagonal() * rho / (1 - rho)), spectrum.shape)
