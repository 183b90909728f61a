"""Cubic Hermite splines on an even grid, by which the kernels look up functions that are slow to compute."""

import numpy as np

from beambits.core.arrays import Reals
from beambits.core.compiled.jit import helper


def spline_through(values: Reals) -> Reals:
    """(…, points, 2): each of `values`, (…, points), with the slope per grid step between its neighbours."""
    return np.stack([values, np.gradient(values, axis=-1)], axis=-1)


@helper
def interpolate(value: float, slope: float, next_value: float, next_slope: float, t: float) -> tuple[float, float]:
    """p(t) and p′(t) of the cubic that has the given values and slopes at t = 0 and t = 1."""
    rise = next_value - value
    square, cube = 3 * rise - 2 * slope - next_slope, slope + next_slope - 2 * rise
    return value + t * (slope + t * (square + t * cube)), slope + t * (2 * square + 3 * t * cube)
