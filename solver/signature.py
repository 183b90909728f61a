"""A solver function's parameters, read from its signature."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, get_type_hints

from pydantic import create_model

from beambits.core.arrays import Matrix
from beambits.core.validation import Settings, validate
from beambits.solver.design import Design, System

SolverFunction = Callable[..., Design]


class Bound:
    """A function that takes `h`, perhaps `system` and `previous`, and the options that were checked here."""

    def __init__(self, function: SolverFunction, options: Mapping[str, object]) -> None:
        parameters = list(inspect.signature(function).parameters.values())[1:]
        self.function = function
        self.takes_system = bool(parameters) and _is_system(parameters[0])
        self.takes_previous = any(p.name == "previous" for p in parameters)
        hints = get_type_hints(function, include_extras=True) if inspect.isfunction(function) else {}
        fields: dict[str, Any] = {
            p.name: (hints.get(p.name, Any), ... if p.default is p.empty else p.default)
            for p in parameters[self.takes_system :]
            if p.name != "previous" and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
        }
        checked = validate(create_model("Options", __base__=Settings, **fields), options, "option")
        self.with_defaults = {name: getattr(checked, name) for name in fields}
        self.given = {name: self.with_defaults[name] for name in options}

    def __call__(self, h: Matrix, system: System, previous: Design | None) -> Design:
        arguments = (h, system) if self.takes_system else (h,)
        memory = {"previous": previous} if self.takes_previous else {}
        return self.function(*arguments, **self.given, **memory)


def option_names_of(function: SolverFunction) -> list[str]:
    return [key for key in list(inspect.signature(function).parameters)[1:] if key not in ("system", "previous")]


def _is_system(second: inspect.Parameter) -> bool:
    required = second.kind < second.KEYWORD_ONLY and second.default is second.empty
    return second.name == "system" or (required and second.name != "previous")
