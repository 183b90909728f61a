"""A study's tidy table: one row per point, as a DataFrame, CSV and a MATLAB file."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from beambits.core.errors import InputError
from beambits.core.files import replacing
from beambits.core.tables import write_csv
from beambits.flowgraphs.files.document import read_yaml
from beambits.flowgraphs.results import intervals
from beambits.studies.store import MANIFEST
from beambits.studies.study import FORMAT, Study
from beambits.studies.tally import Tally

if TYPE_CHECKING:
    import pandas as pd

_TEXT = ("stopped_by", "notes", "error")
_FIRST = ("frames", "lost_frames", "stopped_by", "rate", "energy_efficiency", "ber", "power")


def write(study: Study, outcomes: Sequence[Tally | str], folder: Path) -> "pd.DataFrame":
    import pandas as pd

    rows, baselines = [], dict[str, Tally | str]()
    for point, outcome in zip(study.points, outcomes, strict=True):
        row = {"frames": 0, "error": outcome} if isinstance(outcome, str) else dict(outcome.row or {})
        if study.file.solvers:
            row |= _differences(outcome, baselines.setdefault(repr({**point.labels, "solver": None}), outcome))
        row = {"lost_frames": 0, **dict.fromkeys(_TEXT, ""), **row}
        rows.append(point.labels | {f"measured_{k}" if k in point.labels else k: v for k, v in row.items()})
    results = pd.DataFrame(rows)
    measured = [name for name in results if name not in (*study.axes, "notes", "error")]
    # A measurement that no point has, such as a BER of Gaussian symbols, is left out.
    stems = {_stem(name) for name in measured if results[name].notna().any()}
    order = sorted((name for name in measured if _stem(name) in stems), key=_rank)
    results = results[[*study.axes, *order, "notes", "error"]]
    manifest = read_yaml(folder / MANIFEST).data
    results.attrs = {"axes": study.axes, "study": manifest}
    write_csv(folder / "results.csv", list(results), results.itertuples(index=False))
    _write_mat(folder, results, manifest)
    return results


def _stem(name: str) -> str:
    return name.removesuffix("_low").removesuffix("_high")


def _rank(name: str) -> int:
    """Headline figures, the other figures of the link, then those of single streams and blocks."""
    stem = _stem(name)
    return _FIRST.index(stem) if stem in _FIRST else len(_FIRST) + bool(re.search(r"\.|_\d+$", stem))


def _differences(tally: Tally | str, baseline: Tally | str) -> dict[str, float]:
    """This solver less the first one, frame by frame, which cancels most of the channel's variation."""
    row: dict[str, float] = {}
    if isinstance(tally, Tally) and isinstance(baseline, Tally):
        for name in (name for name in tally.paired if name in baseline.paired):
            shared = min(len(tally.paired[name]), len(baseline.paired[name]))
            with np.errstate(invalid="ignore"):
                estimate = intervals.mean(tally.paired[name][:shared] - baseline.paired[name][:shared], tally.job.group)
            row |= dict(zip((f"{name}_diff{end}" for end in ("", "_low", "_high")), estimate, strict=True))
    return row


def _write_mat(folder: Path, results: "pd.DataFrame", manifest: dict[str, Any]) -> None:
    from scipy.io import savemat

    columns: dict[str, Any] = {}
    for name, values in results.items():
        field = re.sub(r"^(?![A-Za-z])", "x", re.sub(r"\W", "_", name, flags=re.ASCII))[:58]
        field += f"_{len(columns)}" if field in columns else ""
        numeric = values.dtype.kind in "biuf"
        columns[field] = values.to_numpy(float) if numeric else np.array([str(value) for value in values], object)
    content = {"format": FORMAT, "results": columns, "seed": np.uint64(manifest["seed"])}
    content["study"] = (folder / MANIFEST).read_text("utf-8")
    with replacing(folder / "results.mat") as file:
        savemat(file, content, long_field_names=True, oned_as="column")


def read_results(folder: str | Path) -> "pd.DataFrame":
    """The table that a study left in a folder, as `sweep` returned it."""
    import pandas as pd

    path = Path(folder) / "results.csv"
    if not path.is_file():
        raise InputError(f"{path}: no such file; has the study finished?")
    manifest = read_yaml(path.with_name(MANIFEST)).data
    if manifest.get("format") != FORMAT:
        raise InputError(f"{folder}: study format {manifest.get('format')} needs a newer beambits")
    text = dict.fromkeys((*_TEXT, "solver"), str)
    exact = {} if int(pd.__version__.partition(".")[0]) >= 3 else {"float_precision": "round_trip"}
    results = pd.read_csv(path, keep_default_na=False, na_values=[""], dtype=text, **exact)
    results.columns = [name.removeprefix("'") for name in results]
    for name in (name for name in results if name in text or results[name].dtype.kind not in "biuf"):
        results[name] = results[name].fillna("").str.replace(r"^'(?=[\t\r\n]|\s*[-=+@＝＋－＠])", "", regex=True)
    results = results.copy()  # In one piece, or pandas warns of fragmentation later.
    results.attrs = {"axes": list(results)[: list(results).index("frames")], "study": manifest}
    return results
