"""What `run --out` writes: a row per frame, the summary, and a figure."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from beambits.core.files import replacing
from beambits.core.tables import write_csv
from beambits.flowgraphs import Result
from beambits.flowgraphs.pictures.style import COLOURS, literal
from beambits.solver.rates.models import MODELS
from beambits.studies.labels import label
from beambits.studies.plots import figure

_STREAMS = 5


def write_run(result: Result, folder: Path) -> None:
    columns = result.columns()
    write_csv(
        folder / "frames.csv",
        list(columns),
        zip(*(column.tolist() for column in columns.values()), strict=True),
    )
    with replacing(folder / "summary.json", "w") as file:
        json.dump(result.summary(), file, indent=1, allow_nan=False)
    last = result.last
    streams: Any = [] if not last or last.constellation is None else np.flatnonzero(np.array(last.modulation) != "off")
    converters = [name for name, values in last.blocks.items() if np.ndim(values.get("bits", 0)) == 1] if last else []
    panels = len(converters) + ("rate" in columns)
    with figure(folder / "run", 1 + bool(len(streams)), 3, ["png"]) as drawing:
        parts = drawing.subfigures(1 + bool(len(streams)), 1, squeeze=False)[:, 0]
        if len(streams):
            _constellations(parts[0], last, streams[:_STREAMS])
        axes = parts[-1].subplots(1, panels, squeeze=False)[0] if panels else []
        for place, name in zip(axes, converters, strict=False):
            _bits(place, name, [frame for frame in result.frames if not frame.lost])
        if "rate" in columns:
            _rates(axes[-1], columns)
        if not panels:
            parts[-1].text(0.5, 0.5, "No link meter or converter has measured anything.", ha="center")


def _constellations(part: Any, frame: Any, streams: Any) -> None:
    for axes, stream in zip(part.subplots(1, len(streams), squeeze=False)[0], streams, strict=True):
        points = frame.constellation[stream]
        reach = max(1.5, 1.15 * float(np.quantile(np.maximum(abs(points.real), abs(points.imag)), 0.99)))
        axes.plot(points.real, points.imag, ".", color=COLOURS[1], markersize=2.5, alpha=0.6)
        sinr = 10 * np.log10(max(frame.sinr[stream], 1e-30))
        title = f"Stream {stream}: {frame.modulation[stream]}, SINR {sinr:.1f} dB"
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", title=title, xlabel="I", ylabel="Q")
    part.suptitle(f"Received symbols in frame {frame.number}")


def _bits(axes: Any, name: str, frames: list[Any]) -> None:
    from matplotlib import colormaps
    from matplotlib.ticker import MaxNLocator

    bits = np.array([frame.blocks[name]["bits"] for frame in frames]).T
    top = max(8, int(bits.max()))
    shades = colormaps["viridis"].resampled(top).with_extremes(under="0.92")
    extent = (frames[0].number - 0.5, frames[-1].number + 0.5, len(bits) - 0.5, -0.5)
    image = axes.imshow(bits, shades, vmin=0.5, vmax=top + 0.5, aspect="auto", interpolation="nearest", extent=extent)
    axes.figure.colorbar(image, ticks=range(1, top + 1), label="Bits (grey: off)")
    axes.set(title=literal(f"Bits of {name}"), xlabel="Frame", ylabel="Chain")
    axes.grid(False)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))


def _rates(axes: Any, columns: dict[str, Any]) -> None:
    if "paper_rate" not in columns:
        axes.plot(columns["frame"], columns["rate"], ".", color=COLOURS[1])
        axes.set(xlabel="Frame", ylabel=label("rate"), title="Rate by frame")
        return
    for model, colour, marker in zip(MODELS, (COLOURS[7], COLOURS[0], COLOURS[1]), "^ox", strict=True):
        axes.plot(
            columns["rate"],
            columns[f"{model}_rate"],
            marker,
            color=colour,
            markerfacecolor="none",
            label=model,
        )
    axes.axline((0, 0), slope=1, color="0.3", linewidth=0.8)
    axes.set(xlabel=label("rate"), ylabel="Rate, predicted (bit/s/Hz)", title="Each frame against the models")
    axes.legend(loc="upper left")
