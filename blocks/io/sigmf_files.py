"""SigMF recordings, through the sigmf package."""

import json
import time
import warnings
from io import FileIO
from pathlib import Path
from typing import Any

import numpy as np

from beambits.blocks.io.raw import FileSink, check_finite
from beambits.blocks.sources.recording import Recording
from beambits.core.arrays import Samples
from beambits.core.errors import BeambitsWarning, FrameLost, InputError
from beambits.core.files import optional, replacing
from beambits.core.parameters import FilePath, Positive, param

_LOST = "lost frame"


def _sigmf() -> Any:
    return optional("sigmf", "radio", "SigMF")


def _pair(path: Path) -> list[Path]:
    stem = path.name.removesuffix(".sigmf-meta").removesuffix(".sigmf-data")
    return [path.with_name(f"{stem}.sigmf-{part}") for part in ("data", "meta")]


class SigmfSource(Recording, type="sigmf_source"):
    """Streams a SigMF recording of any type and channel count, scaled as the sigmf package scales it.

    Frame k begins at sample k · frame length. A frame that `sigmf_sink` marked as lost is lost again.
    """

    path: FilePath = param(..., "The recording: either file of the pair, their common name, or a .sigmf archive")
    verify: bool = param(True, "Check the stored SHA-512 first, which reads the whole file")

    _opened: tuple[Any, Any] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_opened": None}  # A copy would take all the mapped samples along.

    def files_used(self) -> list[Path]:
        return [self.path] if self.path.suffix == ".sigmf" else _pair(self.path)

    def _recording(self) -> Any:
        if self._opened is None or self._opened[0] != (self.path, self.verify):
            self._opened = ((self.path, self.verify), self._load())
        return self._opened[1]

    def _load(self) -> Any:
        sigmf, (data, meta) = _sigmf(), _pair(self.path)
        path = self.path if self.path.is_file() and self.path != data else meta
        if not path.is_file():
            raise InputError(f"{path}: no such file", ("path",))
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", DeprecationWarning)
                archived = path != meta
                recording, cut = (sigmf.fromfile(path, not self.verify), False) if archived else self._parse(path)
            samples, notes = recording.sample_count, recording.get_annotations()
        except Exception as error:  # The package lets JSON, key and schema errors through as they are.
            raise InputError(
                f"{path}: not a readable SigMF recording ({type(error).__name__}: {error})", ("path",)
            ) from None
        if not samples or (recording.data_file is None and recording.data_buffer is None):
            raise InputError(f"{path}: the recording has no samples; is {data.name} beside it?", ("path",))
        if cut:
            message = f"{path}: the recording was never closed, so its last samples may be zeros in place of signal"
            warnings.warn(message, BeambitsWarning, stacklevel=2)
        self._gaps = [
            (note["core:sample_start"], note["core:sample_count"])
            for note in notes
            if note.get("core:generator") == "beambits" and note.get("core:label") == _LOST
        ]
        return recording

    def _parse(self, path: Path) -> tuple[Any, bool]:
        """The recording, and whether it is one of ours that lacks its closing checksum. Loading fills that in."""
        # From bytes, the JSON reader knows byte-order marks and UTF-16. Only free text can be in a code page.
        sigmf, raw = _sigmf(), path.read_bytes()
        metadata = json.loads(raw.decode(json.detect_encoding(raw), errors="replace"))
        channels = metadata["global"].get("core:num_channels", 1)
        if type(channels) is not int:
            raise ValueError(f"core:num_channels must be a whole number, not {channels!r}")
        cut = metadata["global"].get("core:recorder") == "beambits" and "core:sha512" not in metadata["global"]
        data = sigmf.sigmffile.get_dataset_filename_from_metadata(path, metadata)
        return sigmf.SigMFFile(metadata=metadata, data_file=data, skip_checksum=not self.verify), cut

    def shape(self) -> tuple[int, ...]:
        return (int(self._recording().get_global_field("core:num_channels", 1)),)

    def _length(self) -> int:
        return int(self._recording().sample_count)

    def _read(self, first: int, count: int) -> Any:
        for start, size in self._gaps:
            if start < first + count and first < start + size:
                raise FrameLost(f"{self.path.name} has a gap from sample {start}", size)
        samples = np.reshape(self._recording().read_samples(first, count), (count, -1)).T
        return check_finite(samples, self.path, first)


class SigmfSink(FileSink, type="sigmf_sink"):
    """Streams the data phases to a SigMF recording, with channels interleaved and one annotation per frame.

    The pair of files is valid from the first frame on, so it survives an interrupt or a kill.
    """

    path: FilePath = param(..., "Either file of the pair, or their common name")
    sample_rate: Positive | None = param(None, "Samples per second, for the metadata")
    frequency: Positive | None = param(None, "Centre frequency in Hz, for the metadata")
    description: str | None = param(None, "Free text for the metadata")

    def files_used(self) -> list[Path]:
        return _pair(self.path)

    def open(self) -> None:
        _sigmf()
        super().open()
        self._annotations: list[dict[str, Any]] = []

    def _create(self) -> FileIO:
        file = super()._create()
        self._describe()
        return file

    def process(self, x: Samples) -> None:
        # A kill can cut a write inside a sample, and the sigmf package refuses such a file. Resizing is atomic.
        self._file = self._file or self._create()
        self._file.truncate((self._written + x.shape[1]) * self._codec.item_bytes)
        super().process(x)

    def _finish(self, number: int, lost: bool) -> None:
        self._annotations.append(
            {
                "core:sample_start": self._finished,
                "core:sample_count": self._written - self._finished,
                "core:label": _LOST if lost else f"frame {number}",
                "core:comment": f"frame {number}, seed {self.frame.seed}",
                "core:generator": "beambits",
            }
        )
        super()._finish(number, lost)
        if time.monotonic() > self._due:
            self._describe()

    def close(self) -> None:
        if self._file:
            self._file.truncate(self._written * self._codec.item_bytes)
            super().close()
            self._describe(_sigmf().hashing.calculate_sha512(self.files_used()[0]) if self._written else None)

    def _describe(self, digest: str | None = None) -> None:
        began = time.monotonic()
        fields = {
            "core:datatype": self.datatype,
            "core:num_channels": self._codec.channels,
            "core:recorder": "beambits",
            "core:sample_rate": self.sample_rate,
            "core:description": self.description,
            "core:sha512": digest,
        }
        capture = {"core:sample_start": 0, **({"core:frequency": self.frequency} if self.frequency else {})}
        known = {key: value for key, value in fields.items() if value is not None}
        known["core:version"] = _sigmf().__specification__
        metadata = {"global": known, "captures": [capture], "annotations": self._annotations}
        with replacing(self.files_used()[1], "w") as file:
            file.write(_sigmf().SigMFFile(metadata=metadata).dumps())
        # Rewriting grows with the run, so it is held to a twentieth of the time.
        self._due = time.monotonic() + max(0.5, 20 * (time.monotonic() - began))
