"""What a meter gathers over a frame, apart from any block, so that meters of several kinds can share it."""

import math

import numpy as np

from beambits.blocks.contract.statistics import add_group_moments
from beambits.blocks.meters import figures, slicer
from beambits.blocks.meters.bitwise_rate import enter_discrete, weak_signal_series
from beambits.blocks.meters.gaussian_rate import enter_gaussian
from beambits.core.arrays import Integers, Planes, Reals, Samples
from beambits.core.compiled import planes as layout
from beambits.core.modulation import GAUSSIAN

HEAD = 1024
"""The scale of the soft values is fitted to this many samples, however they are chunked."""


class Tally:
    """Sums and histograms of `width` streams. Call `begin`, then `add` for each chunk, then `table`."""

    def __init__(self, width: int, head: int = HEAD) -> None:
        self.count = 0
        self._head_size = head
        self._head = (layout.allocate(width, head), layout.allocate(width, head))
        self._histograms = np.zeros((width, 16 * slicer.BINS), np.int64)
        self._sums = np.zeros((width, slicer.COLUMNS))
        self._fit = (np.ones(width, complex), np.ones(width))
        self._blank = np.zeros((figures.ROWS, width))
        self._blank[figures.SINR :] = math.nan

    def begin(self, codes: Integers, group: int) -> None:
        """Start a frame. `codes` are the bits per symbol of each stream, as in `core.modulation.BITS`.

        Each `group` neighbouring streams reach one receiver, which may decode its Gaussian streams jointly.
        """
        self.codes, self.count = codes, 0
        listed = codes.tolist()
        self._gaussian, self._discrete = GAUSSIAN in listed, max(listed) > 0
        if self._gaussian:
            self._moments = np.zeros((len(codes) // group, 2 * group, 2 * group), complex)
        if self._discrete:
            slicer.clear(codes, self._sums, self._histograms)

    def add(self, received: Planes, sent: Planes, count: int) -> None:
        if self._gaussian:
            add_group_moments(sent, received, count, self._moments)
        held, self.count = self.count, self.count + count
        if held < self._head_size:
            taken = min(count, self._head_size - held)
            layout.copy(received, self._head[0], held, taken)
            if not self._discrete:
                return
            layout.copy(sent, self._head[1], held, taken)
            if self.count < self._head_size:
                return
            self._fit = slicer.fit_scales(*self._head, self._head_size)
            if held:
                slicer.slice_streams(self.codes, *self._fit, *self._head, held, self._sums, self._histograms)
        if self._discrete:
            slicer.slice_streams(self.codes, *self._fit, received, sent, count, self._sums, self._histograms)

    def table(self) -> Reals:
        """The rows that `figures` names, (rows, streams). More samples may be added afterwards.

        The joint rate of a group's Gaussian streams stands in the column of the group's first stream.
        """
        table, count = self._blank.copy(), self.count
        if self._gaussian:
            enter_gaussian(self.codes, self._moments, count, table)
        if self._discrete:
            gathered, head_count = (self._sums, self._histograms), min(count, self._head_size)
            if count < self._head_size:
                self._fit = slicer.fit_scales(*self._head, count)
                slicer.slice_streams(self.codes, *self._fit, *self._head, count, *gathered)
            series = weak_signal_series()
            enter_discrete(self.codes, *self._fit, *gathered, self._head[0], head_count, count, series, table)
            if count < self._head_size:
                slicer.clear(self.codes, *gathered)
        return table

    def first_samples(self, most: int) -> Samples:
        """The first received samples, (streams, samples)."""
        return layout.to_samples(self._head[0], min(self.count, self._head_size, most))
