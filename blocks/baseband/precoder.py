"""The baseband precoder."""

from beambits.blocks.contract.linear import Linear
from beambits.blocks.contract.product import Transfer
from beambits.blocks.contract.roles import LinkPlan, PrecoderRole
from beambits.blocks.contract.sizes import matrix_width
from beambits.core.arrays import Matrix
from beambits.core.parameters import ComplexMatrix, Width, param


class Precoder(Linear, PrecoderRole, type="precoder"):
    """The baseband precoder, y = F_BB · x: streams in, one row per RF chain out.

    >>> Precoder(matrix=[[1], [1j]])([[2]]).ravel()
    array([2.+0.j, 0.+2.j], dtype=complex64)
    """

    matrix: ComplexMatrix | None = param(None, "F_BB, (chains, streams); a training stage sets it")
    chains: Width | None = param(None, "Number of transmit chains, if no matrix is given")

    _chains_follow = False

    def shape(self, streams: int) -> tuple[int, ...]:
        return (matrix_width(self, "matrix", "chains", streams, input_axis=1),)

    def apply_parameters(self) -> None:
        self.transfer = Transfer(self.matrix)

    def join_link(self, plan: LinkPlan) -> None:
        self.hand_over("matrix")
        self._chains_follow = bool(plan.tx_chains)
        self.set_unchecked(chains=plan.tx_chains or self.given_parameters.get("chains"))

    def unused_parameters(self) -> dict[str, str]:
        return {"chains": "on a digital or analog array"} if self._chains_follow else {}

    def set_precoder(self, f_bb: Matrix) -> None:
        self.set_unchecked(matrix=f_bb)
