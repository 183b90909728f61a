"""Solvers by name, with their options checked."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from typing import Any, TypeVar, get_type_hints

from numpy.typing import ArrayLike
from pydantic import create_model

from beambits.core.errors import InputError, unknown
from beambits.core.validation import Settings, validate
from beambits.solver.design import Design, System, as_matrix

Function = TypeVar("Function", bound=Callable[..., Design])

BUILT_IN = {
    "ee": "ee.joint",
    "admm": "paper.admm",
    "admm-printed": "paper.admm_printed",
    "uniform": "paper.admm",
    "digital": "baselines.fixed_bits",
    "brute-force": "paper.brute_force",
    "omp": "baselines.fixed_bits",
    "altmin": "baselines.fixed_bits",
}
_added: dict[str, Callable[..., Design]] = {}


def solver_names() -> list[str]:
    """The built-in solvers, then those registered."""
    return [*BUILT_IN, *_added]


def register_solver(name: str) -> Callable[[Function], Function]:
    """A decorator that lets flowgraph files and the command line name a function as their solver."""
    if canonical(name) in BUILT_IN:
        raise InputError(f"solver {name!r} is built in; choose another name")

    def add(function: Function) -> Function:
        _added[canonical(name)] = function
        return function

    return add


def canonical(name: str) -> str:
    return str(name).strip().lower().replace("_", "-")


def _function(name: str) -> Callable[..., Design]:
    key = canonical(name)
    if key in BUILT_IN:
        return getattr(import_module(f"beambits.solver.{BUILT_IN[key]}"), key.replace("-", "_"))
    if key not in _added:
        raise InputError(unknown("solver", name, solver_names()))
    return _added[key]


def option_names(name: str) -> list[str]:
    return [key for key in list(inspect.signature(_function(name)).parameters)[1:] if key not in ("system", "previous")]


class Solver:
    """A solver function with its options checked and bound. Call it with a channel and a `System`.

    The function takes `h`, or `h` and `system`, and returns a `Design`. Its further parameters are its
    options, checked by their annotations. One named `previous` gets the last frame's design, or None.
    """

    def __init__(self, solver: str | Callable[..., Design], /, **options: Any) -> None:
        if callable(solver):
            self.function, self.name = solver, getattr(solver, "__name__", type(solver).__name__)
        else:
            self.function, self.name = _function(solver), canonical(solver)
        parameters = list(inspect.signature(self.function).parameters.values())[1:]
        self._takes_system = bool(parameters) and (
            parameters[0].name == "system"
            or (
                parameters[0].kind < parameters[0].KEYWORD_ONLY
                and parameters[0].default is parameters[0].empty
                and parameters[0].name != "previous"
            )
        )
        self._takes_previous = any(p.name == "previous" for p in parameters)
        hints = get_type_hints(self.function, include_extras=True) if inspect.isfunction(self.function) else {}
        fields: dict[str, Any] = {
            p.name: (hints.get(p.name, Any), ... if p.default is p.empty else p.default)
            for p in parameters[self._takes_system :]
            if p.name != "previous" and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
        }
        try:
            checked = validate(create_model("Options", __base__=Settings, **fields), options, "option")
        except InputError as error:
            raise error.under(label=f"solver {self.name}") from None
        self.options = {name: getattr(checked, name) for name in options}
        self.digital = solver is not self.function and self.name == "digital"
        """It gives every antenna a chain, whatever the system's chain counts."""
        self.sequential = self._takes_previous and bool(getattr(checked, "warm_start", True))
        """Each frame's design depends on the one before."""

    def __call__(self, h: ArrayLike, system: System, previous: Design | None = None) -> Design:
        if not isinstance(system, System):
            raise InputError(f"the second argument must be a beambits.System, not {type(system).__name__}")
        channel = as_matrix(h, "the channel")
        rx, tx = channel.shape
        if self.digital and (system.tx_chains, system.rx_chains) != (tx, rx):
            system = replace(system, tx_chains=tx, rx_chains=rx)
        for end, chains, antennas in (("tx", system.tx_chains, tx), ("rx", system.rx_chains, rx)):
            if chains > antennas:
                raise InputError(f"{end}_chains ({chains}) cannot exceed the channel's {antennas} {end} antennas")
        arguments = (channel, system) if self._takes_system else (channel,)
        memory = {"previous": previous} if self._takes_previous else {}
        design = self.function(*arguments, **self.options, **memory)
        if not isinstance(design, Design):
            raise InputError(f"solver {self.name} returned {type(design).__name__}, not a Design")
        shapes = (design.f_rf.shape, design.w_rf.shape, design.f_bb.shape[1])
        if shapes != (due := ((tx, system.tx_chains), (rx, system.rx_chains), system.streams)):
            raise InputError(f"solver {self.name} returned f_rf, w_rf and streams of {shapes} where {due} was due")
        return design


def solve(h: ArrayLike, system: System, solver: str | Callable[..., Design] = "ee", **options: Any) -> Design:
    """Design the link for one channel of shape (rx antennas, tx antennas).

    >>> solve([[1, 1j]], System(tx_chains=1, rx_chains=1, streams=1, snr_db=10), "uniform", bits=3).dac_bits
    array([3])

    For many channels, make a `Solver` once.
    """
    return Solver(solver, **options)(h, system)
