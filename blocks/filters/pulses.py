"""Pulse shapes."""

import math

import numpy as np

from beambits.core.arrays import Reals


def root_raised_cosine(time: Reals, rolloff: float) -> Reals:
    """The pulse of unit energy at times in symbols. Two in a row have no inter-symbol interference.

    p(t) = (sin πt(1−β) + 4βt · cos πt(1+β)) / (πt · (1 − (4βt)²)) for a roll-off β. It is written here as a
    sum of three sincs, which has no point to treat apart.

    >>> root_raised_cosine(np.array([0.0, 0.25]), rolloff=1).round(4)
    array([1.2732, 1.    ])
    """
    edges = (np.cos(math.pi * (time + side)) * np.sinc(rolloff * time + side) for side in (0.25, -0.25))
    return (1 - rolloff) * np.sinc((1 - rolloff) * time) + rolloff * sum(edges)


def pulse_taps(samples_per_symbol: int, rolloff: float, span: int) -> Reals:
    """An odd number of root-raised-cosine taps over `span` symbols, whose squares sum to 1."""
    half = samples_per_symbol * span // 2
    taps = root_raised_cosine(np.arange(-half, half + 1) / samples_per_symbol, rolloff)
    return taps / np.linalg.norm(taps)
