"""The baseband combiner and its equalizer."""

import numpy as np

from beambits.blocks.baseband.equalizer import equalizer
from beambits.blocks.contract.burst import Burst
from beambits.blocks.contract.linear import Linear
from beambits.blocks.contract.product import Transfer
from beambits.blocks.contract.roles import CombinerRole, LinkPlan
from beambits.blocks.contract.sizes import matrix_width
from beambits.blocks.contract.statistics import decompose
from beambits.core.arrays import Matrix
from beambits.core.compiled.linalg import conjugate_transpose
from beambits.core.errors import InputError
from beambits.core.parameters import ComplexMatrix, Width, param


class Combiner(Linear, CombinerRole, type="combiner"):
    """The baseband combiner, y = W_BBᴴ · x: one row per RF chain in, streams out.

    With `equalize`, an unbiased LMMSE stage follows W_BB, so that each stream comes out at unit gain and
    can be sliced. Training fits it to the Bussgang model of the whole path from the symbols, as measured on
    a burst. Used alone, such a combiner needs `train(received, symbols)` first. With `users`, the equalizer
    only scales and turns each stream, so that it removes no interference.

    >>> Combiner(matrix=[[1], [1j]])([[1], [1j]])
    array([[2.+0.j]], dtype=complex64)
    """

    matrix: ComplexMatrix | None = param(None, "W_BB, (chains, streams); a training stage sets it")
    streams: Width | None = param(None, "Number of streams, if no matrix is given")
    equalize: bool | None = param(None, "Add the equalizer; by default only under a training stage")
    users: bool = param(False, "Each stream belongs to a separate user; implied by `training.users`")

    _link_has_users = False

    def shape(self, chains: int) -> tuple[int, ...]:
        return (matrix_width(self, "matrix", "streams", chains, input_axis=0),)

    def join_link(self, plan: LinkPlan) -> None:
        self.hand_over("matrix")
        self._link_has_users = bool(plan.users)
        self.set_unchecked(streams=self.given_parameters.get("streams") or plan.streams)

    def set_combiner(self, w_bb: Matrix) -> None:
        self.set_unchecked(matrix=w_bb)

    def combiner_in_use(self) -> Matrix:
        return conjugate_transpose(np.asarray(self.transfer.matrix))

    def apply_parameters(self) -> None:
        assert self.matrix is not None
        self._plain = conjugate_transpose(self.matrix)
        self.transfer = Transfer(self._plain)

    def can_learn(self) -> bool:
        return bool(self.handed_over) if self.equalize is None else self.equalize

    def has_learned(self) -> bool:
        return self.transfer.matrix is not self._plain

    def learn_from(self, burst: Burst) -> None:
        if burst.symbol_planes is None or burst.symbol_planes.shape[1] != len(self._plain):
            raise InputError(
                f"{self.name!r} can equalize only with the {len(self._plain)} streams of symbols known: from the one "
                "symbol_source that it hears at the symbol rate and its meter follows, or from train(received, symbols)"
            )
        if self.users or self._link_has_users:
            gains = np.einsum("sc,cs->s", self._plain, decompose(*burst, whole=False)[0])
            self.transfer = Transfer(self._plain / np.where(abs(gains) > 1e-30, gains, np.inf)[:, None])
        else:
            self.transfer = Transfer(equalizer(self._plain, *decompose(*burst)))
