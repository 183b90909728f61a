"""Water-filling, and the fully digital precoder that it gives."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from beambits.core.arrays import Matrix
from beambits.core.errors import InputError


def water_fill(gains: ArrayLike, total: float = 1.0) -> NDArray[np.float64]:
    """The powers p ≥ 0 of sum `total` that maximize Σ log(1 + gain·p). With no gain, the first takes all.

    >>> water_fill([1.0, 0.5, 0.1], total=3)
    array([2., 1., 0.])
    """
    values = np.asarray(gains, float)
    if values.ndim != 1 or not values.size or not (np.isfinite(values) & (values >= 0)).all() or not total > 0:
        raise InputError("water-filling needs a list of finite gains, none negative, and a total above 0")
    return _fill(values.tolist(), total)


def _fill(listed: list[float], total: float) -> NDArray[np.float64]:
    order = sorted(range(len(listed)), key=lambda i: -listed[i])
    # Floors count from the lowest, or a tiny gain's huge floor would swallow the total in rounding.
    floors = [0.0]
    for i in order[1:]:
        floor = 1 / listed[i] - 1 / listed[order[0]] if listed[i] > 1e-300 else np.inf
        if floor * len(floors) >= total + sum(floors):
            break
        floors.append(floor)
    level, powers = (total + sum(floors)) / len(floors), [0.0] * len(listed)
    for i, floor in zip(order, floors, strict=False):
        powers[i] = level - floor
    return np.array(powers)


def eigenbeams(h: Matrix, streams: int, noise: float) -> tuple[Matrix, Matrix, NDArray[np.float64]]:
    """The strongest left and right singular vectors, and amplitudes water-filled to a power of `streams`."""
    left, values, right = np.linalg.svd(h, full_matrices=False)
    powers = _fill([value * value / (noise * streams) for value in values[:streams].tolist()], streams)
    return left[:, :streams], right[:streams].conj().T, np.sqrt(powers)


def phases_of(matrix: Matrix) -> Matrix:
    """The nearest matrix of unit modulus. Zero goes to 1."""
    return np.ascontiguousarray(np.exp(1j * np.angle(matrix)))
