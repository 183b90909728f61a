"""Phase-shifter arrays for both ends of the link."""

import math
from typing import Any

import numpy as np

from beambits.blocks.contract.linear import Linear
from beambits.blocks.contract.sizes import matrix_width
from beambits.blocks.contract.statistics import decompose, power_behind
from beambits.core.arrays import Matrix, Planes
from beambits.core.compiled.linalg import conjugate_transpose
from beambits.core.errors import InputError
from beambits.core.parameters import PhaseBits, Positive, RealMatrix, Width, param
from beambits.core.phases import snap


class _PhaseShifters(Linear):
    phases: RealMatrix | None = param(None, "Radians, (antennas, chains); a training stage sets them")
    bits: PhaseBits | None = param(None, "Resolution of each shifter; continuous if not given")

    _steering: Matrix | None = None  # The training stage's weights, already on the shifters' grid.
    _digital: bool = False
    _bypassed: bool = False  # The chains pass through: the array is digital, or a radio does the steering.

    def _idle(self) -> dict[str, str]:
        return {"bits": "on a digital array"} if self._digital else {}

    def _weights(self) -> Matrix | None:
        if self._driven:
            return self._steering
        assert self.phases is not None
        return snap(np.exp(1j * self.phases), self.bits)


class TxPhaseShifters(_PhaseShifters, type="tx_phase_shifters"):
    """The transmit array, y = g · F_RF · x: chains in, antennas out.

    With `power`, training sets g so that the antennas radiate that much, quantization noise included, for
    the signal that really arrives. Otherwise g is 1. It measures `radiated_power` from the samples.

    >>> TxPhaseShifters(phases=[[0], [0]])([[3]]).ravel()
    array([3.+0.j, 3.+0.j], dtype=complex64)
    """

    antennas: Width | None = param(None, "Number of antennas, if no phases are given")
    power: Positive | None = param(None, "Radiated watts; a training stage sets 1")

    _metered = True
    _gain: float | None = None

    def shape(self, chains: int) -> tuple[int, ...]:
        antennas = matrix_width(self, "phases", "antennas", chains, input_axis=1)
        if chains > antennas:
            raise InputError(f"chains ({chains}) cannot exceed antennas ({antennas})", ("antennas",))
        return (chains if self._bypassed else antennas,)

    def start(self) -> None:
        self._energy, self._samples = 0.0, 0

    def measure(self) -> dict[str, Any]:
        steered_elsewhere = self._bypassed and self._unscaled is not None
        return {"radiated_power": self._energy / self._samples} if self._samples and not steered_elsewhere else {}

    def _prepare(self) -> None:
        self._unscaled = self._weights()
        self._matrix = None if self._bypassed else self._unscaled
        self._gain = None

    def _forget(self) -> None:
        self._stale = True

    def _trainable(self) -> bool:
        return self.power is not None

    def _untrained(self) -> bool:
        return self._trainable() and not self._gain

    def _train(self, x: Planes, symbols: Planes | None, count: int) -> None:
        assert self.power is not None
        weights = self._unscaled
        _, covariance = decompose(x, symbols, count, whole=weights is not None)
        radiated = covariance.trace().real if weights is None else power_behind(weights, covariance)
        if weights is None or self._bypassed:
            weights = np.eye(x.shape[1], dtype=complex)
        self._gain = math.sqrt(self.power / radiated) if radiated > 0 else 0.0
        self._matrix = weights * self._gain


class RxPhaseShifters(_PhaseShifters, type="rx_phase_shifters"):
    """The receive array, y = W_RFᴴ · x: antennas in, chains out.

    >>> RxPhaseShifters(phases=[[0], [0]])([[1], [2]])
    array([[3.+0.j]], dtype=complex64)
    """

    chains: Width | None = param(None, "Number of receive chains, if no phases are given")

    def shape(self, antennas: int) -> tuple[int, ...]:
        if self._bypassed:
            return (antennas,)
        chains = matrix_width(self, "phases", "chains", antennas, input_axis=0)
        if chains > antennas:
            raise InputError(f"chains ({chains}) cannot exceed antennas ({antennas})", ("chains",))
        return (chains,)

    def _prepare(self) -> None:
        weights = self._weights()
        self._matrix = None if weights is None or self._bypassed else conjugate_transpose(weights)
