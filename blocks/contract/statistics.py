"""Second moments of streams, in double precision."""

import math
from typing import Any

import numpy as np

from beambits.core.arrays import Matrix, Planes
from beambits.core.compiled.jit import kernel
from beambits.core.compiled.linalg import adjoint, cholesky, overlap, product, solve
from beambits.core.compiled.planes import load, load_valid, scratch, store
from beambits.core.compiled.simd import LANES, cast, total

_TILE = 256
NO_SYMBOLS: Planes = np.zeros((2, 0, 0), np.float32)


@kernel
def add_moments(first: Planes, second: Planes, count: int, whole: bool, moments: Matrix) -> None:
    """Add Σ z·zᴴ to `moments`, for z = [first; second].

    Unless `whole`, the products between different channels of `second` are skipped.
    """
    split = first.shape[1]
    rows = split + second.shape[1]
    tile = scratch(2, rows, _TILE, np.float64)
    for begin in range(0, count, _TILE):
        size = min(_TILE, count - begin)
        for row in range(rows):
            source, channel = (first, row) if row < split else (second, row - split)
            for t in range(0, size, LANES):
                i, q = load_valid(source, channel, begin + t, count)
                store(tile, row, t, cast(i, np.float64), cast(q, np.float64))
        for row in range(rows):
            for column in range(row + 1):
                if whole or column < split or column == row:
                    real = imaginary = cast(0.0, np.float64)
                    for t in range(0, size, LANES):
                        ai, aq = load(tile, row, t)
                        bi, bq = load(tile, column, t)
                        real = real + ai * bi + aq * bq
                        imaginary = imaginary + aq * bi - ai * bq
                    moments[row, column] += complex(total(real), total(imaginary))
    for row in range(rows):
        moments[row, row] = moments[row, row].real
        for column in range(row):
            moments[column, row] = moments[row, column].conjugate()


def decompose(x: Planes, symbols: Planes | None, count: int, whole: bool = True) -> tuple[Matrix, Matrix]:
    """The Bussgang gain A in x = A·symbols + rest, and the covariance of x.

    The covariance is A·Aᴴ + that of the rest: the symbols' true covariance, the identity, stands in for
    their sample covariance, which removes most of the sampling error. Unless `whole`, only its diagonal is
    valid. Without symbols it is the plain sample covariance.
    """
    return _decompose(x, NO_SYMBOLS if symbols is None else symbols, count, whole)


def rail_deviations(x: Planes, symbols: Planes | None, count: int) -> Any:
    """The deviation of each channel's I and Q, estimated as by `decompose`."""
    return _deviations(decompose(x, symbols, count, whole=False)[1])


@kernel
def _deviations(covariance: Matrix) -> Any:
    deviations = np.empty(len(covariance))
    for i in range(len(deviations)):
        deviations[i] = math.sqrt(covariance[i, i].real / 2)
    return deviations


@kernel
def power_behind(matrix: Matrix, covariance: Matrix) -> float:
    return overlap(matrix, product(matrix, covariance))


@kernel
def _decompose(x: Planes, symbols: Planes, count: int, whole: bool) -> tuple[Any, Any]:
    streams = symbols.shape[1]
    moments = np.zeros((streams + x.shape[1], streams + x.shape[1]), np.complex128)
    add_moments(symbols, x, count, whole, moments)
    cross = moments[:streams, streams:].copy()
    fit = solve(cholesky(moments[:streams, :streams].copy(), 1e-9), cross)
    gain = adjoint(fit)
    covariance, explained = product(gain, fit), product(gain, cross)
    freedom = count
    for stream in range(streams):
        freedom -= moments[stream, stream].real > 0
    for i in range(len(gain)):
        for j in range(len(gain)):
            covariance[i, j] += (moments[streams + i, streams + j] - explained[i, j]) * (1 / max(freedom, 1))
        covariance[i, i] = max(covariance[i, i].real, 0.0)
    return gain, covariance
