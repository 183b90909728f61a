"""A parameter that is a small table of numbers, such as a data sheet's curve: written in place, or in a text file."""

import csv
import re
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import PlainValidator

from beambits.core.arrays import Reals
from beambits.core.errors import InputError
from beambits.core.text import read_text

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


def _rows_or_path(value: object) -> Reals | Path | None:
    if value is None or isinstance(value, str | Path):
        return None if value is None else Path(value).expanduser().absolute()
    try:
        rows = np.asarray(value)
        rows = rows.astype(float) if rows.dtype.kind in "iufU" else np.empty(0)
    except ValueError:
        rows = np.empty(0)
    if rows.ndim not in (1, 2) or not rows.size or not np.isfinite(rows).all():
        raise ValueError("should be a list of equally long rows of real numbers, or the path of a text file")
    rows = np.atleast_2d(rows)
    rows.flags.writeable = False  # An edit in place would go unnoticed; assigning a new table does not.
    return rows


NumberTable = Annotated[Reals | Path | None, PlainValidator(_rows_or_path)]


def rows_of(table: Reals | Path, parameter: str) -> Reals:
    """The numbers of a `NumberTable`, (rows, columns)."""
    try:
        return _read(table) if isinstance(table, Path) else table
    except InputError as error:
        raise InputError(str(error), (parameter,)) from None
    except csv.Error as error:
        raise InputError(f"{table}: {error}", (parameter,)) from None


def _cells(line: str, delimiter: str) -> list[str]:
    parts = line.split() if delimiter == " " else next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    cells = [cell.strip().strip("\"'") for cell in parts]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _numbers_in(cells: list[str]) -> int:
    """How many there are, if all cells are numbers."""
    return len(cells) * all(map(_NUMBER.fullmatch, cells))


def _read(path: Path) -> Reals:
    """Cells are parted by semicolons, tabs, commas or spaces. Comments, and headings above the numbers, are skipped."""
    lines = [re.sub(r"(^|\s)[#%!].*", "", line).replace("−", "-") for line in read_text(path).split("\n")]
    # The delimiter is the one that turns the most lines into numbers, and the comma on a tie.
    delimiter = max(",;\t ", key=lambda mark: sum(bool(_numbers_in(_cells(line, mark))) for line in lines[:200]))
    rows: dict[int, list[str]] = {}
    for number, line in enumerate(lines, 1):
        cells = _cells(line, delimiter)
        if cells and (rows or _numbers_in(cells[:1]) or _numbers_in(cells[1:])):
            rows[number] = cells
    if not rows:
        raise InputError(f"{path}: holds no rows of numbers")
    width = len(next(iter(rows.values())))
    commas = [cell for cells in rows.values() for cell in cells if "," in cell]
    decimal_comma = not all(map(_GROUPED.fullmatch, commas)) and not any("." in "".join(row) for row in rows.values())
    for number, cells in rows.items():
        for cell in cells:
            if not _NUMBER.fullmatch(cell) or not np.isfinite(float(cell.replace(",", "."))):
                raise InputError(f"{path}:{number}: {cell!r} is not a number")
            if "," in cell and not decimal_comma:
                raise InputError(f"{path}:{number}: {cell!r} could mean two things; write it without a comma")
        if len(cells) != width:
            raise InputError(f"{path}:{number}: has {len(cells)} numbers where the first row has {width}")
    return np.array([[float(cell.replace(",", ".")) for cell in cells] for cells in rows.values()])
