"""The paper's ADMM, which factors a digital beamformer into phases, resolutions and a baseband matrix.

Algorithms 1 and 2 are the same but for their target, so these steps serve both ends, and both the printed
and the repaired form. `mixer` is B = Δ·F_BB, and the dual variable is Λ/α. The kernels hold every
matrix transposed, so that their inner loops run along the antennas: `beams` is (chains, antennas), `goal` is
(streams, antennas) and `mixer` is (streams, chains).
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from beambits.core.arrays import Matrix, Reals
from beambits.core.compiled.jit import helper, kernel
from beambits.core.compiled.linalg import adjoint, cholesky, inner, outer, overlap, plus, power, product, solve
from beambits.core.compiled.random import Key, uniforms


class Start(NamedTuple):
    analog: Matrix
    """Random phases, (antennas, chains)."""
    mixer: Matrix
    """Gaussian, (chains, streams), of about the target's power."""
    shares: Reals
    """A uniform number for each chain."""


class Schedule(NamedTuple):
    alpha: float
    """The penalty α of the augmented Lagrangian."""
    iterations: int
    tolerance: float
    """Of both stopping tests."""


class Converters(NamedTuple):
    """How one end's converters enter the cost."""

    price: float
    """γ times the watts for each of a converter's 2^bits levels."""
    noise: float
    """N·c: a converter of b bits adds ½·N·c·4^−b times its row's power, for N antennas behind it."""
    min_bits: float
    max_bits: float


def random_start(target: Matrix, chains: int, seed: int) -> Start:
    """It is keyed by the target too. One start for all channels would add its own luck to every average."""
    mark = round(cmath.phase(target[0, 0] + target[-1, 0]) * 1e5) % 2**32
    return Start(*_draw_start((seed % 2**32, seed >> 32, mark, 0), len(target), chains, target.shape[1]))


@kernel
def _draw_start(key: Key, antennas: int, chains: int, streams: int) -> tuple[Matrix, Matrix, Reals]:
    """The fields of a `Start`. The mixer's entries have variance 1 / (antennas · chains)."""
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
def _ridge_solve(gram: Matrix, ridge: Reals, right: Matrix) -> Matrix:
    """(gram + diag(ridge))⁻¹ · right. A trace of loading stands in for the pseudo-inverse."""
    size = len(gram)
    loading = 1e-300
    for i in range(size):
        loading += 1e-10 * gram[i, i].real / size
    for i in range(size):
        gram[i, i] += ridge[i] + loading
    return solve(cholesky(gram, 0.0), right)


@kernel
def _fit_mixer(beams: Matrix, goal: Matrix, ridge: Reals) -> Matrix:
    """mixer = goal·beamsᴴ·(beams·beamsᴴ + diag(ridge))⁻¹"""
    return adjoint(_ridge_solve(outer(beams, beams), ridge, outer(beams, goal)))


@kernel
def _fit_beams(previous: Matrix, goal: Matrix, mixer: Matrix) -> Matrix:
    """The phases of mixer⁺·goal, or with spare chains of previous + mixer⁺·(goal − mixer·previous)."""
    streams, chains = mixer.shape
    inverse = _ridge_solve(inner(mixer, mixer), np.zeros(chains), adjoint(mixer))
    if chains > streams:
        return _phases(plus(previous, 1.0, product(inverse, plus(goal, -1.0, product(mixer, previous)))), previous)
    return _phases(product(inverse, goal), previous)


@helper
def _phases(beams: Matrix, previous: Matrix) -> Matrix:
    """beams / |beams|, in place. Where either is zero, `previous` stays: a phase, or a missing connection."""
    for i in range(beams.shape[0]):
        for j in range(beams.shape[1]):
            size = power(beams[i, j]) * (previous[i, j] != 0)
            beams[i, j] = beams[i, j] * (1 / math.sqrt(size)) if size > 1e-280 else previous[i, j]
    return beams


def fit_mixer(analog: Matrix, goal: Matrix, ridge: Reals) -> Matrix:
    """The baseband step: least squares, with a ridge on each row. `goal` may have a first axis of carriers."""
    columns = goal.swapaxes(-1, -2)
    mixer = _fit_mixer(analog.T.copy(), columns.reshape(-1, len(analog)).copy(), ridge)
    return mixer.reshape(*columns.shape[:-1], -1).swapaxes(-1, -2)


def fit_analog(previous: Matrix, goal: Matrix, mixer: Matrix) -> Matrix:
    """The analog step: least squares, then the phase of each entry. A zero keeps its old phase.

    With more chains than streams, the solution nearest to `previous` is taken; the one of least norm would
    make the spare chains copies of the others.
    """
    return _fit_beams(previous.T.copy(), goal.T.copy(), mixer.T.copy()).T


@kernel
def repaired(
    target: Matrix,
    analog: Matrix,
    start: Matrix,
    converters: tuple[float, ...],
    schedule: tuple[float, int, float],
    shifters: int,
) -> tuple[Matrix, Reals, Reals]:
    """ADMM on ½‖target − analog·B‖² + ½·N·Σ ρᵢ‖Bᵢ‖² + price · Σ 2^bᵢ, from `analog` and B = `start`.

    `target` is (antennas, streams), `analog` is (antennas, chains) and B is (chains, streams). Without
    `shifters`, `analog` stays. With one for each antenna, the exact analog step is the phase of goal·Bᴴ.
    `Converters` and `Schedule` come as plain tuples, which Numba takes from Python many times faster.
    Returns the phases, the bits before rounding, and the NMSE after each iteration.
    """
    price, noise, min_bits, max_bits = converters
    alpha, iterations, tolerance = schedule
    wanted, beams, mixer = adjoint(target), adjoint(analog), adjoint(start)
    chains, antennas = beams.shape
    bits, ridge, nmse = np.zeros(chains), np.zeros(chains), np.zeros(iterations)
    fitted, goal = product(mixer, beams), np.zeros(wanted.shape, np.complex128)
    split, dual, scale = fitted.copy(), goal.copy(), overlap(wanted, wanted)
    for n in range(iterations):
        moved = gap = miss = 0.0
        for i in range(len(goal)):
            for j in range(antennas):
                entry = (wanted[i, j] + (fitted[i, j] - dual[i, j]) * alpha) * (1 / (1 + alpha))
                moved += power(entry - split[i, j])
                split[i, j], goal[i, j] = entry, entry + dual[i, j]
        if shifters == beams.size:
            beams = _fit_beams(beams, goal, mixer)
        elif shifters:
            beams = _phases(inner(mixer, goal), beams)
        for i in range(chains):
            load = 1e-300
            for j in range(len(mixer)):
                load += noise * power(mixer[j, i])
            bits[i] = min(max(math.log2(load / price) / 3, min_bits), max_bits)
            ridge[i] = noise * math.pow(4.0, -bits[i]) / alpha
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
