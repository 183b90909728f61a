"""A study's folder: which study it belongs to, and one file for each finished batch."""

import hashlib
import json
import re
import warnings
from bisect import bisect_right, insort
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from beambits.core.errors import InputError
from beambits.core.files import replacing, same_file
from beambits.flowgraphs.files.document import dump_yaml, read_yaml
from beambits.studies.jobs import Job, Records

MANIFEST = "resolved-study.yaml"

_BATCH = re.compile(r"(\w+)-(\d+)-(\d+)\.npy")
_DIGEST_BYTES = 32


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


def spare_inputs(folder: Path, inputs: Iterable[Path]) -> None:
    """A channel file may well be called results.mat, as the study's own table is."""
    for path in inputs:
        if any(same_file(path, folder / name) for name in ("results.csv", "results.mat")):
            raise InputError(f"the study's results would replace {path}, which it reads; choose another folder")


def different(folder: Path, reason: str = "") -> InputError:
    return InputError(f"{folder} holds a different study (see its {MANIFEST}){reason}; choose another folder")


def read_manifest(folder: Path) -> dict[str, Any] | None:
    """The resolved study that the folder belongs to, if it belongs to one."""
    if not (folder / MANIFEST).exists():
        if (folder / "results.csv").exists():
            raise InputError(f"{folder} holds a results.csv that is not from a study; choose another folder")
        return None
    data = read_yaml(folder / MANIFEST).data
    if not isinstance(data, dict) or not isinstance(data.get("made_with"), dict):
        raise different(folder)
    return data


def earlier_versions(folder: Path, identity: str) -> dict[str, Any] | None:
    """What made the results in the folder, if there are any. They must be this study's."""
    manifest = read_manifest(folder)
    if manifest and manifest["made_with"].get("fingerprint") != identity:
        raise different(folder)
    return manifest and manifest["made_with"]


def claim(folder: Path, resolved: Mapping[str, Any], made_with: Mapping[str, str]) -> None:
    with replacing(folder / MANIFEST, "w") as file:
        file.write(dump_yaml({"format": resolved["format"], "made_with": dict(made_with), **resolved}))


class Stored(NamedTuple):
    """Frames from the disk. There are fewer records than `frames` where the data ended."""

    records: Records
    frames: int


class Batches:
    """Each file appears whole or not at all, so a run can be cut off at any moment.

    A file is a NumPy array followed by the SHA-256 of its name and its contents. One that fails this check
    counts as missing, and is run again.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder / "batches"
        self._spans: dict[str, list[tuple[int, int]]] = {}
        """The first frame and the count of each key's files, in order."""
        for path in self.folder.glob("*.npy"):
            if match := _BATCH.fullmatch(path.name):
                insort(self._spans.setdefault(match[1], []), (int(match[2]), int(match[3])))

    def _path(self, key: str, first: int, count: int) -> Path:
        return self.folder / f"{key}-{first}-{count}.npy"

    def has(self, key: str) -> bool:
        return key in self._spans

    def load(self, key: str, first: int, count: int) -> Records | None:
        path = self._path(key, first, count)
        try:
            content = path.read_bytes()
        except OSError:
            return None
        if content[-_DIGEST_BYTES:] != _digest(path, content[:-_DIGEST_BYTES]):
            return None
        return np.load(BytesIO(content), allow_pickle=False, max_header_size=1 << 24)

    def find(self, job: Job, first: int, most: int) -> Stored | None:
        """Up to `most` frames from `first` on, out of a batch that was stored before this run."""
        spans = self._spans.get(job.key, [])
        after = bisect_right(spans, first, key=lambda span: span[0])
        # Spans overlap only where the batch size has changed, so the nearest few are all that can hold the frame.
        for start, length in sorted(spans[max(after - 64, 0) : after], key=sum, reverse=True):
            count = min(start + length - first, most)
            usable = count > 0 and (job.independent or (start == first and count == most))
            if usable and (records := self.load(job.key, start, length)) is not None:
                return Stored(records[first - start :][:count], count)
        return None

    def save(self, key: str, first: int, count: int, records: Records) -> None:
        path, buffer = self._path(key, first, count), BytesIO()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # NumPy remarks on long headers and on names outside Latin-1.
            np.save(buffer, records, allow_pickle=False)
        with replacing(path) as file:
            file.write(buffer.getvalue() + _digest(path, buffer.getvalue()))

    def points(self, identity: object) -> dict[str, int] | None:
        """The key of each point of the study with this fingerprint, and the most frames that it may take."""
        try:
            points = json.loads((self.folder / f"{identity}.json").read_bytes())
        except (OSError, ValueError):
            return None
        return points if isinstance(points, dict) and all(type(n) is int for n in points.values()) else None

    def save_points(self, identity: str, points: Mapping[str, int]) -> None:
        with replacing(self.folder / f"{identity}.json", "w") as file:
            json.dump(points, file)


def _digest(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()
