"""Finds echoes that lie too far out for the known symbols to show. To those they look like noise.

It compares a burst's payload with what was sent. That only serves the warning, and never the reception.
"""

import math

import numpy as np

from beambits.blocks.io.radios.bursts import Multipath
from beambits.blocks.io.radios.interference import CERTAIN, HARMLESS, OF_NOISE
from beambits.core.arrays import Matrix, Reals, Samples
from beambits.core.matrices import hermitian

_FEWEST = 256
_COMPONENTS = 4
_NOTCH = 0.25
"""Without shaped pulses, a delay near half a sample empties the carrier at the band's edge to less than this."""


def has_echoes(sent: Samples, heard: Matrix, multipath: Multipath | None, shaped: bool) -> bool:
    """Whether what one matrix, or one for each carrier, leaves unexplained in `heard` is harmful and not noise."""
    signals = _components(sent.astype(complex))
    samples_each = sent.shape[1] // (multipath.fft_size + multipath.prefix if multipath else 1)
    if sent.shape[1] < _FEWEST or not 0 < 4 * len(signals) <= samples_each:
        return False
    if multipath:
        rest, gains = _beside_carriers(signals, heard, multipath)
        frequencies = abs(np.array(multipath.used)) / multipath.fft_size
        edge, near = gains[frequencies > 0.49], gains[(frequencies > 0.4) & (frequencies < 0.46)]
        if not shaped and len(edge) and len(near) and edge.min() < _NOTCH * near.min():
            return True
    else:
        rest = _unexplained(signals, heard)
    leak = _delayed_copies(signals[:_COMPONENTS], _components(rest)[:_COMPONENTS])
    noise = (_power(rest) - leak) / len(heard)
    return leak > HARMLESS * (_power(heard) - _power(rest)) and leak > OF_NOISE * noise


def _power(x: Matrix) -> float:
    return float(np.vdot(x, x).real) / x.shape[1]


def _components(x: Matrix) -> Matrix:
    """The uncorrelated signals that make up the rows of `x`, the strongest first."""
    powers, directions = np.linalg.eigh(x @ hermitian(x))
    return hermitian(directions[:, powers > 1e-9 * powers[-1]][:, ::-1]) @ x


def _unexplained(signals: Matrix, heard: Matrix) -> Matrix:
    return heard - heard @ np.linalg.pinv(signals) @ signals


def _beside_carriers(signals: Matrix, heard: Matrix, multipath: Multipath) -> tuple[Matrix, Reals]:
    """What a matrix for each carrier leaves in the FFT windows, and the power gain that it finds on each."""
    prefix, size, used = multipath

    def spectra(x: Matrix) -> Matrix:
        """(carriers, rows, OFDM symbols)"""
        windows = x.reshape(len(x), -1, size + prefix)[:, :, prefix:]
        return np.fft.fft(windows, norm="ortho")[:, :, used].transpose(2, 0, 1)

    sent, received = spectra(signals), spectra(heard)
    left = _unexplained(sent, received)
    arrived, offered = (np.sum(abs(x) ** 2, axis=(1, 2)) for x in (received - left, sent))
    bins = np.zeros((*left.shape[1:], size), complex)
    bins[:, :, used] = left.transpose(1, 2, 0)
    rest = np.pad(np.fft.ifft(bins, norm="ortho"), ((0, 0), (0, 0), (prefix, 0))).reshape(heard.shape)
    return rest, arrived / (offered + 1e-300)


def _delayed_copies(signals: Matrix, rest: Matrix) -> float:
    """The power in `rest` that certainly is a copy of one of the `signals`, at any delay."""
    from scipy.fft import fft, ifft, next_fast_len

    count = signals.shape[1]
    size, lags = next_fast_len(count + count // 2), np.arange(-(count // 2), count // 2)
    found, spectra = 0.0, fft(rest, size)
    for signal in signals:
        spectrum = fft(signal / math.sqrt(np.vdot(signal, signal).real * count), size)
        powers = abs(ifft(spectra * spectrum.conj())[:, lags]) ** 2
        chance = np.median(powers, axis=1, keepdims=True) / math.log(2)
        # An oversampled signal resembles its neighbours, so one copy shows at several lags.
        likeness = abs(ifft(abs(spectrum) ** 2)[np.arange(-16, 17)] * count) ** 2
        found += float(np.sum(powers * (powers > 2 * CERTAIN * chance)) / likeness.sum())
    return found
