"""The sample-by-sample work of the front-end blocks."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beambits.core.arrays import Complexes, Planes, Reals
from beambits.core.compiled.jit import inlined, kernel
from beambits.core.compiled.planes import inside, load, scratch, store
from beambits.core.compiled.simd import LANES, cast, floor, maximum, minimum, read, sqrt, total, where, write

_TILE = 256


@inlined
def _phasor(radians: Any) -> tuple[Any, Any]:
    """cos and sin, in single precision, of a vector of angles of any size in double precision."""
    quarters = floor(radians * (2 / math.pi) + 0.5)
    rest = cast(radians - quarters * (math.pi / 2), np.float32)
    quadrant = cast(quarters - floor(quarters * 0.25) * 4.0, np.int32)
    square = rest * rest
    sine = rest * (1.0 + square * (-1 / 6 + square * (1 / 120 + square * (-1 / 5040 + square * (1 / 362880)))))
    cosine = 1.0 + square * (-1 / 2 + square * (1 / 24 + square * (-1 / 720 + square * (1 / 40320))))
    odd = (quadrant & 1) != 0
    sign = 1.0 - cast(quadrant & 2, np.float32)
    return sign * where(odd, 0.0 - sine, cosine), sign * where(odd, cosine, sine)


def phase_rows(rows: int, count: int) -> Reals:
    """Zeros of shape (rows, at least `count`), padded as `rotate` needs them."""
    return np.zeros((rows, count + LANES))


@kernel
def rotate(phases: Reals, x: Planes, out: Planes, count: int) -> None:
    """out = x · exp(j · phases). `phases` comes from `phase_rows`, with one row for all channels or one for each."""
    rows = len(phases)
    angles = phases.reshape(1, rows, phases.shape[1])
    for row in range(rows):
        for t in range(0, count, LANES):
            cosine, sine = _phasor(read(angles, 0, row, t))
            for channel in range(row, x.shape[1], rows):
                i, q = load(x, channel, t)
                store(out, channel, t, i * cosine - q * sine, i * sine + q * cosine)


@kernel
def mirror(direct: Complexes, image: Complexes, offsets: Complexes, x: Planes, out: Planes, count: int) -> None:
    """out = direct · x + image · conj(x) + offsets, with one value of each for every channel."""
    for channel in range(x.shape[1]):
        of_i, of_q = direct[channel] + image[channel], 1j * (direct[channel] - image[channel])
        offset = offsets[channel]
        for t in range(0, count, LANES):
            i, q = load(x, channel, t)
            real, imaginary = i * of_i.real + q * of_q.real, i * of_i.imag + q * of_q.imag
            store(out, channel, t, real + offset.real, imaginary + offset.imag)


@kernel
def compress(
    segments: NDArray[np.float32], saturation: float, gain: float, x: Planes, out: Planes, count: int
) -> tuple[float, float]:
    """out = gain · g(|x| / saturation) · x. Returns Σ|out|² and Σ|out| over all channels.

    The complex gain g is a straight line on each of n equal parts of 1 / (1 + |x| / saturation), which runs from
    0 to 1. `segments` is (n, 4): the real and imaginary part of g where each begins, and of its rise.
    """
    parts = len(segments)
    places = scratch(1, 1, _TILE, np.int32)
    shares = scratch(1, 1, _TILE, np.float32)
    lines = scratch(2, 2, _TILE, np.float32)
    energy = amplitudes = 0.0
    for channel in range(x.shape[1]):
        for first in range(0, count, _TILE):
            size = min(_TILE, count - first)
            for t in range(0, size, LANES):
                i, q = load(x, channel, first + t)
                position = parts / (sqrt(i * i + q * q) * (1 / saturation) + 1.0)
                place = minimum(maximum(floor(position), 0.0), parts - 1)
                write(places, 0, 0, t, cast(place, np.int32))
                write(shares, 0, 0, t, position - place)
            for t in range(size):
                row = np.uint32(places[0, 0, t])
                lines[0, 0, t], lines[1, 0, t] = segments[row, 0], segments[row, 1]
                lines[0, 1, t], lines[1, 1, t] = segments[row, 2], segments[row, 3]
            squares = roots = cast(0.0, np.float32)
            for t in range(0, size, LANES):
                share = read(shares, 0, 0, t)
                (real, imaginary), (real_rise, imaginary_rise) = load(lines, 0, t), load(lines, 1, t)
                real, imaginary = (real + share * real_rise) * gain, (imaginary + share * imaginary_rise) * gain
                i, q = load(x, channel, first + t)
                i, q = i * real - q * imaginary, i * imaginary + q * real
                store(out, channel, first + t, i, q)
                power = where(inside(t, size), i * i + q * q, 0.0)
                squares, roots = squares + power, roots + sqrt(power)
            energy += total(squares)
            amplitudes += total(roots)
    return energy, amplitudes
