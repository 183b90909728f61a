"""A power model built from the components of a millimetre-wave radio."""

from dataclasses import dataclass, replace
from typing import Annotated, Self

from pydantic import Field

from beambits.core.errors import InputError
from beambits.core.parameters import Joules, Positive
from beambits.core.validation import Real
from beambits.solver.power.base import BasePowerModel, End, Side, Watts

Energy = Annotated[Joules, Field(ge=0)]


@dataclass(frozen=True, kw_only=True)
class ComponentPower(BasePowerModel):
    """Watts of each component, and converters that follow Walden's law. docs/power.md gives the sources.

    A converter draws `static + fom · sample rate · 2^bits` on each of I and Q.

    >>> round(ComponentPower(bandwidth=1e9, rf_chain=0).converter("rx", 4), 6)
    0.015808
    """

    dac_fom: Energy = 0.0
    """Walden's figure of merit, in joules for each conversion step."""
    adc_fom: Energy = 494e-15
    dac_static: Watts = 0.130
    adc_static: Watts = 0.0
    dac_oversampling: Positive | None = None
    """The converter's sample rate over the bandwidth. By default it is that of the graph, or else 1."""
    adc_oversampling: Positive | None = None
    rf_chain: Watts = 0.043
    """Mixer, oscillator buffer, filter and baseband amplifier. They are off when their converter is."""
    lna: Watts = 0.025
    amplifier: Watts = 0.060
    """What the power amplifier of each transmit antenna draws at rest."""
    amplifier_efficiency: Annotated[Real, Field(gt=0, le=1)] = 0.4
    """Radiated watts for each further watt that the amplifiers draw."""
    phase_shifter: Watts = 0.023
    splitter: Watts = 0.0195
    """For each splitter or combiner, however many ways it has."""
    tx_circuit: Watts = 0.0
    """Anything else that a radio draws, such as its baseband processor."""
    rx_circuit: Watts = 0.0

    def at_rates(self, dac: float, adc: float) -> Self:
        return replace(
            self, dac_oversampling=self.dac_oversampling or dac, adc_oversampling=self.adc_oversampling or adc
        )

    def converter_watts(self, side: Side, bits: int) -> float:
        if self.bandwidth is None:
            raise InputError("the components power model needs power.bandwidth, such as 1 GHz", ("bandwidth",))
        if side == "tx":
            rail = self.dac_static + self.dac_fom * self.bandwidth * (self.dac_oversampling or 1) * 2**bits
        else:
            rail = self.adc_static + self.adc_fom * self.bandwidth * (self.adc_oversampling or 1) * 2**bits
        return self.rf_chain + 2 * rail

    def circuit_watts(self, end: End) -> float:
        once, per_antenna = (self.tx_circuit, self.amplifier) if end.side == "tx" else (self.rx_circuit, self.lna)
        # A chain that reaches several antennas needs a splitter, and so does an antenna with several chains.
        splitters = end.chains * (end.shifters > end.chains) + end.antennas * (end.shifters > end.antennas)
        return once + end.antennas * per_antenna + end.shifters * self.phase_shifter + splitters * self.splitter

    def amplifier_watts(self, radiated: float) -> float:
        return radiated / self.amplifier_efficiency
