"""How a measurement is declared: its name, its unit, and how a run pools it over the frames."""

from dataclasses import KW_ONLY, dataclass
from typing import Literal, get_args

from beambits.core.errors import InputError, unknown

Pooling = Literal["mean", "harmonic", "largest", "ratio", "error_rate", "kurtosis", "count", "curve"]
InOutage = Literal["as measured", "zero", "left out"]

_INGREDIENTS = {"ratio": 2, "error_rate": 3, "kurtosis": 2}


@dataclass(frozen=True)
class Measurement:
    """One entry of what a block's `measure` returns. Tables, JSON, CSV and plot labels follow from it.

    A block lists its own in `measurements`. An entry that nobody declares is pooled as a mean without a unit.

    | `pooling` | The figure of a run |
    | --- | --- |
    | `mean` | The mean over the frames, each weighted by its length. NaN is left out. |
    | `harmonic` | 1 / mean(1 / x), for a ratio whose denominator should be averaged, such as an SQNR. |
    | `largest` | The largest value of any frame. It has no interval. |
    | `ratio` | Σ a / Σ b, with `of=(a, b)` naming two other entries of the same block. |
    | `error_rate` | Σ errors / Σ trials with a binomial interval, with `of=(errors, trials, symbols)`. |
    | `kurtosis` | The kurtosis of all frames' distortion together, with `of=(sqnr, assumed sqnr)`. |
    | `count` | The sum over the frames. It has no interval. |
    | `curve` | A long array, such as a spectrum. It stays out of tables, and `Result.curves` has its mean. |

    >>> Measurement("leakage", "Leakage ratio", pooling="ratio", of=("outside", "inside"), decibels=True).name
    'leakage'
    """

    name: str
    label: str
    """What tables and plots call it."""
    unit: str = ""
    pooling: Pooling = "mean"
    _: KW_ONLY
    of: tuple[str, ...] = ()
    per: str = ""
    """What a vector has one entry for, such as `stream`, `chain` or `user`."""
    decibels: bool = False
    """It is a power ratio. The pooled figure is also given in dB as `<name>_db`, and shown that way."""
    in_outage: InOutage = "as measured"
    """What becomes of it in a frame whose channel is all zero."""
    shown: bool = True
    """Whether the terminal and a notebook list it. Files have it either way."""
    histogram: bool = False
    """It takes few distinct values, and the run counts how often each occurs."""
    against: str = ""
    """For a curve, the curve that holds its x axis."""

    def __post_init__(self) -> None:
        for kind, value, choices in (("pooling", self.pooling, Pooling), ("in_outage", self.in_outage, InOutage)):
            if value not in get_args(choices):
                raise InputError(f"measurement {self.name!r}: {unknown(kind, value, get_args(choices))}")
        if len(self.of) != (needed := _INGREDIENTS.get(self.pooling, 0)):
            raise InputError(f"measurement {self.name!r}: pooling {self.pooling} needs {needed} names in `of`")
