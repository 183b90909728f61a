"""The baseband precoder."""

import numpy as np

from beambits.blocks.contract.linear import Linear
from beambits.blocks.contract.sizes import matrix_width
from beambits.core.parameters import ComplexMatrix, Width, param


class Precoder(Linear, type="precoder"):
    """The baseband precoder, y = F_BB · x: streams in, one row per RF chain out.

    >>> Precoder(matrix=[[1], [1j]])([[2]]).ravel()
    array([2.+0.j, 0.+2.j], dtype=complex64)
    """

    matrix: ComplexMatrix | None = param(None, "F_BB, (chains, streams); a training stage sets it")
    chains: Width | None = param(None, "Number of transmit chains, if no matrix is given")

    def shape(self, streams: int) -> tuple[int, ...]:
        return (matrix_width(self, "matrix", "chains", streams, input_axis=1),)

    def _prepare(self) -> None:
        self._matrix = np.array(self.matrix)
