"""The curves from a stream's SINR to its rate when constellations are sent, for each pair of DAC and ADC."""

import math
from collections.abc import Callable
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from beambits.core.arrays import Integers, Reals
from beambits.core.modulation import BITS, required_sinr
from beambits.solver.ee.constellations import BPSK, PSK8, aligned_pair, carried_order, information
from beambits.solver.ee.problem import Family
from beambits.solver.ee.records import Curves
from beambits.solver.ee.splines import spline_through
from beambits.solver.ee.tables import Resolutions, mse

SINR_MARGIN = 1.07
"""Calibration measures the SINR on a finite burst and keeps a margin, so a design must clear that too."""

_FIRST, _SPACING = -8.0, 0.05
_LOG_SINR = _FIRST + _SPACING * np.arange(480)
_SINR = np.exp(_LOG_SINR)
_FINEST_EXACT_ADC = 6


class Path(NamedTuple):
    """What a stream passes besides the noise that its SINR counts. An infinite resolution stands for nothing."""

    matched_dac: float
    aligned_adc: float


Shape = Callable[[Path, int, float], Reals]
"""The rate over the grid of SINR, from the stream's path, its order and the target BER."""


def orders_on(path: Path) -> list[int]:
    """The orders that `auto` considers. A matched DAC bends 8PSK so that it needs the SINR of 16-QAM."""
    bent = PSK8 if math.isfinite(path.matched_dac) else None
    return [order for order in BITS.values() if 0 < order <= 2 * path.matched_dac and order != bent]


def _summed_exactly(path: Path, order: int) -> bool:
    return path.aligned_adc <= _FINEST_EXACT_ADC and order > 0 and order not in (BPSK, PSK8)


def _behind_adc(path: Path) -> Reals:
    """The SINR over the grid when the ADC's distortion counts as Gaussian noise."""
    rho = mse(path.aligned_adc)
    return (1 - rho) * _SINR / (1 + rho * _SINR)


@cache
def threshold(path: Path, order: int, target_ber: float) -> float:
    """The ln SINR from which on an order meets the target. It is infinite if the converters rule that out."""
    if order not in orders_on(path):
        return math.inf
    needed = SINR_MARGIN * required_sinr(order, target_ber)
    if _summed_exactly(path, order):
        pair = aligned_pair(order, int(path.aligned_adc), _SINR)
        meets = (pair.sinr >= needed) & (pair.ber <= 0.7 * target_ber)
    else:
        meets = _behind_adc(path) >= needed
    return float(_LOG_SINR[np.flatnonzero(~meets).max(initial=-1) + 1]) if meets[-1] else math.inf


def fixed_order(path: Path, order: int, _target_ber: float) -> Reals:
    """The information of a constellation that the source has fixed."""
    order = carried_order(order, path.matched_dac)
    if _summed_exactly(path, order):
        return aligned_pair(order, int(path.aligned_adc), _SINR).information
    return information(order, _behind_adc(path))[0]


def staircase(path: Path, _order: int, target_ber: float) -> Reals:
    """The highest order that meets the target. Below the lowest, a trace of rate shows the way up."""
    steps = [order * (threshold(path, order, target_ber) <= _LOG_SINR) for order in orders_on(path)]
    return np.max([*steps, 0.01 * information(BPSK, _behind_adc(path))[0]], axis=0)


def envelope(path: Path, _order: int, target_ber: float) -> Reals:
    """A smooth stand-in for the staircase: log₂(1 + SINR/Γ) with the gap Γ of QPSK, bent over at the top step."""
    gap = SINR_MARGIN * required_sinr(2, target_ber) / 3
    exact = _summed_exactly(path, 2)
    rate, top = np.log2(1 + (_SINR if exact else _behind_adc(path)) / gap), staircase(path, 0, target_ber)[-1]
    return rate / (1 + (rate / top) ** 16) ** (1 / 16)


def ramp(path: Path, order: int, target_ber: float) -> Reals:
    """One step of the staircase with a slope leading up to it, which pulls a stream's SINR over the threshold."""
    knee = min(threshold(path, order, target_ber), 100.0) + 0.1
    shortfall = 0.1 * np.logaddexp(0, (knee - _LOG_SINR) / 0.1)
    return order / (1 + 3 * shortfall / order)


def path_of(family: Family, dac_bits: float, adc_bits: float) -> Path:
    """No constellation needs more than 4 bits of a matched DAC, so finer ones share their curves."""
    dac = min(dac_bits, 4) if family.matched and math.isfinite(dac_bits) else math.inf
    return Path(dac, adc_bits if family.aligned else math.inf)


class _Bank:
    """Every curve that has been asked for, in one array, so that a model needs only an index into it."""

    def __init__(self) -> None:
        self.splines = np.zeros((16, len(_SINR), 2))
        self._rows: dict[tuple[Shape, Path, int, float], int] = {}

    def row(self, shape: Shape, path: Path, order: int, target_ber: float) -> int:
        key = (shape, path, order, target_ber)
        if key not in self._rows:
            if len(self._rows) == len(self.splines):
                self.splines = np.concatenate([self.splines, np.zeros_like(self.splines)])
            spline = spline_through(np.log(np.maximum(shape(path, order, target_ber), 1e-12)))
            if shape is staircase:
                spline[:, 1] = 0.0  # A slope would make the spline overshoot each step.
            self.splines[len(self._rows)] = spline
            self._rows[key] = len(self._rows)
        return self._rows[key]


_bank = _Bank()


@lru_cache(maxsize=256)
def _rows(shape: Shape, order: int, family: Family, dac: Resolutions, adc: Resolutions, target_ber: float) -> Integers:
    paths = [[path_of(family, sent, heard) for heard in adc] for sent in dac]
    return np.array([[_bank.row(shape, path, order, target_ber) for path in row] for row in paths])


def stream_curves(
    streams: list[tuple[Shape, int]], family: Family, dac: Resolutions, adc: Resolutions, target_ber: float
) -> Curves:
    """The curves of streams, each given by its shape and its order."""
    index = np.array([_rows(shape, order, family, dac, adc, target_ber) for shape, order in streams])
    return Curves(_FIRST, _SPACING, _bank.splines, index)
