"""Blocks that are a matrix plus white noise, and the product of several of them in a row."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from beambits.blocks import _mixing
from beambits.blocks._planes import Matrix, Planes
from beambits.blocks.base import Block


class Linear(Block):
    """y = `_matrix` · x + `_deviation` · white noise. The scheduler folds runs of these into one step.

    A subclass sets the two attributes in `_prepare` or `start`, to a new array whenever the matrix changes.
    """

    independent_frames = True
    _metered: ClassVar[bool] = False  # The energy of its output is wanted, folded or not.
    _matrix: Matrix | None = None  # None is the identity.
    _deviation: float = 0.0
    _energy: float = 0.0
    _samples: int = 0
    _alone: "Product | None" = None

    def _work(self, inputs: list[Planes], outputs: list[Planes], start: int, count: int) -> None:
        if self._alone is None:
            self._alone = Product([self])
        self._alone.work(inputs, outputs, start, count)


class Product:
    """Linear blocks in a row, applied as one matrix and one noise term for each noisy block."""

    def __init__(self, blocks: Sequence[Linear]) -> None:
        self.blocks = blocks
        self._factors: list[tuple[Matrix | None, float]] = [(None, -1.0)] * len(blocks)

    def work(self, inputs: list[Planes], outputs: list[Planes], start: int, count: int) -> None:
        x, out = inputs[0], outputs[0]
        for block, (matrix, deviation) in zip(self.blocks, self._factors, strict=True):
            if block._matrix is not matrix or block._deviation != deviation:
                self._multiply_out(x.shape[1])
                break
        if self._matrix is not None:
            _mixing.multiply(self._matrix, x, out, count)
        else:
            out[:, :, :count] = x[:, :, :count]
        for block, shaping in self._noises:
            if shaping.ndim == 2:
                _mixing.add_noise(shaping, block._key, start, out, count)
            else:
                _mixing.add_white_noise(np.full(out.shape[1], shaping), block._key, start, out, count)
        for block, gram, noise_power in self._meters:
            if not block.frame.stage:
                block._energy += _mixing.quadratic_sum(gram, x, count) + noise_power * count
                block._samples += count

    def _multiply_out(self, width: int) -> None:
        self._factors = [(block._matrix, block._deviation) for block in self.blocks]
        self._meters = []
        product: Matrix | None = None
        # Each noise is a matrix on that block's white noise, or just its deviation while it is still white.
        noises: list[tuple[Linear, Any]] = []
        for block, (matrix, deviation) in zip(self.blocks, self._factors, strict=True):
            if matrix is not None:
                product = matrix if product is None else np.dot(matrix, product)
                noises = [(owner, matrix.dot(n) if n.ndim == 2 else matrix * n) for owner, n in noises]
            if deviation:
                noises.append((block, np.float32(deviation)))
            if block._metered:
                rows = width if product is None else len(product)
                gram = np.eye(width) if product is None else product.conj().T.dot(product)
                noise_power = sum(np.vdot(n, n).real * (1 if n.ndim else rows) for _, n in noises)
                self._meters.append((block, gram.astype(np.complex64), float(noise_power)))
        self._matrix = None if product is None else np.ascontiguousarray(product, np.complex64)
        self._noises = [(owner, _fewest_sources(noise)) for owner, noise in noises]


def _fewest_sources(noise: Any) -> Any:
    """A shaping of equal covariance that needs no more white sources than it has outputs.

    A shaping that is narrow enough already stays, so the very samples of the unfolded graph come out.
    """
    if not noise.ndim:
        return noise
    if noise.shape[1] > len(noise):
        noise = np.linalg.qr(noise.conj().T, mode="r").conj().T
    return np.ascontiguousarray(noise, np.complex64)
