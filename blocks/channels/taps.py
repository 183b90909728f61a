"""From a frequency response to the taps of a sampled channel, and from taps to what a receiver sees."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from beambits.blocks.contract.symbols import SymbolLayout
from beambits.core.arrays import Integers, Matrix, Reals

PRECURSORS = 8
"""A path between two samples spreads over this many taps on each side."""

CLEAN_BAND = 0.4
"""Cycles per sample up to which the taps have the response of their paths."""

_KAISER_BETA = 4.5
_REACH = 0.625
"""The interpolating pulse has no power beyond this many times the sample rate."""


def interpolate(response: Callable[[Reals], Matrix], span: float) -> Matrix:
    """Taps h[n] = Σ gain · g(n − `PRECURSORS` − delay) of paths with delays from 0 to `span` samples.

    `response` gives Σ gain · exp(−2πj · f · delay), (F, rx, tx), for frequencies f in cycles per sample. The pulse g
    is a sinc under a Kaiser window. A path on a sample gets one tap. Any other keeps its response to within
    0.5 % for |f| ≤ 0.4, and droops towards the band's edge, as it does behind the filters of any sampled radio.
    """
    length = math.ceil(span - 1e-9) + 2 * PRECURSORS
    size = length + PRECURSORS
    steps, weights = _pulse_spectrum(size)
    shaped = response(steps / size) * weights[:, None, None]
    aliased = np.zeros((size, *shaped.shape[1:]), complex)
    for part in (steps < 0, steps >= 0):
        aliased[steps[part]] += shaped[part]
    taps = np.fft.ifft(aliased, axis=0)[np.arange(length) - PRECURSORS]
    energies = tap_energies(taps)
    taps[energies <= 1e-16 * energies.sum()] = 0
    return taps


@lru_cache(maxsize=256)
def _pulse_spectrum(size: int) -> tuple[Integers, Reals]:
    """Whole k, and G(k / size). Its aliases add up to exactly 1, which is Nyquist's condition."""
    steps = np.arange(-int(_REACH * size), int(_REACH * size) + 1)
    time = np.linspace(-PRECURSORS, PRECURSORS, 16 * PRECURSORS + 1)
    spectrum = np.cos(math.tau * np.outer(steps / size, time)) @ (np.sinc(time) * np.kaiser(len(time), _KAISER_BETA))
    return steps, spectrum / np.bincount(steps % size, spectrum)[steps % size]


def tap_energies(taps: Matrix) -> Reals:
    return np.sum(taps.real**2 + taps.imag**2, axis=(1, 2))


def _kept_share(lags: Integers, symbol: SymbolLayout) -> Reals:
    """How much of the FFT window a tap at each lag fills with the right symbol."""
    return np.maximum(1 - np.maximum(np.maximum(-lags, lags - symbol.prefix), 0) / symbol.points, 0)


def best_window(taps: Matrix, symbol: SymbolLayout) -> int:
    """How many of the precursors an ideal receiver takes into the prefix: the fewest that leave least interference."""
    lags = np.arange(len(taps)) - PRECURSORS + np.arange(PRECURSORS + 1)[:, None]
    return int(np.argmin((1 - _kept_share(lags, symbol) ** 2) @ tap_energies(taps)))


def stray_shares(count: int, on_time: int, symbol: SymbolLayout) -> Reals:
    """The share of each tap's energy that becomes interference, if tap number `on_time` meets the FFT window."""
    return 1 - _kept_share(np.arange(count) - on_time, symbol) ** 2


def carrier_gains(taps: Matrix, on_time: int, symbol: SymbolLayout, carriers: Integers) -> Matrix:
    """What each of the `carriers` passes on to itself, (C, rx, tx), if tap number `on_time` meets the FFT window.

    This is the DFT of the taps. One that lies outside the prefix counts only for the share of the window that it
    fills with the right symbol, and the rest of it is interference.
    """
    lags = np.arange(len(taps)) - on_time
    return spectrum(taps * _kept_share(lags, symbol)[:, None, None], on_time, symbol.points)[carriers]


def spectrum(taps: Matrix, on_time: int, points: int) -> Matrix:
    """The response on the bins of an FFT, in its order, with tap number `on_time` at a delay of zero."""
    folded = np.zeros((points, *taps.shape[1:]), complex)
    np.add.at(folded, (np.arange(len(taps)) - on_time) % points, taps)
    return np.fft.fft(folded, axis=0)


def symbol_gains(taps: Matrix, oversampling: float, candidates: int) -> Matrix:
    """What a symbol passes on to itself if it is sampled at each of the first taps, given ideal pulses."""
    lags = np.arange(len(taps)) - np.arange(min(candidates, len(taps)))[:, None]
    return np.tensordot(np.sinc(lags / oversampling), taps, 1)
