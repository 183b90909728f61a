"""Kernels for linear blocks: a matrix on a stream, added noise, and power behind a matrix."""

import numpy as np
from numpy.typing import NDArray

from beambits.core.arrays import Matrix, Planes
from beambits.core.compiled.jit import helper, inlined, kernel
from beambits.core.compiled.linalg import inner, product
from beambits.core.compiled.planes import inside, load, scratch, store
from beambits.core.compiled.random import SKEW, Key, gaussian_tile
from beambits.core.compiled.simd import LANES, Lanes, cast, total, where

TILE = 512
"""Samples that a kernel handles at a time where it needs scratch space, which then stays in cache."""


@helper
def noise_tile(channels: int) -> Planes:
    """Planes for one tile of `gaussian_tile`."""
    return scratch(2, channels, TILE + SKEW, np.float32)


@kernel
def compose(second: Matrix, first: Matrix) -> Matrix:
    """second · first"""
    return product(second, first)


@kernel
def single(matrix: Matrix, scale: float) -> NDArray[np.complex64]:
    """scale · matrix, in the streams' precision."""
    out = np.empty(matrix.shape, np.complex64)
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            out[i, j] = scale * matrix[i, j]
    return out


@kernel
def gram(matrix: Matrix) -> NDArray[np.complex64]:
    """matrixᴴ · matrix"""
    return single(inner(matrix, matrix), 1.0)


@inlined
def _add_row(
    matrix: NDArray[np.complex64], row: int, columns: int, x: Planes, t: int, i: Lanes, q: Lanes
) -> tuple[Lanes, Lanes]:
    for column in range(columns):
        weight = matrix[row, column]
        if weight:  # Chains that are off and triangular factors leave many zeros.
            xi, xq = load(x, column, t)
            i = i + xi * weight.real - xq * weight.imag
            q = q + xq * weight.real + xi * weight.imag
    return i, q


@kernel
def multiply(matrix: NDArray[np.complex64], x: Planes, out: Planes, count: int) -> None:
    """out = matrix · x, for a matrix of shape (channels of out, channels of x)."""
    rows, columns = matrix.shape
    zero = cast(0.0, np.float32)
    for t in range(0, count, LANES):
        for row in range(rows):
            i, q = _add_row(matrix, row, columns, x, t, zero, zero)
            store(out, row, t, i, q)


@kernel
def add_white_noise(deviations: NDArray[np.float32], key: Key, start: int, out: Planes, count: int) -> None:
    """out += deviations · white noise of unit power, channel by channel."""
    white = noise_tile(len(deviations))
    for first in range(0, count, TILE):
        size = min(TILE, count - first)
        skew = gaussian_tile(key, start + first, size, white)
        for channel in range(len(deviations)):
            for t in range(0, size, LANES):
                i, q = load(out, channel, first + t)
                ni, nq = load(white, channel, skew + t)
                store(out, channel, first + t, i + ni * deviations[channel], q + nq * deviations[channel])


@kernel
def add_noise(shaping: NDArray[np.complex64], key: Key, start: int, out: Planes, count: int) -> None:
    """out += shaping · white noise of unit power"""
    rows, columns = shaping.shape
    white = noise_tile(columns)
    for first in range(0, count, TILE):
        size = min(TILE, count - first)
        skew = gaussian_tile(key, start + first, size, white)
        for t in range(0, size, LANES):
            for row in range(rows):
                i, q = load(out, row, first + t)
                i, q = _add_row(shaping, row, columns, white, skew + t, i, q)
                store(out, row, first + t, i, q)


@kernel
def quadratic_sum(weights: NDArray[np.complex64], x: Planes, count: int) -> float:
    """Σ xᴴ · weights · x: with weights = `gram(A)`, the energy behind A without forming A·x."""
    energy = 0.0
    for first in range(0, count, TILE):
        partial = cast(0.0, np.float32)
        for t in range(first, min(first + TILE, count), LANES):
            for row in range(len(weights)):
                xi, xq = load(x, row, t)
                half = weights[row, row].real / np.float32(2)
                i, q = _add_row(weights, row, row, x, t, xi * half, xq * half)
                partial += where(inside(t, count), xi * i + xq * q, 0.0)
        energy += 2.0 * total(partial)
    return energy
