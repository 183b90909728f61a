"""Solvers by name, with their options checked."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from beambits.core.architectures import ARCHITECTURES, Architecture
from beambits.core.errors import InputError, unknown
from beambits.solver.design import Design, System, as_channel
from beambits.solver.options import DerivedDefault
from beambits.solver.rates.scale import ChannelLevel
from beambits.solver.signature import Bound, SolverFunction, option_names_of

Function = TypeVar("Function", bound=SolverFunction)


class Abilities(NamedTuple):
    """The links that a solver can design."""

    wideband: bool = False
    """It also takes channels of shape (carriers, rx antennas, tx antennas)."""
    digital: bool = False
    """It makes both ends digital, whatever the system says."""
    multiuser: bool = False
    """It keeps separate users apart."""
    architectures: tuple[Architecture, ...] = ARCHITECTURES


_FULL: tuple[Architecture, ...] = ("fully-connected", "analog")

BUILT_IN = {
    "ee": "ee.joint",
    "admm": "paper.admm",
    "admm-printed": "paper.admm_printed",
    "uniform": "paper.admm",
    "digital": "baselines.fixed_bits",
    "brute-force": "paper.brute_force",
    "omp": "baselines.fixed_bits",
    "altmin": "baselines.fixed_bits",
    "covariance": "baselines.fixed_bits",
}
"""The solvers for one user, and the modules that hold them."""

MULTIUSER = {
    "mrt": "multiuser.linear",
    "zf": "multiuser.linear",
    "mmse": "multiuser.linear",
    "ee": "multiuser.efficient",
}
"""The solvers for a system with `users`. They take flat and wideband channels, and any architecture."""

_ABILITIES = {
    "ee": Abilities(wideband=True),
    "admm": Abilities(wideband=True),
    "admm-printed": Abilities(architectures=_FULL),
    "uniform": Abilities(wideband=True),
    "digital": Abilities(wideband=True, digital=True),
    "brute-force": Abilities(architectures=_FULL),
    "omp": Abilities(wideband=True),
    "altmin": Abilities(wideband=True),
    "covariance": Abilities(wideband=True),
}
_RESERVED = ("ee", "admm", "admm-printed", "uniform", "digital", "brute-force", "omp", "altmin")
"""The names of the first release. Programs may have registered any other, so theirs replaces a later built-in."""

_added: dict[str, tuple[SolverFunction, Abilities]] = {}


def solver_names() -> list[str]:
    """The built-in solvers, then those registered."""
    return list({**BUILT_IN, **MULTIUSER, **_added})


def register_solver(
    name: str, *, wideband: bool = False, digital: bool = False, multiuser: bool = False
) -> Callable[[Function], Function]:
    """A decorator that lets flowgraph files and the command line name a function as their solver.

    - `wideband`: the function also takes channels of shape (carriers, rx antennas, tx antennas).
    - `digital`: it makes both ends digital, so every antenna gets a chain, as with the solver `digital`.
    - `multiuser`: it also serves a system with `users`.

    Any solver may serve any architecture: it reads `system.tx_architecture` and `system.rx_architecture`,
    and names them in its `Design`.
    """
    if canonical(name) in _RESERVED:
        raise InputError(f"solver {name!r} is built in; choose another name")

    def add(function: Function) -> Function:
        _added[canonical(name)] = (function, abilities := Abilities(wideband, digital, multiuser))
        with suppress(AttributeError):  # So that the function itself can be passed in place of its name.
            function.abilities = abilities  # type: ignore[attr-defined]
        return function

    return add


def canonical(name: str) -> str:
    return str(name).strip().lower().replace("_", "-")


def _forms(solver: str | SolverFunction) -> list[tuple[SolverFunction, Abilities]]:
    """The functions behind a solver. `ee` has one for a single user and another for several."""
    if callable(solver):
        name = canonical(getattr(solver, "__name__", ""))
        module = getattr(solver, "__module__", "")
        built_in = _forms(name) if name in {**BUILT_IN, **MULTIUSER} and module.startswith("beambits.") else []
        marked = [form for form in built_in if form[0] is solver]
        return marked or [(solver, getattr(solver, "abilities", Abilities()))]
    key = canonical(solver)
    if key not in solver_names():
        raise InputError(unknown("solver", solver, solver_names()))
    if key in _added:
        return [_added[key]]
    forms = []
    for table, abilities in ((BUILT_IN, _ABILITIES.get(key)), (MULTIUSER, Abilities(wideband=True, multiuser=True))):
        if key in table and abilities:
            forms.append((getattr(import_module(f"beambits.solver.{table[key]}"), key.replace("-", "_")), abilities))
    return forms


def option_names(name: str) -> list[str]:
    return list(dict.fromkeys(option for function, _ in _forms(name) for option in option_names_of(function)))


class _Fit(NamedTuple):
    """A system and what `Solver.fitted` made of it. A run asks for the same one in every frame."""

    given: System
    shape: tuple[int, ...]
    fitted: System


class Solver:
    """A solver function with its options checked and bound. Call it with a channel and a `System`.

    The function takes `h`, or `h` and `system`, and returns a `Design`. Its further parameters are its
    options, checked by their annotations. One named `previous` gets the last frame's design, or None.
    """

    def __init__(self, solver: str | Callable[..., Design], /, **options: Any) -> None:
        self.name = getattr(solver, "__name__", type(solver).__name__) if callable(solver) else canonical(solver)
        self._forms: list[tuple[Bound | InputError, Abilities]] = []
        for function, abilities in _forms(solver):
            try:
                self._forms.append((Bound(function, options), abilities))
            except InputError as error:
                self._forms.append((error.under(label=f"solver {self.name}"), abilities))
        bound, abilities = next((form for form in self._forms if isinstance(form[0], Bound)), self._forms[0])
        if isinstance(bound, InputError):
            raise bound
        self._last: _Fit | None = None
        self.function = bound.function
        self.options = bound.given
        """The options that were given, as checked."""
        self.digital = abilities.digital
        """It gives every antenna a chain, whatever the system's chain counts."""
        self.wideband = abilities.wideband
        """It takes channels with a first axis of carriers."""
        self.sequential = bound.takes_previous and bool(bound.with_defaults.get("warm_start", True))
        """Each frame's design depends on the one before."""
        key = canonical(self.name)
        in_paper_model = key == "brute-force" or (key == "admm" and self.options.get("model") == "paper")
        self.level = ChannelLevel() if in_paper_model else None
        """Set if the designs depend on the channel's scale. It warns, once, when that is far from unit power."""

    def all_options(self, system: System) -> dict[str, object]:
        """Every option with the value that it has for this system, defaults included."""
        options = dict(self._form(system)[0].with_defaults)
        for name, geometry in (("tx_rows", system.tx_geometry), ("rx_rows", system.rx_geometry)):
            if isinstance(options.get(name), DerivedDefault):
                options[name] = geometry.rows if geometry else 1
        return options

    def fitted(self, system: System, channel_shape: tuple[int, ...]) -> System:
        """The system as the function will get it. It refuses a link that this solver cannot design."""
        abilities = self._form(system)[1]
        if len(channel_shape) == 3 and not abilities.wideband:
            raise InputError(
                f"solver {self.name} designs for flat channels, and this one has {channel_shape[0]} carriers; "
                f"choose from {_listed(lambda other: other.wideband)}, or register yours with wideband=True"
            )
        if abilities.digital and not system.tx_architecture == system.rx_architecture == "digital":
            system = replace(system, tx_architecture="digital", rx_architecture="digital")
        for kind in (system.tx_architecture, system.rx_architecture):
            if kind not in abilities.architectures:
                able = _listed(lambda other, kind=kind: kind in other.architectures and not other.digital)  # type: ignore[misc]
                raise InputError(f"solver {self.name} cannot design a {kind} array; choose from {able}")
        return system.fitted(channel_shape)

    def __call__(self, h: ArrayLike, system: System, previous: Design | None = None) -> Design:
        if not isinstance(system, System):
            raise InputError(f"the second argument must be a beambits.System, not {type(system).__name__}")
        channel = as_channel(h, "the channel")
        if not (self._last and self._last.given is system and self._last.shape == channel.shape):
            self._last = _Fit(system, channel.shape, self.fitted(system, channel.shape))
        fitted = self._last.fitted
        if self.level:
            self.level.add(channel).warn_once(f"solver {self.name}")
        if previous and fitted.streams < system.streams:
            previous = _with_streams(previous, fitted.streams)
        design = self._checked(self._form(system)[0](channel, fitted, previous), fitted, channel.shape)
        return design if fitted.streams == system.streams else _with_streams(design, system.streams)

    def _form(self, system: System) -> tuple[Bound, Abilities]:
        suited = [form for form in self._forms if form[1].multiuser] if system.users else self._forms
        if not suited:
            raise InputError(
                f"solver {self.name} lets the antennas of both ends cooperate, which separate users cannot; "
                f"choose from {', '.join(MULTIUSER)}, or register yours with multiuser=True"
            )
        bound, abilities = suited[0]
        if isinstance(bound, InputError):
            raise bound
        return bound, abilities

    def _checked(self, design: Design, system: System, channel_shape: tuple[int, ...]) -> Design:
        """Refuse a design for another link than the one asked for."""
        if not isinstance(design, Design):
            raise InputError(f"solver {self.name} returned {type(design).__name__}, not a Design")
        rx, tx = channel_shape[-2:]
        shapes = (design.f_rf.shape, design.w_rf.shape, design.f_bb.shape[-1])
        if shapes != (due := ((tx, system.tx_chains), (rx, system.rx_chains), system.streams)):
            hint = "; register a digital solver with digital=True" * design.digital
            raise InputError(
                f"solver {self.name} returned f_rf, w_rf and streams of {shapes} where {due} was due{hint}"
            )
        if design.channel_shape != channel_shape:
            raise InputError(
                f"solver {self.name} returned f_bb of shape {design.f_bb.shape} for a channel of shape {channel_shape}"
            )
        found, asked = (
            (design.tx_architecture, design.rx_architecture),
            (system.tx_architecture, system.rx_architecture),
        )
        if found == asked or (design.digital and set(asked) == {"fully-connected"}):
            return design
        for end, got, wanted, chains in zip(("tx", "rx"), found, asked, (due[0][1], due[1][1]), strict=True):
            # With one chain, all the architectures that have phase shifters are the same hardware.
            if got != wanted and (chains > 1 or "digital" in (got, wanted)):
                raise InputError(
                    f"solver {self.name} returned a design whose {end}_architecture is {got}, not {wanted}"
                )
        return replace(design, tx_architecture=asked[0], rx_architecture=asked[1])


def _listed(able: Callable[[Abilities], bool]) -> str:
    return ", ".join(name for name, abilities in _ABILITIES.items() if able(abilities))


def _with_streams(design: Design, streams: int) -> Design:
    """With the last streams dropped, or with unused ones added."""
    padding = [(0, 0)] * (design.f_bb.ndim - 1) + [(0, streams)]
    f_bb, w_bb = (np.pad(matrix, padding)[..., :streams] for matrix in (design.f_bb, design.w_bb))
    modulation = design.modulation and (*design.modulation, *["off"] * streams)[:streams]
    return replace(design, f_bb=f_bb, w_bb=w_bb, modulation=modulation)


def solve(h: ArrayLike, system: System, solver: str | Callable[..., Design] = "ee", **options: Any) -> Design:
    """Design the link for one channel of shape (rx antennas, tx antennas), or with a first axis of carriers.

    >>> solve([[1, 1j]], System(tx_chains=1, rx_chains=1, streams=1, snr_db=10), "uniform", bits=3).dac_bits
    array([3])

    For many channels, make a `Solver` once.
    """
    return Solver(solver, **options)(h, system)
