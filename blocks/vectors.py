"""Arrays into and out of a flowgraph."""

from typing import Any

import numpy as np

from beambits.blocks import _planes
from beambits.blocks._planes import Planes, Samples
from beambits.blocks._validation import Whole
from beambits.blocks.base import Block
from beambits.blocks.parameters import Signal, param


class Recording(Block):
    """A source with stored samples: frame k begins at sample k · frame length."""

    repeat: bool = param(False, "Start again at the end; otherwise the run ends with the samples")

    inputs = ()
    independent_frames = True

    def _length(self) -> int:
        raise NotImplementedError

    def _read(self, first: int, count: int) -> Any:
        raise NotImplementedError

    def _supply(self, frame_length: int) -> int | None:
        return None if self.repeat else -(-self._length() // frame_length)

    def _work(self, _: list[Planes], outputs: list[Planes], start: int, count: int) -> int:
        position, length, done = self.frame.number * self.frame.length + start, self._length(), 0
        while done < count and (self.repeat or position + done < length):
            first = (position + done) % length
            size = min(count - done, length - first)
            _planes.fill(outputs[0][:, :, done:], self._read(first, size))
            done += size
        return done


class VectorSource(Recording, type="vector_source"):
    """Plays an array. Frame k begins at sample k · frame length.

    >>> VectorSource(data=[1, 2], repeat=True)(3).real
    array([[1., 2., 1.]], dtype=float32)
    """

    data: Signal = param(..., "Samples, (channels, samples) or (samples,)")

    def shape(self) -> tuple[int, ...]:
        return (len(self.data),)

    def _length(self) -> int:
        return int(self.data.shape[1])

    def _read(self, first: int, count: int) -> Any:
        return self.data[:, first : first + count]


class VectorSink(Block, type="vector_sink"):
    """Keeps every data sample of a run in `data`, so its memory grows with the run.

    >>> sink = VectorSink()
    >>> sink([1, 2])
    >>> sink.data.shape
    (1, 2)
    """

    outputs = ()
    _chunks: list[Samples] | None = None

    @property
    def data(self) -> Samples:
        """(channels, samples)"""
        return np.hstack(self._chunks or [np.zeros((self.widths[0] if self.widths else 0, 0), np.complex64)])

    def open(self) -> None:
        self._chunks = []

    def process(self, x: Samples) -> None:
        assert self._chunks is not None
        self._chunks.append(x)


class NullSink(Block, type="null_sink"):
    """Discards its input, to close a port that nothing else reads."""

    outputs = ()
    independent_frames = True

    def _work(self, inputs: list[Planes], outputs: list[Planes], start: int, count: int) -> None:
        """Nothing is read, so nothing needs converting."""


class Probe(Block, type="probe"):
    """Passes its input on, and measures each channel's `power` and the frame's first `samples`.

    Its output may stay unconnected, so it can sit in a chain or hang off one.

    >>> probe = Probe()
    >>> _ = probe([1, 3j])
    >>> probe.measure()["power"]
    array([5.])
    """

    keep: Whole = param(1024, "Samples to keep from the start of each frame", ge=0, le=1 << 24)

    independent_frames = True
    _transparent = True

    def start(self) -> None:
        assert self.widths
        self._kept = [np.zeros((self.widths[0], 0), np.complex64)]
        self._room, self._count = self.keep, 0
        self._energy = np.zeros(self.widths[0])

    def measure(self) -> dict[str, Any]:
        return {"power": self._energy / max(self._count, 1), "samples": np.hstack(self._kept)}

    def _work(self, inputs: list[Planes], outputs: list[Planes], start: int, count: int) -> None:  # noqa: ARG002
        x = outputs[0][:, :, :count] = inputs[0][:, :, :count]
        self._energy += np.einsum("rct,rct->c", x, x, dtype=float)
        if self._count < self._room:
            self._kept.append(_planes.to_samples(inputs[0], min(count, self._room - self._count)))
        self._count += count
