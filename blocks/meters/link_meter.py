"""Error rates, EVM, SINR and rate, measured against the symbols that were sent."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from beambits.blocks.contract.roles import LinkPlan, MeterRole
from beambits.blocks.meters.summary import USER_MEASUREMENTS, link_summary, user_summary
from beambits.blocks.meters.tally import HEAD, Tally
from beambits.core import large
from beambits.core.arrays import Planes
from beambits.core.compiled import planes as layout
from beambits.core.errors import InputError
from beambits.core.modulation import BITS, GAUSSIAN, NAMES, Modulations
from beambits.core.parameters import param, per_channel


class LinkMeter(MeterRole, type="link_meter"):
    """Compares received symbols with the `reference` that was sent.

    It measures `rate` in bit/s/Hz, `evm` (error power over symbol power), `sinr` for each stream, and for QAM
    and PSK `bit_errors`, `bits_sent`, `symbol_errors`, `symbols_sent`, `ber`, `stream_ber` and `ser`. Errors
    and EVM take the samples as they arrive; SINR and rate do not depend on their scale. A stream that is off
    counts nowhere. `samples` holds the first received samples, for plotting.

    With `users`, each stream is decoded alone. `rate` is then the sum of `user_rate`, `worst_user_rate` is the
    least of them in the frame, and `user_ber` has each user's bit error rate.

    Rate and SINR are unbiased, so one frame with almost no signal may read below 0.

    >>> from beambits.blocks import SymbolSource
    >>> sent = SymbolSource(modulation="qpsk")(1000)
    >>> meter = LinkMeter(modulation="qpsk")
    >>> meter(sent.conj(), sent)
    >>> meter.measure()["ber"]
    0.5
    """

    modulation: Modulations | None = param(None, "Needed only if the reference is not from a symbol_source")
    users: bool = param(False, "Each stream belongs to a separate user; implied by `training.users`")

    independent_frames = True
    measurements = USER_MEASUREMENTS
    _link_has_users = False

    def join_link(self, plan: LinkPlan) -> None:
        self._link_has_users = bool(plan.users)

    def shape(self, width: int, reference: int) -> tuple[int, ...]:
        if width != reference:
            raise InputError(f"width mismatch: {width} channels arrive at `in` and {reference} at `reference`")
        if self._source is None and self.modulation is None:
            raise InputError("modulation is required unless `reference` comes straight from a symbol_source")
        if self._source and self.modulation is not None:
            if per_channel(self.modulation, width, "modulation") != list(self._source.modulations()):
                raise InputError(
                    f"modulation is {self.modulation}, but {self._source.name!r} sends "
                    f"{', '.join(dict.fromkeys(self._source.modulations()))}; "
                    "leave it out to follow the source",
                    ("modulation",),
                )
        elif "auto" in per_channel(self.modulation, width, "modulation", "stream"):
            raise InputError("modulation cannot be auto without a symbol_source to follow", ("modulation",))
        return ()

    def apply_parameters(self) -> None:
        width = self.input_streams[0].channels
        if not self._source:
            self._stated = np.array([BITS[name] for name in per_channel(self.modulation, width, "modulation")])
        self._tally = Tally(width)

    def start(self) -> None:
        self._tally.count = 0

    def process_planes(self, inputs: list[Planes], _: list[Planes], start: int, count: int) -> None:
        if pilots := self.input_streams[0].pilots:
            data = np.flatnonzero(~np.isin((start + np.arange(count)) % pilots.period, pilots.places))
            inputs, count = [layout.picked(planes, data) for planes in inputs], len(data)
        if not self._tally.count:
            codes = self._source.orders_in_use() if self._source else self._stated
            self._apart = self.users or self._link_has_users
            # Where the joint rate would be undefined in any case, the dear moments of all pairs are spared.
            self._too_short = len(codes) > large.VAST and 0 < self.frame.length < 2 * np.sum(codes == GAUSSIAN)
            self._tally.begin(codes, 1 if self._apart or self._too_short else len(codes))
        self._tally.add(inputs[0], inputs[1], count)

    def frame_notes(self, measured: Mapping[str, Any]) -> tuple[str, ...]:
        """Why this frame's rate should not be taken at its word."""
        if math.isnan(measured["rate"]):
            return ("the rate is undefined and left out of the mean: a frame needs twice as many samples as streams",)
        if self._tally.count < 256 and self._tally.codes.max() > 0:
            return ("the frame is so short that its rate may be some percent off: QAM and PSK need 256 samples",)
        return ()

    def measure(self) -> dict[str, Any]:
        tally = self._tally
        if not tally.count:
            return {}
        table = tally.table()
        measured = link_summary(table)
        if self._apart:
            measured.update(user_summary(table))
        elif self._too_short:
            measured["rate"] = math.nan
        if symbol_rate := self.input_streams[1].sample_rate:
            measured["data_rate"] = measured["rate"] * float(symbol_rate)
        measured["modulation"] = tuple(map(NAMES.__getitem__, tally.codes.tolist()))
        measured["samples"] = tally.first_samples(HEAD // 2)
        return measured
