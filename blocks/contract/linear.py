"""Blocks that are a matrix plus white noise, and the product of several of them in a row."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from beambits.blocks.contract import mixing
from beambits.blocks.contract.block import Block
from beambits.core.arrays import Matrix, Planes
from beambits.core.compiled.linalg import conjugate_transpose


class Linear(Block):
    """y = `_matrix` · x + `_deviation` · white noise. The scheduler folds runs of these into one step.

    A subclass sets the two attributes in `_prepare` or `start`, to a new C-ordered array whenever the matrix changes.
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
            mixing.multiply(self._matrix, x, out, count)
        else:
            out[:, :, :count] = x[:, :, :count]
        for block, shaping in self._noises:
            if shaping.ndim == 2:
                mixing.add_noise(shaping, block._key, start, out, count)
            else:
                mixing.add_white_noise(shaping, block._key, start, out, count)
        for block, gram, noise_power in self._meters:
            if not block.frame.stage:
                block._energy += mixing.quadratic_sum(gram, x, count) + noise_power * count
                block._samples += count

    def _multiply_out(self, width: int) -> None:
        self._factors, self._meters = [], []
        product: Matrix | None = None
        # Each noise is its block, and the matrix that it has met since: None while it is still white.
        noises: list[tuple[Linear, Matrix | None]] = []
        for block in self.blocks:
            matrix = block._matrix
            self._factors.append((matrix, block._deviation))
            if matrix is not None:
                product = matrix if product is None else mixing.compose(matrix, product)
                for n, (owner, path) in enumerate(noises):
                    noises[n] = (owner, matrix if path is None else mixing.compose(matrix, path))
            if block._deviation:
                noises.append((block, None))
            if block._metered:
                front = np.eye(width, dtype=complex) if product is None else product
                noise_power = 0.0
                for owner, path in noises:
                    noise_power += owner._deviation**2 * (len(front) if path is None else np.vdot(path, path).real)
                self._meters.append((block, mixing.gram(front), noise_power))
        self._matrix = None if product is None else mixing.single(product, 1.0)
        rows = width if product is None else len(product)
        self._noises = [(owner, _shaping(owner._deviation, path, rows)) for owner, path in noises]


def _shaping(deviation: float, path: Matrix | None, rows: int) -> Any:
    """A deviation per channel, or a matrix that needs no more white sources than it has outputs.

    A path that is narrow enough already stays, so the very samples of the unfolded graph come out.
    """
    if path is None:
        return np.full(rows, deviation, np.float32)
    if path.shape[1] > rows:
        path = conjugate_transpose(np.linalg.qr(path.conj().T, mode="r"))
    return mixing.single(path, deviation)
