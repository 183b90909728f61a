"""The paper's power model."""

from collections.abc import Iterable
from dataclasses import dataclass

from beambits.solver.power.base import BasePowerModel, End, PositiveWatts, Side, Watts


@dataclass(frozen=True, kw_only=True)
class PowerModel(BasePowerModel):
    """Watts drawn by each part. The defaults are the paper's Table I."""

    radiated: PositiveWatts = 1.0
    """Drawn to radiate 1 W; more than 1 models a lossy amplifier."""
    dac: Watts = 0.1
    """Times 2^bits, for each DAC that is on."""
    adc: Watts = 0.1
    tx_antenna: Watts = 0.1
    rx_antenna: Watts = 0.1
    tx_phase_shifter: Watts = 0.01
    """For each shifter, whether its chain is on or not."""
    rx_phase_shifter: Watts = 0.01
    tx_circuit: Watts = 10.0
    rx_circuit: Watts = 10.0

    def converter_watts(self, side: Side, bits: int) -> float:
        return (self.dac if side == "tx" else self.adc) * (1 << bits)

    def circuit_watts(self, end: End) -> float:
        if end.side == "rx":
            return self.receiver(end.antennas, end.shifters)
        return self.transmitter(end.antennas, end.shifters) - self.amplifier_watts(self.transmit_power)

    def amplifier_watts(self, radiated: float) -> float:
        return self.radiated * radiated

    def drawn(
        self, end: End, bits: Iterable[float], *, radiated: float | None = None, amplifiers: float | None = None
    ) -> float:
        """By way of `transmitter` and `receiver`, so that a subclass which redefines those is heard."""
        radio = self.transmitter if end.side == "tx" else self.receiver
        if radiated is None and amplifiers is None and not end.separate:
            return radio(end.antennas, end.shifters, bits)
        converters = radio(end.antennas, end.shifters, bits) - radio(end.antennas, end.shifters)
        return self.fixed(end, radiated=radiated, amplifiers=amplifiers) + converters

    def transmitter(self, antennas: int, shifters: int, bits: Iterable[float] = ()) -> float:
        fixed = self.amplifier_watts(self.transmit_power) + self.tx_circuit + antennas * self.tx_antenna
        return fixed + shifters * self.tx_phase_shifter + sum([self.converter("tx", each) for each in bits])

    def receiver(self, antennas: int, shifters: int, bits: Iterable[float] = ()) -> float:
        fixed = self.rx_circuit + antennas * self.rx_antenna
        return fixed + shifters * self.rx_phase_shifter + sum([self.converter("rx", each) for each in bits])

    def overhead(self, channel_shape: tuple[int, ...], tx_chains: int, rx_chains: int) -> float:
        """Watts of a fully connected link with every converter off."""
        rx, tx = channel_shape
        return self.transmitter(tx, tx * tx_chains) + self.receiver(rx, rx * rx_chains)
