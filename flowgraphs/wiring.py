"""Which output feeds which input: ports, order and widths."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

from beambits.blocks import Block, ConverterProbe
from beambits.core.errors import InputError, unknown
from beambits.core.validation import MAX_WIDTH

Port = tuple[str, int]
"""A block's name and the number of one of its outputs."""


def split_chain(text: str) -> list[str]:
    ends = [end.strip() for end in re.split(r"[-–—]+>|→", text)]
    if len(ends) < 2 or not all(ends):
        raise InputError(f"a connection reads `from -> to`, not {text!r}")
    return ends


class Wiring:
    """A checked, acyclic set of connections in which every port is used."""

    def __init__(self, blocks: Mapping[str, Block], chains: Sequence[Sequence[str]]) -> None:
        self.blocks = blocks
        self._links: dict[Port, tuple[Port, int]] = {}  # Input -> the output that feeds it, and which chain.
        if not blocks:
            raise InputError("the flowgraph has no blocks", ("blocks",))
        for number, chain in enumerate(chains):
            try:
                self._add_chain(chain, number)
            except InputError as error:
                raise error.under("connections", number) from None
        self._add_probes()
        self.feeds = {name: self._feeds(name) for name in blocks}
        self.order = self._sort()
        self.readers = Counter(port for ports in self.feeds.values() for port in ports)
        for name, block in blocks.items():
            for number, port in enumerate(block.outputs):
                if not self.readers[name, number] and not block._transparent:
                    raise InputError(
                        f"loose port: nothing reads output {port!r} of {name!r}; connect it, if only to a null_sink",
                        ("blocks", name),
                    )

    def check_shapes(self) -> None:
        """Hand each block its input widths, in order."""
        for name in self.order:
            block, feeds = self.blocks[name], self.feeds[name]
            try:
                block._attach({port: self.lineage(feed[0]) for port, feed in zip(block.inputs, feeds, strict=True)})
                widths = block._connect(tuple(map(self.width, feeds)))
                block._edited = False
                if len(widths) != len(block.outputs) or not all(1 <= width <= MAX_WIDTH for width in widths):
                    raise InputError(f"each output needs 1 to {MAX_WIDTH} channels, but the widths are {widths}")
            except InputError as error:
                raise error.under("blocks", name, label=f"block {name!r}") from None

    def width(self, port: Port) -> int:
        return self.blocks[port[0]]._output_widths[port[1]]

    def lineage(self, name: str) -> list[Block]:
        """A block, then those before it along each first input."""
        line = [self.blocks[name]]
        while self.feeds[name]:
            name = self.feeds[name][0][0]
            line.append(self.blocks[name])
        return line

    def upstream(self, names: Iterable[str], stop: str | None = None) -> list[str]:
        """These blocks and all that feed them, in running order, without looking behind `stop`."""
        wanted = set(names)
        for name in reversed(self.order):
            if name in wanted and name != stop:
                wanted.update(feed[0] for feed in self.feeds[name])
        return [name for name in self.order if name in wanted]

    def _block(self, name: str) -> Block:
        if name not in self.blocks:
            raise InputError(unknown("block", name, self.blocks))
        return self.blocks[name]

    def _add_chain(self, chain: Sequence[str], number: int) -> None:
        for position, (left, right) in enumerate(pairwise(chain)):
            # In the middle of a chain, a port names whichever side of the block has it.
            output = self._port(left, "outputs", lenient=position > 0)
            target = self._port(right, "inputs", lenient=position + 2 < len(chain))
            if target in self._links:
                if target[0] in self._behind(output[0]):
                    raise InputError(f"cycle: {left} -> {right} leads back to where it came from")
                port, feeder = self.blocks[target[0]].inputs[target[1]], self._links[target][0][0]
                raise InputError(f"input {port!r} of {target[0]!r} is already fed by {feeder!r}")
            self._links[target] = (output, number)

    def _behind(self, name: str) -> set[str]:
        found, size = {name}, 0
        while len(found) > size:
            size = len(found)
            found |= {feed[0] for (reader, _), (feed, _) in self._links.items() if reader in found}
        return found

    def _port(self, text: str, side: str, lenient: bool) -> Port:
        name, _, port = (part.strip() for part in text.partition("."))
        block = self._block(name)
        ports = getattr(block, side)
        if not ports:
            raise InputError(f"{name!r} has no {side}")
        if port in ports:
            return name, ports.index(port)
        if port and not (lenient and port in block.inputs + block.outputs):
            raise InputError(f"{name!r}: {unknown(side[:-1], port, ports)}")
        return name, 0

    def _add_probes(self) -> None:
        for name, block in self.blocks.items():
            if isinstance(block, ConverterProbe):
                watched = block.converter if isinstance(block.converter, str) else block.converter.name
                if watched not in self.blocks:
                    raise InputError(unknown("block", watched, self.blocks), ("blocks", name, "converter"))
                if (name, 0) in self._links or (name, 1) in self._links:
                    raise InputError(f"{name!r} wires itself to its converter; do not connect it", ("blocks", name))
                if (watched, 0) not in self._links:
                    raise InputError(f"{watched!r} has no input to watch", ("blocks", name, "converter"))
                self._links[name, 0] = self._links[watched, 0]
                self._links[name, 1] = ((watched, 0), self._links[watched, 0][1])

    def _feeds(self, name: str) -> list[Port]:
        inputs = self.blocks[name].inputs
        for number, port in enumerate(inputs):
            if (name, number) not in self._links:
                raise InputError(f"loose port: nothing feeds input {port!r} of {name!r}", ("blocks", name))
        return [self._links[name, number][0] for number in range(len(inputs))]

    def _sort(self) -> list[str]:
        """Sources come first, so that the shortest of them can end a chunk before anything else runs."""
        graph = {name: [feed[0] for feed in feeds] for name, feeds in self.feeds.items()}
        try:
            return sorted(TopologicalSorter(graph).static_order(), key=lambda name: bool(graph[name]))
        except CycleError as error:
            cycle = error.args[1]
            last = max(n for (to, _), (feed, n) in self._links.items() if (feed[0], to) in pairwise(cycle))
            raise InputError(f"cycle: {' -> '.join(cycle)}", ("connections", last)) from None
