"""The picture of what a spectrum probe measured."""

import math
from collections.abc import Mapping
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from beambits.blocks import SpectrumProbe
from beambits.core.arrays import Reals
from beambits.flowgraphs.pictures.style import COLOURS, literal
from beambits.flowgraphs.results.totals import Totals

_DEPTH_DB = 100
"""What lies further below the channel is the window's leakage, not the signal."""


class Spectrum(NamedTuple):
    """The fields are the probe's measurements of the same names. `unit` is that of the frequencies."""

    unit: str
    frequency: Reals
    psd: Reals
    bandwidth: float
    spacing: float
    papr: float
    aclr: float


def _spectrum(unit: str, measured: Mapping[str, Any]) -> Spectrum:
    return Spectrum(unit, *(measured.get(name, math.nan) for name in Spectrum.__match_args__[1:]))


def spectrum_of(probe: SpectrumProbe) -> Spectrum | None:
    """What a probe has measured since it started."""
    measured = probe.measure() if probe.input_streams else {}
    unit = next(entry.unit for entry in probe.declared_measurements() if entry.name == "frequency")
    return _spectrum(unit, measured) if "psd" in measured else None


def spectra_in(totals: Totals) -> dict[str, Spectrum]:
    """The pooled spectrum of each probe of a run, by its name."""
    figures = {name: estimate.value for name, estimate in totals.pool.estimates().items()} | totals.curves()
    found = {}
    for block in (name.removesuffix(".psd") for name in figures if name.endswith(".psd")):
        own = {name.removeprefix(f"{block}."): value for name, value in figures.items()}
        if all(f"{block}.{name}" in figures for name in ("frequency", "bandwidth", "spacing")):
            found[block] = _spectrum(totals.pool.declared.column(f"{block}.frequency").unit, own)
    return found


def draw_spectra(axes: Axes, spectra: Mapping[str, Spectrum]) -> None:
    """Each against its own mean density within the channel. The first one's three channels are shaded."""
    first = next(iter(spectra.values()))
    prefixes = (("G", 1e9), ("M", 1e6), ("k", 1e3)) if first.unit == "Hz" else ()
    prefix, scale = next((entry for entry in prefixes if -first.frequency[0] >= entry[1]), ("", 1.0))
    for side in (0,) if math.isnan(first.aclr) else (-1, 0, 1):
        edges = (side * first.spacing + np.array([-0.5, 0.5]) * first.bandwidth) / scale
        axes.axvspan(*edges, color="0.5" if side else COLOURS[4], alpha=0.13, linewidth=0)
    for (name, spectrum), colour in zip(spectra.items(), cycle(COLOURS)):
        inside = spectrum.psd[abs(spectrum.frequency) <= spectrum.bandwidth / 2].mean()
        level = 10 * np.log10(np.maximum(spectrum.psd / (inside or 1), 10 ** (-_DEPTH_DB / 10)))
        ratios = {"ACLR": spectrum.aclr, "PAPR": spectrum.papr}
        figures = ", ".join(f"{key} {10 * math.log10(ratio):.1f} dB" for key, ratio in ratios.items() if ratio > 0)
        axes.plot(spectrum.frequency / scale, level, color=colour, linewidth=1, label=literal(f"{name}: {figures}"))
    axes.set(xlabel=f"Frequency ({prefix}{first.unit})", ylabel="Relative power density (dB)")
    axes.margins(x=0)
    if np.ptp(axes.get_ylim()) < 20:  # Or the scatter of a flat spectrum would fill the panel.
        axes.set_ylim(axes.get_ylim()[1] - 15, axes.get_ylim()[1] + 5)
    if len(spectra) == 1:
        axes.set_title(str(axes.lines[0].get_label()))
    else:
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=1, handlelength=1.5)
