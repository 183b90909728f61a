"""The layout of a stream between blocks: float32 `planes[rail, channel, sample]`, rail 0 for I and 1 for Q.

Rows are padded so that kernels can always touch whole vectors. The padding holds junk, so a kernel that
sums over samples masks it with `inside`.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beambits.core.arrays import Integers, Planes, Samples
from beambits.core.compiled.jit import helper, inlined, kernel
from beambits.core.compiled.simd import LANES, Lanes, lanes, read, where, write

_LINE = 16
"""Floats in a cache line. One more line in each row keeps rows from falling into the same cache sets."""


def allocate(channels: int, samples: int) -> Planes:
    """Zeroed planes whose rows start on cache lines."""
    stride = -(-samples // LANES) * LANES + _LINE
    size = 2 * channels * stride
    memory = np.zeros(size + _LINE, np.float32)
    skip = -memory.ctypes.data % (4 * _LINE) // 4
    return memory[skip : skip + size].reshape(2, channels, stride)


class Buffer:
    """Planes with room for `lead` samples in front of each row, so that they can be delayed without a copy."""

    def __init__(self, channels: int, samples: int, lead: int) -> None:
        self._lead = -(-lead // _LINE) * _LINE
        rows = allocate(channels + bool(lead), self._lead + samples)  # A shifted view ends in the spare rows.
        self._memory, self._shape = rows.reshape(-1), (2, channels, rows.shape[2])

    def starting(self, early: int) -> Planes:
        """The planes from `early` samples ahead of their first on."""
        first = self._lead - early
        return self._memory[first : first + math.prod(self._shape)].reshape(self._shape)


def to_samples(planes: Planes, count: int) -> Samples:
    """A new (channels, count) complex array."""
    samples = np.empty((planes.shape[1], count), np.complex64)
    _interleave(planes, samples.view(np.float32))
    return samples


def fill(planes: Planes, samples: NDArray[Any]) -> None:
    count = samples.shape[1]
    planes[0, :, :count] = samples.real
    planes[1, :, :count] = samples.imag


def picked(planes: Planes, places: Integers) -> Planes:
    """New planes that hold the samples at these places."""
    chosen = allocate(planes.shape[1], len(places))
    chosen[:, :, : len(places)] = planes.take(places, axis=2)
    return chosen


def from_samples(samples: NDArray[Any]) -> Planes:
    planes = allocate(*samples.shape)
    fill(planes, samples)
    return planes


@helper
def scratch(rails: int, rows: int, samples: int, dtype: type) -> NDArray[Any]:
    """Uninitialized space for a kernel. Numba aligns to half a cache line, where wide loads take twice as long."""
    size = rails * rows * (samples + _LINE)
    memory: NDArray[Any] = np.empty(size + _LINE, dtype)
    skip = -np.int64(memory.ctypes.data) % (4 * _LINE) // memory.itemsize
    return memory[skip : skip + size].reshape(rails, rows, samples + _LINE)


@kernel
def copy(source: Planes, target: Planes, offset: int, count: int) -> None:
    """The first `count` samples of `source` go to `target` from sample `offset` on."""
    for rail in range(2):
        for channel in range(source.shape[1]):
            for t in range(count):
                target[rail, channel, np.uint64(offset + t)] = source[rail, channel, t]


@kernel
def _interleave(planes: Planes, pairs: NDArray[np.float32]) -> None:
    for channel in range(pairs.shape[0]):
        for t in range(pairs.shape[1] // 2):
            pairs[channel, 2 * t] = planes[0, channel, t]
            pairs[channel, 2 * t + 1] = planes[1, channel, t]


@inlined
def load(planes: Planes, channel: int, t: int) -> tuple[Lanes, Lanes]:
    """The I and Q vectors of one channel from sample `t` on."""
    return read(planes, 0, channel, t), read(planes, 1, channel, t)


@inlined
def store(planes: Planes, channel: int, t: int, i: Lanes, q: Lanes) -> None:
    write(planes, 0, channel, t, i)
    write(planes, 1, channel, t, q)


@inlined
def inside(t: int, count: int) -> Lanes:
    """The mask of the lanes from `t` on that hold one of `count` samples."""
    return lanes(np.int32) < count - t


@inlined
def load_valid(planes: Planes, channel: int, t: int, count: int) -> tuple[Lanes, Lanes]:
    """As `load`, with zeros in place of the padding."""
    i, q = load(planes, channel, t)
    mask = inside(t, count)
    return where(mask, i, 0.0), where(mask, q, 0.0)
