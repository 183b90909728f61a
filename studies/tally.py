"""One job's batches as they arrive, its stopping rule, and the row that it comes to."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beambits.core.errors import unknown
from beambits.flowgraphs.results import intervals
from beambits.flowgraphs.results.columns import probe_columns
from beambits.flowgraphs.results.pooling import estimates_of
from beambits.solver.rates.models import MODELS
from beambits.studies.jobs import Job
from beambits.studies.study import Stop

PAIRED = ("rate", "energy_efficiency")
COUNTS = ("bit_errors", "bits_sent", "symbol_errors", "symbols_sent")


class Tally:
    """The rule looks at the batches strictly in order, so the frames it takes do not depend on timing."""

    def __init__(self, job: Job, stop: Stop) -> None:
        self.job, self.stop = job, stop
        self.adaptive = bool(stop.errors or stop.width)
        self.frames = self.handed_out = self.running = 0
        self.row: dict[str, Any] | None = None
        self.paired: dict[str, NDArray[Any]] = {}
        self._taken: list[NDArray[Any]] = []
        self._early: dict[int, NDArray[Any] | str] = {}
        self._errors = 0.0

    def next_batch(self) -> tuple[int, int]:
        return self.handed_out, min(self.job.batch, self.job.frames - self.handed_out)

    def add(self, first: int, outcome: NDArray[Any] | str) -> None:
        """Take a batch's records, or the reason it failed."""
        self._early[first] = outcome
        while self.row is None and self.frames in self._early:
            batch = self._early.pop(self.frames)
            if isinstance(batch, str):
                return self.fail(batch)
            count = min(self.job.batch, self.job.frames - self.frames)
            self._taken.append(batch)
            self.frames += count
            reason = "data" if len(batch) < count else self._rule(batch)
            if self.row is None and (reason or self.frames == self.job.frames):
                self._finish(reason or "frames")
        return None

    def fail(self, reason: str) -> None:
        self.row, self._taken = {"frames": 0, "error": reason}, []

    def _columns(self, names: Any = None) -> dict[str, NDArray[Any]]:
        kinds = {name: batch.dtype[name].kind for batch in self._taken for name in batch.dtype.names or ()}
        return {
            name: np.concatenate(
                [
                    b[name] if name in (b.dtype.fields or ()) else np.full(len(b), "" if kind == "U" else np.nan)
                    for b in self._taken
                ]
            )
            for name, kind in kinds.items()
            if names is None or name in names
        }

    def _rule(self, batch: NDArray[Any]) -> str | None:
        stop, names = self.stop, batch.dtype.names or ()
        if stop.errors and "bit_errors" in names:
            self._errors += np.nansum(batch["bit_errors"])
        if not self.adaptive or self.frames < stop.min_frames:
            return None
        if stop.errors and self._errors >= stop.errors:
            return "errors"
        if stop.width:
            prefix = stop.metric[: stop.metric.rfind(".") + 1]
            wanted = {"samples", stop.metric, stop.metric.removesuffix("_db"), *(prefix + count for count in COUNTS)}
            columns = self._columns(wanted.union(probe_columns(stop.metric)))
            estimate = estimates_of(columns, self.job.group).get(stop.metric)
            if stop.metric.endswith(("ber", "ser")) and intervals.rests_on_few_frames(
                columns.get(prefix + COUNTS[0], [])
            ):
                return None
            if estimate is None:
                self.fail(f"stop: {unknown('metric', stop.metric, estimates_of(self._columns()))}")
            elif estimate.value and estimate.high - estimate.low <= 2 * stop.width * abs(estimate.value):
                return "width"
        return None

    def _finish(self, reason: str) -> None:
        columns, group = self._columns(), self.job.group
        found = estimates_of(columns, group)
        if "paper_rate" in found and not np.any(columns.get("bits_sent", 1) > 0) and 0 < found["rate"].value < math.inf:
            for model in MODELS:
                errors = 100 * (columns[f"{model}_rate"] - columns["rate"])
                found[f"{model}_error"] = intervals.ratio(errors, columns["rate"], group)
        lost = columns["lost"][columns["lost"] != ""] if "lost" in columns else []
        notes = [*columns["notes"][columns["notes"] != ""], *(f"lost: {cause}" for cause in lost)]
        row: dict[str, Any] = {
            "frames": len(columns["frame"]) - len(lost),
            "lost_frames": len(lost),
            "stopped_by": reason,
        }
        for name, (value, low, high) in found.items():
            # No errors is a bound, not a rate of zero.
            unseen = name.rpartition(".")[2] in ("ber", "ser") and not value
            row |= {name: math.nan if unseen else value, f"{name}_low": low, f"{name}_high": high}
        row |= {name: int(np.nansum(columns[name])) for name in COUNTS if name in columns}
        remarks = [f"{len(notes)} frames, such as: {notes[0]}"] if notes else []
        remarks += [intervals.CLUSTERED] * intervals.rests_on_few_frames(columns.get("bit_errors", []))
        self.row = {**row, "notes": "; ".join(remarks)}
        self.paired = {name: columns[name] for name in PAIRED if name in columns}
        self._taken = []
