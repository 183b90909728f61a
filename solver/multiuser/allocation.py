"""The search behind the multi-user `ee`: bits for the array's chains, and in the downlink the users' powers."""

import math
from typing import NamedTuple

import numpy as np

from beambits.core.arrays import Integers, Reals
from beambits.core.modulation import BITS, GAUSSIAN, required_sinr
from beambits.solver.ee.constellations import information
from beambits.solver.ee.goal import EFFICIENCY, POWER, Goal
from beambits.solver.multiuser.cell import Cell
from beambits.solver.multiuser.dual import DualUplink, Solution, distortion_ratios
from beambits.solver.system import System

_CARRIERS = 16
"""The search looks at this many carriers of a wide band."""

_STIFFNESS = (30.0, 3e3, 3e5, 1e9)
"""A broken constraint costs this much times its squared relative shortfall, in one round after another."""

_MSE_RANGE = 1e-30, 1 - 1e-15

MARGIN = 1.003
"""The search aims this far above a floor, since a penalty stops just short of its aim."""


class Allocation(NamedTuple):
    levels: Integers
    """For each chain, an index into the allowed resolutions."""
    powers: Reals
    """Each user's watts: 1 in the uplink, and a share of 1 in the downlink's dual, where carriers may differ."""


def carried(system: System, sinrs: Reals) -> tuple[Reals, Reals]:
    """The bits per symbol at these SINRs, (…, users), and their derivatives by ln SINR.

    `auto` counts as Gaussian symbols at the SINR that is left once the gap of uncoded 16-QAM is taken off.
    """
    names = np.broadcast_to(system.modulation, sinrs.shape[-1])
    bits, slopes = np.zeros(sinrs.shape), np.zeros(sinrs.shape)
    for name in set(names.tolist()) - {"off"}:
        gap = required_sinr(4, system.target_ber) / 15 if name == "auto" else 1.0
        users = names == name
        bits[..., users], slopes[..., users] = information(BITS.get(name, GAUSSIAN), sinrs[..., users] / gap)
    return bits, slopes


class Search:
    """Climbs on the AQNM model. `allowed` lists the array's resolutions, and `floors` each user's least rate."""

    def __init__(self, cell: Cell, allowed: Reals, user_bits: Reals, goal: Goal, floors: Reals) -> None:
        system, array = cell.system, cell.array
        self._cell, self._goal, self._floors = cell, goal, floors * MARGIN
        self._model, self._ratios = DualUplink(cell, _CARRIERS), distortion_ratios(allowed)
        self._user_ratios = distortion_ratios(user_bits) / system.sampling
        self._prices = np.array([system.power.converter(array.name, bits) for bits in allowed.tolist()])
        users = system.hardware(system.ends(cell.h.shape)[cell.downlink])
        self._fixed = system.power.fixed(system.hardware(array))
        self._fixed += system.power.drawn(users, user_bits.tolist())
        sending = np.broadcast_to(system.modulation, cell.users) != "off"
        self._even = sending / max(sending.sum(), 1) if cell.downlink else sending / (1 + distortion_ratios(user_bits))
        self._even = self._even * (1 if cell.downlink else 1 + self._user_ratios)
        self._rounds = _STIFFNESS if goal.constrained or floors.any() else (0.0,)
        self._stiffness = self._rounds[0]

    def uniform(self, level: int) -> Allocation:
        """One resolution for all chains, and equal powers."""
        return Allocation(np.full(self._cell.array.chains, level), self._even)

    def best(self, usable: Integers) -> Allocation:
        """From the best uniform choice among the `usable` levels, improve powers and bits in turn."""
        self._stiffness = self._rounds[0]
        starts = [self.uniform(level) for level in usable if self._ratios[level] < 1]
        point = max(starts, key=self._merit_of)
        for stiffness in self._rounds:
            self._stiffness = stiffness
            for _ in range(8):
                before, point = point, self._move_bits(self._share_power(point), usable)
                if not self._cell.downlink or np.array_equal(point.levels, before.levels):
                    break
        return self._share_power(point)

    def rates(self, point: Allocation) -> Reals:
        """Each user's rate in the model."""
        return self._rates(self._solve(point).mse)[0]

    def _solve(self, point: Allocation) -> Solution:
        return self._model.solve(self._ratios[point.levels], point.powers)

    def _watts(self, point: Allocation) -> float:
        return self._fixed + float(self._prices[point.levels].sum())

    def _sinrs(self, mse: Reals) -> Reals:
        """The users' SINRs from Eₖₖ. A user's own converter, of ratio r, turns an SINR γ into γ / (1 + r + r·γ)."""
        sinrs, own = 1 / np.clip(mse, *_MSE_RANGE) - 1, self._user_ratios
        return sinrs / (1 + own + own * sinrs)

    def _rates(self, mse: Reals) -> tuple[Reals, Reals]:
        """The users' rates from Eₖₖ, (…, carriers, users), and their derivatives by it."""
        mse = np.clip(mse, *_MSE_RANGE)
        sinrs, own = 1 / mse - 1, self._user_ratios
        bits, slopes = carried(self._cell.system, self._sinrs(mse))
        by_mse = -slopes * (1 + own) / (1 + own + own * sinrs) / (mse * (1 - mse) * mse.shape[-2])
        return bits.mean(axis=-2), by_mse

    def _merit(self, rates: Reals, watts: Reals | float) -> tuple[Reals, Reals]:
        """The objective's logarithm less the penalties, for rates (…, users), and its derivatives by them."""
        goal, stiffness = self._goal, self._stiffness
        total = rates.sum(axis=-1) + 1e-300
        rate_weight = 1e-3 if goal.objective == POWER else 1.0
        power_weight = 1.0 if goal.objective in (EFFICIENCY, POWER) else 1e-6
        floors, least = self._floors + 1e-300, goal.min_rate * MARGIN + 1e-300
        short, total_short = np.maximum(self._floors - rates, 0) / floors, np.maximum(least - total, 0) / least
        excess = np.maximum(watts / goal.max_power - (1 - 1e-6), 0)
        # The budget is the hard limit, so the floors give way first.
        penalty = np.sum(short**2, axis=-1) + total_short**2 + excess**2 * stiffness
        merit = rate_weight * np.log(total) - power_weight * np.log(watts) - stiffness * penalty
        by_total = rate_weight / total + 2 * stiffness * total_short / least
        return merit, by_total[..., None] + 2 * stiffness * short / floors

    def _merit_of(self, point: Allocation) -> float:
        return float(self._merit(self.rates(point), self._watts(point))[0])

    def _move_bits(self, point: Allocation, usable: Integers) -> Allocation:
        """Find each chain's best change with the others held, and make as many of them at once as pay."""
        merit, batch = self._merit_of(point), len(point.levels)
        for _ in range(20 * len(point.levels)):
            rates = self._rates(self._model.mse_after_moves(self._solve(point), self._ratios[usable]))[0]
            watts = self._watts(point) + self._prices[usable, None] - self._prices[point.levels]
            gains = self._merit(rates, watts)[0] - merit
            gains[usable[:, None] == point.levels] = -math.inf
            choices, gains = usable[gains.argmax(axis=0)], gains.max(axis=0)
            chains = np.argsort(-gains)[: min(np.count_nonzero(gains > 1e-9), 2 * batch)]
            while batch := len(chains):
                trial = Allocation(point.levels.copy(), point.powers)
                trial.levels[chains] = choices[chains]
                if (self._ratios[trial.levels] < 1).any() and (reached := self._merit_of(trial)) > merit:
                    point, merit = trial, reached
                    break
                chains = chains[: batch // 2]
            if not batch:
                break
        return point

    def _share_power(self, point: Allocation) -> Allocation:
        """L-BFGS over amplitudes a, with the powers a² / Σ a². In the uplink every user keeps their 1 W."""
        if not self._cell.downlink or np.count_nonzero(self._even) < 2:
            return point
        from scipy.optimize import minimize

        watts = self._watts(point)

        def loss(amplitudes: Reals) -> tuple[float, Reals]:
            powers = amplitudes**2 / (amplitudes @ amplitudes)
            at = self._solve(Allocation(point.levels, powers))
            rates, by_mse = self._rates(at.mse)
            merit, by_rates = self._merit(rates, watts)
            by_logs = self._model.by_log_powers(at, by_rates * by_mse)
            return -float(merit), -2 * (by_logs - powers * by_logs.sum()) / amplitudes

        bounds = [(1e-6, None)] * len(point.powers)
        start = np.sqrt(np.maximum(point.powers, 1e-3 * self._even) + 1e-12)
        found = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"maxiter": 80}).x
        powers = found**2 / (found @ found)
        return Allocation(point.levels, powers * ((powers > 1e-4 * self._even) | (self._floors > 0)) * (self._even > 0))
