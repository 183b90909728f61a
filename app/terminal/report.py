"""Results and graphs as tables for the terminal."""

import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table

from beambits.blocks import ConverterProbe
from beambits.flowgraphs import Estimate, Flowgraph, Result
from beambits.studies.labels import METRICS

_SHOWN = (
    "rate bussgang_rate aqnm_rate paper_rate net_rate ber ser evm_db estimation_nmse_db radiated_power power "
    "energy_efficiency net_energy_efficiency streams_on training_samples"
)
_CHAINS = 8
"""Beyond this many, the chains share one line."""


def console() -> Console:
    """Names and paths come from users, so nothing is read as markup."""
    screen = Console(markup=False, highlight=False, emoji=False)
    screen.width = screen.width if screen.is_terminal else 120
    return screen


def table(*headers: str, numbers: Iterable[int] = ()) -> Table:
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for column, header in enumerate(headers):
        grid.add_column(header, justify="right" if column in numbers else "left", overflow="fold")
    return grid


def number(value: float, digits: int = 4) -> str:
    if math.isnan(value):
        return "-"
    return f"{value:.2e}" if 0 < abs(value) < 1e-3 else f"{value:#.{digits}g}".rstrip(".")


def show_result(result: Result, graph: Flowgraph | None, name: str) -> None:
    screen, found, frames = (
        console(),
        result.estimates(),
        [frame for frame in result.frames if not frame.lost],
    )
    heading = f"{name}: {len(frames)} frame{'s' * (len(frames) != 1)}"
    if graph:
        loop = graph.definition.checked()
        short = f" (the last of {frames[-1].samples:,})" if frames and frames[-1].samples != loop.length else ""
        heading += f" of {loop.length:,} samples{short}, seed {result.seed}"
        heading += f", solver {loop.training.solver.name}" if loop.training else ""
    screen.print(heading + "\n", style="bold", soft_wrap=True)
    grid = table("", "Mean", "95 % interval", "Unit", numbers=(1, 2))
    for key in _SHOWN.split():
        if key in found and not math.isnan(found[key].value):
            grid.add_row(METRICS[key][0], *_with_interval(key, found[key]), METRICS[key][1])
    if grid.rows:
        screen.print(grid, "")
    lines = [*_bit_lines(frames), *_stream_lines(frames, found)]
    if "ber" in found and math.isnan(found["ber"].value) and frames:
        lines.append("Gaussian symbols carry no bits; choose QAM or PSK for a BER.")
    if aligned := sum(bool(frame.blocks.get("training", {}).get("aligned")) for frame in frames):
        lines.append(
            f"{aligned} of {len(frames)} designs align DAC levels with ADC cells, a gain that the models leave out."
        )
    for line in lines:
        screen.print(line, soft_wrap=True)
    for probe in graph.blocks.values() if graph and frames else ():
        if isinstance(probe, ConverterProbe):
            _show_probe(screen, probe, found)


def _with_interval(key: str, estimate: Estimate) -> tuple[str, str]:
    if key in ("ber", "ser") and not estimate.value:
        return "no errors", f"below {number(estimate.high)}"
    known = math.isfinite(estimate.low) and math.isfinite(estimate.high)
    return number(estimate.value), f"{number(estimate.low)} to {number(estimate.high)}" if known else "-"


def _series(found: dict[str, Estimate], name: str) -> list[float]:
    return [estimate.value for key, estimate in found.items() if re.fullmatch(rf"{re.escape(name)}_\d+", key)]


def _bit_lines(frames: list[Any]) -> Iterable[str]:
    for name, measured in frames[-1].blocks.items() if frames else ():
        if "bits" in measured and np.ndim(measured["bits"]) == 1:
            bits = np.array([frame.blocks[name]["bits"] for frame in frames])
            on = np.count_nonzero(bits)
            means = [f"{column[column > 0].mean():.1f}" if column.any() else "off" for column in bits.T]
            text = " ".join(means) if len(means) <= _CHAINS else f"{bits.sum() / max(on, 1):.1f}"
            text = f"{name} bits when on: {text}; {on / len(bits):.3g} of {len(means)} chains on"
            if "clipped" in measured:
                clipped = sum(frame.blocks[name]["clipped"].sum() for frame in frames)
                samples = np.count_nonzero(bits, axis=1) @ [frame.samples for frame in frames]
                text += f"; {100 * clipped / max(samples, 1):.2g} % clipped"
            yield text


def _stream_lines(frames: list[Any], found: dict[str, Estimate]) -> Iterable[str]:
    if sinr := _series(found, "sinr")[:_CHAINS]:
        levels = (Estimate(value).decibels().value for value in sinr)
        yield "SINR by stream when on, dB: " + " ".join("off" if math.isnan(x) else f"{x:.1f}" for x in levels)
    names, counts = np.unique(
        [name for frame in frames for name in frame.metrics.get("modulation", ())], return_counts=True
    )
    if len(set(names) - {"off"}) > 1:
        yield "Modulation: " + ", ".join(
            f"{n} {100 * c / counts.sum():.0f} %" for n, c in zip(names, counts, strict=True)
        )
    for key, estimate in found.items():
        if key.endswith((".rate", ".ber", ".evm_db", ".frequency_offset")) and not key.startswith("training."):
            yield f"{key}: {number(estimate.value)}"


def _show_probe(screen: Console, probe: ConverterProbe, found: dict[str, Estimate]) -> None:
    grid = table(
        "Chain",
        "Gain",
        "AQNM",
        "SQNR, dB",
        "AQNM",
        "Clipped, %",
        "AQNM",
        "Kurtosis",
        "AQNM",
        numbers=range(9),
    )
    keys = ("gain", "aqnm_gain", "sqnr", "aqnm_sqnr", "clip_rate", "kurtosis")
    for chain, row in enumerate(zip(*(_series(found, f"{probe.name}.{key}") for key in keys), strict=True)):
        levels = (f"{Estimate(value).decibels().value:.2f}" for value in row[2:4])
        if not math.isnan(row[0]):
            grid.add_row(str(chain), *map(number, row[:2]), *levels, f"{100 * row[4]:.3f}", "0", number(row[5], 3), "3")
    screen.print(f"\n{probe.name}, on {probe.converter}:", grid, sep="\n")
    distortion, inputs = (found[f"{probe.name}.mean_{key}correlation"].value for key in ("", "input_"))
    if not math.isnan(distortion):
        screen.print(f"Correlation between chains: distortion {distortion:.3f} (AQNM 0), input {inputs:.3f}")


def show_graph(graph: Flowgraph, name: str) -> None:
    loop, screen = graph.definition.checked(), console()
    grid = table("Block", "Type", "Fed by", "In", "Out", "Parameters", numbers=(3, 4))
    for key in loop.wiring.order:
        block = graph.blocks[key]
        given = [
            f"{k}={f'array{v.shape}' if isinstance(v, np.ndarray) else v}" for k, v in block.given_parameters.items()
        ]
        widths = (
            ", ".join(map(str, side or ())) for side in (block.widths, [s.channels for s in block.output_streams])
        )
        grid.add_row(key, block.type, ", ".join(feed for feed, _ in loop.wiring.feeds[key]), *widths, " ".join(given))
    screen.print(f"{name} is valid: {graph.frame_count()} frames of {loop.length:,} samples\n", soft_wrap=True)
    screen.print(grid, "")
    if graph.variables:
        screen.print("Variables: " + " ".join(f"{key}={value}" for key, value in graph.variables.items()))
    if training := loop.training:
        options = "".join(f" {key}={value}" for key, value in training.solver.options.items())
        screen.print(f"Training: solver {training.solver.name}{options}, csi {training.settings.csi}")
    for group in loop.schedule.groups:
        if len(group) > 1:
            screen.print("Folded into one step: " + " -> ".join(group))
