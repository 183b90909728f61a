"""Columns of frames pooled into the figures of a run, as each measurement's declaration says."""

import math
from collections import Counter
from collections.abc import Mapping

import numpy as np

from beambits.flowgraphs.results import intervals
from beambits.flowgraphs.results.columns import Values
from beambits.flowgraphs.results.declarations import Column, Declarations
from beambits.flowgraphs.results.intervals import Estimate
from beambits.flowgraphs.results.sums import Sums

BOOKKEEPING = ("frame", "samples", "lost_samples", "outage")


class _Mean:
    """One column's figure. `add` takes the frames' weights, the column, and the columns named in its `of`."""

    quantities = 2

    def __init__(self, group: int) -> None:
        self.sums, self.signed = Sums(self.quantities, group), False

    def add(self, weights: Values, values: Values, *_: Values) -> None:
        self.sums.add(values * weights, weights)
        self.signed = self.signed or bool((values < 0).any())

    def estimate(self) -> Estimate:
        value, low, high = intervals.ratio_of(self.sums)
        return Estimate(value, 0.0 if low < 0 and not self.signed else low, high)


class _Harmonic(_Mean):
    """A fine converter clips in few frames, so a mean of the frames' own SQNRs would hide most of the clipping."""

    def add(self, weights: Values, values: Values, *_: Values) -> None:
        super().add(weights, 1 / values)

    def estimate(self) -> Estimate:
        value, low, high = (1 / np.array(super().estimate())).tolist()
        return Estimate(value, high, low)


class _Largest(_Mean):
    largest = math.nan

    def add(self, _weights: Values, values: Values, *_: Values) -> None:
        self.largest = float(np.fmax.reduce(values.astype(float), initial=self.largest))

    def estimate(self) -> Estimate:
        return Estimate(self.largest)


class _Ratio(_Mean):
    def add(self, _weights: Values, values: Values, *of: Values) -> None:
        top, bottom = of
        self.sums.add(top, bottom)
        self.signed = self.signed or bool((values < 0).any())


class _ErrorRate(_Mean):
    quantities = 3
    squares = 0.0

    def add(self, _weights: Values, _values: Values, *of: Values) -> None:
        self.sums.add(*of)
        self.squares += float(np.nansum(of[0].astype(float) ** 2))

    def estimate(self) -> Estimate:
        return intervals.error_rate_of(self.sums)


class _Kurtosis(_Mean):
    """E[d⁴] / E[d²]² over all samples, with d in units of what AQNM assumes so that any bits weigh the same."""

    quantities = 3

    def add(self, weights: Values, values: Values, *of: Values) -> None:
        sqnr, assumed = of
        second = assumed / sqnr
        fourth = np.where(second == 0, 0.0, values * second**2)
        self.sums.add(fourth * weights, second * weights, weights)

    def estimate(self) -> Estimate:
        weight = self.sums.totals[2]
        fourth, second = self.sums.totals[:2] / weight
        # The ratio is linearized about the two means.
        error = self.sums.error(1, -2 * fourth / second, fourth) / (second**2 * weight)
        value, low, high = intervals.around(float(fourth / second**2), float(error), self.sums.freedom)
        return Estimate(value, max(low, 1.0), high)


_KINDS: dict[str, type[_Mean]] = {
    "harmonic": _Harmonic,
    "largest": _Largest,
    "ratio": _Ratio,
    "error_rate": _ErrorRate,
    "kurtosis": _Kurtosis,
}


class Pool:
    """Takes a run's columns piece by piece, in order. Its size does not grow with the number of frames."""

    def __init__(self, declared: Declarations | None = None, group: int = 1) -> None:
        self.declared, self.group = declared or Declarations(), group
        self.frames = 0
        self.totals: dict[str, float] = {}
        """The plain sum of every numeric column."""
        self.histograms: dict[str, Counter[float | str]] = {}
        self._columns: dict[str, Column] = {}
        self._figures: dict[str, _Mean] = {}
        self._full_length = 0

    def add(self, columns: Mapping[str, Values]) -> "Pool":
        count = len(next(iter(columns.values()), ()))
        self.frames += count
        # A short last frame counts for its length.
        self._full_length = self._full_length or int(np.max(columns.get("samples", 0), initial=0))
        weights = columns["samples"] / self._full_length if self._full_length else np.ones(count)
        with np.errstate(divide="ignore", invalid="ignore"):
            for name, values in columns.items():
                if name not in self._columns:
                    self._columns[name] = self.declared.column(name)
                column = self._columns[name]
                if column.measurement.histogram:
                    known = values != "" if values.dtype.kind == "U" else ~np.isnan(values)
                    self.histograms.setdefault(name, Counter()).update(values[known].tolist())
                if values.dtype.kind == "U":
                    continue
                total = float(values.sum())
                self.totals[name] = self.totals.get(name, 0.0) + (
                    float(np.nansum(values)) if math.isnan(total) else total
                )
                if name in BOOKKEEPING or column.measurement.pooling == "count":
                    continue
                # An ingredient may be one number for all the entries of a vector.
                whole = column._replace(entry=None) if column.measurement.of else column
                found = (columns.get(column.name_of(k), columns.get(whole.name_of(k))) for k in column.measurement.of)
                of = [ingredient for ingredient in found if ingredient is not None]
                complete = len(of) == len(column.measurement.of)
                if name not in self._figures:
                    kind = _KINDS.get(column.measurement.pooling, _Mean) if complete else _Mean
                    self._figures[name] = kind(self.group)
                if complete or type(self._figures[name]) is _Mean:
                    self._figures[name].add(weights, values, *of)
        return self

    def estimates(self, only: str | None = None) -> dict[str, Estimate]:
        """Each figure with its interval, or `only` the one of that name."""
        found = {}
        with np.errstate(divide="ignore", invalid="ignore"):
            for name, figure in self._figures.items():
                column = self._columns[name]
                in_decibels = column.name_of(f"{column.measurement.name}_db")
                if only in (None, name, in_decibels):
                    found[name] = figure.estimate()
                    if column.measurement.decibels:
                        found[in_decibels] = found[name].decibels()
        return found

    def counts(self) -> dict[str, int]:
        """The totals of the measurements that are declared as counts."""
        counted = (name for name in self.totals if self._columns[name].measurement.pooling == "count")
        return {name: int(self.totals[name]) for name in counted}

    def clustered(self, name: str = "ber") -> bool:
        """Whether a few frames hold most of the errors behind an error rate."""
        figure = self._figures.get(name)
        if not isinstance(figure, _ErrorRate):
            return False
        return intervals.clustered(self.frames, figure.sums.totals[0], figure.squares)


def estimates_of(
    columns: Mapping[str, Values], group: int = 1, declared: Declarations | None = None
) -> dict[str, Estimate]:
    """The pooled figure of each numeric column, with its 95 % interval."""
    return Pool(declared, group).add(columns).estimates()
