"""Sources that play stored samples."""

from typing import Any

from beambits.blocks.contract.block import Block
from beambits.core.arrays import Planes
from beambits.core.compiled import planes as layout
from beambits.core.parameters import Signal, param


class Recording(Block):
    """A source with stored samples: frame k begins at sample k · frame length."""

    repeat: bool = param(False, "Start again at the end; otherwise the run ends with the samples")

    inputs = ()
    independent_frames = True

    def _length(self) -> int:
        raise NotImplementedError

    def _read(self, first: int, count: int) -> Any:
        raise NotImplementedError

    def frames_available(self, frame_length: int) -> int | None:
        return None if self.repeat else -(-self._length() // frame_length)

    def process_planes(self, _: list[Planes], outputs: list[Planes], start: int, count: int) -> int:
        position, length, done = self.frame.number * self.frame.length + start, self._length(), 0
        while done < count and (self.repeat or position + done < length):
            first = (position + done) % length
            size = min(count - done, length - first)
            layout.fill(outputs[0][:, :, done:], self._read(first, size))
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
