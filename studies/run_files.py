"""What `run --out` writes: a row per frame, the summary, and a figure."""

import json
import pickle
import tempfile
from collections.abc import Iterator
from pathlib import Path

from beambits.core.files import replacing
from beambits.core.tables import write_csv
from beambits.flowgraphs import FrameResult, Result
from beambits.flowgraphs.results.columns import Columns, columns_of
from beambits.flowgraphs.results.declarations import Declarations
from beambits.flowgraphs.results.totals import PIECE


class FrameRows:
    """The rows of frames.csv. They wait in a nameless file in `folder`, since a late frame may add a column."""

    def __init__(self, folder: Path, declared: Declarations) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._declared = declared
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        self._end = 0
        self._names: dict[str, None] = {}
        self._waiting: list[FrameResult] = []

    def add(self, frame: FrameResult) -> None:
        self._waiting.append(frame.light(keep_design=False))
        if len(self._waiting) >= PIECE:
            columns = columns_of(self._waiting, self._declared)
            self._names |= dict.fromkeys(columns)
            self._file.seek(self._end)
            pickle.dump(columns, self._file)
            self._waiting, self._end = [], self._file.tell()

    def _pieces(self) -> Iterator[Columns]:
        self._file.seek(0)
        while self._file.tell() < self._end:
            yield pickle.load(self._file)

    def write(self, path: Path) -> None:
        """Write the CSV file and drop the rows."""
        rest = columns_of(self._waiting, self._declared)
        names = list(self._names | dict.fromkeys(rest))

        def rows(columns: Columns) -> Iterator[tuple[object, ...]]:
            count = len(columns.get("frame", ()))
            cells = (columns[n].tolist() if n in columns else [0 if n == "outage" else None] * count for n in names)
            return zip(*cells, strict=True)

        with self._file:
            write_csv(path, names, (row for part in (self._pieces(), [rest]) for piece in part for row in rows(piece)))


def write_run(result: Result, folder: Path, rows: FrameRows | None = None) -> None:
    """`rows` has the frames of a run that did not keep them all."""
    from beambits.flowgraphs.pictures.style import save

    if rows is None:
        rows = FrameRows(folder, result.declared)
        for frame in result.frames:
            rows.add(frame)
    rows.write(folder / "frames.csv")
    with replacing(folder / "summary.json", "w") as file:
        json.dump(result.summary(), file, indent=1, allow_nan=False)
    save(result.plot(), folder / "run", ["png"])
