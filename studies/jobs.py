"""A point as a self-contained job, and the function that runs a batch of its frames on any worker."""

import hashlib
import json
import tempfile
import warnings
from contextlib import nullcontext
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from beambits.blocks import Block, LinkMeter, SymbolSource
from beambits.blocks.io import Device, FileSink, SigmfSource, ZmqSink, ZmqSource
from beambits.core.errors import BeambitsWarning, InputError
from beambits.flowgraphs.files import loader, plugins, saving
from beambits.flowgraphs.files.document import Document
from beambits.studies.study import Point, Study

_BATCH_SAMPLES = 1 << 21


class Job(NamedTuple):
    key: str
    """A digest of all that decides the frames. Points that come to the same link share it."""
    graph: dict[str, Any]
    files: dict[tuple[str, str], list[Path]]
    """What each (block, parameter) reads."""
    frames: int
    batch: int
    group: int
    exclusive: bool
    """It drives a device, so only one batch can run at a time."""


class Luggage(NamedTuple):
    """What a worker without our file system needs besides the job."""

    plugins: dict[str, bytes | None]
    files: dict[str, bytes]


@lru_cache(maxsize=64)
def _digest(path: Path, _modified: int) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def fingerprint(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:24]


def plan(study: Study, point: Point) -> Job:
    """Check a point and resolve it."""
    graph = loader.build(study.flowgraph, study.folder, point.settings, study.home)
    if study.file.seed is not None and "seed" not in point.settings:
        graph.definition.set_section(("seed",), study.file.seed)
    frames, loop, described = graph.frame_count(study.stop.frames), graph.definition.checked(), saving.describe(graph)
    own = [name for name in point.settings if study.origins.get(name, ("",))[0] == "solvers"]
    graph.definition.warn_of_unused(own)
    if study.stop.errors and not any(_counts_bits(block) for block in graph.blocks.values()):
        warnings.warn("stop.errors has no effect: Gaussian symbols have no bit errors", BeambitsWarning, stacklevel=2)
    del described["made_with"]
    described["frame"].pop("count", None)
    files, identity = {}, json.loads(json.dumps(described))
    for name, block in graph.blocks.items():
        if isinstance(block, FileSink | ZmqSink | ZmqSource):
            raise InputError(f"a study cannot use the {block.type} {name!r}: every point would open it anew")
        for parameter, path in block.given_parameters.items():
            if isinstance(path, Path):
                files[name, parameter] = paths = [
                    p for p in (block.files_used() if isinstance(block, SigmfSource) else [path]) if p.is_file()
                ]
                identity["blocks"][name][parameter] = [_digest(p, p.stat().st_mtime_ns) for p in paths] or str(path)
    batch = study.stop.batch or min(100, max(1, _BATCH_SAMPLES // loop.length))
    if not study.stop.batch and (study.stop.errors or study.stop.width):
        batch = min(batch, study.stop.min_frames)
    code = sorted(hashlib.sha256(source or name.encode()).hexdigest() for name, source in plugins.loaded.items())
    exclusive = any(isinstance(block, Device) for block in graph.blocks.values())
    return Job(fingerprint([identity, batch, code]), described, files, frames, batch, loop.group, exclusive)


def _counts_bits(block: Block) -> bool:
    return isinstance(block, SymbolSource | LinkMeter) and block.modulation not in (None, "gaussian")


def pack(jobs: list[Job]) -> Luggage:
    paths = {path for job in jobs for paths in job.files.values() for path in paths}
    return Luggage(dict(plugins.loaded), {str(path): path.read_bytes() for path in paths})


def run_batch(job: Job, first: int, count: int, luggage: Luggage | None = None) -> NDArray[Any]:
    """One record per frame. The graph is built anew, so nothing depends on what the worker ran before."""
    with (
        tempfile.TemporaryDirectory() if luggage and job.files else nullcontext("") as folder,
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore")  # Planning has shown them once.
        moved = _unpack(job, luggage, Path(folder)) if luggage else {}
        result = loader.build(Document(job.graph), None, moved).run(count, start=first)
    columns = result.columns()
    columns["notes"] = np.array(["; ".join(frame.notes) for frame in result.frames], str)
    return np.rec.fromarrays(list(columns.values()), dtype=[(name, c.dtype) for name, c in columns.items()]).view(
        np.ndarray
    )


def _unpack(job: Job, luggage: Luggage, folder: Path) -> dict[str, str]:
    plugins.restore(luggage.plugins)
    moved = {}
    for number, ((block, parameter), paths) in enumerate(job.files.items()):
        for path in paths:
            copy = folder / f"{number}-{path.name}"
            copy.write_bytes(luggage.files[str(path)])
            moved[f"blocks.{block}.{parameter}"] = str(copy)
    return moved
