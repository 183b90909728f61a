"""The kernel of a convolution that is computed tap by tap."""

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
