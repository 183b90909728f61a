"""The solver that a training section names, with its options."""

from typing import Any

from beambits.core.errors import InputError, unknown
from beambits.flowgraphs.settings import TrainingSettings
from beambits.solver import Solver, solver_names
from beambits.solver.registry import canonical, option_names


def make_solver(settings: TrainingSettings, **defaults: Any) -> Solver:
    """An option that is a mapping belongs to the solver of that name; the others go to whichever runs.

    In such a mapping an empty value leaves the option at its default, so that a variable can stand for it.
    """
    chosen = canonical(settings.solver) if isinstance(settings.solver, str) else None
    shared, own, section = dict[str, Any](), dict[str, Any](), ""
    for key, value in settings.options.items():
        if canonical(key) in solver_names() and isinstance(value, dict):
            given = {name: entry for name, entry in value.items() if entry is not None}
            for name in given.keys() - option_names(key):
                raise InputError(unknown("option", name, option_names(key)), ("training", "options", key, name))
            own, section = (given, key) if canonical(key) == chosen else (own, section)
        elif isinstance(value, dict) and chosen:
            raise InputError(unknown("solver", key, solver_names()), ("training", "options", key))
        else:
            shared[key] = value
    try:
        return Solver(settings.solver, **{**defaults, **own, **shared})
    except InputError as error:
        if not error.key:
            raise error.under("training", "solver") from None
        raise error.under("training", "options", *([] if error.key[0] in shared else [section])) from None
