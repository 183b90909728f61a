"""Random symbols."""

from dataclasses import replace

from beambits.blocks.contract.roles import SourceRole
from beambits.blocks.contract.streams import Stream
from beambits.blocks.sources.drawing import draw_gaussian, draw_points
from beambits.core.arrays import Planes
from beambits.core.errors import InputError
from beambits.core.modulation import GAUSSIAN, Modulations
from beambits.core.parameters import SampleRate, Width, param, per_channel


class SymbolSource(SourceRole, type="symbol_source"):
    """Independent symbols of unit power on each stream.

    QAM and PSK are Gray-labelled. With `auto`, each frame's training picks for each stream the largest
    constellation that meets `target_ber` at the SINR it measures, and drops the streams for which none does.

    >>> SymbolSource(streams=2, modulation="16-QAM")(1000).shape
    (2, 1000)
    """

    streams: Width = param(1, "Number of streams")
    modulation: Modulations = param(
        "qpsk", "gaussian, bpsk, qpsk, 8psk, 16qam, 64qam, 256qam, auto or off; a list gives one per stream"
    )
    target_ber: float = param(1e-3, "The uncoded BER that `auto` stays under", ge=1e-15, le=0.2)
    symbol_rate: SampleRate | None = param(None, "Symbols per second, for the blocks downstream that work in Hz")

    independent_frames = True

    def modulations(self) -> list[str]:
        return per_channel(self.modulation, self.streams, "modulation", "stream")

    def ber_target(self) -> float:
        return self.target_ber

    def describe_outputs(self, *inputs: Stream) -> tuple[Stream, ...]:
        return (replace(super().describe_outputs(*inputs)[0], sample_rate=self.symbol_rate),)

    def check_parameters(self) -> None:
        self.modulations()

    def unused_parameters(self) -> dict[str, str]:
        return {} if "auto" in self.modulation else {"target_ber": "without modulation auto"}

    def start(self) -> None:
        self._orders = self.orders_in_use()
        self._kinds = set(self._orders.tolist())
        if "auto" in self.modulation and not self.frame.length:
            raise InputError("modulation auto needs a flowgraph with a link_meter to measure the SINR at")

    def process_planes(self, _: list[Planes], outputs: list[Planes], start: int, count: int) -> None:
        if GAUSSIAN in self._kinds:
            draw_gaussian(self._orders, self.random_key, start, outputs[0], count)
        if self._kinds != {GAUSSIAN}:
            draw_points(self._orders, self.random_key, start, outputs[0], count)

    def apply_parameters(self) -> None:
        self.use_orders(None)
        self.start()
