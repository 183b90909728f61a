"""Douglas-Rachford splitting for least squares with a squared infinity norm, one symbol time in each lane."""

import numpy as np
from numpy.typing import NDArray

from beambits.core.arrays import Planes
from beambits.core.compiled.jit import helper, kernel
from beambits.core.compiled.planes import scratch
from beambits.core.compiled.simd import LANES, absolute, cast, maximum, minimum, read, where, write

Weights = NDArray[np.float32]


@helper
def _add_product(matrix: Weights, x: Planes, start: Planes, out: Planes) -> None:
    """out = start + matrix · x, for an even number of rows. The arrays are (1, rows, lanes)."""
    for row in range(0, len(matrix), 2):
        upper, lower = read(start, 0, row, 0), read(start, 0, row + 1, 0)
        for column in range(matrix.shape[1]):
            value = read(x, 0, column, 0)
            upper, lower = upper + value * matrix[row, column], lower + value * matrix[row + 1, column]
        write(out, 0, row, 0, upper)
        write(out, 0, row + 1, 0, lower)


@kernel
def squid_signs(
    minus_h: Weights, correction: Weights, weight: float, iterations: int, symbols: Planes, out: Planes, count: int
) -> None:
    """The signs of the b that minimizes ‖s − H·b‖² + λ·‖b‖∞², with all I above all Q in real vectors.

    `minus_h` is −H, (2·users, 2·antennas). For a step γ, `correction` is C = Hᵀ·(H·Hᵀ + I/(2γ))⁻¹ and `weight`
    is 2γλ. From b = z = 0, each iteration takes

        v = 2b − z,   z ← b + C·(s − H·v),   b = z clipped to ±α,  where Σ max(|z| − α, 0) = weight · α.

    α is found by Newton's method from its last value. `symbols` has the users and `out` the antennas.
    """
    users, antennas = symbols.shape[1], out.shape[1]
    s, error = scratch(1, 2 * users, LANES, np.float32), scratch(1, 2 * users, LANES, np.float32)
    b, z = scratch(1, 2 * antennas, LANES, np.float32), scratch(1, 2 * antennas, LANES, np.float32)
    zero, one = cast(0.0, np.float32), cast(1.0, np.float32)
    for t in range(0, count, LANES):
        for row in range(2 * users):
            write(s, 0, row, 0, read(symbols, row // users, row % users, t))
        for row in range(2 * antennas):
            write(z, 0, row, 0, zero)
        level = zero
        for _ in range(iterations):
            for row in range(2 * antennas):
                value = read(z, 0, row, 0)
                clipped = minimum(maximum(value, zero - level), level)
                write(b, 0, row, 0, clipped)
                write(z, 0, row, 0, clipped + clipped - value)
            _add_product(minus_h, z, s, error)
            _add_product(correction, error, b, z)
            for _ in range(3):
                above = number = zero
                for row in range(2 * antennas):
                    size = absolute(read(z, 0, row, 0))
                    above, number = above + where(size > level, size, 0.0), number + where(size > level, one, 0.0)
                level = above / (number + weight)
        for row in range(2 * antennas):
            write(out, row // antennas, row % antennas, t, where(read(z, 0, row, 0) < 0.0, zero - one, one))
