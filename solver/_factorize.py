"""The paper's ADMM, which factors a digital beamformer into phases, resolutions and a baseband matrix.

Algorithms 1 and 2 are the same but for their target, so these steps serve both ends, and both the printed
and the repaired form. `mixer` is B = Δ·F_BB, and the dual variable is Λ/α.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from beambits.blocks._jit import helper, kernel
from beambits.blocks._linalg import adjoint, cholesky, inner, outer, overlap, plus, power, product, solve
from beambits.blocks._planes import Matrix
from beambits.solver.rates import PAPER_CONSTANT


class Factors(NamedTuple):
    analog: Matrix
    baseband: Matrix
    bits: Any
    nmse: Any
    """‖target − analog·Δ·baseband‖² / ‖target‖² after each iteration."""


@lru_cache(maxsize=64)
def random_start(antennas: int, chains: int, streams: int, seed: int) -> tuple[Matrix, Matrix]:
    """Random phases, and a random mixer of about the target's power. Callers must not change them."""
    rng = np.random.default_rng(seed)
    analog = np.exp(1j * rng.uniform(0, math.tau, (antennas, chains)))
    mixer = rng.standard_normal((chains, 2 * streams)).view(complex) / math.sqrt(2 * antennas * chains)
    return analog, mixer


@helper
def _ridge_solve(gram: Any, ridge: Any, right: Any) -> Any:
    """(gram + diag(ridge))⁻¹ · right. A trace of loading stands in for the pseudo-inverse."""
    size = len(gram)
    loading = 1e-300
    for i in range(size):
        loading += 1e-10 * gram[i, i].real / size
    for i in range(size):
        gram[i, i] += ridge[i] + loading
    return solve(cholesky(gram, 0.0), right)


@kernel
def fit_mixer(analog: Matrix, goal: Matrix, ridge: Any) -> Matrix:
    """The baseband step: least squares, with a ridge on each row."""
    return _ridge_solve(inner(analog, analog), ridge, inner(analog, goal))


@kernel
def fit_analog(previous: Matrix, goal: Matrix, mixer: Matrix) -> Matrix:
    """The analog step: least squares, then the phase of each entry. A zero keeps its old phase."""
    analog = adjoint(_ridge_solve(outer(mixer, mixer), np.zeros(len(mixer)), outer(mixer, goal)))
    for i in range(analog.shape[0]):
        for j in range(analog.shape[1]):
            size = power(analog[i, j])
            analog[i, j] = analog[i, j] * (1 / math.sqrt(size)) if size > 1e-280 else previous[i, j]
    return analog


@kernel
def repaired(
    target: Matrix, analog: Matrix, mixer: Matrix, price: float, bounds: Any, schedule: Any
) -> tuple[Matrix, Any, Any]:
    """ADMM on ½‖target − analog·B‖² + ½·N·Σ ρᵢ‖Bᵢ‖² + price · Σ 2^bᵢ.

    Returns the phases, the bits before rounding, and the NMSE trace.
    """
    alpha, iterations, tolerance = schedule
    antennas, chains = analog.shape
    bits, ridge, nmse = np.zeros(chains), np.zeros(chains), np.zeros(iterations)
    dual, fitted = np.zeros(target.shape, np.complex128), product(analog, mixer)
    split = fitted
    for n in range(iterations):
        last = split
        split = plus(fitted, 1 / (1 + alpha), plus(plus(target, -1.0, fitted), -alpha, dual))
        goal = plus(split, 1.0, dual)
        analog = fit_analog(analog, goal, mixer)
        for i in range(chains):
            load = 1e-300
            for j in range(mixer.shape[1]):
                load += antennas * PAPER_CONSTANT * power(mixer[i, j])
            bits[i] = min(max(math.log2(load / price) / 3, bounds[0]), bounds[1])
            ridge[i] = antennas * PAPER_CONSTANT * math.pow(4.0, -bits[i]) / alpha
        mixer = fit_mixer(analog, goal, ridge)
        fitted = product(analog, mixer)
        dual = plus(goal, -1.0, fitted)
        miss, moved, gap = plus(target, -1.0, fitted), plus(split, -1.0, last), plus(split, -1.0, fitted)
        nmse[n] = overlap(miss, miss) / overlap(target, target)
        if max(overlap(moved, moved), overlap(gap, gap)) <= tolerance * tolerance:
            return analog, bits, nmse[: n + 1]
    return analog, bits, nmse
