"""What solvers and the training stage ask of any power model."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cache
from typing import Annotated, Any, Literal, NamedTuple, Protocol, Self, get_type_hints

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, create_model

from beambits.core import parameters
from beambits.core.architectures import Architecture, shifter_count
from beambits.core.arrays import Matrix
from beambits.core.parameters import Bits, Hertz
from beambits.core.quantizers import IDEAL
from beambits.core.validation import Settings, validate

Side = Literal["tx", "rx"]
Watts = Annotated[parameters.Watts, Field(ge=0)]
PositiveWatts = Annotated[parameters.Watts, Field(gt=0)]


class End(NamedTuple):
    """The hardware at one end of a link."""

    side: Side
    architecture: Architecture
    antennas: int
    chains: int
    separate: bool = False
    """Each antenna belongs to a user, who has a whole radio of their own."""

    @property
    def shifters(self) -> int:
        return shifter_count(self.architecture, self.antennas, self.chains)


class Hardware(Protocol):
    """The parts of a `Design` that draw power."""

    @property
    def f_rf(self) -> Matrix: ...
    @property
    def w_rf(self) -> Matrix: ...
    @property
    def dac_bits(self) -> NDArray[np.number]: ...
    @property
    def adc_bits(self) -> NDArray[np.number]: ...
    @property
    def tx_architecture(self) -> Architecture: ...
    @property
    def rx_architecture(self) -> Architecture: ...


@dataclass(frozen=True, kw_only=True)
class BasePowerModel(ABC):
    """The watts of a link, as a sum of converters, circuits and amplifiers.

    A model defines the three methods that end in `_watts`. The fields of a frozen dataclass are its terms:
    they are checked by their annotations, and are the keys of `training.power`.
    """

    ideal_bits: Bits = 12
    """An `ideal` converter is charged as one of this many bits. With 0 it is free."""
    bandwidth: Annotated[Hertz, Field(gt=0)] | None = None
    """Symbols per second and stream, in Hz. It turns rates into bit/s, and efficiencies into bit/J."""
    transmit_power: PositiveWatts = 1.0
    """The watts on the air for which a stream of unit power stands."""

    def __post_init__(self) -> None:
        terms = {term.name: getattr(self, term.name) for term in fields(self)}
        vars(self).update(vars(validate(term_schema(type(self)), terms)))

    @abstractmethod
    def converter_watts(self, side: Side, bits: int) -> float:
        """One chain's converter of 1 or more bits, I and Q together, with all that is switched off with it."""

    @abstractmethod
    def circuit_watts(self, end: End) -> float:
        """What one radio draws whatever its bits are and whatever it radiates."""

    @abstractmethod
    def amplifier_watts(self, radiated: float) -> float:
        """What the amplifiers draw to put `radiated` watts on the air."""

    def at_rates(self, dac: float, adc: float) -> Self:  # noqa: ARG002
        """The model for converters that take so many samples for each symbol. By default that does not matter."""
        return self

    def converter(self, side: Side, bits: float) -> float:
        """Watts of one converter at any resolution: 0 is off, and infinity is `ideal`."""
        charged = self.ideal_bits if bits == IDEAL else int(bits)
        return self.converter_watts(side, charged) if charged else 0.0

    def fixed(self, end: End, *, radiated: float | None = None, amplifiers: float | None = None) -> float:
        """Watts of one end with every converter off.

        `radiated` is the power at the channel's input: by default 1, or 1 for each user who transmits.
        `amplifiers` is the measured draw of the amplifiers, which replaces the model's own figure.
        Both are in the stream's units, so both are scaled by `transmit_power`.
        """
        radios = end.antennas if end.separate else 1
        watts = radios * self.circuit_watts(End(end.side, "digital", 1, 1) if end.separate else end)
        if end.side == "rx":
            return watts
        if amplifiers is not None:
            return watts + amplifiers * self.transmit_power
        each = 1.0 if radiated is None else radiated / radios
        return watts + radios * self.amplifier_watts(each * self.transmit_power)

    def drawn(
        self, end: End, bits: Iterable[float], *, radiated: float | None = None, amplifiers: float | None = None
    ) -> float:
        """Watts of one end whose converters have these `bits`."""
        converters = sum([self.converter(end.side, each) for each in bits])
        return self.fixed(end, radiated=radiated, amplifiers=amplifiers) + converters

    def by_end(
        self,
        design: Hardware,
        *,
        radiated: float | None = None,
        amplifiers: float | None = None,
        users: str | None = None,
    ) -> tuple[float, float]:
        """Watts at the transmitter and at the receiver of a `Design`. `users` is that of its `System`."""
        tx = End("tx", design.tx_architecture, len(design.f_rf), len(design.dac_bits), users == "uplink")
        rx = End("rx", design.rx_architecture, len(design.w_rf), len(design.adc_bits), users == "downlink")
        return (
            self.drawn(tx, design.dac_bits.tolist(), radiated=radiated, amplifiers=amplifiers),
            self.drawn(rx, design.adc_bits.tolist()),
        )

    def total(self, design: Hardware, *, users: str | None = None) -> float:
        """Watts at both ends of a `Design`."""
        return sum(self.by_end(design, users=users) if users else self.by_end(design))


@cache
def term_schema(model: type[BasePowerModel]) -> type[Settings]:
    """A model's terms as settings, for checking."""
    hints = get_type_hints(model, include_extras=True)
    terms: dict[str, Any] = {term.name: (hints[term.name], term.default) for term in fields(model)}
    return create_model("PowerTerms", __base__=Settings, **terms)
