"""A nonlinear precoder for 1-bit DACs."""

import numpy as np

from beambits.blocks.baseband.splitting import squid_signs
from beambits.blocks.contract.roles import KnownLink, LinkPlan, PrecoderRole
from beambits.core.arrays import Matrix, Planes
from beambits.core.errors import InputError
from beambits.core.parameters import ComplexMatrix, Decibels, Positive, Width, param
from beambits.core.validation import Whole


class Squid(PrecoderRole, type="squid"):
    """SQUID, a precoder for a digital array of 1-bit DACs: one stream for each user in, ±1 ± j for each antenna out.

    For each vector s of symbols it looks for the signs that bring H·x closest to s at the K users, with their
    noise counted. It relaxes that search to the convex problem min ‖s − H·b‖² + 2·K·N·σ²·‖b‖∞² for N antennas,
    solves it by Douglas-Rachford splitting, and sends the signs of b. The method is that of Jacobsson, Durisi,
    Coldrey, Goldstein and Studer, "Quantized precoding for massive MU-MIMO" (2017).

    >>> Squid(channel=[[1, 1j]], snr_db=10)([[1 + 1j]]).ravel()
    array([1.+1.j, 1.-1.j], dtype=complex64)
    """

    channel: ComplexMatrix | None = param(None, "H, (users, antennas); a training stage sets it")
    snr_db: Decibels | None = param(None, "1 / noise variance per user, for 1 W radiated; a training stage sets it")
    chains: Width | None = param(None, "Number of antennas, if no channel is given")
    iterations: Whole = param(
        50, "Rounds of the splitting for each vector; 50 as in the authors' simulator", ge=1, le=1000
    )
    step: Positive = param(1.0, "The splitting's step, for a channel of unit mean power")

    independent_frames = True
    linear = False

    def shape(self, streams: int) -> tuple[int, ...]:
        if self.handed_over:
            assert self.chains
            return (self.chains,)
        if self.channel is None or self.snr_db is None:
            raise InputError("channel and snr_db are required without a training stage")
        users, antennas = self.channel.shape
        if users != streams:
            raise InputError(f"width mismatch: the channel has {users} users, but {streams} streams arrive")
        if self.chains not in (None, antennas):
            raise InputError(f"chains is {self.chains}, but the channel has {antennas} antennas", ("chains",))
        return (antennas,)

    def join_link(self, plan: LinkPlan) -> None:
        if plan.users != "downlink" or plan.tx_architecture != "digital":
            raise InputError("squid precodes for a downlink from a digital array only")
        self.hand_over("channel", "snr_db")
        self.set_unchecked(chains=plan.tx_chains)

    def set_precoder(self, f_bb: Matrix) -> None:
        """The solver's linear precoder is not used."""

    def know_link(self, link: KnownLink) -> None:
        if link.h.ndim != 2:
            raise InputError("squid precodes for a flat channel only, not for OFDM", ("blocks", self.name))
        if set(link.dac_bits) != {1}:
            raise InputError("squid is for 1-bit DACs; set dac_bits to 1", ("blocks", self.name))
        self.set_unchecked(channel=link.h, snr_db=link.snr_db)

    def apply_parameters(self) -> None:
        assert self.channel is not None
        assert self.snr_db is not None
        level = np.mean(abs(self.channel) ** 2) or 1.0
        h, noise = self.channel / np.sqrt(level), 10 ** (-self.snr_db / 10) / level
        rails = np.block([[h.real, -h.imag], [h.imag, h.real]])
        correction = np.linalg.solve(rails @ rails.T + np.eye(len(rails)) / (2 * self.step), rails).T
        self._matrices = [np.ascontiguousarray(matrix, np.float32) for matrix in (-rails, correction)]
        self._weight = float(np.clip(4 * self.step * h.size * noise, 1e-20, 1e20))

    def process_planes(self, inputs: list[Planes], outputs: list[Planes], start: int, count: int) -> None:  # noqa: ARG002
        minus_h, correction = self._matrices
        squid_signs(minus_h, correction, self._weight, self.iterations, inputs[0], outputs[0], count)
