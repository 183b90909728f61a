"""The paper's power model."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from math import isfinite
from numbers import Real
from typing import Any

from beambits.core.errors import InputError
from beambits.core.validation import brief


@dataclass(frozen=True, kw_only=True)
class PowerModel:
    """Watts drawn by each part. The defaults are the paper's Table I."""

    radiated: float = 1.0
    """Drawn to radiate 1 W; more than 1 models a lossy amplifier."""
    dac: float = 0.1
    """Times 2^bits, for each DAC that is on."""
    adc: float = 0.1
    tx_antenna: float = 0.1
    rx_antenna: float = 0.1
    tx_phase_shifter: float = 0.01
    """For each of the antennas × chains shifters, whether its chain is on or not."""
    rx_phase_shifter: float = 0.01
    tx_circuit: float = 10.0
    rx_circuit: float = 10.0

    def __post_init__(self) -> None:
        for term in fields(self):
            watts = getattr(self, term.name)
            if isinstance(watts, bool) or not isinstance(watts, Real) or not isfinite(watts) or watts < 0:
                raise InputError(f"{term.name} should be 0 or more watts, not {brief(watts)}", (term.name,))
        if not self.radiated:
            raise InputError("radiated should be above 0 watts", ("radiated",))

    def transmitter(self, antennas: int, shifters: int, bits: Iterable[int] = ()) -> float:
        fixed = self.radiated + self.tx_circuit + antennas * self.tx_antenna
        return fixed + shifters * self.tx_phase_shifter + self.dac * _levels(bits)

    def receiver(self, antennas: int, shifters: int, bits: Iterable[int] = ()) -> float:
        fixed = self.rx_circuit + antennas * self.rx_antenna
        return fixed + shifters * self.rx_phase_shifter + self.adc * _levels(bits)

    def by_end(self, design: Any) -> tuple[float, float]:
        """Watts at the transmitter and at the receiver of a `Design`."""
        hybrid = not design.digital
        return (
            self.transmitter(len(design.f_rf), design.f_rf.size * hybrid, design.dac_bits.tolist()),
            self.receiver(len(design.w_rf), design.w_rf.size * hybrid, design.adc_bits.tolist()),
        )

    def total(self, design: Any) -> float:
        """Watts at both ends of a `Design`."""
        return sum(self.by_end(design))

    def overhead(self, channel_shape: tuple[int, ...], tx_chains: int, rx_chains: int) -> float:
        """Watts of a hybrid link with every converter off."""
        rx, tx = channel_shape
        return self.transmitter(tx, tx * tx_chains) + self.receiver(rx, rx * rx_chains)


def _levels(bits: Iterable[int]) -> int:
    return sum([1 << b for b in bits if b])
