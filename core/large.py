"""Dense algebra for large matrices, by BLAS and in pieces, so that a signal never waits long for Python.

It mirrors `compiled.linalg`, whose plain loops are quicker only for small matrices.
"""

import numpy as np

from beambits.core.arrays import Matrix, Samples

NARROW = 96
"""The most rows for which compiled loops are used."""

VAST = 1024
"""The most channels for which a measurement is made of every pair."""

_PANEL = 128


def add_gram(z: Samples, gram: Matrix) -> None:
    """Add z·zᴴ to `gram`, (rows, rows), in double precision."""
    for first in range(0, z.shape[1], 1024):
        piece = z[:, first : first + 1024].astype(complex)
        adjoint = piece.conj().T
        for top in range(0, len(z), _PANEL):
            rows = slice(top, top + _PANEL)
            gram[rows, : rows.stop] += piece[rows] @ adjoint[:, : rows.stop]
    for top in range(_PANEL, len(z), _PANEL):
        gram[:top, top : top + _PANEL] = gram[top : top + _PANEL, :top].conj().T
    np.fill_diagonal(gram, gram.diagonal().real)


def product(a: Matrix, b: Matrix) -> Matrix:
    """a · b"""
    return np.vstack([a[top : top + _PANEL] @ b for top in range(0, len(a), _PANEL)])


def cholesky(a: Matrix, tolerance: float) -> Matrix:
    """Lower L with L·Lᴴ = a, for a Hermitian `a` that may be singular.

    A row that the earlier ones explain to within `tolerance` of its own power gets a zero column.
    """
    lower = np.zeros(a.shape, complex)
    for left in range(0, len(a), _PANEL):
        columns = slice(left, left + _PANEL)
        panel = np.asfortranarray(a[left:, columns] - lower[left:, :left] @ lower[columns, :left].conj().T)
        for j in range(panel.shape[1]):
            column = panel[j:, j] - panel[j:, :j] @ panel[j, :j].conj()
            pivot, panel[:, j] = column[0].real, 0
            if pivot > max(tolerance * a[left + j, left + j].real, 0.0) and a[left + j, left + j].real > 0:
                panel[j:, j] = column / np.sqrt(pivot)
        lower[left:, columns] = panel
    return lower


def solve(lower: Matrix, b: Matrix) -> Matrix:
    """x with L·Lᴴ·x = b. The rows that `cholesky` dropped stay zero."""
    from scipy.linalg import cho_solve

    kept = np.flatnonzero(lower.diagonal())
    x, factor = np.zeros(b.shape, complex), np.asfortranarray(lower[np.ix_(kept, kept)])
    for left in range(0, b.shape[1] if len(kept) else 0, _PANEL):
        x[kept, left : left + _PANEL] = cho_solve((factor, True), b[kept, left : left + _PANEL], check_finite=False)
    return x
