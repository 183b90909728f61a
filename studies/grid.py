"""The values of a study's axis: lists, ranges, and how a table shows them."""

import os
import re
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

from beambits.core.errors import InputError
from beambits.core.units import unit_of
from beambits.core.validation import brief

MAX_POINTS = 10_000

_NUMBER = r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*"
_COLONS = re.compile(rf"{_NUMBER}:(?:{_NUMBER}:)?{_NUMBER}([^\s\d:]*)\s*")
_FORMS = "a list of values, {from, to, step}, or from:step:to"

Cell = int | float | str
"""An axis's value as a table shows it."""


def axis_values(given: object) -> list[Any]:
    """A list as it is, with any `from:step:to` in it spelled out; or the values of a range."""
    if isinstance(given, dict):
        if given.keys() - {"step"} != {"from", "to"}:
            wrong = next((key for key in given if key not in ("from", "to", "step")), None)
            keys = ", ".join(map(str, given)) or "none"
            raise InputError(f"a range has the keys from, to and step, not {keys}", (wrong,) if wrong else ())
        return _range(given["from"], given["to"], given.get("step"))
    if not (given and isinstance(given, list)) and not _colons(given):
        raise InputError(f"needs {_FORMS}, not {brief(given)}")
    return [value for item in (given if isinstance(given, list) else [given]) for value in _colons(item) or [item]]


def _colons(value: object) -> list[Any] | None:
    """MATLAB's `-10:5:20` or `1:8`, which may end in a unit."""
    if not isinstance(value, str) or not (match := _COLONS.fullmatch(value.replace("−", "-"))):
        return None
    first, step, last, unit = match.groups()
    if unit and not unit_of(f"1 {unit}"):
        return None
    return _range(*(f"{number} {unit}".strip() for number in (first, last, step or 1)))


def _range(*given: object) -> list[Any]:
    """From, to and step. With a unit the values keep it, so that the setting can refuse a wrong one."""
    units = [unit for unit in map(unit_of, given) if unit]
    unit = units[0] if units else None
    numbers = []
    for name, value in zip(("from", "to", "step"), given, strict=True):
        bare = 1 if value is None and name == "step" else value
        number = unit.read(bare) if unit and unit_of(bare) == unit else bare
        if isinstance(number, bool) or not re.fullmatch(_NUMBER, str(number)):
            raise InputError(f"{name} should be a number{f' in {unit.wording}' if unit else ''}, not {brief(value)}")
        if unit and number is bare and float(str(bare)) and any(unit.exponents.values()):
            raise InputError(f"{name} needs a unit, like the rest of the range")
        numbers.append(Decimal(str(number)))
    first, last, step = numbers
    if not step or not 0 <= (last - first) / step < MAX_POINTS:
        raise InputError(f"step should lead from {first:g} to {last:g} in fewer than {MAX_POINTS:,} steps")
    values = [float(first + n * step) for n in range(int((last - first) / step) + 1)]
    plain = [int(value) for value in values] if all(value.is_integer() for value in values) else values
    return [f"{value} {unit.base}" for value in plain] if unit else list(plain)


def cells(values: Sequence[object], home: Path) -> list[Cell]:
    """Numbers lose their unit. Paths lose the folders that lead to them, which belong to one machine."""
    outside = [Path(v) for v in values if isinstance(v, str) and (Path(v).is_absolute() or v.startswith("../"))]
    places = [Path(os.path.normpath(home / path)) for path in outside]
    within = all(place.is_relative_to(home) for place in places)
    root = home if within else Path(os.path.commonpath([place.parent for place in places]))
    short = {path: place.relative_to(root).as_posix() for path, place in zip(outside, places, strict=True)}

    def cell(value: object) -> Cell:
        if unit := unit_of(value):
            number = float(str(unit.read(value)))
            return int(number) if number.is_integer() and abs(number) < 2**53 else number
        if isinstance(value, int | float):
            return value
        return short.get(Path(value), value) if isinstance(value, str) else str(_without_folders(value))

    return [cell(value) for value in values]


def _without_folders(value: object) -> object:
    if isinstance(value, dict):
        return {key: _without_folders(item) for key, item in value.items()}
    if isinstance(value, str) and Path(value).is_absolute():
        return "/".join(Path(value).parts[1:][-1:])
    return value
