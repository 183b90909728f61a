"""What a frame measured, and what a run of frames adds up to."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from beambits.core.arrays import Matrix
from beambits.flowgraphs.results import intervals
from beambits.flowgraphs.results.intervals import Estimate
from beambits.solver import Design
from beambits.solver.rates.models import MODELS

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1

Columns = Mapping[str, NDArray[Any]]

COUNTS = ("bit_errors", "bits_sent", "symbol_errors", "symbols_sent")
_BOOKKEEPING = ("frame", "samples", "lost_samples")
_IN_DECIBELS = ("evm", "estimation_nmse")
_PROBED = re.compile(r"(.+\.)(sqnr|aqnm_sqnr|kurtosis)(_\d+)")
_ALWAYS = ("rate", "power", "energy_efficiency", "ber", "ser", "evm_db", "radiated_power")


@dataclass
class FrameResult:
    """One frame. Each of its `metrics` is also an attribute: `frame.rate`, `frame.ber`, `frame.sinr`."""

    number: int
    samples: int = 0
    metrics: dict[str, Any] = field(default_factory=dict)
    """What the first link meter measured, and what the design predicts and draws."""
    blocks: dict[str, dict[str, Any]] = field(default_factory=dict)
    """What each other block measured, by its name, and the solver's `info` under `training`."""
    h: Matrix | None = None
    """The true channel where a block has it; the estimate where the channel is a radio."""
    design: Design | None = None
    """As used: phases on the shifters' grid, and the equalizer multiplied into `w_bb`."""
    constellation: NDArray[np.complex64] | None = None
    """The first samples at the first link meter, (streams, samples)."""
    notes: tuple[str, ...] = ()
    lost: str | None = None
    """Why the frame was lost, if it was. It then has no measurements."""
    lost_samples: int = 0

    def __getattr__(self, name: str) -> Any:
        try:
            return vars(self)["metrics"][name]
        except KeyError:
            raise AttributeError(f"this frame has no {name!r}; see its `metrics` for what it has") from None

    def light(self, keep_design: bool) -> "FrameResult":
        """Without the samples, so that a long run stays small."""
        blocks = self.blocks.copy()
        for name, values in blocks.items():
            if "samples" in values:
                blocks[name] = {key: value for key, value in values.items() if key != "samples"}
        h, design = (self.h, self.design) if keep_design else (None, None)
        loss = self.lost, self.lost_samples
        return FrameResult(self.number, self.samples, self.metrics, blocks, h, design, None, self.notes, *loss)


def columns_of(frames: Iterable[FrameResult]) -> dict[str, NDArray[Any]]:
    """One array per scalar measurement. A vector gives `name_0`, `name_1`, …; a block's are `block.name`."""
    # Frames with the same keys are transposed together, which is far quicker than entry by entry.
    alike: dict[tuple[str, ...], dict[int, Any]] = {}
    total = 0
    for total, frame in enumerate(frames, 1):
        loss = {"lost": frame.lost, "lost_samples": frame.lost_samples} if frame.lost else {}
        link = {"frame": frame.number, "samples": frame.samples, **loss, **frame.metrics}
        for block, values in (("", link), *frame.blocks.items()):
            alike.setdefault((block, *values), {})[total - 1] = values.values()
    gathered: dict[str, dict[int, Any]] = {}
    for (block, *keys), rows in alike.items():
        for key, column in zip(keys, zip(*rows.values(), strict=True), strict=True):
            gathered.setdefault(f"{block}.{key}" if block else key, {}).update(zip(rows, column, strict=True))
    columns: dict[str, NDArray[Any]] = {}
    for name, cells in gathered.items():
        first = next(iter(cells.values()))
        if np.ndim(first) > 1 or np.asarray(first).dtype.kind not in "biufU":
            continue
        if np.ndim(first) == 0:
            columns[name] = _column(cells, total)
            continue
        widths = set(map(len, cells.values()))
        if len(widths) == 1:
            table = _column(cells, total)
        else:
            kind, shape = np.concatenate(list(cells.values())).dtype, (total, max(widths))
            table = np.zeros(shape, kind) if kind.kind == "U" else np.full(shape, np.nan)
            for row, vector in cells.items():
                table[row, : len(vector)] = vector
        columns |= {f"{name}_{i}": table[:, i] for i in range(table.shape[1])}
    return columns


def _column(cells: dict[int, Any], total: int) -> NDArray[Any]:
    values = np.array(list(cells.values()))
    if list(cells) == list(range(total)):
        return values
    column = np.zeros((total, *values.shape[1:]), values.dtype)
    if len(cells) < total and values.dtype.kind != "U":
        column = np.full(column.shape, np.nan)
    column[list(cells)] = values
    return column


def probe_columns(name: str) -> list[str]:
    """If `name` is a converter probe's SQNR or kurtosis, the three columns of that chain which are pooled."""
    match = _PROBED.fullmatch(name)
    return [match[1] + key + match[3] for key in ("sqnr", "aqnm_sqnr", "kurtosis")] if match else []


def _pooled(name: str, columns: Columns, mean: Callable[[NDArray[Any]], Estimate]) -> Estimate:
    """A probe's figure for all the samples together.

    A fine converter clips in few frames, so a mean of the frames' own ratios would hide most of the clipping.
    """
    sqnr, assumed, kurtosis = (columns[key] for key in probe_columns(name))
    with np.errstate(divide="ignore", invalid="ignore"):
        if columns[name] is not kurtosis:
            value, low, high = 1 / np.array(mean(1 / columns[name]))
            return Estimate(float(value), float(high), float(low))
        second = assumed / sqnr  # In units of what AQNM assumes, so that frames with other bits weigh the same.
        fourth = np.where(second == 0, 0.0, kurtosis * second**2)
        second_mean, fourth_mean = np.array([mean(second).value, mean(fourth).value])
        # Linearized, so that the mean is fourth_mean / second_mean² and the scatter is that of this ratio.
        value, low, high = mean((fourth + 2 * fourth_mean * (1 - second / second_mean)) / second_mean**2)
    return Estimate(value, max(low, 1.0), high)


def estimates_of(columns: Columns, group: int = 1) -> dict[str, Estimate]:
    """The mean of each numeric column. EVM and NMSE are then put in dB; error rates and distortion are pooled."""
    found = {}
    # A short last frame counts for its length.
    samples = columns["samples"] if "samples" in columns and columns["samples"].any() else None

    weights = np.ones(len(next(iter(columns.values()), ()))) if samples is None else samples / samples.max()

    def mean(values: NDArray[Any]) -> Estimate:
        value, low, high = intervals.ratio(values * weights, weights, group)
        return Estimate(value, 0.0 if low < 0 and not (values < 0).any() else low, high)

    for name, values in columns.items():
        prefix, dot, key = name.rpartition(".")
        if values.dtype.kind == "U" or name in _BOOKKEEPING or key in COUNTS:
            continue
        if key in ("ber", "ser") and all(prefix + dot + count in columns for count in COUNTS):
            wrong_bits, bits, wrong_symbols, symbols = (columns[prefix + dot + count] for count in COUNTS)
            pair = (wrong_bits, bits) if key == "ber" else (wrong_symbols, symbols)
            found[name] = intervals.error_rate(*pair, symbols, group)
        elif (probed := probe_columns(name)) and all(column in columns for column in probed):
            found[name] = _pooled(name, columns, mean)
        elif key in _IN_DECIBELS:
            found[f"{name}_db"] = mean(values).decibels()
        else:
            found[name] = mean(values)
    return found


@dataclass
class Result:
    """A run. The mean of each metric is also an attribute: `result.rate`, `result.energy_efficiency`."""

    seed: int = 0
    frames: list[FrameResult] = field(default_factory=list, repr=False)
    """Without their samples, and without channels and designs unless the run kept them."""
    last: FrameResult | None = field(default=None, repr=False)
    """The last frame that was not lost, whole."""
    group: int = 1
    """Frames that count as one independent draw; above 1 for a correlated channel."""

    def __getattr__(self, name: str) -> Any:
        found = {} if name.startswith("_") else self.estimates()
        if f"{name}_0" in found:
            return np.array([e.value for key, e in found.items() if re.fullmatch(rf"{name}_\d+", key)])
        if name not in found:
            raise AttributeError(f"this run has no {name!r}; see its estimates() for what it has")
        return found[name].value

    def columns(self) -> dict[str, NDArray[Any]]:
        """Each scalar measurement, frame by frame."""
        return columns_of(self.frames)

    def estimates(self) -> dict[str, Estimate]:
        """Each measurement's mean over the frames, with its 95 % confidence interval."""
        return estimates_of(self.columns(), self.group)

    def table(self) -> "pd.DataFrame":
        """One row per frame."""
        import pandas as pd

        return pd.DataFrame(self.columns())

    def notes(self) -> list[str]:
        """Losses and unmet constraints, each kind once with its first instance."""
        kinds: Counter[str] = Counter()
        examples: dict[str, str] = {}
        for frame in self.frames:
            for note in (*frame.notes, *([f"lost: {frame.lost}"] if frame.lost else [])):
                kinds[note.partition(":")[0]] += 1
                examples.setdefault(note.partition(":")[0], f"frame {frame.number}, {note}")
        notes = [f"{count} of {len(self.frames)} frames; first {examples[kind]}" for kind, count in kinds.items()]
        errors = [frame.metrics.get("bit_errors", 0) for frame in self.frames]
        return notes + [intervals.CLUSTERED] * intervals.rests_on_few_frames(errors)

    def summary(self) -> dict[str, Any]:
        """What `run --json` prints. A figure that is undefined or infinite is None."""
        columns = self.columns()
        found = {**dict.fromkeys(_ALWAYS, Estimate(math.nan)), **estimates_of(columns, self.group)}
        headline = {name: estimate for name, estimate in found.items() if "." not in name}
        lost = sum(frame.lost is not None for frame in self.frames)
        return {
            "format": FORMAT,
            "version": version("beambits"),
            "seed": self.seed,
            "frames": len(self.frames) - lost,
            "lost_frames": lost,
            "lost_samples": sum(frame.lost_samples for frame in self.frames),
            **{name: _finite(e.value) for name, e in headline.items() if name.removesuffix("_rate") not in MODELS},
            **{name: int(np.nansum(columns[name])) for name in COUNTS if name in columns},
            "predicted_rate": {m: _finite(found.get(f"{m}_rate", Estimate(math.nan)).value) for m in MODELS},
            "intervals": {name: [_finite(e.low), _finite(e.high)] for name, e in headline.items()},
            "blocks": {name: _finite(e.value) for name, e in found.items() if "." in name},
            "notes": self.notes(),
        }


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
