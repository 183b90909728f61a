"""The burst before each data phase from which blocks learn their gains, and the choice of modulation."""

import math
from typing import Any

import numpy as np

from beambits.blocks import LinkMeter, SymbolSource
from beambits.blocks.contract.block import Frame
from beambits.core.errors import InputError
from beambits.core.modulation import BITS, OFF, required_sinr
from beambits.flowgraphs.running.scheduler import Schedule, Scheduler
from beambits.flowgraphs.training.link import Link
from beambits.flowgraphs.wiring import Port, Wiring

_ORDERS = sorted(bits for bits in BITS.values() if bits > 0)


def _symbols_for(wiring: Wiring, pupil: str, link: Link | None) -> Port | None:
    """The symbols that a block should take for its signal, among the sources that it hears."""
    heard = [name for name in wiring.upstream([pupil]) if isinstance(wiring.blocks[name], SymbolSource)]
    if link and link.source.name in heard:
        return link.source.name, 0
    # Otherwise they are what the meters behind it compare with, or the only ones there are.
    meters = (block for block in wiring.blocks.values() if isinstance(block, LinkMeter))
    behind = [meter for meter in meters if pupil in wiring.upstream([wiring.feeds[meter.name][0][0]])]
    wanted = {meter._source.name for meter in behind if meter._source} or set(heard)
    return (wanted.pop(), 0) if len(wanted) == 1 and wanted <= set(heard) else None


class Calibration:
    """Sends known symbols through the graph once, and every block that has a gain sets it on the way.

    With a `preamble`, only that many samples go on the air: the `link`'s transmitter learns locally from
    a burst of the full `length`, and the others from the preamble.
    """

    def __init__(
        self, scheduler: Scheduler, length: int, link: Link | None = None, preamble: int | None = None
    ) -> None:
        wiring = scheduler.wiring
        pupils = {name for name, block in wiring.blocks.items() if block._trainable()}
        self._automatic = self._find_automatic(scheduler)
        needed = wiring.upstream(pupils | {meter.name for _, meter in self._automatic})
        scheduler.replay_sources(needed, max(length, preamble or 0))
        if scheduler.replays and self._automatic:
            raise InputError(
                "modulation auto cannot train in a graph that plays samples from elsewhere",
                ("blocks", self._automatic[0][0].name, "modulation"),
            )
        local = set(wiring.upstream([link.tx_array.name])) & pupils if link and preamble else set()
        self._bursts = []
        for names, learning, size in (
            (wiring.upstream(local), local, length),
            (needed, pupils - local, preamble or length),
        ):
            if names:
                train = {name: _symbols_for(wiring, name, link) for name in learning}
                self._bursts.append((Schedule(scheduler, names, burst=size, train=train), size))
        self.rounds = 0
        """Bursts sent in the current frame."""
        self.missed_target = False

    @staticmethod
    def _find_automatic(scheduler: Scheduler) -> list[tuple[SymbolSource, LinkMeter]]:
        pairs, blocks = [], scheduler.wiring.blocks.values()
        for source in blocks:
            if isinstance(source, SymbolSource) and "auto" in np.ravel(source.modulation):
                meter = next((m for m in blocks if isinstance(m, LinkMeter) and m._source is source), None)
                if meter is None:
                    raise InputError(
                        "modulation auto needs a link_meter that follows this source, to measure the SINR at",
                        ("blocks", source.name, "modulation"),
                    )
                pairs.append((source, meter))
        return pairs

    def run(self, frame: Frame) -> None:
        self.rounds, self.missed_target = 0, False
        for source, _ in self._automatic:
            source._chosen = None
        self._send(frame)
        for source, meter in self._automatic:
            self._choose_modulation(frame, source, meter)

    def _send(self, frame: Frame) -> None:
        self.rounds += 1
        for schedule, length in self._bursts:
            schedule.run(Frame(frame.seed, frame.number, frame.length, self.rounds), length)

    def _choose_modulation(self, frame: Frame, source: SymbolSource, meter: LinkMeter) -> None:
        """Start from what Gaussian symbols measure, then step down wherever the real ones fall short."""
        codes, samples = source._codes.copy(), self._bursts[-1][1]
        source._chosen = codes
        streams = [stream for stream in source._automatic if codes[stream] != OFF]
        # The burst's SINR is uncertain, and flattered by an equalizer that was fitted to it.
        margin = 1 + 2 / math.sqrt(samples) + 2 * len(codes) / samples
        ceilings = dict.fromkeys(streams, _ORDERS[-1])
        while streams:
            measured = meter.measure()
            wanted = {s: self._order(source, measured, s, codes[s], ceilings[s], margin, samples) for s in streams}
            weakest = min(streams, key=lambda stream: (wanted[stream], measured["sinr"][stream]))
            if wanted[weakest] == OFF and np.count_nonzero(codes) > 1:
                # One at a time: the others inherit its power and lose its interference.
                streams.remove(weakest)
                codes[weakest] = OFF
                codes[streams] = BITS["gaussian"]
                ceilings = dict.fromkeys(streams, _ORDERS[-1])
            else:
                ceilings = {stream: max(order, _ORDERS[0]) for stream, order in wanted.items()}
                if all(codes[stream] == ceilings[stream] for stream in streams):
                    self.missed_target |= wanted[weakest] == OFF
                    return
                codes[streams] = [ceilings[stream] for stream in streams]
            self._send(frame)

    @staticmethod
    def _order(
        source: SymbolSource,
        measured: dict[str, Any],
        stream: int,
        code: int,
        most: int,
        margin: float,
        samples: int,
    ) -> int:
        if code > 0:  # Distortion is not Gaussian, so errors can outrun what the SINR promises.
            allowed = source.target_ber * code * samples
            if measured["stream_ber"][stream] * code * samples > allowed + math.sqrt(allowed):
                most = code - 1
        sinr = measured["sinr"][stream] / margin
        return max((b for b in _ORDERS if b <= most and sinr >= required_sinr(b, source.target_ber)), default=OFF)
