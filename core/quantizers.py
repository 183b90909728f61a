"""Scalar quantizers that are MSE-optimal for a real Gaussian of unit variance (Max, 1960)."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np

from beambits.core.arrays import Reals

MAX_BITS = 16

IDEAL = math.inf
"""The resolution of a converter that does not quantize. Users write it as `ideal`."""

Kind = Literal["mid-rise", "mid-tread", "lloyd-max"]


@dataclass(frozen=True)
class Quantizer:
    """2^bits rising `levels`. An input on one of the `edges` goes to the level above it."""

    levels: Reals
    edges: Reals
    mse: float
    """ρ. Each kind is optimal in scale, so its Bussgang gain is 1 − ρ and so is its output power."""

    @property
    def step(self) -> float:
        """The spacing of the two middle levels, which is every spacing of a uniform kind."""
        middle = len(self.levels) // 2
        return float(self.levels[middle] - self.levels[middle - 1])


@cache
def optimal_quantizer(bits: int, kind: Kind = "mid-rise") -> Quantizer:
    """The best quantizer of one kind with 1 to 16 bits.

    Mid-tread levels are those of a two's complement code: zero, and one more below it than above.

    >>> round(optimal_quantizer(2).step, 4)
    0.9957
    """
    half = 2 ** (bits - 1)
    if kind == "lloyd-max":
        levels = _lloyd_max(half)
    else:
        shape = np.arange(-half, half) + (0.5 if kind == "mid-rise" else 0.0)
        levels = shape * _best_step(shape)
    correlation, power = _moments(levels)
    return Quantizer(levels, _midpoints(levels), 1 - 2 * correlation + power)


def _midpoints(levels: Reals) -> Reals:
    return (levels[1:] + levels[:-1]) / 2


def _density(x: Reals) -> Reals:
    return np.exp(-x * x / 2) / math.sqrt(2 * math.pi)


def _tail(x: Reals) -> Reals:
    return np.fromiter(map(math.erfc, (x / math.sqrt(2)).tolist()), float) / 2


def _moments(levels: Reals) -> tuple[float, float]:
    """E[x·Q(x)] and E[Q(x)²], summed outwards from zero so that nothing large cancels."""
    edges = _midpoints(levels)
    outwards = np.where(edges > 0, 1, -1) * np.diff(levels**2)
    power = levels[len(levels) // 2] ** 2 + np.sum(outwards * _tail(abs(edges)))
    return float(np.sum(np.diff(levels) * _density(edges))), float(power)


def _best_step(shape: Reals) -> float:
    """Bisect on the slope of the MSE, which has the sign of E[Q²] − E[x·Q]."""
    low, high = 1 / len(shape), 14 / len(shape)
    for _ in range(36):
        step = (low + high) / 2
        correlation, power = _moments(shape * step)
        low, high = (low, step) if power > correlation else (step, high)
    return (low + high) / 2


def _lloyd_max(half: int) -> Reals:
    """Newton's method on "each level is its cell's centroid", from the high-resolution solution."""
    from scipy.linalg import solve_banded
    from scipy.special import ndtri

    levels = math.sqrt(3) * ndtri(0.5 + (np.arange(half) + 0.5) / (2 * half))
    for _ in range(12):
        edges = np.r_[0.0, _midpoints(levels), 40.0]
        density, mass = _density(edges), -np.diff(_tail(edges))
        centroids = -np.diff(density) / mass
        below = density[:-1] * (centroids - edges[:-1]) / mass / 2
        above = density[1:] * (edges[1:] - centroids) / mass / 2
        below[0] = 0.0
        bands = np.array([np.r_[0.0, -above[:-1]], 1 - below - above, np.r_[-below[1:], 0.0]])
        levels = levels - solve_banded((1, 1), bands, levels - centroids)
    return np.r_[-levels[::-1], levels]
