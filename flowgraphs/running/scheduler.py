"""Runs blocks chunk by chunk through a fixed set of buffers, with adjacent linear blocks folded."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

from beambits.blocks import Block
from beambits.blocks.contract.block import Frame
from beambits.blocks.contract.linear import Linear, Product
from beambits.core.arrays import Planes
from beambits.core.compiled import planes as layout
from beambits.flowgraphs.wiring import Port, Wiring

CHUNK = 16384
"""Samples per call: enough to hide Python's share, few enough for the buffers to stay in cache."""

_WIDE = 1 << 18
"""Channels × samples that one buffer of a wide stream may hold."""

Work = Callable[[list[Planes], list[Planes], int, int], int | None]


class Replay:
    """Lets training look at the start of a source's frame, which the data phase then gets again."""

    def __init__(self, source: Block, samples: int) -> None:
        self.source, self.samples = source, samples
        self.held: int | None = None
        self.buffers = [layout.allocate(width, samples) for width in source._output_widths]

    def _begin(self, frame: Frame) -> None:
        if self.held is None:
            self.source._begin(frame._replace(stage=0))
            self.held = self._pull(self.buffers, 0, min(self.samples, frame.length))

    def _pull(self, outputs: list[Planes], start: int, count: int) -> int:
        made = self.source._work([], outputs, start, count)
        return count if made is None else made

    def _work(self, _: list[Planes], outputs: list[Planes], start: int, count: int) -> int:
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


class Scheduler:
    """Makes the schedules of one graph, which share their folded products and their replayed sources."""

    def __init__(self, wiring: Wiring, fold: bool) -> None:
        self.wiring, self.fold = wiring, fold
        self.replays: dict[str, Replay] = {}
        self._products: dict[tuple[str, ...], Product] = {}

    def replay_sources(self, names: Collection[str], samples: int) -> None:
        """If any source among `names` cannot invent training bursts, all must show their data instead."""
        sources = [name for name in names if not self.wiring.feeds[name]]
        if not all(self.wiring.blocks[name]._rehearses for name in sources):
            self.replays = {name: Replay(self.wiring.blocks[name], samples) for name in sources}

    def new_frame(self) -> None:
        for replay in self.replays.values():
            replay.held = None

    def steps(self, names: Sequence[str], train: Collection[str], keep: Collection[Port]) -> list[list[str]]:
        """The blocks in running order, with each foldable run as one group."""
        blocks, feeds = self.wiring.blocks, self.wiring.feeds
        readers = Counter([*keep, *(port for name in names for port in feeds[name])])
        runs: dict[str, list[str]] = {}
        for name in names:
            runs[name] = [name]
            # A block that trains must see its own input, so a fold can only begin with it.
            if self.fold and isinstance(blocks[name], Linear) and name not in train:
                before = feeds[name][0][0]
                if before in runs and isinstance(blocks[before], Linear) and readers[before, 0] == 1:
                    runs[name] = [*runs.pop(before), name]
        return [part for run in runs.values() for part in self._cut_at_waists(run)]

    def _cut_at_waists(self, run: list[str]) -> list[list[str]]:
        """Wide → narrow → wide is cheaper as two products than as one."""
        if len(run) > 1:
            first = self.wiring.width(self.wiring.feeds[run[0]][0])
            *between, last = (self.wiring.width((name, 0)) for name in run)
            waist = min(between)
            if waist * (first + last) < first * last:
                cut = between.index(waist) + 1
                return self._cut_at_waists(run[:cut]) + self._cut_at_waists(run[cut:])
        return [run]

    def work(self, step: list[str]) -> Work:
        if len(step) == 1:
            return self.actor(step[0])._work
        if tuple(step) not in self._products:
            members: list[Any] = [self.wiring.blocks[name] for name in step]
            self._products[tuple(step)] = Product(members)
        return self._products[tuple(step)].work

    def actor(self, name: str) -> Block | Replay:
        return self.replays.get(name) or self.wiring.blocks[name]


class Schedule:
    """Some blocks of a graph, ready to run.

    A training schedule takes its `burst` in one piece, so that each block in `train` can learn from its whole
    input, and from the symbols that it is mapped to, before passing it on. `buffers` holds the ports in `keep`,
    and any that no block here feeds, which the caller fills.
    """

    def __init__(
        self,
        scheduler: Scheduler,
        names: Sequence[str],
        *,
        burst: int | None = None,
        train: Mapping[str, Port | None] | None = None,
        keep: Collection[Port] = (),
    ) -> None:
        wiring = scheduler.wiring
        fed = [port for name in names for port in wiring.feeds[name] if port[0] not in names]
        train = train or {}
        keep = {*keep, *fed, *filter(None, train.values())}
        self.groups = scheduler.steps(names, train, keep)
        outputs = [[(step[-1], n) for n in range(len(wiring.blocks[step[-1]].outputs))] for step in self.groups]
        widest = max((wiring.width(port) for ports in outputs for port in ports), default=1)
        wished = max(wiring.blocks[name]._burst for name in names)
        self.chunk = burst or wished or min(CHUNK, max(256, _WIDE // widest))

        self.buffers = {port: layout.allocate(wiring.width(port), self.chunk) for port in fed}
        unread = Counter(port for step in self.groups for port in wiring.feeds[step[0]])
        spare: dict[int, list[Planes]] = defaultdict(list)
        self._steps: list[tuple[tuple[Block, Planes | None] | None, Work | None, list[Planes], list[Planes]]] = []
        for step, ports in zip(self.groups, outputs, strict=True):
            for port in ports:
                width = wiring.width(port)
                self.buffers[port] = spare[width].pop() if spare[width] else layout.allocate(width, self.chunk)
            inputs = wiring.feeds[step[0]]
            idle = burst and ports and not any(unread[port] or port in keep for port in ports)
            self._steps.append(
                (
                    (wiring.blocks[step[0]], self.buffers.get(train[step[0]])) if step[0] in train else None,  # type: ignore[arg-type]
                    None if idle else scheduler.work(step),
                    [self.buffers[port] for port in inputs],
                    [self.buffers[port] for port in ports],
                )
            )
            unread.subtract(inputs)
            for port in dict.fromkeys((*inputs, *ports)):
                if not unread[port] and port not in keep:
                    spare[wiring.width(port)].append(self.buffers.pop(port))
        self._starts = [scheduler.actor(name)._begin for name in names]

    def run(self, frame: Frame, length: int) -> int:
        """Run `length` samples. Returns how many there were, which is fewer if a source ends."""
        for begin in self._starts:
            begin(frame)
        done = 0
        while done < length:
            count = asked = min(self.chunk, length - done)
            for pupil, work, inputs, outputs in self._steps:
                if pupil:
                    pupil[0]._train(inputs[0], pupil[1], count)
                made = work(inputs, outputs, done, count) if work else None
                if made is not None:
                    count = made
                    if not count:
                        return done
            done += count
            if count < asked:
                break
        return done
