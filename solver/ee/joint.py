"""Joint design of both ends for the energy efficiency that real converters deliver. docs/ee.md has the method."""

from typing import Annotated

from pydantic import Field

from beambits.core.arrays import Matrix
from beambits.core.errors import InputError
from beambits.core.parameters import BitsOrIdeal, Positive, resolution
from beambits.core.validation import Whole
from beambits.solver.design import Design, System
from beambits.solver.ee import sizes
from beambits.solver.ee.assembly import assemble
from beambits.solver.ee.goal import Goal, Objective, make_goal
from beambits.solver.ee.orders import OrderSearch
from beambits.solver.ee.problem import AUTO, Problem
from beambits.solver.ee.search import Search, best_of
from beambits.solver.ee.simulation import polished
from beambits.solver.options import Seed
from beambits.solver.wideband.whole_band import design_band

Allowed = BitsOrIdeal | list[BitsOrIdeal]
_TABLE_I: Allowed = list(range(9))


def ee(
    h: Matrix,
    system: System,
    *,
    objective: Objective = "efficiency",
    min_rate: Positive | None = None,
    max_power: Positive | None = None,
    dac_bits: Allowed = _TABLE_I,
    adc_bits: Allowed = _TABLE_I,
    align: bool = True,
    matched_dacs: bool = True,
    restarts: Annotated[Whole, Field(ge=0, le=10_000)] = 0,
    warm_start: bool = False,
    seed: Seed = 0,
    previous: Design | None = None,
) -> Design:
    """Phases, baseband, bits, chains and streams of both ends, chosen together for the system's modulation."""
    goal = make_goal(objective, min_rate, max_power)
    dac, adc = allowed_bits(dac_bits, "dac_bits"), allowed_bits(adc_bits, "adc_bits")
    if h.ndim == 3:
        return design_band(h, system, goal, dac, adc, restarts, seed, previous if warm_start else None)

    def search_for(aim: Goal) -> Search:
        problem = Problem(h, system.fitted(h.shape), dac, adc, aim)
        if not problem.streams:
            raise InputError("modulation is off for every stream that this link can carry", ("modulation",))
        return (OrderSearch if AUTO in problem.orders else Search)(problem, problem.families(align, matched_dacs))

    search = search_for(goal)
    finalists = sizes.warmed(search, previous) if warm_start and previous else []
    if not finalists:
        finalists = sizes.fresh(search)
        if goal.constrained:  # A search along a constraint can miss the beams of the most efficient design.
            efficient = best_of(sizes.fresh(search_for(Goal())))
            finalists.append(best_of([search.converge_on_grids(efficient), search.finish(efficient, tries=2)]))
    if restarts:
        finalists = sizes.restarted(search, finalists, restarts, seed)
    if not search.problem.gaussian and matched_dacs and system.sampling == 1:
        finalists = polished(search, finalists)
    return assemble(search.problem, best_of(finalists))


def allowed_bits(bits: Allowed, name: str) -> list[float]:
    """The option `dac_bits` or `adc_bits` as rising numbers, with infinity for `ideal`."""
    values = sorted(set(map(resolution, bits if isinstance(bits, list) else [bits])))
    if not any(values):
        raise InputError(f"{name} must allow at least one resolution above 0", (name,))
    return values
