"""A channel in a CSV file: a matrix as it prints, or one entry per row with its indices beside it."""

import math

import numpy as np

from beambits.blocks.io.stored.nodes import Contents, Numbers, Values, in_memory, join, struct_of
from beambits.blocks.io.stored.tables import Row, parse_table
from beambits.blocks.io.stored.variables import imaginary_partner
from beambits.core.errors import InputError


def parse(text: str, name: str) -> Contents:
    header, rows, _ = parse_table(text)
    header = [word.lower() for word in header]
    if not header and len(rows) > 1 and _numbers_the_columns(rows):
        rows = rows[1:]
    # The first column names the rows if it has an empty heading, or if it is all text.
    named = header[:1] == [""] or all(row.numbers[0] is None and row.cells[0] for row in rows)
    columns = range(named, max(len(row.cells) for row in rows))
    values = np.array([[row.number(min(column, len(row.cells) - 1)) for column in columns] for row in rows], complex)
    if header:
        header, values = _join_rails(header[named:], values)
    if {"rx", "tx"} <= set(header):
        return Contents("text", struct_of({name: _from_entries(header, values)}))
    return Contents("text", struct_of({name: in_memory(values if values.imag.any() else values.real)}))


def _numbers_the_columns(rows: list[Row]) -> bool:
    """pandas heads the columns 0, 1, 2, …, which is no row of a matrix of fractions."""
    counting = rows[0].cells == [str(n) for n in range(len(rows[0].cells))]
    return counting and not any(cell.lstrip("-").isdigit() for row in rows[1:] for cell in row.cells)


def _join_rails(header: list[str], values: Values) -> tuple[list[str], Values]:
    """Columns such as re1 and im1 become one."""
    pairs = {n: header.index(other) for n, word in enumerate(header) if (other := imaginary_partner(word, header))}
    kept = [n for n in range(len(header)) if n not in pairs.values()]
    columns = [join(values[:, n].real, values[:, pairs[n]].real) if n in pairs else values[:, n] for n in kept]
    return [header[n] for n in kept], np.stack(columns, axis=1)


def _from_entries(header: list[str], values: Values) -> Numbers:
    """The last column holds the entries. Each other one is an axis, in the order of its values."""
    *labels, last = header
    if last in ("rx", "tx") or values[:, :-1].imag.any():
        raise InputError("with columns rx and tx, the entries must come last: in one column, or as real and imag")
    axes = [np.unique(column.real, return_inverse=True) for column in values.T[:-1]]
    shape = tuple(len(levels) for levels, _ in axes)
    if math.prod(shape) != len(values) or len(np.unique(values[:, :-1].real, axis=0)) != len(values):
        sizes = " × ".join(f"{size} {label}" for size, label in zip(shape, labels, strict=True))
        raise InputError(f"its {len(values)} rows should give each entry of {sizes} once")
    array = np.zeros(shape, complex)
    array[tuple(places for _, places in axes)] = values[:, -1]
    return in_memory(array, tuple(labels))
