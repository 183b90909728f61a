"""Plots of result tables, as PNG and PDF."""

import math
import re
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from beambits.core.errors import BeambitsWarning, unknown
from beambits.core.files import replacing
from beambits.studies.labels import label, name_and_unit
from beambits.studies.study import Plot, Study

COLOURS = (
    "#D55E00",
    "#0072B2",
    "#56B4E9",
    "#000000",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#7F7F7F",
    "#6A3D9A",
    "#8C510A",
)
"""Okabe and Ito's colours, which most colour-blind readers can tell apart, and three more."""

_MARKERS, _DASHES = "osD^PXp<>*", ("-", "--", ":", "-.")
_PANEL_LETTERS = 36
_BOUND = "No errors: upper bound"
_STYLE = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "0.9",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "legend.frameon": False,
    "pdf.fonttype": 42,
}


def literal(text: object) -> str:
    """Matplotlib would read dollars as mathematics, and leave out a legend entry that begins with `_`."""
    return re.sub(r"^_", "\u200b_", str(text).replace("$", r"\$"))


@contextmanager
def figure(stem: Path, rows: int, columns: int, formats: Sequence[str] = ("png", "pdf")) -> Iterator[Any]:
    """A figure that is saved on leaving. It touches neither pyplot nor the user's settings."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context(_STYLE):  # type: ignore[arg-type]
        drawing = Figure(figsize=(max(3.7 * columns, 4.8), 2.7 * rows + 0.8), layout="constrained")
        yield drawing
        for kind in formats:
            with replacing(stem.with_name(f"{stem.name}.{kind}")) as file:
                drawing.savefig(file, format=kind, dpi=160, metadata={"CreationDate": None} if kind == "pdf" else None)


def add_legend(drawing: Any) -> None:
    entries = {
        name: handle for axes in drawing.axes for handle, name in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        entries = dict(sorted(entries.items(), key=lambda entry: entry[0] == _BOUND))
        fitting = max(1, int(drawing.get_figwidth() / (0.65 + 0.068 * max(map(len, entries)))))
        columns = math.ceil(len(entries) / math.ceil(len(entries) / fitting))
        drawing.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=columns)


def draw(
    axes: Any,
    results: Any,
    x: str,
    y: str,
    lines: Sequence[str],
    log_x: bool = False,
    order: Sequence[Any] = (),
) -> None:
    """`y` against `x` with its 95 % intervals. The first of `lines` picks the colour, the others the dashes.

    `order` fixes the colours, so that several figures agree.
    """
    from matplotlib.ticker import MaxNLocator

    errors = y.rpartition(".")[2] in ("ber", "ser")
    floor = axes.get_ylim()[0] if axes.get_yscale() == "log" else 0.1  # Panels may share the axis.
    numeric = results[x].dtype.kind in "iuf"
    names = list(dict.fromkeys(results[x]))
    hues, dashes = list(order), list[Any]()
    for values, rows in results.groupby(list(lines), sort=False) if lines else [((), results)]:
        for seen, value in ((hues, values[0] if values else None), (dashes, values[1:])):
            seen += [] if value in seen else [value]
        hue = hues.index(values[0] if values else None) % len(COLOURS)
        rows = rows.sort_values(x) if numeric else rows
        at = rows[x].to_numpy(float) if numeric else np.array([names.index(name) for name in rows[x]], float)
        mean, low, high = (rows.get(y + end, rows[y]).to_numpy(float) for end in ("", "_low", "_high"))
        style = {
            "color": COLOURS[hue],
            "marker": _MARKERS[hue],
            "linestyle": _DASHES[dashes.index(values[1:]) % 4],
        }
        name = ", ".join(_entry(axis, value) for axis, value in zip(lines, values, strict=True))
        if numeric and len(at) > 1:
            axes.plot(at, mean, label=literal(name), zorder=3 - hue / 100, **style)
            axes.fill_between(at, low, high, where=np.isfinite(mean), color=COLOURS[hue], alpha=0.15, linewidth=0)
        else:
            axes.errorbar(
                at,
                mean,
                abs(np.array([low, high]) - mean),
                label=literal(name),
                capsize=3,
                **style | {"linestyle": ""},
            )
        if errors and (bounds := np.isnan(mean) & (high > 0)).any():
            axes.plot(at[bounds], high[bounds], "v", color=COLOURS[hue], markerfacecolor="none", markersize=6)
            axes.plot([], [], "v", color="0.3", markerfacecolor="none", markersize=6, label=_BOUND)
    axes.set(xlabel=literal(label(x)), ylabel=literal(label(y)))
    if errors:
        axes.set_yscale("log")
        drawn = results[y].fillna(results[f"{y}_high"])
        axes.set_ylim(min(drawn.min() / 3, floor) if drawn.min() > 0 else floor, 1)
    if not numeric:
        _name_ticks(axes, [str(name) for name in names])
        axes.set_xlim(-0.5, len(names) - 0.5)
    elif log_x:
        axes.set_xscale("log")
    elif results[x].dtype.kind != "f":
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))


def _name_ticks(axes: Any, names: list[str]) -> None:
    """Level and wrapped where each word fits its share of a panel, else slanted."""
    room = _PANEL_LETTERS // len(names)
    if all(len(word) <= room for name in names for word in name.split()):
        axes.set_xticks(range(len(names)), [literal(textwrap.fill(name, room)) for name in names])
    else:
        axes.set_xticks(range(len(names)), map(literal, names), rotation=40, ha="right", rotation_mode="anchor")


def _entry(axis: str, value: Any) -> str:
    name, unit = name_and_unit(axis)
    return value if isinstance(value, str) else f"{name}: {value} {unit}".strip()


def plot_study(study: Study, results: Any, folder: Path) -> None:
    varying = [axis for axis in study.axes if results[axis].nunique() > 1]
    for number, plot in enumerate(
        _default_plots(results, varying or study.axes) if study.file.plots is None else study.file.plots
    ):
        metrics = [plot.y] if isinstance(plot.y, str) else plot.y
        if missing := [name for name in metrics if name not in results or results[name].dtype.kind not in "iuf"]:
            message = f"plot {number + 1} is left out: {unknown('column', missing[0], results.select_dtypes('number'))}"
            if missing[0] in ("ber", "ser"):
                message = f"plot {number + 1} is left out: no point has a BER; Gaussian symbols carry no bits"
            warnings.warn(message, BeambitsWarning, stacklevel=2)
            continue
        lines = sorted(
            (axis for axis in varying if axis not in (plot.x, plot.panels)), key=lambda axis: axis != "solver"
        )
        panels = list(results.groupby(plot.panels, sort=False)) if plot.panels else [(None, results)]
        cells = [(y, *panel) for y in metrics for panel in panels]
        columns = min(len(panels) if plot.panels else 2 if len(cells) == 4 else len(cells), 5)
        with figure(
            folder / (plot.name or re.sub(r"[^\w-]", "_", f"{number + 1}-{metrics[0]}")),
            -(-len(cells) // columns),
            columns,
        ) as drawing:
            first: dict[str, Any] = {}
            for place, (y, value, rows) in enumerate(cells, 1):
                axes = drawing.add_subplot(-(-len(cells) // columns), columns, place, sharey=first.get(y))
                first.setdefault(y, axes)
                draw(
                    axes,
                    rows,
                    plot.x,
                    y,
                    lines,
                    plot.log_x,
                    list(dict.fromkeys(results[lines[0]])) if lines else (),
                )
                axes.set_title(literal(_entry(plot.panels, value)) if plot.panels else "")
            add_legend(drawing)


def _default_plots(results: Any, axes: list[str]) -> list[Plot]:
    """Each headline figure against the longest numeric axis, with a panel for each value of one more."""
    if not axes:
        return []
    x = max(axes, key=lambda axis: (results[axis].dtype.kind in "iuf", results[axis].nunique()))
    others = [axis for axis in axes if axis not in (x, "solver") and results[axis].nunique() <= 10]
    panels = others[0] if others and len(axes) > 2 else None
    spread = results[x].dtype.kind in "iuf" and results[x].min() > 0 and results[x].max() >= 100 * results[x].min()
    wanted = [y for y in ("energy_efficiency", "rate", "ber") if y in results and y not in axes]
    return [Plot(x=x, y=y, panels=panels, log_x=spread, name=y) for y in wanted]
