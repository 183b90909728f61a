"""The unbiased LMMSE equalizer."""

from beambits.core.arrays import Matrix
from beambits.core.compiled.jit import kernel
from beambits.core.compiled.linalg import adjoint, cholesky, product, solve


@kernel
def equalizer(front: Matrix, gain: Matrix, covariance: Matrix) -> Matrix:
    """Rows that estimate each symbol from front·x with least error, scaled to unit gain.

    For x = gain · symbols + rest with that `covariance`, and A = front · gain, they are
    Aᴴ · (front · covariance · frontᴴ)⁻¹ · front, each divided by its own bias. `front` and the result are
    (streams, chains).
    """
    seen = product(front, gain)
    weights = solve(cholesky(product(product(front, covariance), adjoint(front)), 1e-12), seen)
    rows = product(adjoint(weights), front)
    for stream in range(len(rows)):
        bias = 0.0
        for k in range(len(seen)):
            bias += (weights[k, stream].conjugate() * seen[k, stream]).real
        for chain in range(rows.shape[1]):
            rows[stream, chain] *= 1 / bias if bias > 1e-30 else 0.0
    return rows
