"""What a stream carries at each SINR, for its constellation."""

from functools import cache

import numpy as np

from beambits.core.arrays import Reals
from beambits.core.modulation import BITS, bit_error_rate, required_sinr
from beambits.solver.ee.constellations import information
from beambits.solver.ee.problem import AUTO
from beambits.solver.ee.splines import spline_through
from beambits.solver.wideband.objective import FIRST_LOG_SINR, POINTS, SPACING

SINR_MARGIN = 1.14
"""Calibration knows each carrier's SINR from few symbols and keeps a margin, so a design must clear that too."""

ORDERS = sorted(order for order in BITS.values() if order > 0)
_LOG_SINR = FIRST_LOG_SINR + SPACING * np.arange(POINTS)
_BER_GRID = np.linspace(-5, 12, 171)
"""ln SINR"""


def needed_sinr(order: int, target_ber: float) -> float:
    """The SINR at which calibration accepts a constellation. A stream without one needs none."""
    return SINR_MARGIN * required_sinr(order, target_ber) if order else 0.0


def ramp_share(headroom: float) -> float:
    """The share of its bits that `ramp_curve` grants a stream at this multiple of the SINR that it needs."""
    return float((1 + headroom**-4.0) ** -0.125)


@cache
def ramp_curve(order: int, target_ber: float) -> Reals:
    """A row of `Model.curves` that pulls every carrier up to a constellation's SINR, and gains little beyond it."""
    headrooms = np.exp(_LOG_SINR) / needed_sinr(order, target_ber)
    return spline_through(np.log([order * ramp_share(headroom) for headroom in headrooms]))


@cache
def rate_curve(order: int, target_ber: float) -> Reals:
    """One row of `Model.curves`. For `auto` it is a smooth stand-in for the steps between the constellations."""
    sinr = np.exp(_LOG_SINR)
    if order != AUTO:
        return spline_through(np.log(information(order, sinr)[0]))
    # log₂(1 + SINR/Γ), with the gap Γ of QPSK, bent over at the largest constellation.
    bits = np.log1p(3 * sinr / needed_sinr(2, target_ber)) / np.log(2)
    return spline_through(np.log(bits) - np.log1p((bits / ORDERS[-1]) ** 16) / 16)


def carried(order: int, sinr: Reals, target_ber: float) -> float:
    """The mean bits per symbol of a stream that has these SINRs on its carriers.

    Under `auto` it has one constellation on all of them: the largest whose mean BER meets the target.
    """
    if order == AUTO:
        reached = (each for each in ORDERS if effective_sinr(each, sinr[:, None]) >= needed_sinr(each, target_ber))
        order = max(reached, default=0)
    return float(information(order, sinr)[0].mean()) if order else 0.0


def effective_sinr(order: int, sinrs: Reals) -> Reals:
    """The SINR at which a constellation has the same BER as over the carriers of `sinrs`, (…, carriers, streams)."""
    if sinrs.shape[-2] == 1:
        return sinrs[..., 0, :]
    log_bers = np.interp(np.log(np.maximum(sinrs, 1e-300)), _BER_GRID, _log_ber(order))
    return np.exp(np.interp(-np.log(np.exp(log_bers).mean(axis=-2)), -_log_ber(order), _BER_GRID))


@cache
def _log_ber(order: int) -> Reals:
    return np.log([max(bit_error_rate(order, sinr), 1e-300) for sinr in np.exp(_BER_GRID)])
