"""Drawing the figures of Kaushik et al. from the tables of their studies."""

import re

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, StrMethodFormatter

from beambits.flowgraphs.pictures.style import COLOURS, canvas
from beambits.studies.curves import add_legend, draw
from beambits.studies.plots import panel_size

_SOLVERS = (
    "ee",
    "admm",
    "admm-printed",
    "brute-force",
    "hybrid 1-bit",
    "hybrid 8-bit",
    "digital 8-bit",
    "omp 4-bit",
    "altmin 4-bit",
)


def draw_figure(title: str, panels: list[tuple[str, pd.DataFrame, str]]) -> Figure:
    """Each panel is a study's name, its table, and the column to draw."""
    frames = max(table["frames"].max() for _, table, _ in panels)
    with canvas(*panel_size(len(panels) // 2, 2)) as drawing:
        for place, (study, table, column) in enumerate(panels, 1):
            axes = drawing.add_subplot(len(panels) // 2, 2, place)
            (_convergence if study.endswith("convergence") else _curves)(axes, table, column)
        drawing.suptitle(f"{title}\n{frames:,} channels per point, 95 % intervals", fontsize="medium")
        add_legend(drawing)
    return drawing


def _curves(axes: Axes, results: pd.DataFrame, column: str) -> None:
    if column not in results:  # Every point failed.
        return
    x = results.attrs["axes"][0]
    draw(axes, results, x, column, ["solver"], log_x="gamma" in x, order=_SOLVERS)
    if column.endswith("power"):
        axes.set_yscale("log")
        axes.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter=StrMethodFormatter("{x:g}"))
        axes.yaxis.set_minor_formatter("")
    else:
        axes.set_ylim(bottom=0)


def _convergence(axes: Axes, results: pd.DataFrame, end: str) -> None:
    """Dashes tell the sizes apart, so that the colours keep meaning the solvers."""
    sizes = list(dict.fromkeys(results[f"{end}_antennas"]))
    trace = [name for name in results if re.fullmatch(rf"training\.{end}_nmse_\d+", name)]
    for _, row in results.iterrows():
        dashes = ("-", "--", ":")[sizes.index(row[f"{end}_antennas"])]
        levels = 10 * np.log10(np.maximum(row[trace].to_numpy(float), 1e-30))
        axes.plot(range(1, len(trace) + 1), levels, dashes, color=COLOURS[_SOLVERS.index(row["solver"])])
    keys = [Line2D([], [], color="0.3", linestyle=dashes) for dashes in ("-", "--", ":")]
    axes.legend(keys, [f"{size} antennas" for size in sizes], loc="upper right")
    axes.set_ylim(max(axes.get_ylim()[0], -30), 0)  # With a chain per antenna, the printed fit becomes exact.
    title = "Transmitter, γT = 0.001" if end == "tx" else "Receiver, γR = 0.5"
    axes.set(xlabel="ADMM iterations", ylabel="NMSE of the fit (dB)", title=title, xticks=[1, 5, 10, 15, 20])
