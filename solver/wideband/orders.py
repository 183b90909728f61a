"""Under `auto`: which constellations a finished candidate should aim for, and the cheapest bits that carry them.

A stream has one constellation on all its carriers, so its weakest carriers decide. The climb here therefore
moves power towards those, where the climb for Gaussian symbols moves it away from them.
"""

from collections.abc import Iterator

import numpy as np

from beambits.core.arrays import Reals
from beambits.solver.ee.goal import INFEASIBLE, POWER, Goal
from beambits.solver.ee.problem import AUTO
from beambits.solver.wideband.assembly import Rated, rated
from beambits.solver.wideband.search import ROUGH, Search
from beambits.solver.wideband.streams import ORDERS, needed_sinr, ramp_curve, ramp_share, rate_curve

Orders = tuple[int, ...]

_HEADROOM = (1.03, 1.12, 1.25, 1.5)
"""The SINRs to aim for in turn, over those that are needed, until every stream has its constellation."""


def with_constellations(search: Search, smooth: Rated, scales: Reals) -> Iterator[Rated]:
    """Walk up and then down the ladder of constellations, from the rung that the SINRs suggest, while that pays."""
    target_ber, sinr = search.problem.system.target_ber, np.exp(np.log(smooth.sinr + 1e-9).mean(axis=0))
    ladder = _ladder(search.problem.orders[: len(sinr)], sinr, target_ber)
    loads = [np.mean([needed_sinr(order, target_ber) for order in rung] / sinr) for rung in ladder]
    first = max(int(np.searchsorted(loads, 1.0)) - 1, 0)
    yield (middle := _carrying(search, smooth, ladder[first], scales))
    for rungs in (ladder[first + 1 :], ladder[:first][::-1]):
        best = middle.score
        for orders in rungs:
            yield (result := _carrying(search, smooth, orders, scales))
            if result.score <= best:
                break
            best = result.score


def _ladder(given: Orders, sinr: Reals, target_ber: float) -> list[Orders]:
    """Each rung raises the stream whose next constellation needs the least beyond its SINR. 0 is a fixed stream."""
    rungs = [tuple(ORDERS[0] if order == AUTO else 0 for order in given)]
    while raisable := [stream for stream, order in enumerate(rungs[-1]) if 0 < order < ORDERS[-1]]:
        following = {stream: ORDERS[ORDERS.index(rungs[-1][stream]) + 1] for stream in raisable}
        raised = min((needed_sinr(order, target_ber) / sinr[stream], stream) for stream, order in following.items())[1]
        rungs.append((*rungs[-1][:raised], following[raised], *rungs[-1][raised + 1 :]))
    return rungs


def _carrying(search: Search, smooth: Rated, orders: Orders, scales: Reals) -> Rated:
    """The design of least power found that carries these constellations, or else the best attempt."""
    problem, target_ber = search.problem, search.problem.system.target_ber
    pairs = list(zip(orders, problem.orders, strict=False))
    curves = [ramp_curve(order, target_ber) if order else rate_curve(given, target_ber) for order, given in pairs]
    fixed = sum(rate for order, rate in zip(orders, smooth.stream_rates, strict=True) if not order)
    candidate, attempts = smooth.candidate, []
    for headroom in _HEADROOM:
        goal = Goal(POWER, float(fixed + sum(orders) * ramp_share(headroom)), problem.goal.max_power)
        candidate = Search(problem, search.band, goal, curves).settle(candidate, ROUGH, scales)
        attempts.append(rated(search, candidate))
        if candidate.score < INFEASIBLE or all(attempts[-1].stream_rates >= 0.9 * np.array(orders)):
            break
    return max(attempts, key=lambda attempt: attempt.score)
