"""Kernels for convolutions: the sum over the taps, and the delay of whole OFDM symbols."""

import numpy as np

from beambits.core.arrays import Planes, Samples
from beambits.core.compiled.jit import kernel
from beambits.core.compiled.planes import load, store
from beambits.core.compiled.simd import LANES, cast


@kernel
def convolve(taps: Samples, x: Planes, out: Planes, count: int) -> None:
    """out[:, t] = Σ taps[n] · x[:, t + L − 1 − n], for `taps` of shape (L, outputs, inputs)."""
    length, rows, columns = taps.shape
    for t in range(0, count, LANES):
        for row in range(rows):
            i = q = cast(0.0, np.float32)
            for column in range(columns):
                for n in range(length):
                    tap = taps[n, row, column]
                    xi, xq = load(x, column, t + length - 1 - n)
                    i = i + xi * tap.real - xq * tap.imag
                    q = q + xq * tap.real + xi * tap.imag
            store(out, row, t, i, q)


@kernel
def carry_tails(out: Planes, count: int, length: int, prefix: int, tail: Planes) -> None:
    """Turn symbols that are cyclically shifted by D samples into symbols that are late by D. `tail` holds D samples.

    The last D samples of a symbol then belong at the start of the next one's place. A copy of them ends its prefix.
    """
    for rail in range(2):
        for channel in range(out.shape[1]):
            for n in range(tail.shape[2]):
                held = tail[rail, channel, n]
                for t in range(n, count, length):
                    out[rail, channel, np.uint64(t)] = held
                    held = out[rail, channel, np.uint64(t + prefix)]
                tail[rail, channel, n] = held
