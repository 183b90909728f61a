"""Figures 2 to 10 of Kaushik et al., from the bundled studies."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from beambits.core.errors import InputError
from beambits.studies import paper_claims
from beambits.studies.study import BUNDLED, Study
from beambits.studies.sweeps import Progress, made_here, run_studies
from beambits.studies.tables import read_results

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_EFFICIENCY, _RATE = ("paper_energy_efficiency", "energy_efficiency"), ("paper_rate", "rate")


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
    from beambits.flowgraphs.pictures.style import save

    for number in numbers:
        if all(map(made_here, tables.values())) or not (root / f"figure-{number}.png").exists():
            save(plot_paper(tables, number), root / f"figure-{number}")
    paper_claims.write(root)
    return tables


def plot_paper(results: "str | Path | Mapping[str, pd.DataFrame]", figure: int | str) -> "Figure":
    """One of the paper's Figures 2 to 10, from the tables that `paper` returned or from its folder."""
    from beambits.studies.paper_plots import draw_figure

    title, panels = _FIGURES[_number(figure)]
    names = {study for study, _ in panels}
    tables = results if isinstance(results, Mapping) else {name: read_results(Path(results, name)) for name in names}
    if missing := names - tables.keys():
        raise InputError(f"figure {figure} needs the table {min(missing)!r}; run `paper` for that figure")
    return draw_figure(title, [(study, tables[study], column) for study, column in panels])


def _number(name: int | str) -> int:
    match = re.fullmatch(r"(?:fig(?:ure)?[-_. ]*)?(\d+)", str(name).strip().lower())
    if not match or int(match[1]) not in _FIGURES:
        raise InputError(f"unknown figure {name!r}; choose from 2 to 10")
    return int(match[1])
