"""Figures 2 to 10 of Kaushik et al., from the bundled studies."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from beambits.core.errors import InputError
from beambits.studies import paper_claims
from beambits.studies.plots import COLOURS, add_legend, draw, figure
from beambits.studies.study import BUNDLED, Study
from beambits.studies.sweeps import Progress, run_studies

if TYPE_CHECKING:
    import pandas as pd

_EFFICIENCY, _RATE = ("paper_energy_efficiency", "energy_efficiency"), ("paper_rate", "rate")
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


def _panels(study: str, *metrics: str) -> list[tuple[str, str]]:
    return [(study, metric) for metric in metrics]


_FIGURES = {
    2: (
        "Convergence",
        [("tx-convergence", "tx"), ("rx-convergence", "rx"), *_panels("iterations", *_EFFICIENCY)],
    ),
    3: ("Against SNR", _panels("snr", *_EFFICIENCY, *_RATE)),
    4: ("Against transmit antennas", _panels("tx-antennas", *_EFFICIENCY, *_RATE)),
    5: (
        "Against receive antennas, and against the receive chains behind 10 antennas",
        _panels("rx-antennas", *_EFFICIENCY, *_RATE) + _panels("rx-chains", *_EFFICIENCY, *_RATE),
    ),
    6: ("Against transmit chains", _panels("tx-chains", *_EFFICIENCY, *_RATE)),
    7: ("Bits of the chains that are on", [("gamma-tx", "dac_bits"), ("gamma-rx", "adc_bits")]),
    8: ("Against γT", _panels("gamma-tx", *_EFFICIENCY, *_RATE)),
    9: ("Against γR", _panels("gamma-rx", *_EFFICIENCY, *_RATE)),
    10: ("Power", [("gamma-tx", "tx_power"), ("gamma-rx", "rx_power")]),
}
"""Each figure's title, and the study and column of each of its panels."""


def paper(
    out: str | Path,
    figures: Sequence[int | str] | None = None,
    *,
    frames: int = 1000,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> dict[str, "pd.DataFrame"]:
    """Run the experiments behind some or all of the figures, and return each study's table by its name.

    `out` gets the figures, a folder per study, and the paper's numbers beside ours in comparison.csv. The
    other arguments, and resuming, are as for `sweep`.
    """
    if not isinstance(frames, int) or frames < 1:
        raise InputError(f"frames should be 1 or more, not {frames!r}")
    root, numbers = Path(out), [_number(name) for name in figures or _FIGURES]
    names = list(dict.fromkeys(study for number in numbers for study, _ in _FIGURES[number][1]))
    studies = [(Study(BUNDLED / f"paper-{name}.yaml", frames), root / name) for name in names]
    tables = dict(zip(names, run_studies(studies, root, workers, scheduler, progress), strict=True))
    for number in numbers:
        title, panels = _FIGURES[number]
        with figure(root / f"figure-{number}", len(panels) // 2, 2) as drawing:
            for axes, (study, column) in zip(drawing.subplots(len(panels) // 2, 2).flat, panels, strict=True):
                (_convergence if study.endswith("convergence") else _curves)(axes, tables[study], column)
            drawing.suptitle(f"{title}\n{frames:,} channels per point, 95 % intervals", fontsize="medium")
            add_legend(drawing)
    paper_claims.write(root)
    return tables


def _number(name: int | str) -> int:
    match = re.fullmatch(r"(?:fig(?:ure)?[-_. ]*)?(\d+)", str(name).strip().lower())
    if not match or int(match[1]) not in _FIGURES:
        raise InputError(f"unknown figure {name!r}; choose from 2 to 10")
    return int(match[1])


def _curves(axes: Any, results: Any, column: str) -> None:
    from matplotlib.ticker import LogLocator, StrMethodFormatter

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


def _convergence(axes: Any, results: Any, end: str) -> None:
    """Dashes tell the sizes apart, so that the colours keep meaning the solvers."""
    sizes = list(dict.fromkeys(results[f"{end}_antennas"]))
    trace = [name for name in results if re.fullmatch(rf"training\.{end}_nmse_\d+", name)]
    for _, row in results.iterrows():
        dashes = ("-", "--", ":")[sizes.index(row[f"{end}_antennas"])]
        levels = 10 * np.log10(np.maximum(row[trace].to_numpy(float), 1e-30))
        axes.plot(range(1, len(trace) + 1), levels, dashes, color=COLOURS[_SOLVERS.index(row["solver"])])
    from matplotlib.lines import Line2D

    keys = [Line2D([], [], color="0.3", linestyle=dashes) for dashes in ("-", "--", ":")]
    axes.legend(keys, [f"{size} antennas" for size in sizes], loc="upper right")
    axes.set_ylim(max(axes.get_ylim()[0], -30), 0)  # With a chain per antenna, the printed fit becomes exact.
    title = "Transmitter, γT = 0.001" if end == "tx" else "Receiver, γR = 0.5"
    axes.set(xlabel="ADMM iterations", ylabel="NMSE of the fit (dB)", title=title, xticks=[1, 5, 10, 15, 20])
