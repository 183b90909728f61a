"""Settings that make no difference to a solver, as a study's table shows them."""

import re
import warnings
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

from beambits.core.errors import BeambitsWarning

if TYPE_CHECKING:
    import pandas as pd

WARNED = "idle_axes"
"""The key in a table's `attrs` of the axes that need no further warning."""

_OF_ONE_SOLVER = re.compile(r"(solver|training\.options)\.[^.]+\.")


def _figures_of(results: "pd.DataFrame") -> list[str]:
    """The columns that are equal between two points that came to the same link."""
    axes = results.attrs.get("axes", ())
    return [name for name in results.select_dtypes("number") if name not in axes and "_diff" not in name]


def idle_axes(results: "pd.DataFrame", axes: Sequence[str]) -> dict[Hashable, list[str]]:
    """For each solver, or for None if there are none, the axes whose values all give the same figures."""
    figures, idle = _figures_of(results), dict[Hashable, list[str]]()
    ran = results[results["frames"] > 0] if "frames" in results else results
    for solver, rows in ran.groupby("solver", sort=False) if "solver" in ran else [(None, ran)]:
        for axis in (axis for axis in axes if axis != "solver" and rows[axis].nunique() > 1):
            others = [other for other in results.attrs.get("axes", ()) if other != axis]
            settings = len(rows.drop_duplicates(others)) if others else 1
            if figures and settings < len(rows) and len(rows.drop_duplicates(others + figures)) == settings:
                idle.setdefault(solver, []).append(axis)
    return idle


def warn_of_idle(results: "pd.DataFrame", axes: Sequence[str]) -> None:
    """One warning for each of these axes that some solver ignores, unless its name says whose option it is.

    The table remembers the axes that have been warned of, so that its plots do not repeat the warning.
    """
    idle = idle_axes(results, axes)
    for axis in (axis for axis in axes if not _OF_ONE_SOLVER.match(axis) and axis not in results.attrs.get(WARNED, ())):
        if solvers := [solver for solver, unused in idle.items() if axis in unused]:
            results.attrs[WARNED] = [*results.attrs.get(WARNED, ()), axis]
            whom = f"solver{'s' * (len(solvers) > 1)} {', '.join(map(str, solvers))}" if solvers[0] else "the results"
            message = f"{axis} has no effect on {whom}; plots draw one curve in place of several equal ones"
            warnings.warn(message, BeambitsWarning, stacklevel=3)
