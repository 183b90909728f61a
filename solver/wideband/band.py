"""A wideband channel as the search sees it: all of its carriers, or a fair sample of them."""

import math
from functools import cached_property

import numpy as np

from beambits.core.arrays import Integers, Matrix, Reals
from beambits.core.matrices import hermitian, mean_outer
from beambits.solver.water_filling import water_fill
from beambits.solver.wideband.stacks import Stack, to_stack

_GOLDEN = (math.sqrt(5) - 1) / 2


class Band:
    """Channels of shape (carriers, rx antennas, tx antennas), with the noise variance at an antenna.

    They stand for a `share` of the link's carriers, and the others stay empty.
    """

    def __init__(self, h: Matrix, noise: float, share: float = 1.0) -> None:
        self.h, self.noise, self.share = h, noise, share

    def __len__(self) -> int:
        return len(self.h)

    @cached_property
    def stack(self) -> Stack:
        """Hᵀ, for the kernels."""
        return to_stack(self.h.swapaxes(1, 2))

    @cached_property
    def tx_modes(self) -> Matrix:
        """The `modes` of the mean of Hᴴ·H."""
        return modes(mean_outer(hermitian(self.h)))

    def sample(self, most: int) -> "Band":
        """At most this many of the carriers that are worth any power, standing for weak and strong ones alike.

        They are ranked by gain and cut into equal groups, and each group gives one. Its place in the group
        varies, since evenly spaced carriers would miss an echo whose phase repeats among them.
        """
        ranked = self._worthwhile
        if len(ranked) == len(self) <= most:
            return self
        groups = np.arange(min(most, len(ranked)))
        places = ((groups + (groups * _GOLDEN + 0.5) % 1) * (len(ranked) / len(groups))).astype(int)
        return Band(self.h[np.sort(ranked[places])], self.noise, len(ranked) / len(self))

    @cached_property
    def _worthwhile(self) -> Integers:
        """Strongest first, the carriers whose gain is at least half of the least that water-filling would use."""
        parts = self.h.reshape(len(self), -1).view(float)
        gains = np.einsum("cn,cn->c", parts, parts)
        least = gains[water_fill(gains / self.noise, len(self)) > 0].min()
        # Without the rounding, the last digits would shuffle carriers of equal gain.
        order = np.argsort(-np.round(gains / (gains.max() or 1.0), 9), kind="stable")
        return order[gains[order] >= least / 2]

    def mode_gains(self) -> Reals:
        """The root mean square over the carriers of each singular value, strongest first."""
        h = self.h if self.h.shape[1] <= self.h.shape[2] else hermitian(self.h)
        return np.sqrt(np.maximum(np.linalg.eigvalsh(h @ hermitian(h)).mean(axis=0)[::-1], 0))

    def flat_equivalent(self) -> Matrix:
        """A flat channel with the band's spatial directions and its typical singular values."""
        gains = self.mode_gains()
        ends = modes(mean_outer(self.h)), self.tx_modes
        left, right = (end[:, : len(gains)] / np.linalg.norm(end[:, : len(gains)], axis=0) for end in ends)
        return left * gains @ hermitian(right)


def modes(covariance: Matrix) -> Matrix:
    """Its eigenvectors as columns, strongest first, each as long as its share of the strongest's amplitude."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.maximum(values / (values[-1] or 1.0), 1e-12)))[:, ::-1]
