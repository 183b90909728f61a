"""`beambits sweep` and `beambits paper`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from beambits import studies
from beambits.commands.running import check_writable, load_plugins
from beambits.terminal.messages import tell
from beambits.terminal.progress import Progress
from beambits.terminal.report import console, number, table

_ROWS = 40


@contextmanager
def _resumable(label: str, out: Path) -> Iterator[Progress]:
    check_writable(out, folder=True)
    try:
        with Progress(label) as progress:
            yield progress
    except (KeyboardInterrupt, OSError):
        tell(f"Stopped. What is finished stays in {out}; the same command resumes.")
        raise


def _failures(results: Any) -> int:
    failed = results[results["error"] != ""]
    for _, row in failed.iterrows():
        tell(f"{', '.join(f'{axis}={row[axis]}' for axis in results.attrs['axes'])}: {row['error']}", "failed")
    return int(len(failed) > 0)


def sweep(study: str, out: Path, workers: int | None, scheduler: str | None, plugins: list[str] | None) -> int:
    load_plugins(plugins)
    with _resumable(Path(study).stem, out) as progress:
        results = studies.sweep(study, out, workers=workers, scheduler=scheduler, progress=progress)
    axes = results.attrs["axes"]
    shown = [name for name in ("rate", "energy_efficiency", "ber") if name in results and name not in axes]
    grid = table(*axes, "frames", *shown, numbers=range(len(axes), len(axes) + 4))
    for _, row in results.head(_ROWS).iterrows():
        cells = [number(row[name]) for name in shown]
        if "ber" in shown and cells[-1] == "-" and row["ber_high"] > 0:
            cells[-1] = f"< {number(row['ber_high'])}"
        grid.add_row(*(str(row[axis]) for axis in axes), str(row["frames"]), *cells)
    console().print(grid)
    more = f"all {len(results)} rows in " if len(results) > _ROWS else ""
    tell(f"Wrote {more}results.csv and results.mat, resolved-study.yaml and any plots to {out}")
    if noted := sum(results["notes"] != ""):
        tell(f"{noted} points need care; see the column notes", "warning")
    return _failures(results)


def paper(figures: list[str] | None, out: Path, frames: int, workers: int | None, scheduler: str | None) -> int:
    with _resumable("paper", out) as progress:
        tables = studies.paper(out, figures, frames=frames, workers=workers, scheduler=scheduler, progress=progress)
    tell(f"Wrote the figures, comparison.csv and each study's table to {out}")
    return max(map(_failures, tables.values()))
