"""The meter of an OFDM link."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from beambits.blocks.contract.streams import Stream
from beambits.blocks.meters import figures as rows
from beambits.blocks.meters.link_meter import LinkMeter
from beambits.blocks.meters.summary import link_summary, user_summary
from beambits.blocks.ofdm import figures
from beambits.blocks.ofdm.baseband import used_carriers
from beambits.blocks.ofdm.modem import CarrierCount
from beambits.blocks.ofdm.statistics import CarrierDecisions, CarrierMoments
from beambits.core.arrays import Flags, Planes, Reals
from beambits.core.compiled import planes as layout
from beambits.core.measurements import Measurement
from beambits.core.modulation import BITS, GAUSSIAN, NAMES
from beambits.core.parameters import param, per_channel

_SHOWN = 512
"""Samples that are kept for plotting."""

_FEW_SYMBOLS = 16


class CarrierMeter(LinkMeter, type="carrier_meter"):
    """A `link_meter` for the symbols of an OFDM link, which takes each used carrier as a channel of its own.

    `rate` is the mean over the carriers. On each it is measured with the error taken as Gaussian noise, which the FFT
    makes of a converter's distortion. `sinr` is each stream's over the band: 1 / (1 + sinr) is the mean of that
    over the carriers. The curves `carrier_rate`, `carrier_sinr` (streams, carriers), `carrier_evm` and, for QAM and
    PSK, `carrier_ber` run against `carrier`, the number counted from the centre of the band. A stream counts
    nowhere on a carrier that the design leaves without it.

    >>> from beambits.blocks import SymbolSource
    >>> sent = SymbolSource(modulation="qpsk")(1000)
    >>> meter = CarrierMeter(modulation="qpsk", carriers=2)
    >>> meter(sent * np.tile([1, -1], 500), sent)
    >>> meter.measure()["carrier_ber"]
    array([0., 1.])
    """

    carriers: CarrierCount | None = param(None, "The number of used carriers, if no ofdm_demodulator is ahead")

    measurements = (
        *LinkMeter.measurements,
        Measurement("carrier", "Carrier", pooling="curve"),
        Measurement("carrier_rate", "Rate", "bit/s/Hz", "curve", against="carrier", in_outage="zero"),
        Measurement("carrier_sinr", "SINR", "", "curve", against="carrier", decibels=True, in_outage="left out"),
        Measurement("carrier_evm", "EVM", "", "curve", against="carrier", decibels=True, in_outage="left out"),
        Measurement("carrier_ber", "BER", "", "curve", against="carrier"),
    )
    _loaded: Flags | None = None

    def describe_outputs(self, *inputs: Stream) -> tuple[Stream, ...]:
        self._carriers = used_carriers(inputs[0], self.carriers, "carriers")
        return super().describe_outputs(*inputs)

    def input_group(self) -> int:
        return self.carriers or 1

    def count_only(self, loaded: Flags) -> None:
        """Which streams carry data on each carrier in this frame, (carriers, streams)."""
        self._loaded = loaded

    def apply_parameters(self) -> None:
        stream = self.input_streams[0]
        if not self._source:
            names = per_channel(self.modulation, stream.channels, "modulation")
            self._stated = np.array([BITS[name] for name in names])
        self._numbers = np.array(stream.carriers.used) if stream.carriers else np.arange(self._carriers)
        self._head = layout.allocate(stream.channels, _SHOWN)

    def start(self) -> None:
        self._count = 0

    def process_planes(self, inputs: list[Planes], _: list[Planes], start: int, count: int) -> None:  # noqa: ARG002
        received, sent = inputs
        count -= count % self._carriers  # A source may end within an OFDM symbol.
        if not self._count:
            self._codes = codes = (self._source.orders_in_use() if self._source else self._stated).copy()
            self._moments = CarrierMoments(self._carriers, 2 * len(codes)) if GAUSSIAN in codes else None
            self._decisions = CarrierDecisions(self._carriers, codes) if codes.max() > 0 else None
        if self._count < _SHOWN:
            layout.copy(received, self._head, self._count, min(count, _SHOWN - self._count))
        if self._moments:
            self._moments.add(sent, received, count)
        if self._decisions:
            self._decisions.add(received, sent, count)
        self._count += count

    def frame_notes(self, measured: Mapping[str, Any]) -> tuple[str, ...]:
        symbols = self._count // self._carriers
        if math.isnan(measured.get("rate", math.nan)):
            least = max(3, 2 * int(np.sum(self._codes == GAUSSIAN)))
            return (
                f"the rate is undefined and left out of the mean: it needs {least} OFDM symbols in a frame, "
                f"which is a frame.length of {least * self._carriers}",
            )
        if symbols < _FEW_SYMBOLS and self._decisions:
            return (
                f"the frame is so short that its rate may be some percent off: QAM and PSK need {_FEW_SYMBOLS} "
                f"OFDM symbols, which is a frame.length of {_FEW_SYMBOLS * self._carriers}",
            )
        return ()

    def measure(self) -> dict[str, Any]:
        if not self._count:
            return {}
        apart = self.users or self._link_has_users
        table = self._table(joint=not apart)
        places = list(pilots.places) if (pilots := self.input_streams[0].pilots) else []
        band = figures.over_the_band(np.delete(table, places, axis=1), self._codes, self._count // self._carriers)
        table[:, places] = np.nan
        by_carrier = table.sum(axis=2)
        measured = link_summary(band) | (user_summary(band) if apart else {})
        measured["modulation"] = tuple(map(NAMES.__getitem__, self._codes.tolist()))
        measured["samples"] = layout.to_samples(self._head, min(self._count, _SHOWN))
        measured.update(carrier=self._numbers, carrier_rate=by_carrier[rows.RATE], carrier_sinr=table[rows.SINR].T)
        with np.errstate(invalid="ignore"):
            measured["carrier_evm"] = by_carrier[rows.ERROR_ENERGY] / by_carrier[rows.SYMBOL_ENERGY]
            if self._decisions:
                measured["carrier_ber"] = by_carrier[rows.BIT_ERRORS] / by_carrier[rows.BITS_SENT]
        return measured

    def _table(self, joint: bool) -> Reals:
        """(figures, carriers, streams)"""
        table, symbols = figures.blank_table(self._carriers, len(self._codes)), self._count // self._carriers
        if self._moments:
            figures.enter_moments(table, self._codes, self._moments.matrices(), symbols, joint)
        if self._decisions:
            figures.enter_decisions(table, self._codes, self._decisions.totals(), symbols)
        if self._loaded is not None:
            # The rate stays: it is 0 where nothing arrives, and the first stream's holds that of all Gaussian ones.
            table[rows.RATE + 1 : rows.SINR, ~self._loaded] = 0
            table[rows.SINR, ~self._loaded] = np.nan
        return table
