"""Channel estimates from a beam sweep: `measured` ≈ wᴴ · H · f, for beams in the columns of f and w."""

import math
from typing import NamedTuple

import numpy as np

from beambits.core.arrays import Matrix
from beambits.solver.steering import steering_grid

_OVERSAMPLING = 8
_MAX_PATHS = 40


class _Path(NamedTuple):
    """A ray's columns in the two grids of steering vectors."""

    arrival: int
    departure: int


def least_squares(measured: Matrix, f: Matrix, w: Matrix, variance: float) -> tuple[Matrix, Matrix]:
    """The estimate, and the same without the modes that noise of `variance` per entry could have made.

    It needs beams that span both arrays, and assumes nothing about the channel. A first axis may run over carriers.
    """
    before, after = np.linalg.pinv(w.conj().T), np.linalg.pinv(f)
    h = before @ measured @ after
    deviation = math.sqrt(variance / math.prod(h.shape[-2:])) * np.linalg.norm(before) * np.linalg.norm(after)
    left, values, right = np.linalg.svd(h, full_matrices=False)
    # A noise matrix's singular values end near this edge. A solver would send streams into them.
    values[..., 1:] *= values[..., 1:] > 1.1 * deviation * sum(map(math.sqrt, h.shape[-2:]))
    return h, left * values[..., None, :] @ right


def sparse(measured: Matrix, f: Matrix, w: Matrix, variance: float, tx_rows: int = 1, rx_rows: int = 1) -> Matrix:
    """A few paths on a fine grid of angles, added until what is left could be noise of `variance` per entry.

    This is orthogonal matching pursuit; after each new path, the earlier ones are picked again with the
    others held, which undoes the pull that close rays have on each other. `tx_rows` and `rx_rows` are the
    rows of planar arrays.
    """
    departures, arrivals = (
        steering_grid(len(beams), rows, _OVERSAMPLING if rows == 1 else _OVERSAMPLING // 2)
        for beams, rows in ((f, tx_rows), (w, rx_rows))
    )
    tx_atoms, rx_atoms = f.conj().T @ departures, w.conj().T @ arrivals
    tx_norms, rx_norms = (np.maximum(np.linalg.norm(atoms, axis=0), 1e-9) for atoms in (tx_atoms, rx_atoms))
    tx_atoms, rx_atoms = tx_atoms / tx_norms, rx_atoms / rx_norms
    # The largest of this many independent noise peaks seldom passes the threshold.
    threshold = variance * (math.log(len(f) * len(w)) + 4)

    def strongest(residual: Matrix) -> tuple[_Path, complex]:
        match = rx_atoms.conj().T @ residual @ tx_atoms
        i, j = np.unravel_index(np.argmax(match.real**2 + match.imag**2), match.shape)
        return _Path(int(i), int(j)), match[i, j]

    def pattern(path: _Path) -> Matrix:
        return np.outer(rx_atoms[:, path.arrival], tx_atoms[:, path.departure].conj())

    paths: list[_Path] = []
    gains, residual = np.zeros(0, complex), measured
    for _ in range(min(_MAX_PATHS, max(measured.size // 2, 1))):
        path, gain = strongest(residual)
        if paths and abs(gain) ** 2 <= threshold:
            break
        paths.append(path)
        gains, residual = np.append(gains, gain), residual - gain * pattern(path)
        for k in range(len(paths) - 1):
            residual = residual + gains[k] * pattern(paths[k])
            paths[k], gains[k] = strongest(residual)
            residual = residual - gains[k] * pattern(paths[k])
        patterns = np.stack([pattern(path).ravel() for path in paths], axis=1)
        gains = np.linalg.lstsq(patterns, measured.ravel(), rcond=1e-3)[0]
        residual = measured - (patterns @ gains).reshape(measured.shape)
    rx, tx = np.array(paths).T
    return (arrivals[:, rx] * (gains / (rx_norms[rx] * tx_norms[tx]))) @ departures[:, tx].conj().T
