"""The memory of a filter."""

from beambits.core.arrays import Planes
from beambits.core.compiled import planes as layout
from beambits.core.compiled.simd import LANES


class DelayLine:
    """The last `memory` samples of a stream, kept in front of each new chunk. It starts with zeros."""

    def __init__(self, channels: int, memory: int) -> None:
        self.memory, self._count = memory, 0
        self._line = layout.allocate(channels, memory)

    def clear(self) -> None:
        self._line[:, :, : self.memory], self._count = 0, 0

    def push(self, chunk: Planes) -> Planes:
        """Planes that hold the remembered samples and then all of `chunk`, which may be any view."""
        kept, self._count = self._line[:, :, self._count : self._count + self.memory], chunk.shape[2]
        if self._line.shape[2] < (needed := self.memory + self._count + LANES):
            self._line = layout.allocate(self._line.shape[1], needed)
        self._line[:, :, : self.memory] = kept
        self._line[:, :, self.memory : self.memory + self._count] = chunk
        return self._line
