"""A study's folder: which study it belongs to, and one file for each finished batch."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beambits.core.errors import InputError
from beambits.core.files import replacing
from beambits.flowgraphs.files.document import dump_yaml, read_yaml

MANIFEST = "resolved-study.yaml"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The system releases the lock however the process ends."""
    from filelock import FileLock, Timeout

    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / ".lock")
    try:
        lock.acquire(timeout=2)  # The workers of a killed run take a moment to follow it.
    except Timeout:
        raise InputError(f"{folder} is in use by another running study") from None
    try:
        yield
    finally:
        lock.release()


def earlier_versions(folder: Path, identity: str) -> dict[str, Any] | None:
    """What made the results in the folder, if there are any. They must be this study's."""
    if not (folder / MANIFEST).exists():
        if (folder / "results.csv").exists():
            raise InputError(f"{folder} holds a results.csv that is not from a study; choose another folder")
        return None
    data = read_yaml(folder / MANIFEST).data
    made = data.get("made_with") if isinstance(data, dict) else None
    if not isinstance(made, dict) or made.get("fingerprint") != identity:
        raise InputError(f"{folder} holds a different study (see its {MANIFEST}); choose another folder")
    return made


def claim(folder: Path, resolved: dict[str, Any], made_with: dict[str, Any]) -> None:
    with replacing(folder / MANIFEST, "w") as file:
        file.write(dump_yaml({"format": resolved["format"], "made_with": made_with, **resolved}))


class Batches:
    """Each file appears whole or not at all, so a run can be cut off at any moment."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder / "batches"

    def _path(self, key: str, first: int, count: int) -> Path:
        return self.folder / f"{key}-{first}-{count}.npy"

    def load(self, key: str, first: int, count: int) -> NDArray[Any] | None:
        try:
            records = np.load(self._path(key, first, count), allow_pickle=False, max_header_size=1 << 24)
        except (OSError, ValueError, EOFError):  # A missing or damaged batch is run again.
            return None
        return records if records.dtype.names else None

    def save(self, key: str, first: int, count: int, records: NDArray[Any]) -> None:
        with replacing(self._path(key, first, count)) as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # NumPy remarks on long headers and on names outside Latin-1.
            buffer = BytesIO()
            np.save(buffer, records, allow_pickle=False)
            file.write(buffer.getbuffer())
