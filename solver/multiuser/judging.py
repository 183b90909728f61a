"""How the multi-user `ee` rates and ranks its finished designs."""

from typing import NamedTuple

import numpy as np

from beambits.core.arrays import Reals
from beambits.solver.design import Design
from beambits.solver.ee.goal import Goal
from beambits.solver.multiuser.allocation import Allocation, carried
from beambits.solver.multiuser.cell import Cell
from beambits.solver.multiuser.dual import DualUplink, distortion_ratios
from beambits.solver.multiuser.linear import bussgang_combiner
from beambits.solver.multiuser.rates import user_sinrs


class Judged(NamedTuple):
    """A design with its figures under the `bussgang` model."""

    design: Design
    sinrs: Reals
    """(carriers, users)"""
    rates: Reals
    watts: float


class Task(NamedTuple):
    """What is asked for, and of which hardware."""

    cell: Cell
    allowed: Reals
    """The resolutions that the array's converters may take, rising."""
    user_bits: Reals
    goal: Goal
    floors: Reals
    """Each user's least rate."""

    def design(self, point: Allocation) -> Design:
        bits = self.allowed[point.levels]
        if self.cell.downlink:
            model = DualUplink(self.cell)
            beams = model.downlink(model.solve(distortion_ratios(bits), point.powers))
        else:
            beams = bussgang_combiner(self.cell, bits, self.user_bits)
        return self.cell.design(beams, bits, self.user_bits)

    def judge(self, design: Design) -> Judged:
        system = self.cell.system
        sinrs = user_sinrs(self.cell.h, design, system)
        rates = carried(system, sinrs)[0].mean(axis=0)
        return Judged(design, sinrs, rates, system.power.total(design, users=system.users))

    def shortfall(self, rates: Reals) -> float:
        """The sum of the relative amounts by which the floors are missed."""
        asked, got = np.r_[self.floors, self.goal.min_rate], np.r_[rates, rates.sum()]
        return float(np.sum(np.maximum(asked - got, 0) / np.maximum(asked, 1e-300)))

    def rank(self, judged: Judged) -> tuple[float, float, float]:
        """The budget comes first, then the floors, then the objective."""
        rate, watts = float(judged.rates.sum()), judged.watts
        objective = (rate / watts, rate, -watts)[self.goal.objective]
        return min(self.goal.max_power - watts, 0.0), -self.shortfall(judged.rates), objective
