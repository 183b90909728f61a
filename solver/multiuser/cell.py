"""An array and its users, written so that the downlink and the uplink look alike."""

from typing import NamedTuple

import numpy as np

from beambits.core.arrays import Matrix, Reals
from beambits.core.errors import InputError
from beambits.core.matrices import hermitian, side_by_side
from beambits.core.phases import snap
from beambits.core.quantizers import IDEAL, optimal_quantizer
from beambits.solver.design import Design
from beambits.solver.system import End, System
from beambits.solver.water_filling import phases_of


class Cell(NamedTuple):
    """The link as the array's chains see it, with the analog beams fixed."""

    h: Matrix
    """The channel as it was given."""
    system: System
    array: End
    analog: Matrix
    """F_RF in the downlink and W_RF in the uplink, (antennas, chains)."""
    gains: Matrix
    """G, (carriers, chains, users): W_RFᴴ·H in the uplink, and (H·F_RF)ᴴ in the downlink."""
    gram: Matrix
    """Γ = analogᴴ·analog, which weighs both the radiated power and the received noise."""

    @property
    def downlink(self) -> bool:
        return self.system.users == "downlink"

    @property
    def users(self) -> int:
        return self.gains.shape[2]

    def design(self, beams: Matrix, array_bits: Reals, user_bits: Reals) -> Design:
        """The design whose baseband acts as `beams`, (carriers, chains, users), once the converters' gains count."""
        live = (array_bits > 0)[:, None]
        if not self.gains.any():  # In an outage the symbols are sent all the same, so that their errors count.
            beams = np.ones_like(self.gains)
        baseband = beams * live / np.where(live, 1 - distortion_shares(array_bits)[:, None], 1.0)
        size = np.linalg.norm(self.analog @ baseband, axis=(1, 2) if self.downlink else 1)
        size = np.sqrt(np.mean(size**2)) if self.downlink else size[:, None, :]
        baseband = baseband / np.where(size > 0, size, 1.0)
        scales = np.ones(self.users) if self.downlink else (1 - distortion_shares(user_bits)) ** -0.5
        own = np.broadcast_to(np.diag(scales).astype(complex), (len(baseband), self.users, self.users))
        if self.h.ndim == 2:
            baseband, own = baseband[0], own[0]
        array, users = (self.analog, baseband, array_bits), (np.eye(self.users, dtype=complex), own, user_bits)
        (f_rf, f_bb, dac_bits), (w_rf, w_bb, adc_bits) = (array, users) if self.downlink else (users, array)
        tx, rx = self.system.tx_architecture, self.system.rx_architecture
        return Design(f_rf, f_bb, dac_bits, w_rf, w_bb, adc_bits, tx_architecture=tx, rx_architecture=rx)


def make_cell(h: Matrix, system: System) -> Cell:
    """Point the analog beams, for a channel of shape (rx, tx) or (carriers, rx, tx)."""
    if not system.users:
        raise InputError("this solver serves several users; set users to downlink or uplink")
    channels = h.reshape(-1, *h.shape[-2:])
    channels = hermitian(channels) if system.users == "downlink" else channels
    if system.streams != channels.shape[2]:
        raise InputError(f"each user has one stream, but there are {system.streams} for {channels.shape[2]} users")
    array = system.ends(h.shape)[system.users == "uplink"]
    if array.architecture == "digital":
        identity = np.eye(array.antennas, dtype=complex)
        return Cell(h, system, array, identity, channels, identity)
    analog = _analog_beams(array, channels)
    # Beams may coincide, as in an outage. The ridge keeps Γ invertible.
    gram = hermitian(analog) @ analog + 1e-9 * array.antennas * np.eye(array.chains)
    return Cell(h, system, array, analog, hermitian(analog) @ channels, gram)


def distortion_shares(bits: Reals) -> Reals:
    """ρ of each converter: 1 if it is off, and 0 if it is ideal."""
    return np.array([0.0 if b == IDEAL else optimal_quantizer(int(b)).mse if b else 1.0 for b in bits.tolist()])


def _analog_beams(array: End, channels: Matrix) -> Matrix:
    """Chain k takes the phases of user k's channel. A further chain takes those of what the earlier ones miss.

    `channels` is (carriers, antennas, users). In a sub-connected array the groups serve the users in turn.
    """
    users, wired = channels.shape[2], array.connections
    strengths = np.linalg.norm(channels, axis=(0, 1))
    missed = side_by_side(channels / np.where(strengths > 0, strengths, 1.0))
    analog = np.zeros(wired.shape, complex)
    for chain, rows in enumerate(wired.T):
        if chain < users or array.architecture == "sub-connected":
            target = channels[:, rows, chain % users].T
        else:
            target = missed - analog[:, :chain] @ np.linalg.lstsq(analog[:, :chain], missed)[0]
        direction = np.linalg.svd(target, full_matrices=False)[0][:, :1]
        analog[rows, chain] = snap(phases_of(direction), array.phase_bits)[:, 0]
    return analog
