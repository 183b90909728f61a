"""`ee` for several users."""

from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from beambits.core.arrays import Matrix, Reals
from beambits.core.errors import InputError
from beambits.core.parameters import BitsOrIdeal, Positive, per_channel, resolution
from beambits.core.validation import Real
from beambits.solver.design import Design
from beambits.solver.ee.goal import POWER, Objective, make_goal, unmet
from beambits.solver.multiuser.allocation import Search
from beambits.solver.multiuser.cell import Cell, make_cell
from beambits.solver.multiuser.judging import Task
from beambits.solver.multiuser.linear import each_converter
from beambits.solver.multiuser.orders import with_constellations
from beambits.solver.system import System

Floor = Annotated[Real, Field(ge=0)]
Choices = BitsOrIdeal | Annotated[list[BitsOrIdeal], Field(min_length=1)] | None


def ee(
    h: Matrix,
    system: System,
    *,
    objective: Objective = "efficiency",
    min_user_rate: Floor | list[Floor] | None = None,
    min_rate: Positive | None = None,
    max_power: Positive | None = None,
    dac_bits: Choices = None,
    adc_bits: Choices = None,
) -> Design:
    """The bits of each of the array's chains, and the MMSE beams, that give the most sum rate for each watt.

    In the downlink it also shares the radiated watt among the users. The rates are those of the source's
    constellation. `min_user_rate` is a floor in bit/s/Hz, for all users or for each; `objective`, `min_rate` and
    `max_power` are as for one user. At the array, `dac_bits` or `adc_bits` lists the values to choose from, by
    default 0 (off) to 8. At the users it gives the fixed resolution, by default ideal.
    """
    cell = make_cell(h, system)
    floors = np.array(per_channel(min_user_rate or 0.0, cell.users, "min_user_rate", "user"), float)
    if objective == "power" and floors.any():
        goal = make_goal("efficiency", min_rate, max_power)._replace(objective=POWER)
    else:
        goal = make_goal(objective, min_rate, max_power)
    allowed, user_bits = _resolutions(cell, dac_bits, adc_bits)
    task = Task(cell, allowed, user_bits, goal, floors)
    found, usable, aims, aimed = [], np.arange(len(allowed)), floors, goal
    # AQNM flatters coarse converters whose inputs are alike. Where the Bussgang model says that it has done so,
    # the search runs again: with higher floors if one was missed, and otherwise without the coarsest resolution.
    for _ in range(8):
        search = Search(cell, allowed, user_bits, aimed, aims)
        point = search.best(usable)
        found.append(latest := task.judge(task.design(point)))
        expected = search.rates(point)
        flattery = expected / np.maximum(latest.rates, 1e-9)
        live = point.levels[allowed[point.levels] > 0]
        if task.shortfall(latest.rates) and (expected >= floors).all() and expected.sum() >= goal.min_rate:
            aims = np.maximum(aims, floors * np.minimum(flattery, 2))
            aimed = goal._replace(min_rate=goal.min_rate * min(expected.sum() / (latest.rates.sum() + 1e-9), 2))
        elif expected.sum() > 1.01 * latest.rates.sum() and live.min() < usable[-1]:
            usable = usable[(usable > live.min()) | (allowed[usable] == 0)]
        else:
            break
    best = max(found, key=task.rank)
    if "auto" in system.modulation:
        best = max(with_constellations(task, best), key=task.rank)
    notes = unmet(goal, float(best.rates.sum()), best.watts)
    if (best.rates < floors).any():
        user = int(np.argmax(floors - best.rates))
        reached = f"user {user} gets {best.rates[user]:.4g} of {floors[user]:g} bit/s/Hz"
        notes += (f"min_user_rate cannot be met: {reached}",)
    return replace(best.design, unmet=notes, info={"rate": float(best.rates.sum())})


def _resolutions(cell: Cell, dac_bits: Choices, adc_bits: Choices) -> tuple[Reals, Reals]:
    """The values that the array's converters may take, rising, and the users' fixed ones."""
    given = [("dac_bits", dac_bits), ("adc_bits", adc_bits)]
    (array_name, array), (user_name, user) = given if cell.downlink else given[::-1]
    listed = range(9) if array is None else array if isinstance(array, list) else [array]
    allowed = np.unique([float(resolution(bits)) for bits in listed])
    if not allowed.any():
        raise InputError(f"{array_name} must allow a resolution above 0", (array_name,))
    if user == 0 or (isinstance(user, list) and 0 in user):
        raise InputError(f"{user_name} is the users' fixed resolution here, so it cannot be 0", (user_name,))
    return allowed, each_converter(user, cell.users, user_name, "user")
