"""What a data sheet adds to an ideal staircase: misplaced levels, noise and aperture jitter.

Errors of levels are in LSB, the ideal step. They are measured from the straight line through the first and the
last level, as data sheets do, so they hold no offset and no gain error.
"""

import math
from functools import cache

import numpy as np

from beambits.core.arrays import Planes, Reals
from beambits.core.compiled.jit import helper, kernel
from beambits.core.compiled.planes import load, scratch, store
from beambits.core.compiled.random import SKEW, Key, gaussian_tile
from beambits.core.compiled.simd import LANES, cast, read

_TILE = 512
_SLOPE_TAPS = 32


def drawn_errors(rng: np.random.Generator, points: int, inl: float | None, dnl: float | None) -> Reals:
    """The errors of `points` levels or thresholds of one random converter.

    They are the sum of a smooth bow, of second and third order, and an independent error of each point. The two are
    mixed so that the largest error is `inl` and the largest error of a step is `dnl`. Where no mix meets both,
    one is met and the other stays below. With `inl` alone there is only the bow, and with `dnl` alone no bow.
    """
    if points < 3:
        return np.zeros(points)
    x = np.linspace(-1, 1, points)
    even, odd = rng.standard_normal(2)
    bow = (1 - x * x) * (even + odd * x)
    scatter = np.pad(rng.uniform(-1, 1, points - 2), 1)
    if inl is None or dnl is None:
        errors = scatter if inl is None else bow
    else:
        errors = _mixed(bow / abs(bow).max(), scatter, inl, dnl)
    limits = (inl, abs(errors).max()), (dnl, abs(np.diff(errors)).max())
    return errors * min(limit / reached for limit, reached in limits if limit is not None)


@helper
def _peaks(bow: Reals, scatter: Reals, share: float) -> tuple[float, float]:
    """The largest error, and the largest error of a step, in share · bow + (1 − share) · scatter."""
    inl = dnl = before = 0.0
    for k in range(len(bow)):
        error = share * bow[k] + (1 - share) * scatter[k]
        inl, dnl, before = max(inl, abs(error)), max(dnl, abs(error - before)), error
    return inl, dnl


@kernel
def _mixed(bow: Reals, scatter: Reals, inl: float, dnl: float) -> Reals:
    """Bisects on the bow's share, with which the ratio of the two peaks grows."""
    low, high = 0.0, 1.0
    for _ in range(24):
        share = (low + high) / 2
        reached_inl, reached_dnl = _peaks(bow, scatter, share)
        low, high = (low, share) if reached_inl * dnl > inl * reached_dnl else (share, high)
    errors = np.empty(len(bow))
    for k in range(len(bow)):
        errors[k] = low * bow[k] + (1 - low) * scatter[k]
    return errors


def measured_errors(levels: Reals) -> Reals:
    """The error of each of a converter's measured levels, which may be in any unit."""
    return (levels - levels[0]) * ((len(levels) - 1) / (levels[-1] - levels[0])) - np.arange(len(levels))


def excess_noise(bits: int, enob: float, errors: Reals) -> float:
    """The variance per rail, in LSB², that brings a converter down to `enob` effective bits.

    Noise and distortion together are then those of an ideal converter of `enob` bits, 4^(bits − enob) / 12. Rounding
    has its share of that already, and so have the `errors` of the levels, (rails, points). These count as a
    full-scale sine meets them, without what only changes its offset or its amplitude.
    """
    sine = np.cos((np.arange(1024) + 0.5) * (math.pi / 1024))
    met = errors[:, np.rint((sine + 1) / 2 * (errors.shape[1] - 1)).astype(int)]
    distortion = np.var(met, axis=1) - 2 * np.mean(met * sine, axis=1) ** 2
    return max((4 ** (bits - enob) - 1) / 12 - float(distortion.mean()), 0.0)


@cache
def slope_filter() -> Reals:
    """The causal filter of least delay whose gain at ω radians per sample is |ω|, as a derivative's is.

    It is a first difference, followed by the minimum-phase filter of gain (ω/2) / sin(ω/2).
    """
    size = 4096
    cepstrum = np.fft.irfft(-np.log(np.sinc(np.fft.rfftfreq(size))))
    cepstrum[1 : size // 2] *= 2
    cepstrum[size // 2 + 1 :] = 0
    correction = np.fft.irfft(np.exp(np.fft.rfft(cepstrum)))[: _SLOPE_TAPS - 1]
    return np.convolve(correction, [1, -1])


def jitter_history(channels: int) -> Planes:
    """Room for the samples that `add_jitter` carries from chunk to chunk."""
    return np.zeros((2, channels, _SLOPE_TAPS), np.float32)


@kernel
def add_jitter(taps: Reals, key: Key, start: int, history: Planes, x: Planes, count: int) -> None:
    """x += τ · (taps ∗ x), where τ is real white noise of unit variance, the same on I and Q.

    With `taps` = σ · `slope_filter()`, that is the error of sampling σ · τ sample periods late, to first order.
    Before its first sample a stream is taken to be constant, so that switching on is not mistaken for a slope.
    """
    channels, reach = x.shape[1], history.shape[2]
    late = scratch(2, channels, _TILE + SKEW, np.float32)
    line = scratch(2, 1, reach + _TILE, np.float32)
    for first in range(0, count, _TILE):
        size = min(_TILE, count - first)
        skew = gaussian_tile(key, start + first, size, late)
        for channel in range(channels):
            for rail in range(2):
                for t in range(reach):
                    line[rail, 0, t] = history[rail, channel, t] if start + first else x[rail, channel, 0]
                for t in range(size):
                    line[rail, 0, reach + t] = x[rail, channel, first + t]
                for t in range(reach):
                    history[rail, channel, t] = line[rail, 0, size + t]
            for t in range(0, size, LANES):
                slope_i = slope_q = cast(0.0, np.float32)
                for k in range(len(taps)):
                    i, q = load(line, 0, reach + t - k)
                    slope_i, slope_q = slope_i + i * taps[k], slope_q + q * taps[k]
                i, q = load(line, 0, reach + t)
                delay = read(late, 0, channel, skew + t) * math.sqrt(2)
                store(x, channel, first + t, i + delay * slope_i, q + delay * slope_q)
