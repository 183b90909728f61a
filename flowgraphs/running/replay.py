"""Stored or received samples, shown to training and then to the data phase."""

from beambits.blocks import Block
from beambits.blocks.contract.streams import Frame
from beambits.core.arrays import Planes
from beambits.core.compiled import planes as layout


class Replay:
    """Lets training look at the start of a source's frame, which the data phase then gets again."""

    def __init__(self, source: Block, symbols: int) -> None:
        self.source, self._rate = source, source.output_streams[0].rate
        self.samples = int(symbols * self._rate)
        self.held: int | None = None
        self.buffers = [layout.allocate(stream.channels, self.samples) for stream in source.output_streams]

    def begin_stage(self, frame: Frame) -> None:
        if self.held is None:
            self.source.begin_stage(frame._replace(stage=0))
            self.held = self._pull(self.buffers, 0, min(self.samples, int(frame.length * self._rate)))

    def _pull(self, outputs: list[Planes], start: int, count: int) -> int:
        made = self.source.process_planes([], outputs, start, count)
        return count if made is None else made

    def process_planes(self, _: list[Planes], outputs: list[Planes], start: int, count: int) -> int:
        assert self.held is not None
        if start >= self.held:
            return self._pull(outputs, start, count) if self.held == self.samples else 0
        old = min(count, self.held - start)
        for out, buffer in zip(outputs, self.buffers, strict=True):
            out[:, :, :old] = buffer[:, :, start : start + old]
        if old == count or self.held < self.samples:
            return old
        rest = [layout.allocate(out.shape[1], count - old) for out in outputs]
        new = self._pull(rest, self.held, count - old)
        for out, buffer in zip(outputs, rest, strict=True):
            out[:, :, old : old + new] = buffer[:, :, :new]
        return old + new
