"""Dictionaries of array responses."""

import math
from functools import lru_cache

import numpy as np

from beambits.core.arrays import Matrix
from beambits.core.errors import InputError


@lru_cache(maxsize=16)
def steering_grid(antennas: int, rows: int, oversampling: int) -> Matrix:
    """Responses of a line, or of a plane with `rows` rows, at evenly spaced spatial frequencies.

    The columns cover a whole period along each axis, so they serve any spacing of the elements.
    """
    if antennas % rows:
        raise InputError(f"{antennas} antennas do not fill {rows} rows")

    def line(size: int) -> Matrix:
        points = size * oversampling if size > 1 else 1
        return np.exp(1j * math.tau * np.outer(np.arange(size), np.arange(points)) / points)

    return np.kron(line(rows), line(antennas // rows)).astype(complex)
