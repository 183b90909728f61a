"""Counter-based random numbers: Philox4x32-10 (Salmon et al., 2011) and a Box-Muller transform.

A number is a pure function of where it is used, so chunks, workers and frame order cannot change it:

    key       64 bits   hash of the seed and the block's name
    counter   48 bits   position in the frame: each serves 2 Gaussians or 16 symbols
              16 bits   row: the channel or stream
              32 bits   frame
              32 bits   stage: 0 for data, others for training bursts
"""

import hashlib
import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from beambits.core.arrays import Planes
from beambits.core.compiled.jit import helper, inlined, kernel
from beambits.core.compiled.philox import ten_rounds
from beambits.core.compiled.planes import load, store
from beambits.core.compiled.simd import LANES, Lanes, cast, lanes, sqrt, view, where, write

Key = tuple[int, int, int, int]
"""The two key words, the frame and the stage."""

SKEW, BYTE_SKEW = 2 * LANES, 16 * LANES


@lru_cache(maxsize=1024)
def key_words(seed: int, name: str) -> tuple[int, int]:
    digest = hashlib.blake2b(f"{seed}:{name}".encode(), digest_size=8).digest()
    return int.from_bytes(digest[:4], "little"), int.from_bytes(digest[4:], "little")


@inlined
def philox(key: Key, row: int, first: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Four 32-bit words for each of the positions from `first` on."""
    k0, k1, frame, stage = key
    position = lanes(np.int64) + first
    counter = position, (position >> 32) | (row << 16), cast(frame, np.int64), cast(stage, np.int64)
    words: tuple[Lanes, Lanes, Lanes, Lanes] = ten_rounds(counter, (cast(k0, np.int64), cast(k1, np.int64)))
    return words


@inlined
def box_muller(high: Lanes, low: Lanes) -> tuple[Lanes, Lanes]:
    """I and Q of a unit-power complex Gaussian from two words: 40 bits of radius, 24 of phase.

    The smallest uniform is 2⁻⁴¹, so no rail exceeds √(82·ln 2) = 7.54 standard deviations.
    """
    rest = cast((high & 0xFF) << 8 | (low & 0xFF), np.float32) + 0.5
    uniform = cast(high >> 8, np.float32) * 2.0**-24 + rest * 2.0**-40
    radius = sqrt(_minus_log(uniform))
    radius = view(view(radius, np.int32) ^ ((low & 0x100) << 23), np.float32)
    # A quarter turn around zero; swapping the rails and the sign of the radius give the other three.
    angle = (cast(low >> 10, np.float32) - (2.0**21 - 0.5)) * (math.pi / 2**23)
    square = angle * angle
    sine = angle * (1.0 + square * (-1 / 6 + square * (1 / 120 - square * (1 / 5040))))
    cosine = 1.0 + square * (-1 / 2 + square * (1 / 24 + square * (-1 / 720 + square * (1 / 40320))))
    swap = (low & 0x200) != 0
    return radius * where(swap, sine, cosine), radius * where(swap, cosine, sine)


@inlined
def _minus_log(x: Lanes) -> Lanes:
    """−ln x for x in (0, 1], by the series of artanh on a mantissa within [√½, √2)."""
    shifted = view(x, np.int32) + (0x3F800000 - 0x3F3504F3)
    halvings = cast(127 - (shifted >> 23), np.float32)
    mantissa = view((shifted & 0x007FFFFF) + 0x3F3504F3, np.float32)
    s = (1.0 - mantissa) / (1.0 + mantissa)
    square = s * s
    return halvings * math.log(2) + s * (2.0 + square * (2 / 3 + square * (2 / 5 + square * (2 / 7))))


@kernel
def gaussian_tile(key: Key, sample: int, count: int, tile: Planes) -> int:
    """Fill every channel of the planes `tile` with unit-power Gaussians for `count` samples from `sample` on.

    One call of the generator makes two vectors of them, so the tile starts up to `SKEW` samples early.
    Returns how many.
    """
    skew = sample % SKEW
    for channel in range(tile.shape[1]):
        for t in range(0, skew + count, SKEW):
            a, b, c, d = philox(key, channel, (sample - skew + t) // 2)
            store(tile, channel, t, view(a, np.float32), view(b, np.float32))
            store(tile, channel, t + LANES, view(c, np.float32), view(d, np.float32))
        for t in range(0, skew + count, LANES):  # A loop of its own, since each half fills the registers.
            high, low = load(tile, channel, t)
            i, q = box_muller(view(high, np.int32), view(low, np.int32))
            store(tile, channel, t, i, q)
    return skew


@helper
def random_bytes(key: Key, row: int, sample: int, count: int, words: NDArray[np.int32]) -> int:
    """As `gaussian_tile`, with one byte per sample in the int32 `words`, which start up to `BYTE_SKEW` early."""
    skew = sample % BYTE_SKEW
    for t in range(0, skew + count, BYTE_SKEW):
        for n, word in enumerate(philox(key, row, (sample - skew + t) // 16)):
            write(words, 0, 0, t // 4 + n * LANES, word)
    return skew


@helper
def uniforms(key: Key, row: int, count: int) -> NDArray[np.float64]:
    """At least `count` doubles in (0, 1)."""
    out = np.empty((1, 1, count + LANES))
    for t in range(0, count, LANES):
        a, b, _, _ = philox(key, row, t)
        whole = cast(a >> 6, np.float64) * 2.0**26 + cast(b >> 6, np.float64)
        write(out, 0, 0, t, (whole + 0.5) * 2.0**-52)
    return out[0, 0]
