"""DFTs of the blocks of a stream, of any size: the kernels of `fft` for powers of two, and SciPy for the rest."""

from functools import lru_cache

import numpy as np

from beambits.core.arrays import Integers, Matrix, Planes, Samples
from beambits.core.compiled import fft
from beambits.core.compiled import planes as layout
from beambits.core.compiled.carrier_matrices import CarrierMatrices
from beambits.core.compiled.octets import WIDTH


class BlockTransform:
    """For each block of each channel, y[m] = scale · Σ x[n] · exp(−2πj · inputs[n] · outputs[m] / size).

    `inputs` must differ modulo `size`, and `outputs` may repeat. Negating either gives the inverse transform.
    Input blocks begin at sample `first` and lie `stride` apart. Output blocks follow each other without a gap.
    """

    def __init__(self, size: int, inputs: Integers, outputs: Integers, scale: float, first: int, stride: int) -> None:
        self._size, self._inputs, self._outputs, self._scale = size, inputs % size, outputs % size, float(scale)
        self._first, self._stride = first, stride
        if _is_power_of_two(size):
            self._source = (first, stride, _slots(self._inputs, size))
            self._target = (0, len(outputs), _slots(_reversed_bits(size)[self._outputs], size))
            self._empty = np.setdiff1d(np.arange(size), self._inputs) * fft.SLOT
            self._work = _work_area(1, size)

    def apply(self, x: Planes, out: Planes, blocks: int) -> None:
        if _is_power_of_two(self._size):
            turns = _turns(self._size)
            fft.transform_blocks(
                x, self._source, blocks, self._scale, self._empty, turns, self._work, out, self._target
            )
            return
        from scipy.fft import fft as scipy_fft

        taken = layout.to_samples(x, blocks * self._stride).reshape(-1, blocks, self._stride)
        points = np.zeros((*taken.shape[:2], self._size), np.complex64)
        points[:, :, self._inputs] = taken[:, :, self._first : self._first + len(self._inputs)]
        bins = scipy_fft(points, overwrite_x=True).take(self._outputs, axis=2)
        layout.fill(out, (bins.view(np.float32) * np.float32(self._scale)).view(np.complex64).reshape(len(bins), -1))


class BlockFilter:
    """The circular convolution of each block, with `spectrum` of shape (size, outputs, inputs) in the DFT's order.

    Input blocks lie as for `BlockTransform`. Of each result, the samples `kept` (modulo the size) are put out.
    """

    def __init__(self, spectrum: Matrix, kept: Integers, first: int, stride: int) -> None:
        size, rows, columns = spectrum.shape
        self._size, points = size, np.arange(size)
        if _is_power_of_two(size):
            self._weights = np.ascontiguousarray(spectrum / size, np.complex64)
            self._source = (first, stride, _slots(points, size))
            self._target = (0, len(kept), _slots(_reversed_bits(size)[-kept % size], size))
            self._bins = _reversed_bits(size) * fft.SLOT
            self._work = _work_area(rows + columns, size)
        else:
            self._forward = BlockTransform(size, points, points, 1, first, stride)
            self._matrices = CarrierMatrices(spectrum)
            self._backward = BlockTransform(size, points, -kept, 1 / size, 0, size)

    def apply(self, x: Planes, out: Planes, blocks: int) -> None:
        if _is_power_of_two(self._size):
            turns = _turns(self._size)
            fft.filter_blocks(x, self._source, blocks, self._weights, self._bins, turns, self._work, out, self._target)
            return
        before, after = (layout.allocate(planes.shape[1], blocks * self._size) for planes in (x, out))
        self._forward.apply(x, before, blocks)
        self._matrices.apply(before, after, 0, blocks * self._size)
        self._backward.apply(after, out, blocks)


def _is_power_of_two(size: int) -> bool:
    return not size & (size - 1)


def _slots(points: Integers, size: int) -> Integers:
    return np.concatenate([points, np.full(-len(points) % WIDTH, size)]) * fft.SLOT


def _work_area(rows: int, size: int) -> Planes:
    return layout.allocate(rows, (size + 1) * fft.SLOT)[0]


@lru_cache(maxsize=32)
def _reversed_bits(size: int) -> Integers:
    order = np.zeros(1, np.int64)
    while len(order) < size:
        order = np.concatenate([2 * order, 2 * order + 1])
    return order


@lru_cache(maxsize=32)
def _turns(size: int) -> Samples:
    return np.exp(-2j * np.pi * np.arange(size) / size).astype(np.complex64)
