"""Each number in the paper's text, beside the same quantity from our tables."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from beambits.core.tables import write_csv
from beambits.studies.tables import read_results

_BASELINES = ("hybrid 1-bit", "hybrid 8-bit", "digital 8-bit")
_LEADS = (
    (3, "snr", 10, "10 dB", (0.03, 0.04, 0.065)),
    (4, "tx-antennas", 20, "20 transmit antennas", (0.03, 0.045, 0.06)),
    (5, "rx-antennas", 7, "7 receive antennas", (0.03, 0.06, 0.09)),
    (5, "rx-chains", 6, "6 receive chains", (0.025, 0.08, 0.115)),
)
"""Where the paper states its solver's lead in EE over each of the baselines, in bit/Hz/J."""

_BITS = (
    ("gamma-tx", "dac_bits", "DAC bits at γT", (6, 5, 4)),
    ("gamma-rx", "adc_bits", "ADC bits at γR", (5, 4, 3)),
)
_NMSE = (("tx", "transmit", -15), ("rx", "receive", -17))
_OURS = ("admm", "admm-printed")


def write(root: Path) -> None:
    """From every study that has finished in the folder, whichever figures were asked for this time."""
    tables = {
        path.parent.name: read_results(path.parent)
        for path in root.glob("*/results.csv")
        if path.with_name("resolved-study.yaml").exists()
    }
    header = ("figure", "quantity", "paper", "admm", "admm_printed", "admm_measured", "admm_printed_measured")
    write_csv(root / "comparison.csv", header, ((*row, None, None)[: len(header)] for row in _rows(tables)))


def _cell(table: Any, at: float, solver: str, column: str) -> float:
    rows = table[(table.iloc[:, 0] == at) & (table["solver"] == solver)]
    return float(rows[column].iloc[0]) if column in rows and len(rows) else math.nan


def _rows(tables: dict[str, Any]) -> Iterator[tuple[Any, ...]]:
    for end, name, stated in _NMSE:
        if (table := tables.get(f"{end}-convergence")) is not None:
            finals = (table[table["solver"] == solver][f"training.{end}_nmse_19"].min() for solver in _OURS)
            yield 2, f"Final {name} NMSE in dB", stated, *(10 * math.log10(max(x, 1e-30)) for x in finals)
    for number, study, at, place, leads in _LEADS:
        for baseline, stated_lead in zip(_BASELINES, leads, strict=True) if study in tables else ():
            ours = (
                _cell(tables[study], at, solver, column) - _cell(tables[study], at, baseline, column)
                for column in ("paper_energy_efficiency", "energy_efficiency")
                for solver in _OURS
            )
            yield number, f"EE lead over {baseline} at {place}", stated_lead, *ours
    for study, column, name, counts in _BITS:
        for gamma, stated in zip((0.001, 0.01, 0.1), counts, strict=True) if study in tables else ():
            yield (
                7,
                f"Mean {name} = {gamma}",
                stated,
                *(_cell(tables[study], gamma, s, column) for s in _OURS),
            )
