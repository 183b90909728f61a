"""The kernel of all FIR filters."""

import numpy as np
from numpy.typing import NDArray

from beambits.core.arrays import Planes
from beambits.core.compiled.jit import kernel
from beambits.core.compiled.planes import load, store
from beambits.core.compiled.simd import LANES


@kernel
def add_filtered(taps: NDArray[np.complex64], line: Planes, out: Planes, count: int) -> None:
    """out[t] += Σₖ taps[k] · line[t + K − 1 − k] on each channel, for K taps and t below `count`.

    `line` holds K − 1 earlier samples, and then the `count` new ones.
    """
    last = len(taps) - 1
    for channel in range(out.shape[1]):
        for t in range(0, count, LANES):
            i, q = load(out, channel, t)
            for k in range(len(taps)):
                xi, xq = load(line, channel, t + last - k)
                i, q = i + xi * taps[k].real, q + xq * taps[k].real
                if taps[k].imag:
                    i, q = i - xq * taps[k].imag, q + xi * taps[k].imag
            store(out, channel, t, i, q)
