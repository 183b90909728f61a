"""Sums over a stream for each of its carriers. Each chunk must begin on the first carrier."""

import math

import numpy as np

from beambits.blocks.ofdm import sums as kernels
from beambits.core.arrays import Integers, Matrix, Planes, Reals
from beambits.core.compiled.simd import LANES


class _Sums:
    def __init__(self, carriers: int, kinds: int, rows: int) -> None:
        whole_vectors = math.lcm(carriers, LANES)
        self._carriers = carriers
        self._period = whole_vectors if whole_vectors <= 256 else carriers * -(-128 // carriers)
        self._sums = np.zeros((kinds, rows, self._period + carriers * -(-LANES // carriers)))

    def _by_carrier(self) -> Reals:
        """(kinds, rows, carriers)"""
        return self._sums.reshape(*self._sums.shape[:2], -1, self._carriers).sum(axis=2)


class CarrierMoments(_Sums):
    """Σ z · zᴴ over each carrier's samples, for z = [first; second] of so many `channels` in all."""

    def __init__(self, carriers: int, channels: int) -> None:
        super().__init__(carriers, 2, channels * (channels + 1) // 2)
        self._channels = channels

    def add(self, first: Planes, second: Planes, count: int) -> None:
        kernels.add_products(first, second, count, self._period, self._sums)

    def matrices(self) -> Matrix:
        """(carriers, channels, channels)"""
        real, imaginary = self._by_carrier()
        rows, columns = np.tril_indices(self._channels)
        moments = np.empty((self._carriers, self._channels, self._channels), complex)
        moments[:, rows, columns] = lower = (real + 1j * imaginary * (rows != columns)[:, None]).T
        moments[:, columns, rows] = lower.conj()
        return moments


class CarrierDecisions(_Sums):
    """Errors and second moments of QAM and PSK streams, whose bits per symbol are `codes`."""

    def __init__(self, carriers: int, codes: Integers) -> None:
        super().__init__(carriers, kernels.KINDS, len(codes))
        self._codes = codes

    def add(self, received: Planes, sent: Planes, count: int) -> None:
        kernels.add_decisions(self._codes, received, sent, count, self._period, self._sums)

    def totals(self) -> Reals:
        """The kinds that `sums` lists, (kinds, carriers, streams)."""
        return self._by_carrier().transpose(0, 2, 1)
