"""The types of the options that several solvers share."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from beambits.core.parameters import BitsOrIdeal, PhaseBits, resolution
from beambits.core.quantizers import MAX_BITS
from beambits.core.validation import Real, Whole


def _switched_on(bits: int | Literal["ideal"]) -> int | Literal["ideal"]:
    if not bits:
        raise ValueError(f"should be from 1 to {MAX_BITS}, or ideal")
    return bits


Resolution = PhaseBits
FixedBits = Annotated[BitsOrIdeal, AfterValidator(_switched_on)]
"""One resolution for all the converters of an end."""
Iterations = Annotated[Whole, Field(ge=1, le=100_000)]
Tolerance = Annotated[Real, Field(ge=0)]
Seed = Annotated[Whole, Field(ge=0, lt=2**64)]


class DerivedDefault(int):
    """A default that stands only until the `System` knows better. The same number, when given, always holds."""


def bits_by_end(bits: FixedBits, dac_bits: FixedBits | None, adc_bits: FixedBits | None) -> tuple[float, float]:
    """The bits of the DACs and of the ADCs. An end's own option comes before the common one."""
    return resolution(dac_bits or bits), resolution(adc_bits or bits)
