"""What a block learns from."""

from typing import NamedTuple

import numpy as np

from beambits.core.arrays import Planes, Reals, Samples
from beambits.core.compiled import planes as layout


class Burst(NamedTuple):
    """A whole training burst at a block's first input, with the delay of the path before it taken out."""

    planes: Planes
    symbol_planes: Planes | None
    length: int

    @property
    def samples(self) -> Samples:
        """(channels, length)"""
        return layout.to_samples(self.planes, self.length)

    @property
    def powers(self) -> Reals:
        """The mean power of each channel."""
        rails = self.planes[:, :, : self.length]
        return np.einsum("rct,rct->c", rails, rails, dtype=float) / max(self.length, 1)

    @property
    def symbols(self) -> Samples | None:
        """The symbols that caused it, (streams, length). None if they are unknown or at another rate."""
        return None if self.symbol_planes is None else layout.to_samples(self.symbol_planes, self.length)
