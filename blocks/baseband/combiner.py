"""The baseband combiner and its equalizer."""

from beambits.blocks.contract.linear import Linear
from beambits.blocks.contract.sizes import matrix_width
from beambits.blocks.contract.statistics import decompose
from beambits.core.arrays import Matrix, Planes
from beambits.core.compiled.jit import kernel
from beambits.core.compiled.linalg import adjoint, cholesky, conjugate_transpose, product, solve
from beambits.core.errors import InputError
from beambits.core.parameters import ComplexMatrix, Width, param


class Combiner(Linear, type="combiner"):
    """The baseband combiner, y = W_BBᴴ · x: one row per RF chain in, streams out.

    With `equalize`, an unbiased LMMSE stage follows W_BB, so that each stream comes out at unit gain and
    can be sliced. Training fits it to the Bussgang model of the whole path from the symbols, as measured on
    a burst. Used alone, such a combiner needs `train(received, symbols)` first.

    >>> Combiner(matrix=[[1], [1j]])([[1], [1j]])
    array([[2.+0.j]], dtype=complex64)
    """

    matrix: ComplexMatrix | None = param(None, "W_BB, (chains, streams); a training stage sets it")
    streams: Width | None = param(None, "Number of streams, if no matrix is given")
    equalize: bool | None = param(None, "Add the equalizer; by default only under a training stage")

    def shape(self, chains: int) -> tuple[int, ...]:
        return (matrix_width(self, "matrix", "streams", chains, input_axis=0),)

    def _prepare(self) -> None:
        assert self.matrix is not None
        self._plain = self._matrix = conjugate_transpose(self.matrix)

    def _forget(self) -> None:
        self._stale = True

    def _trainable(self) -> bool:
        return bool(self._driven) if self.equalize is None else self.equalize

    def _untrained(self) -> bool:
        return self._trainable() and self._matrix is self._plain

    def _train(self, x: Planes, symbols: Planes | None, count: int) -> None:
        if symbols is None or symbols.shape[1] != len(self._plain):
            raise InputError(
                f"{self.name!r} can equalize only with the {len(self._plain)} streams of symbols known: "
                "from the one symbol_source that it hears and its meter follows, or from train(received, symbols)"
            )
        self._matrix = _equalizer(self._plain, *decompose(x, symbols, count))


@kernel
def _equalizer(front: Matrix, gain: Matrix, covariance: Matrix) -> Matrix:
    """Rows that estimate each symbol from front·x with least error, scaled to unit gain."""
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
