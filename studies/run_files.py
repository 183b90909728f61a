"""What `run --out` writes: a row per frame, the summary, and a figure."""

import json
import pickle
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from beambits.core.files import replacing
from beambits.core.tables import write_csv
from beambits.flowgraphs import FrameResult, Result
from beambits.flowgraphs.results.columns import Columns, columns_of
from beambits.flowgraphs.results.declarations import Declarations


class FrameRows:
    """The rows of frames.csv. They wait in a nameless file in `folder`, since a late frame may add a column."""

    def __init__(self, folder: Path, declared: Declarations) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._declared = declared
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        self._pieces = 0
        self._names: dict[str, None] = {}

    def extend(self, frames: Sequence[FrameResult]) -> None:
        if frames:
            columns = columns_of(frames, self._declared)
            self._names |= dict.fromkeys(columns)
            pickle.dump(columns, self._file)
            self._pieces += 1

    def write(self, path: Path) -> None:
        """Write the CSV file and drop the rows."""
        names = list(self._names)

        def rows(columns: Columns) -> Iterator[tuple[object, ...]]:
            count = len(columns["frame"])
            cells = (columns[n].tolist() if n in columns else [0 if n == "outage" else None] * count for n in names)
            return zip(*cells, strict=True)

        with self._file as file:
            file.seek(0)
            write_csv(path, names, (row for _ in range(self._pieces) for row in rows(pickle.load(file))))


def write_run(result: Result, folder: Path, rows: FrameRows | None = None) -> None:
    """`rows` has the frames of a run that did not keep them all."""
    from beambits.flowgraphs.pictures.style import save

    if rows is None:
        rows = FrameRows(folder, result.declared)
        rows.extend(result.frames)
    rows.write(folder / "frames.csv")
    with replacing(folder / "summary.json", "w") as file:
        json.dump(result.summary(), file, indent=1, allow_nan=False)
    save(result.plot(), folder / "run", ["png"])
