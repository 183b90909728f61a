"""Kernels that draw symbols. `orders` holds each stream's bits per symbol, and `out` is (2, streams, samples)."""

import math

import numpy as np

from beambits.blocks.contract.mixing import TILE, noise_tile
from beambits.core.arrays import Integers, Planes
from beambits.core.compiled.jit import kernel
from beambits.core.compiled.planes import load, store
from beambits.core.compiled.random import BYTE_SKEW, Key, gaussian_tile, random_bytes
from beambits.core.compiled.simd import LANES, cast, read, where
from beambits.core.modulation import GAUSSIAN, OFF, PSK8_FAR, PSK8_NEAR

_TILE = 4096
_SYMBOL_ROWS = 1 << 15
"""Symbols draw from rows of the generator that Gaussian streams never reach."""


@kernel
def draw_points(orders: Integers, key: Key, start: int, out: Planes, count: int) -> None:
    """Fill the streams that are not Gaussian, from one random byte per symbol.

    A QAM rail with L levels is (level − (L − 1)/2) · √(6/(L² − 1)), which gives unit power.
    """
    words = np.empty((1, 1, (_TILE + 2 * BYTE_SKEW) // 4), np.int32)
    octets = words.view(np.uint8)
    for stream, bits in enumerate(orders):
        top = (1 << (max(bits, 0) // 2)) - 1
        spacing = math.sqrt(6 / ((1 << max(bits, 1)) - 1))
        for first in range(0, 0 if bits == GAUSSIAN else count, _TILE):
            size = min(_TILE, count - first)
            skew = random_bytes(key, _SYMBOL_ROWS + stream, start + first, size, words)
            for t in range(0, size, LANES):
                byte = cast(read(octets, 0, 0, skew + t), np.int32)
                if bits == OFF:
                    i = q = cast(0.0, np.float32)
                elif bits == 1:
                    i, q = cast(byte & 1, np.float32) * 2.0 - 1.0, cast(0.0, np.float32)
                elif bits == 3:
                    wide, far = (byte & 4) != 0, cast(PSK8_FAR, np.float32)
                    i = (cast(byte & 1, np.float32) * 2.0 - 1.0) * where(wide, far, PSK8_NEAR)
                    q = (cast(byte & 2, np.float32) - 1.0) * where(wide, PSK8_NEAR, far)
                else:
                    i = (cast(byte & top, np.float32) - top / 2) * spacing
                    q = (cast((byte >> 4) & top, np.float32) - top / 2) * spacing
                store(out, stream, first + t, i, q)


@kernel
def draw_gaussian(orders: Integers, key: Key, start: int, out: Planes, count: int) -> None:
    """Fill the streams up to the last Gaussian one."""
    streams = len(orders)
    while orders[streams - 1] != GAUSSIAN:
        streams -= 1
    white = noise_tile(streams)
    for first in range(0, count, TILE):
        size = min(TILE, count - first)
        skew = gaussian_tile(key, start + first, size, white)
        for stream in range(streams):
            for t in range(0, size, LANES):
                i, q = load(white, stream, skew + t)
                store(out, stream, first + t, i, q)
