"""The baseband precoder and combiner of an OFDM link, with a matrix for each carrier."""

import numpy as np

from beambits.blocks.contract.block import Block
from beambits.blocks.contract.burst import Burst
from beambits.blocks.contract.roles import CombinerRole, LinkPlan, PrecoderRole
from beambits.blocks.contract.sizes import matrix_width
from beambits.blocks.contract.streams import Stream
from beambits.blocks.ofdm.equalizer import equalize, fit_carriers, scale_alone
from beambits.blocks.ofdm.statistics import CarrierMoments
from beambits.core.arrays import Matrix, Planes
from beambits.core.compiled.carrier_matrices import CarrierMatrices
from beambits.core.errors import InputError
from beambits.core.parameters import ComplexMatrices, Width, param

SPARE_SYMBOLS = 2
"""OFDM symbols that a burst needs beyond the streams. What the fit leaves of them gives the noise."""


class _PerCarrier(Block):
    independent_frames = True
    _product: CarrierMatrices

    def process_planes(self, inputs: list[Planes], outputs: list[Planes], start: int, count: int) -> None:
        self._product.apply(inputs[0], outputs[0], start, count)


class CarrierPrecoder(_PerCarrier, PrecoderRole, type="carrier_precoder"):
    """The baseband precoder ahead of an OFDM modulator: y[t] = F_BB[t mod C] · x[t] for C used carriers.

    >>> CarrierPrecoder(matrix=[[[1]], [[1j]]])([2, 2, 3])
    array([2.+0.j, 0.+2.j, 3.+0.j], dtype=complex64)
    """

    matrix: ComplexMatrices | None = param(None, "F_BB, (used carriers, chains, streams); a training stage sets it")
    chains: Width | None = param(None, "Number of transmit chains, if no matrix is given")

    _chains_follow = False

    def shape(self, streams: int) -> tuple[int, ...]:
        return (matrix_width(self, "matrix", "chains", streams, input_axis=1),)

    def join_link(self, plan: LinkPlan) -> None:
        self.hand_over("matrix")
        self._chains_follow = bool(plan.tx_chains)
        self.set_unchecked(chains=plan.tx_chains or self.given_parameters.get("chains"))

    def unused_parameters(self) -> dict[str, str]:
        return {"chains": "on a digital or analog array"} if self._chains_follow else {}

    def set_precoder(self, f_bb: Matrix) -> None:
        self.set_unchecked(matrix=f_bb)

    def apply_parameters(self) -> None:
        assert self.matrix is not None
        self._product = CarrierMatrices(self.matrix)


class CarrierCombiner(_PerCarrier, CombinerRole, type="carrier_combiner"):
    """The baseband combiner behind an OFDM demodulator: y[t] = W_BB[t mod C]ᴴ · x[t] for C used carriers.

    With `equalize`, an unbiased LMMSE stage follows W_BB on each carrier, as in `combiner`. Without a matrix and
    a training stage, W_BB is the identity and the block is that equalizer alone. Used alone, it needs a matrix,
    and to equalize it needs `train(received, symbols)` first.

    >>> CarrierCombiner(matrix=[[[1]], [[1j]]])([2, 2j, 3])
    array([2.+0.j, 2.+0.j, 3.+0.j], dtype=complex64)
    """

    matrix: ComplexMatrices | None = param(None, "W_BB, (used carriers, chains, streams); a training stage sets it")
    streams: Width | None = param(None, "Number of streams, if no matrix is given")
    equalize: bool | None = param(None, "Add the equalizer; by default only if no matrix is given")

    _predicted: Matrix | None = None
    _users: str | None = None

    def shape(self, chains: int) -> tuple[int, ...]:
        if self.matrix is None and not self.handed_over and self.can_learn():
            return (self.streams or chains,)
        return (matrix_width(self, "matrix", "streams", chains, input_axis=0),)

    def describe_outputs(self, *inputs: Stream) -> tuple[Stream, ...]:
        used_carriers(inputs[0], None if self.matrix is None or self.handed_over else len(self.matrix), "matrix")
        return super().describe_outputs(*inputs)

    def join_link(self, plan: LinkPlan) -> None:
        self.hand_over("matrix")
        self.set_unchecked(streams=self.given_parameters.get("streams") or plan.streams)
        self._users = plan.users

    def set_combiner(self, w_bb: Matrix) -> None:
        self.set_unchecked(matrix=w_bb)

    def expect_gains(self, gains: Matrix | None) -> None:
        """What the design predicts from the symbols to this block, (C, chains, streams), up to a factor per chain."""
        self._predicted = gains

    def combiner_in_use(self) -> Matrix:
        return self._rows.conj().swapaxes(1, 2)

    def apply_parameters(self) -> None:
        stream = self.input_streams[0]
        if self.matrix is None:
            self._plain = np.tile(np.eye(stream.channels, dtype=complex), (used_carriers(stream, None, "matrix"), 1, 1))
        else:
            self._plain = self.matrix.conj().swapaxes(1, 2)
        self._use_rows(self._plain)

    def _use_rows(self, rows: Matrix) -> None:
        """Apply these matrices, (C, streams, chains), in place of W_BBᴴ."""
        self._rows, self._product = rows, CarrierMatrices(rows)

    def can_learn(self) -> bool:
        return bool(self.handed_over) or self.matrix is None if self.equalize is None else self.equalize

    def has_learned(self) -> bool:
        return self._rows is not self._plain

    def learn_from(self, burst: Burst) -> None:
        gain, rest = self._fit(burst)
        # With users, the equalizer only scales and turns each stream, as in `combiner`.
        self._use_rows(scale_alone(self._plain, gain) if self._users else equalize(self._plain, gain, rest))

    def _fit(self, burst: Burst) -> tuple[Matrix, Matrix]:
        """Each carrier's gain from the symbols to the input, and the covariance of the rest."""
        streams, (carriers, _, chains) = self.output_streams[0].channels, self._plain.shape
        if burst.symbol_planes is None or burst.symbol_planes.shape[1] != streams:
            raise InputError(
                f"{self.name!r} can equalize only with the {streams} streams of symbols known: from the one "
                "symbol_source that it hears and its meter follows, or from train(received, symbols)"
            )
        symbols = burst.length // carriers
        if symbols < streams + SPARE_SYMBOLS:
            raise InputError(
                f"{self.name!r} needs {streams + SPARE_SYMBOLS} OFDM symbols to train on, and was given {symbols}"
            )
        moments = CarrierMoments(carriers, streams + chains)
        moments.add(burst.symbol_planes, burst.planes, symbols * carriers)
        return fit_carriers(moments.matrices(), streams, symbols, self._predicted)


def used_carriers(stream: Stream, stated: int | None, parameter: str) -> int:
    """How many carriers the symbols of a stream run through. `parameter` states it where the stream does not."""
    if stream.carriers is None:
        if stated is None:
            raise InputError(f"{parameter} is required unless the input comes from an ofdm_demodulator", (parameter,))
        return stated
    count = len(stream.carriers.used)
    if stream.oversampling != 1 or stream.delay % count or stream.rate != 1:
        raise InputError("the input must be whole OFDM symbols from an ofdm_demodulator")
    if stated not in (None, count):
        raise InputError(f"{parameter} is for {stated} carriers, but the signal uses {count}", (parameter,))
    return count
