"""The memory of L-BFGS (Nocedal, 1980), for kernels that maximize a function of n real variables."""

from typing import NamedTuple

import numpy as np

from beambits.core.arrays import Reals
from beambits.core.compiled.jit import helper, reordering

DEPTH = 8
"""Enough steps to remember for a smooth function."""


class History(NamedTuple):
    """Rings of the latest steps. The k-th step ever stored is in row k mod the depth."""

    steps: Reals
    """(depth, n): s, the change of the variables."""
    drops: Reals
    """(depth, n): y, the gradient before the step less the one after it."""
    curvatures: Reals
    """(depth,): sᵀ·y, which is positive."""


@reordering
def dot(a: Reals, b: Reals) -> float:
    """aᵀ·b"""
    value = 0.0
    for i in range(len(a)):
        value += a[i] * b[i]
    return value


@helper
def add(target: Reals, weight: float, step: Reals) -> None:
    """target += weight · step"""
    for i in range(len(target)):
        target[i] += weight * step[i]


@helper
def ascent_direction(gradient: Reals, history: History, stored: int, scale: float) -> Reals:
    """M·gradient, (n,), by the two-loop recursion, after `stored` steps.

    M estimates the inverse of the negated Hessian. It starts as scale·I, and each step in the history
    updates it to (I − s·yᵀ/c)·M·(I − y·sᵀ/c) + s·sᵀ/c, with c = sᵀ·y.
    """
    depth = len(history.curvatures)
    direction, shares, oldest = gradient.copy(), np.empty(depth), max(stored - depth, 0)
    for k in range(stored - 1, oldest - 1, -1):
        row = k % depth
        shares[row] = dot(history.steps[row], direction) / history.curvatures[row]
        add(direction, -shares[row], history.drops[row])
    for n in range(len(direction)):
        direction[n] *= scale
    for k in range(oldest, stored):
        row = k % depth
        excess = dot(history.drops[row], direction) / history.curvatures[row]
        add(direction, shares[row] - excess, history.steps[row])
    return direction
