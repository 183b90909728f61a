"""Where an array's elements lie."""

from typing import NamedTuple


class ArrayGeometry(NamedTuple):
    """A rectangular grid of elements, numbered row by row. A line is one row."""

    rows: int
    columns: int
    spacing: float = 0.5
    """Between neighbours, in wavelengths."""

    @property
    def elements(self) -> int:
        return self.rows * self.columns
