"""Numbers as people type them, with a unit: `10 dB`, `28 GHz`, `30 ns`."""

import re
from collections.abc import Mapping
from decimal import Decimal
from typing import NamedTuple

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*([^\W\d_][^\s\d]*|°)\s*")
_LARGE = {"": 0, "k": 3, "M": 6, "G": 9, "T": 12}
_SMALL = {"": 0, "m": -3, "u": -6, "µ": -6, "μ": -6, "n": -9, "p": -12, "f": -15}


class Unit(NamedTuple):
    """A base unit, and the power of ten that each of its spellings stands for."""

    wording: str
    exponents: Mapping[str, int]

    @property
    def base(self) -> str:
        return next(iter(self.exponents))

    def exponent(self, spelling: str) -> int | None:
        """Case is overlooked, except where it could turn milli into mega."""
        if spelling in self.exponents:
            return self.exponents[spelling]
        known = next((known for known in self.exponents if known.lower() == spelling.lower()), None)
        if known is None or (known[0] == "m" and spelling[0] == "M") or spelling == "mHz":
            return None
        return self.exponents[known]

    def read(self, value: object) -> object:
        """Text with a unit becomes a number in the base unit. Anything else is passed on as it is."""
        if not isinstance(value, str) or not (match := _QUANTITY.fullmatch(value.replace("−", "-"))):
            return value
        if (exponent := self.exponent(match[2])) is None:
            raise ValueError(f"should be in {self.wording}")
        return float(Decimal(match[1]).scaleb(exponent))


def _prefixed(prefixes: Mapping[str, int], *symbols: str) -> dict[str, int]:
    return {prefix + symbol: exponent for prefix, exponent in prefixes.items() for symbol in symbols}


DECIBELS = Unit("dB", {"dB": 0})
DBM = Unit("dBm", {"dBm": 0})
DEGREES = Unit("degrees", {"deg": 0, "degree": 0, "degrees": 0, "°": 0})
HERTZ = Unit("Hz, kHz, MHz or GHz", _prefixed(_LARGE, "Hz"))
SAMPLES_PER_SECOND = Unit("Hz, kHz, MHz, GHz or MS/s", _prefixed(_LARGE, "Hz", "S/s", "sps"))
SECONDS = Unit("s, ms, us, ns or ps", _prefixed(_SMALL, "s"))
WATTS = Unit("W, mW or uW", _prefixed(_SMALL, "W"))
JOULES = Unit("J, pJ or fJ", _prefixed(_SMALL, "J"))

BY_SUFFIX = {"_db": DECIBELS, "_dbm": DBM, "_deg": DEGREES, "_hz": HERTZ}
"""A parameter whose name ends like this takes the unit, whatever its type."""


def unit_of(value: object) -> Unit | None:
    """The unit of text such as `30 ns`, if it has a known one."""
    match = _QUANTITY.fullmatch(value.replace("−", "-")) if isinstance(value, str) else None
    known = (DECIBELS, DBM, DEGREES, SAMPLES_PER_SECOND, SECONDS, WATTS, JOULES)
    return next((unit for unit in known if match and unit.exponent(match[2]) is not None), None)
