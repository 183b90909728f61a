"""A matrix for each carrier, applied to a stream whose samples run through the carriers again and again."""

import numpy as np

from beambits.core.arrays import Matrix, Planes
from beambits.core.compiled import planes as layout
from beambits.core.compiled.jit import kernel
from beambits.core.compiled.octets import WIDTH, fetch, put, spread

_STEP = 2 * WIDTH


class CarrierMatrices:
    """out[:, t] = matrices[t mod C] · x[:, t], for `matrices` of shape (C, outputs, inputs)."""

    def __init__(self, matrices: Matrix) -> None:
        self._carriers = len(matrices)
        # The first carriers come again at the end, so that a vector may begin at any carrier.
        wrapped = matrices[np.arange(self._carriers + _STEP) % self._carriers]
        self._table = layout.from_samples(wrapped.reshape(len(wrapped), -1).T)

    def apply(self, x: Planes, out: Planes, start: int, count: int) -> None:
        """`start` is the number of the chunk's first sample."""
        _multiply(self._table, self._carriers, start % self._carriers, x, out, count)


@kernel
def _multiply(table: Planes, carriers: int, carrier: int, x: Planes, out: Planes, count: int) -> None:
    """`table` has a channel for each entry of the matrix, row by row. The first sample lies on `carrier`."""
    rows, columns = out.shape[1], x.shape[1]
    table_q, x_q, out_q = table.size // 2, x.size // 2, out.size // 2
    zero, advance = spread(0.0), _STEP % carriers
    for t in range(0, count, _STEP):
        entry = carrier
        for row in range(rows):
            ai = aq = bi = bq = zero
            for column in range(columns):
                at = column * x.shape[2] + t
                real, imaginary = fetch(table, entry), fetch(table, entry + table_q)
                i, q = fetch(x, at), fetch(x, at + x_q)
                ai, aq = ai + i * real - q * imaginary, aq + q * real + i * imaginary
                real, imaginary = fetch(table, entry + WIDTH), fetch(table, entry + table_q + WIDTH)
                i, q = fetch(x, at + WIDTH), fetch(x, at + x_q + WIDTH)
                bi, bq = bi + i * real - q * imaginary, bq + q * real + i * imaginary
                entry += table.shape[2]
            at = row * out.shape[2] + t
            put(out, at, ai)
            put(out, at + WIDTH, bi)
            put(out, at + out_q, aq)
            put(out, at + out_q + WIDTH, bq)
        carrier += advance
        carrier -= carriers if carrier >= carriers else 0
