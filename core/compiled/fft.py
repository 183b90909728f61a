"""FFT kernels for powers of two, which transform eight blocks of a stream at once, one in each lane.

A work area has one slot for each point: eight I values, then eight Q values. One more slot takes junk. Tables of
slots say where each input sample goes and where each output sample comes from. They stand for everything that only
reorders: the butterflies' digit reversal, the inverse transform, the map of the carriers and the cyclic prefix.
Every block meets the same instructions in whichever lane it rides, so chunking cannot change a bit.
"""

from typing import NamedTuple

import numpy as np

from beambits.core.arrays import Integers, Planes, Samples
from beambits.core.compiled.jit import helper, inlined, kernel
from beambits.core.compiled.octets import WIDTH, fetch, fetch_point, put, spread, spread_point, transpose, turned
from beambits.core.compiled.simd import Lanes

SLOT = 2 * WIDTH
"""Floats in a slot."""


class Route(NamedTuple):
    """Where the blocks of a stream lie, and the slot of each of their samples."""

    first: int
    """The sample at which the first block begins."""
    stride: int
    """Samples from one block to the next."""
    slots: Integers
    """Offsets into the work area, padded with the junk slot to a multiple of eight."""


Fields = tuple[int, int, Integers]
"""A `Route` as a plain tuple, which Numba takes from Python many times faster."""


@inlined
def _gather(
    x: Planes, channel: int, route: Route, block: int, last: int, work: Planes, base: int, scale: float
) -> None:
    """Blocks `block` to `block` + 7 of one channel into their slots. Lanes beyond block `last` repeat it."""
    gain, slots, stride = spread(scale), route.slots, route.stride
    a, b, c, d, e, f, g, h = _lane_offsets(block, last, stride)
    for rail in range(2):
        row = (rail * x.shape[1] + channel) * x.shape[2] + route.first
        for group in range(len(slots) // WIDTH):
            t = row + group * WIDTH
            rows = (
                fetch(x, t + a),
                fetch(x, t + b),
                fetch(x, t + c),
                fetch(x, t + d),
                fetch(x, t + e),
                fetch(x, t + f),
                fetch(x, t + g),
                fetch(x, t + h),
            )
            for n, samples in enumerate(transpose(rows)):
                put(work, base + rail * WIDTH + slots[np.uint64(group * WIDTH + n)], samples * gain)


@inlined
def _scatter(work: Planes, base: int, route: Route, block: int, last: int, out: Planes, channel: int) -> None:
    """The reverse of `_gather`. It runs backwards, so that each block overwrites the junk behind the one before."""
    slots = route.slots
    offsets = _lane_offsets(block, last, route.stride)
    for rail in range(2):
        row, area = (rail * out.shape[1] + channel) * out.shape[2] + route.first, base + rail * WIDTH
        for group in range(len(slots) // WIDTH - 1, -1, -1):
            t = group * WIDTH
            rows = (
                fetch(work, area + slots[np.uint64(t)]),
                fetch(work, area + slots[np.uint64(t + 1)]),
                fetch(work, area + slots[np.uint64(t + 2)]),
                fetch(work, area + slots[np.uint64(t + 3)]),
                fetch(work, area + slots[np.uint64(t + 4)]),
                fetch(work, area + slots[np.uint64(t + 5)]),
                fetch(work, area + slots[np.uint64(t + 6)]),
                fetch(work, area + slots[np.uint64(t + 7)]),
            )
            for n, samples in enumerate(transpose(rows)):
                put(out, row + t + offsets[n], samples)


@inlined
def _lane_offsets(block: int, last: int, stride: int) -> tuple[int, int, int, int, int, int, int, int]:
    return (
        block * stride,
        min(block + 1, last) * stride,
        min(block + 2, last) * stride,
        min(block + 3, last) * stride,
        min(block + 4, last) * stride,
        min(block + 5, last) * stride,
        min(block + 6, last) * stride,
        min(block + 7, last) * stride,
    )


@inlined
def _times(point: Lanes, factor: complex) -> Lanes:
    return point * spread_point(factor.real) + turned(point, spread_point(factor.imag))


@inlined
def _four_points(work: Planes, at: int, step: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Bins 0, 2, 1 and 3 of the DFT of four points. That order makes the digit reversal a bit reversal."""
    a, b = fetch_point(work, at), fetch_point(work, at + step)
    c, d = fetch_point(work, at + 2 * step), fetch_point(work, at + 3 * step)
    even, odd, across = a + c, b + d, turned(b - d, spread_point(1.0))
    return even + odd, even - odd, (a - c) - across, (a - c) + across


@inlined
def _put_four(work: Planes, at: int, step: int, points: tuple[Lanes, Lanes, Lanes, Lanes]) -> None:
    for n, point in enumerate(points):
        put(work, at + n * step, point)


@inlined
def _butterflies(work: Planes, base: int, turns: Samples) -> None:
    """X[k] = Σ x[n]·turns[1]^(k·n) in place, by decimation in frequency. X[k] ends in the slot of k's reversed bits."""
    size = span = len(turns)
    pace = 1
    while span > 4:
        step = span // 4 * SLOT
        for part in range(pace):
            at = base + part * span * SLOT
            _put_four(work, at, step, _four_points(work, at, step))  # The first needs no turning.
            for n in range(1, span // 4):
                at += SLOT
                a, b, c, d = _four_points(work, at, step)
                b, c = _times(b, turns[np.uint64(2 * n * pace)]), _times(c, turns[np.uint64(n * pace)])
                _put_four(work, at, step, (a, b, c, _times(d, turns[np.uint64(3 * n * pace)])))
        span, pace = span // 4, pace * 4
    for part in range(size // 4 if span == 4 else 0):
        at = base + 4 * part * SLOT
        _put_four(work, at, SLOT, _four_points(work, at, SLOT))
    for part in range(size // 2 if span == 2 else 0):
        at = base + 2 * part * SLOT
        a, b = fetch_point(work, at), fetch_point(work, at + SLOT)
        put(work, at, a + b)
        put(work, at + SLOT, a - b)


@helper
def _load_and_transform(
    x: Planes, channel: int, route: Route, block: int, last: int, work: Planes, base: int, scale: float, turns: Samples
) -> None:
    _gather(x, channel, route, block, last, work, base, scale)
    _butterflies(work, base, turns)


@kernel
def transform_blocks(
    x: Planes,
    source: Fields,
    blocks: int,
    scale: float,
    empty: Integers,
    turns: Samples,
    work: Planes,
    out: Planes,
    target: Fields,
) -> None:
    """scale · DFT of each of `blocks` blocks in every channel.

    The slots in `empty` are zero. `turns` is exp(−2πj·k/size), and `work` has one row of size + 1 slots.
    """
    reading, writing, zero = Route(*source), Route(*target), spread_point(0.0)
    for channel in range(x.shape[1]):
        for block in range(0, blocks, WIDTH):
            for slot in empty:
                put(work, slot, zero)
            _load_and_transform(x, channel, reading, block, blocks - 1, work, 0, scale, turns)
            _scatter(work, 0, writing, block, blocks - 1, out, channel)


@kernel
def filter_blocks(
    x: Planes,
    source: Fields,
    blocks: int,
    weights: Samples,
    bins: Integers,
    turns: Samples,
    work: Planes,
    out: Planes,
    target: Fields,
) -> None:
    """DFT(weights[k] · DFT(block)[k]) of each block, for complex64 `weights` of shape (size, outputs, inputs).

    `bins` holds the slot of each k after a transform, and `work` a row for each input and each output.
    """
    reading, writing, zero = Route(*source), Route(*target), spread_point(0.0)
    size, rows, columns = weights.shape
    area, one = work.shape[1], spread_point(1.0)
    for block in range(0, blocks, WIDTH):
        for column in range(columns):
            _load_and_transform(x, column, reading, block, blocks - 1, work, column * area, 1.0, turns)
        for k in range(size):
            for row in range(0, rows, 2):  # Two rows share each load. An odd last one is done twice.
                other = min(row + 1, rows - 1)
                real = imaginary = other_real = other_imaginary = zero
                for column in range(columns):
                    point = fetch_point(work, column * area + bins[k])
                    first, second = weights[k, np.uint64(row), column], weights[k, np.uint64(other), column]
                    real, imaginary = (
                        real + point * spread_point(first.real),
                        imaginary + point * spread_point(first.imag),
                    )
                    other_real = other_real + point * spread_point(second.real)
                    other_imaginary = other_imaginary + point * spread_point(second.imag)
                put(work, (columns + row) * area + k * SLOT, real + turned(imaginary, one))
                put(work, (columns + other) * area + k * SLOT, other_real + turned(other_imaginary, one))
        for row in range(rows):
            _butterflies(work, (columns + row) * area, turns)
            _scatter(work, (columns + row) * area, writing, block, blocks - 1, out, row)
