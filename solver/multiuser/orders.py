"""Under `auto`: which constellation each user should aim for, and the cheapest bits that carry them all.

The rate then rises in steps, so SINR beyond a step is wasted. A user has one constellation on all carriers, so in
the downlink the power goes to the weak carriers, where for Gaussian symbols it goes to the strong ones.
"""

from bisect import bisect_left
from collections.abc import Iterator
from functools import cache

import numpy as np

from beambits.core.arrays import Flags, Integers, Reals
from beambits.core.modulation import required_sinr
from beambits.solver.ee import curves
from beambits.solver.ee.constellations import information
from beambits.solver.ee.goal import POWER, Goal
from beambits.solver.multiuser.allocation import Allocation, Search
from beambits.solver.multiuser.dual import DualUplink, distortion_ratios
from beambits.solver.multiuser.judging import Judged, Task
from beambits.solver.multiuser.linear import mmse_design
from beambits.solver.wideband import streams
from beambits.solver.wideband.streams import ORDERS, effective_sinr

_HEADROOMS = (1.02, 1.1, 1.3, 1.8)
"""The SINRs to aim for in turn, over those that are needed, until the Bussgang model grants every constellation."""

_BALANCING_STEPS = 10


def with_constellations(task: Task, smooth: Judged) -> Iterator[Judged]:
    """Designs rated by the constellations that they carry: `smooth`, those of `mmse`, and some made to measure."""
    cell, levels = task.cell, np.flatnonzero(task.allowed).tolist()
    yield (best := _stepped(task, smooth))
    for level in levels:
        bits = np.full(cell.array.chains, task.allowed[level])
        yield (plain := _stepped(task, task.judge(mmse_design(cell, bits, task.user_bits))))
        best = max(best, plain, key=task.rank)
    choosing = np.broadcast_to(cell.system.modulation, cell.users) == "auto"
    if (smooth.rates[~choosing] > 0).any() or not cell.gains.any():
        return
    ladder = _ladder(task, choosing, best)

    @cache
    def made(rung: int) -> Judged:
        return _carrying(task, ladder[rung])

    def rank(rung: int) -> tuple[float, float, float]:
        return task.rank(made(rung))

    def promise(level: int) -> tuple[tuple[float, float, float], int]:
        """The rank of the highest rung that one resolution carries in the search's model, and that rung."""
        rung = max(bisect_left(ladder, True, key=lambda orders: not _Trim(task, orders).carries(level)) - 1, 0)
        watts = _Trim(task, ladder[rung]).uniform_watts(level)
        return task.rank(best._replace(rates=ladder[rung].astype(float), watts=watts)), rung

    rung = max((rung for _, rung in sorted(map(promise, levels))[-2:]), key=rank)
    stride = max(cell.users // 4, 1)
    while stride:
        near = (rung + step * stride for step in (0, -1, 1, 2))
        moved = max((other for other in near if 0 <= other < len(ladder)), key=rank)
        rung, stride = moved, stride if moved != rung else stride // 2
    yield made(rung)


def _needed(task: Task, orders: Integers) -> Reals:
    """The SINR at which calibration accepts each user's constellation. A user without one needs none."""
    margin, target = streams.SINR_MARGIN if task.cell.h.ndim == 3 else curves.SINR_MARGIN, task.cell.system.target_ber
    return np.array([margin * required_sinr(order, target) if order else 0.0 for order in orders.tolist()])


def _stepped(task: Task, judged: Judged) -> Judged:
    """With the rate of each `auto` user's largest constellation that meets the target."""
    rates, choosing = judged.rates.copy(), np.broadcast_to(task.cell.system.modulation, task.cell.users) == "auto"
    rates[choosing] *= 1e-6  # A trace of rate tells apart designs that carry nothing.
    for order, needed in zip(ORDERS, _needed(task, np.array(ORDERS)), strict=True):
        reached = choosing & (effective_sinr(order, judged.sinrs) >= needed)
        rates[reached] = information(order, judged.sinrs[:, reached])[0].mean(axis=0)
    return judged._replace(rates=rates)


def _ladder(task: Task, choosing: Flags, near: Judged) -> list[Integers]:
    """Each user's order, rung by rung. A rung raises one user: one below their floor, or else the cheapest.

    In the uplink that is the user who lacks the least SINR. In the downlink it is the least power for each bit.
    """
    cell = task.cell
    ratios = distortion_ratios(near.design.dac_bits if cell.downlink else near.design.adc_bits)
    even = np.full(cell.users, 1 / cell.users if cell.downlink else 1.0)
    weakness = np.mean(1 / np.maximum(1 / DualUplink(cell).solve(ratios, even).mse - 1, 1e-30), axis=0)
    orders = np.array([0, *ORDERS])
    needed = _needed(task, orders)
    costs = np.maximum.accumulate(np.diff(needed) / np.diff(orders)) if cell.downlink else needed[1:]
    steps = sorted(
        (orders[step] >= 1.01 * task.floors[user], costs[step] * weakness[user], step, user)
        for user in np.flatnonzero(choosing)
        for step in range(len(costs))
    )
    rungs = [np.zeros(cell.users, np.int64)]
    for *_, step, user in steps:
        rungs.append(np.where(np.arange(cell.users) == user, orders[step + 1], rungs[-1]))
    return rungs[1:]


def _carrying(task: Task, orders: Integers) -> Judged:
    """The design of least power found that carries these constellations, or else the best attempt."""
    attempts, usable = [], np.arange(len(task.allowed))
    for headroom in _HEADROOMS:
        trim = _Trim(task, orders, headroom)
        point = trim.best(usable)
        attempts.append(_stepped(task, task.judge(task.design(trim.on_all_carriers(point)))))
        if (attempts[-1].rates >= 0.9 * orders).all() or (trim.rates(point) < headroom)[orders > 0].any():
            break
    return max(attempts, key=task.rank)


class _Trim(Search):
    """The search for the least power, in which a user's "rate" is their SINR over the one that they need."""

    def __init__(self, task: Task, orders: Integers, headroom: float = _HEADROOMS[0]) -> None:
        goal, floors = Goal(POWER, 0.0, task.goal.max_power), np.where(orders > 0, headroom, 0.0)
        super().__init__(task.cell, task.allowed, task.user_bits, goal, floors)
        self._orders, self._needed = orders, _needed(task, orders)

    def uniform(self, level: int) -> Allocation:
        return self._share_power(super().uniform(level))

    def uniform_watts(self, level: int) -> float:
        return self._watts(super().uniform(level))

    def carries(self, level: int) -> bool:
        return bool((self.rates(self.uniform(level)) >= self._floors).all())

    def on_all_carriers(self, point: Allocation) -> Allocation:
        if not self._cell.downlink:
            return point
        whole, point = DualUplink(self._cell), Allocation(point.levels, point.powers.mean(axis=0))
        return self._balanced(whole, self._balanced(whole, point))

    def _rates(self, mse: Reals) -> tuple[Reals, Reals]:
        sinrs, headrooms = self._sinrs(mse), np.zeros((*mse.shape[:-2], len(self._orders)))
        for order in set(self._orders.tolist()) - {0}:
            users = self._orders == order
            headrooms[..., users] = effective_sinr(order, sinrs[..., users]) / self._needed[users]
        return headrooms, np.zeros(0)  # Balancing the powers needs no derivatives.

    def _share_power(self, point: Allocation) -> Allocation:
        return self._balanced(self._model, point) if self._cell.downlink else point

    def _balanced(self, model: DualUplink, point: Allocation) -> Allocation:
        """Scale each user's power on each carrier by the SINR that is lacking there, until all have one headroom."""
        powers = point.powers
        for _ in range(_BALANCING_STEPS):
            sinrs = self._sinrs(model.solve(self._ratios[point.levels], powers).mse)
            powers = np.maximum(powers, 1e-12) * self._needed / sinrs
            powers /= powers.sum(axis=1).mean()
        return Allocation(point.levels, powers)
