"""The paper's Δ step: minimize δᵀ·Q·δ − 2·lᵀ·δ + price · Σ (1 − δᵢ²)^−½ for low ≤ δᵢ ≤ high."""

import math
import warnings
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from beambits.core.arrays import Reals
from beambits.core.compiled.jit import kernel
from beambits.core.errors import BeambitsError

if TYPE_CHECKING:
    import cvxpy as cp


class _Program(NamedTuple):
    problem: "cp.Problem"
    delta: "cp.Variable"
    parameters: "list[cp.Parameter]"
    """The root of Q, l, the price, and the two bounds."""


@cache
def _program(size: int) -> _Program:
    import cvxpy as cp

    delta = cp.Variable(size)
    root, linear, price = cp.Parameter((size, size)), cp.Parameter(size), cp.Parameter(nonneg=True)
    low, high = cp.Parameter(), cp.Parameter()
    converters = cp.sum(cp.power(1 - cp.square(delta), -0.5))
    cost = cp.sum_squares(root @ delta) - 2 * linear @ delta + price * converters
    return _Program(
        cp.Problem(cp.Minimize(cost), [delta >= low, delta <= high]),
        delta,
        [root, linear, price, low, high],
    )


def with_cvxpy(quadratic: Reals, linear: Reals, price: float, low: float, high: float) -> Reals:
    import cvxpy as cp

    problem, delta, parameters = _program(len(linear))
    scale = max(quadratic.max(), price, 1e-300)
    values, vectors = np.linalg.eigh(quadratic / scale)
    root = (vectors * np.sqrt(np.maximum(values, 0))).T
    for parameter, value in zip(parameters, (root, linear / scale, price / scale, low, high), strict=True):
        parameter.value = value
    for solver in (cp.CLARABEL, cp.SCS):
        with warnings.catch_warnings():
            # Near δ = 1 the cones are so thin that the last digits are often reported as inaccurate.
            warnings.simplefilter("ignore")
            try:
                problem.solve(solver=solver, warm_start=False)
            except cp.SolverError:
                continue
        if problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return np.clip(np.asarray(delta.value), low, high)
    raise BeambitsError("cvxpy could not solve the Δ step; the option delta_step: numba needs no cone solver")


@kernel
def with_numba(quadratic: Reals, linear: Reals, price: float, low: float, high: float) -> Reals:
    """Coordinate descent, for Q of shape (chains, chains) and l of shape (chains,).

    The slope along δᵢ is 2·(Q·δ − l)ᵢ + price·δᵢ·(1 − δᵢ²)^−1.5. It is convex and rising, so clipped Newton
    steps find its root.
    """
    delta = np.full(len(linear), (low + high) / 2)
    for _ in range(5000):
        moved = 0.0
        for i in range(len(delta)):
            pull = linear[i]
            for j in range(len(delta)):
                pull -= quadratic[i, j] * delta[j] if j != i else 0.0
            value = delta[i]
            for _ in range(100):
                room = 1 - value * value
                barrier = price / (room * math.sqrt(room))
                slope = 2 * (quadratic[i, i] * value - pull) + barrier * value
                curvature = 2 * quadratic[i, i] + barrier * (1 + 3 * value * value / room)
                last, value = value, min(max(value - slope / (curvature + 1e-300), low), high)
                if abs(value - last) < 1e-9 * room:
                    break
            moved, delta[i] = max(moved, abs(value - delta[i])), value
        if moved < 1e-9:
            break
    return delta
