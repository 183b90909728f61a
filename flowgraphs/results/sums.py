"""Running sums over frames, from which a ratio and its standard error follow without keeping the frames."""

import math

import numpy as np
from numpy.typing import ArrayLike

_HELD = 64
"""Groups that may wait before they are folded into the triangular factor."""


class Sums:
    """The totals of a few quantities, and the scatter of any linear combination of them over groups of frames.

    Frames left over at the end join the last whole group. The scatter is kept as the factor R of the matrix X
    of group sums, with ‖Xc‖ = ‖Rc‖, which loses no digits where the combination nearly cancels.
    """

    def __init__(self, quantities: int, group: int = 1) -> None:
        self.group, self.frames = group, 0
        self.totals = np.zeros(quantities)
        self._rows = np.zeros((0, quantities))

    def add(self, *quantities: ArrayLike) -> "Sums":
        """Take one array for each quantity, frame by frame. A frame with a NaN is left out."""
        values = np.array(quantities, float)
        if (missing := np.isnan(values)).any():
            values = values[:, ~missing.any(axis=0)]
        if not (count := values.shape[1]):
            return self
        with np.errstate(invalid="ignore", over="ignore"):
            self.totals += values.sum(axis=1)
        if np.isfinite(self.totals).all():
            room = -self.frames % self.group
            if room:
                self._rows[-1] += values[:, :room].sum(axis=1)
            if count > room:
                groups = values if self.group == 1 else np.add.reduceat(values, np.arange(room, count, self.group), 1)
                self._rows = np.concatenate([self._rows, groups.T])
            if len(self._rows) > _HELD:
                self._rows = np.vstack([np.linalg.qr(self._rows[:-2], "r"), self._rows[-2:]])
        self.frames += count
        return self

    @property
    def freedom(self) -> int:
        """Degrees of freedom of the standard error; 0 where there is none."""
        return max(self.frames // self.group - 1, 0) if np.isfinite(self.totals).all() else 0

    def error(self, *coefficients: float) -> float:
        """The standard error of the total of Σ coefficient · quantity, a combination whose total is zero."""
        if not self.freedom:
            return math.nan
        residuals = self._rows @ coefficients
        if self.frames % self.group:
            residuals = np.append(residuals[:-2], residuals[-2:].sum())
        return math.sqrt(residuals.dot(residuals) * (self.freedom + 1) / self.freedom)
