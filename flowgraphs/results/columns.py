"""Frames turned into columns: one array for each scalar measurement."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beambits.flowgraphs.results.declarations import Declarations
from beambits.flowgraphs.results.frame import FrameResult

Values = NDArray[Any]
"""One number or word for each frame."""
Columns = dict[str, Values]

_PROBED = re.compile(r"(.+\.)(sqnr|aqnm_sqnr|kurtosis)(_\d+)")


def columns_of(frames: Iterable[FrameResult], declared: Declarations | None = None) -> Columns:
    """One array per scalar measurement. A vector gives `name_0`, `name_1`, …; a block's are `block.name`."""
    declared = declared or Declarations()
    # Frames with the same keys are transposed together, which is far quicker than entry by entry.
    alike: dict[tuple[str, ...], dict[int, Any]] = {}
    total = 0
    for total, frame in enumerate(frames, 1):
        loss = {"lost": frame.lost, "lost_samples": frame.lost_samples} if frame.lost else {}
        link = {"frame": frame.number, "samples": frame.samples, **loss, **frame.metrics}
        if frame.outage:
            link["outage"] = 1
        for block, values in (("", link), *frame.blocks.items()):
            alike.setdefault((block, *values), {})[total - 1] = values.values()
    gathered: dict[str, dict[int, Any]] = {}
    for (block, *keys), rows in alike.items():
        for key, column in zip(keys, zip(*rows.values(), strict=True), strict=True):
            if not ((found := declared.find(block, str(key))) and found.pooling == "curve"):
                gathered.setdefault(f"{block}.{key}" if block else key, {}).update(zip(rows, column, strict=True))
    columns: Columns = {}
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
    return _with_outages(columns, declared) if "outage" in columns else columns


def _with_outages(columns: Columns, declared: Declarations) -> Columns:
    outage = columns["outage"] == 1
    for name, values in columns.items():
        treatment = declared.column(name).measurement.in_outage
        if treatment != "as measured" and values.dtype.kind != "U":
            columns[name] = np.where(outage, 0.0 if treatment == "zero" else np.nan, values)
    return columns | {"outage": outage.astype(np.int64)}


def _column(cells: dict[int, Any], total: int) -> Values:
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
