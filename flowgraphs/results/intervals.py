"""95 % confidence intervals with the frame as the independent unit."""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class Estimate(NamedTuple):
    """A value and its 95 % interval. The ends are NaN where the frames are too few to tell."""

    value: float
    low: float = math.nan
    high: float = math.nan

    def decibels(self) -> "Estimate":
        return Estimate(*(10 * math.log10(x) if x > 0 else -math.inf if x <= 0 else x for x in self))


CLUSTERED = "a few frames hold most of the bit errors, so the BER may lie above its interval; run more frames"


@cache
def _t(freedom: int) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(freedom, 0.975))


def _ratio(tops: Any, bottoms: Any, group: int) -> tuple[float, float, int]:
    """Σ tops / Σ bottoms, its standard error over groups of frames, and the degrees of freedom."""
    whole = float(bottoms.sum())
    value = float(tops.sum()) / whole
    groups = len(tops) // group
    if groups < 2 or not math.isfinite(value):
        return value, math.nan, 0
    residuals = tops - value * bottoms
    if group > 1:
        residuals = np.add.reduceat(residuals, np.arange(groups) * group)
    return value, math.sqrt(residuals.dot(residuals) * groups / (groups - 1)) / whole, groups - 1


def mean(values: ArrayLike, group: int = 1) -> Estimate:
    """Student's interval for the mean of the values that are not NaN.

    Correlated frames count `group` at a time, as batch means.
    """
    return ratio(values, np.ones(np.shape(values)), group)


def ratio(tops: ArrayLike, bottoms: ArrayLike, group: int = 1) -> Estimate:
    """Σ tops / Σ bottoms over the frames that have both."""
    pairs = np.array([tops, bottoms], float)
    if (missing := np.isnan(pairs)).any():
        pairs = pairs[:, ~missing.any(axis=0)]
    if not pairs[1].sum():
        return Estimate(math.nan)
    value, error, freedom = _ratio(pairs[0], pairs[1], group)
    reach = _t(freedom) * error if freedom else math.nan
    return Estimate(value, value - reach, value + reach)


def rests_on_few_frames(errors: ArrayLike) -> bool:
    """Whether errors cluster so much that fewer than ten frames decide the count.

    Worse channels have then probably not been drawn yet, and no interval from the sample can allow for them.
    """
    counts = np.nan_to_num(np.asarray(errors, float))
    total, squares = counts.sum(), np.sum(counts**2)
    return bool(total and total**2 < 10 * squares and counts.var() > 4 * counts.mean())


def error_rate(errors: ArrayLike, trials: ArrayLike, symbols: ArrayLike, group: int = 1) -> Estimate:
    """Pooled errors per trial, from counts per frame.

    The interval is Clopper and Pearson's for as many independent trials as would vary as much as the frames
    do (Korn and Graubard, 1998). With no errors nothing varies, and the upper end is the one-sided bound for
    that many `symbols`: it speaks of the channels that were drawn, not of rarer and worse ones.
    """
    wrong, tried, sent = (np.nan_to_num(np.asarray(column, float)) for column in (errors, trials, symbols))
    if not tried.sum():
        return Estimate(math.nan)
    value, error, freedom = _ratio(wrong, tried, group)
    if not value:
        return Estimate(0.0, 0.0, -math.expm1(math.log(0.05) / sent.sum()))
    if not freedom:
        return Estimate(value)
    from scipy.special import betaincinv

    worth = min(value * (1 - value) / error**2 if error else math.inf, tried.sum()) * (1.959964 / _t(freedom)) ** 2
    high = betaincinv(worth * value + 1, worth * (1 - value), 0.975) if value < 1 else 1.0
    return Estimate(value, float(betaincinv(worth * value, worth * (1 - value) + 1, 0.025)), float(high))
