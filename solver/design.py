"""What a solver is asked for, and what it returns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from beambits.core.arrays import Matrix
from beambits.core.compiled.jit import kernel
from beambits.core.errors import InputError
from beambits.core.parameters import Decibels, PhaseBits, Width
from beambits.core.phases import snap
from beambits.core.quantizers import MAX_BITS
from beambits.core.validation import Settings, validate
from beambits.solver.power import PowerModel

MATRICES = ("f_rf", "f_bb", "w_rf", "w_bb")
ARRAYS = ("f_rf", "f_bb", "dac_bits", "w_rf", "w_bb", "adc_bits")


class _Sizes(Settings):
    tx_chains: Width
    rx_chains: Width
    streams: Width
    snr_db: Decibels
    power: PowerModel
    tx_phase_bits: PhaseBits | None
    rx_phase_bits: PhaseBits | None


@dataclass(frozen=True, kw_only=True)
class System:
    """All that a solver knows besides the channel. The antenna counts are the channel's shape."""

    tx_chains: int
    rx_chains: int
    streams: int
    snr_db: float
    """1 / noise variance per receive antenna, for 1 W radiated."""
    power: PowerModel = field(default_factory=PowerModel)
    tx_phase_bits: int | None = None
    """Resolution of the phase shifters; None is continuous."""
    rx_phase_bits: int | None = None

    def __post_init__(self) -> None:
        vars(self).update(vars(validate(_Sizes, vars(self))))
        for end, chains in (("tx", self.tx_chains), ("rx", self.rx_chains)):
            if self.streams > chains:
                raise InputError(f"streams ({self.streams}) cannot exceed {end}_chains ({chains})")

    @property
    def noise(self) -> float:
        return float(10 ** (-self.snr_db / 10))


@dataclass(frozen=True, eq=False)
class Design:
    """Beamformers and converter bits for one frame.

    The link radiates F_RF·Q(F_BB·x), scaled to 1 W, and receives W_BBᴴ·Q(W_RFᴴ·y). A chain with 0 bits is
    off, and a stream whose column of F_BB reaches no live chain is unused.
    """

    f_rf: Matrix
    """F_RF, (tx antennas, tx chains), of unit modulus."""
    f_bb: Matrix
    """F_BB, (tx chains, streams)."""
    dac_bits: NDArray[np.int64]
    w_rf: Matrix
    """W_RF, (rx antennas, rx chains), of unit modulus."""
    w_bb: Matrix
    """W_BB, (rx chains, streams)."""
    adc_bits: NDArray[np.int64]
    digital: bool = False
    """A chain behind each antenna and no phase shifters: F_RF and W_RF are identities."""
    unmet: tuple[str, ...] = ()
    """One sentence for each constraint that the solver could not meet."""
    info: Mapping[str, Any] = field(default_factory=dict)
    """What else the solver has to tell, such as a convergence trace."""

    def __post_init__(self) -> None:
        for name in MATRICES:
            vars(self)[name] = as_matrix(getattr(self, name), name)
        for analog, baseband, bits in (ARRAYS[:3], ARRAYS[3:]):
            weights, mixer = getattr(self, analog), getattr(self, baseband)
            if mixer.shape != (weights.shape[1], self.f_bb.shape[1]):
                raise InputError(
                    f"{baseband} has shape {mixer.shape}; {analog} and f_bb call for "
                    f"{(weights.shape[1], self.f_bb.shape[1])}"
                )
            if self.digital and not np.array_equal(weights, np.eye(len(weights))):
                raise InputError(f"{analog} of a digital design must be an identity matrix")
            if not self.digital and abs(abs(weights) - 1).max() > 1e-4:
                raise InputError(f"{analog} is not of unit modulus, so phase shifters cannot make it")
            vars(self)[bits] = _as_bits(getattr(self, bits), len(mixer), bits)

    @property
    def used_streams(self) -> NDArray[np.bool_]:
        return _reached(self.f_bb, self.dac_bits)

    def on_grids(self, tx_phase_bits: int | None, rx_phase_bits: int | None) -> "Design":
        """With the phases that shifters of these resolutions really apply."""
        if self.digital or not (tx_phase_bits or rx_phase_bits):
            return self
        return self._with(f_rf=snap(self.f_rf, tx_phase_bits), w_rf=snap(self.w_rf, rx_phase_bits))

    def _with(self, **arrays: Any) -> "Design":
        """A copy with arrays that are already known to be valid."""
        copy = object.__new__(Design)
        vars(copy).update(vars(self), **arrays)
        return copy


@kernel
def _reached(f_bb: Matrix, bits: NDArray[np.int64]) -> NDArray[np.bool_]:
    used = np.zeros(f_bb.shape[1], np.bool_)
    for chain in range(len(bits)):
        for stream in range(len(used)):
            used[stream] |= bits[chain] > 0 and f_bb[chain, stream] != 0
    return used


def as_matrix(value: ArrayLike, name: str) -> Matrix:
    try:
        matrix = np.array(value, complex, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a matrix of numbers") from None
    if matrix.ndim != 2 or not matrix.size:
        raise InputError(f"{name} must be a matrix, not an array of shape {matrix.shape}")
    if not math.isfinite(np.vdot(matrix, matrix).real):
        raise InputError(f"{name} holds NaN or infinity")
    return matrix


def _as_bits(value: ArrayLike, chains: int, name: str) -> NDArray[np.int64]:
    bits = np.asarray(value).tolist()
    bits = bits if isinstance(bits, list) else [bits] * chains
    if len(bits) != chains or not all(map(range(MAX_BITS + 1).__contains__, bits)):
        raise InputError(f"{name} must be {chains} whole numbers from 0 to {MAX_BITS}, not {bits}")
    return np.array(bits, np.int64)
