"""The paper's ADMM, which factors a digital beamformer into phases, resolutions and a baseband matrix.

Algorithms 1 and 2 are the same but for their target, so these steps serve both ends, and both the printed
and the repaired form. `mixer` is B = Δ·F_BB, and the dual variable is Λ/α. The kernels hold every
matrix transposed, so that their inner loops run along the antennas.
"""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from beambits.core.arrays import Matrix
from beambits.core.compiled.jit import helper, kernel
from beambits.core.compiled.linalg import adjoint, cholesky, inner, outer, overlap, plus, power, product, solve
from beambits.core.compiled.random import Key, uniforms
from beambits.solver.rates.models import PAPER_CONSTANT


class Factors(NamedTuple):
    analog: Matrix
    baseband: Matrix
    bits: Any
    nmse: Any
    """‖target − analog·Δ·baseband‖² / ‖target‖² after each iteration."""


def random_start(target: Matrix, chains: int, seed: int) -> tuple[Matrix, Matrix, Any]:
    """Random phases, a random mixer of about the target's power, and a uniform number for each chain.

    They are keyed by the target too. One start for all channels would add its own luck to every average.
    """
    mark = round(cmath.phase(target[0, 0] + target[-1, 0]) * 1e5) % 2**32
    return _draw_start((seed % 2**32, seed >> 32, mark, 0), len(target), chains, target.shape[1])


@kernel
def _draw_start(key: Key, antennas: int, chains: int, streams: int) -> tuple[Matrix, Matrix, Any]:
    random = uniforms(key, 0, chains * (antennas + 2 * streams + 1))
    analog, mixer = np.empty((antennas, chains), np.complex128), np.empty((chains, streams), np.complex128)
    for i in range(chains):
        first = chains + i * (antennas + 2 * streams)
        for j in range(antennas):
            analog[j, i] = cmath.rect(1.0, math.tau * random[first + j])
        for j in range(streams):
            radius = math.sqrt(-math.log(random[first + antennas + 2 * j]) / (antennas * chains))
            mixer[i, j] = cmath.rect(radius, math.tau * random[first + antennas + 2 * j + 1])
    return analog, mixer, random[:chains]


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
def _fit_mixer(beams: Matrix, goal: Matrix, ridge: Any) -> Matrix:
    return adjoint(_ridge_solve(outer(beams, beams), ridge, outer(beams, goal)))


@kernel
def _fit_beams(previous: Matrix, goal: Matrix, mixer: Matrix) -> Matrix:
    streams, chains = mixer.shape
    inverse = _ridge_solve(inner(mixer, mixer), np.zeros(chains), adjoint(mixer))
    if chains > streams:
        beams = plus(previous, 1.0, product(inverse, plus(goal, -1.0, product(mixer, previous))))
    else:
        beams = product(inverse, goal)
    for i in range(chains):
        for j in range(beams.shape[1]):
            size = power(beams[i, j])
            beams[i, j] = beams[i, j] * (1 / math.sqrt(size)) if size > 1e-280 else previous[i, j]
    return beams


def fit_mixer(analog: Matrix, goal: Matrix, ridge: Any) -> Matrix:
    """The baseband step: least squares, with a ridge on each row."""
    return _fit_mixer(analog.T.copy(), goal.T.copy(), ridge).T


def fit_analog(previous: Matrix, goal: Matrix, mixer: Matrix) -> Matrix:
    """The analog step: least squares, then the phase of each entry. A zero keeps its old phase.

    With more chains than streams, the solution nearest to `previous` is taken; the one of least norm would
    make the spare chains copies of the others.
    """
    return _fit_beams(previous.T.copy(), goal.T.copy(), mixer.T.copy()).T


@kernel
def repaired(
    target: Matrix, analog: Matrix, start: Matrix, price: float, bounds: Any, schedule: Any
) -> tuple[Matrix, Any, Any]:
    """ADMM on ½‖target − analog·B‖² + ½·N·Σ ρᵢ‖Bᵢ‖² + price · Σ 2^bᵢ.

    Returns the phases, the rounded bits, and the NMSE trace.
    """
    alpha, iterations, tolerance = schedule
    wanted, beams, mixer = adjoint(target), adjoint(analog), adjoint(start)
    chains, antennas = beams.shape
    bits, ridge, nmse = np.zeros(chains, np.int64), np.zeros(chains), np.zeros(iterations)
    fitted, goal = product(mixer, beams), np.zeros(wanted.shape, np.complex128)
    split, dual, scale = fitted.copy(), goal.copy(), overlap(wanted, wanted)
    for n in range(iterations):
        moved = gap = miss = 0.0
        for i in range(len(goal)):
            for j in range(antennas):
                entry = (wanted[i, j] + (fitted[i, j] - dual[i, j]) * alpha) * (1 / (1 + alpha))
                moved += power(entry - split[i, j])
                split[i, j], goal[i, j] = entry, entry + dual[i, j]
        beams = _fit_beams(beams, goal, mixer)
        for i in range(chains):
            load = 1e-300
            for j in range(len(mixer)):
                load += antennas * PAPER_CONSTANT * power(mixer[j, i])
            exact = min(max(math.log2(load / price) / 3, bounds[0]), bounds[1])
            bits[i], ridge[i] = round(exact), antennas * PAPER_CONSTANT * math.pow(4.0, -exact) / alpha
        mixer = _fit_mixer(beams, goal, ridge)
        fitted = product(mixer, beams)
        for i in range(len(goal)):
            for j in range(antennas):
                dual[i, j] = goal[i, j] - fitted[i, j]
                gap, miss = gap + power(split[i, j] - fitted[i, j]), miss + power(wanted[i, j] - fitted[i, j])
        nmse[n] = miss / scale
        if max(moved, gap) <= tolerance * tolerance:
            return adjoint(beams), bits, nmse[: n + 1]
    return adjoint(beams), bits, nmse
