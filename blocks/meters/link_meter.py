"""Error rates, EVM, SINR and rate, measured against the symbols that were sent."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from beambits.blocks.contract.roles import MeterRole
from beambits.blocks.contract.statistics import add_moments
from beambits.blocks.meters import slicer
from beambits.core.arrays import Planes
from beambits.core.compiled import planes as layout
from beambits.core.compiled.jit import helper, kernel
from beambits.core.compiled.linalg import cholesky, power
from beambits.core.errors import InputError
from beambits.core.modulation import BITS, GAUSSIAN, NAMES, Modulations
from beambits.core.parameters import param, per_channel

_HEAD = 1024
"""The scale of the soft values is fitted to this many samples, however they are chunked."""

_NO_MOMENTS = np.zeros((0, 0), complex)

_NOISELESS = 1e-13
"""A residual this far below the signal is float32 rounding, not noise."""


class LinkMeter(MeterRole, type="link_meter"):
    """Compares received symbols with the `reference` that was sent.

    It measures `rate` in bit/s/Hz, `evm` (error power over symbol power), `sinr` for each stream, and for QAM
    and PSK `bit_errors`, `bits_sent`, `symbol_errors`, `symbols_sent`, `ber`, `stream_ber` and `ser`. Errors
    and EVM take the samples as they arrive; SINR and rate do not depend on their scale. A stream that is off
    counts nowhere. `samples` holds the first received samples, for plotting.

    >>> from beambits.blocks import SymbolSource
    >>> sent = SymbolSource(modulation="qpsk")(1000)
    >>> meter = LinkMeter(modulation="qpsk")
    >>> meter(sent.conj(), sent)
    >>> meter.measure()["ber"]
    0.5
    """

    modulation: Modulations | None = param(None, "Needed only if the reference is not from a symbol_source")

    independent_frames = True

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
        assert self.widths
        width = self.widths[0]
        names = per_channel(self.modulation, width, "modulation")
        self._stated = None if self._source else np.array([BITS[name] for name in names])
        self._head = (layout.allocate(width, _HEAD), layout.allocate(width, _HEAD))
        self._histograms = np.zeros((width, 16 * slicer.BINS), np.int64)
        self._sums = np.zeros((width, slicer.COLUMNS))
        self._codes = np.zeros(width, np.int64)
        self._fit: tuple[Any, Any] = (np.ones(width, complex), np.ones(width))
        self._count = 0

    def start(self) -> None:
        self._count = 0

    def process_planes(self, inputs: list[Planes], _: list[Planes], start: int, count: int) -> None:  # noqa: ARG002
        if not self._count:
            self._open_frame()
        received, sent = inputs
        if self._gaussian:
            add_moments(sent, received, count, True, self._moments)
        held, self._count = self._count, self._count + count
        if held < _HEAD:
            taken = min(count, _HEAD - held)
            for head, planes in zip(self._head, inputs, strict=True):
                layout.copy(planes, head, held, taken)
            if self._count < _HEAD or not self._discrete:
                return
            self._fit = slicer.fit_scales(*self._head, _HEAD)
            if held:
                slicer.slice_streams(self._codes, *self._fit, *self._head, held, self._sums, self._histograms)
        if self._discrete:
            slicer.slice_streams(self._codes, *self._fit, received, sent, count, self._sums, self._histograms)

    def _open_frame(self) -> None:
        self._codes = self._stated if self._stated is not None else self._source.orders_in_use()  # type: ignore[union-attr]
        codes = self._codes.tolist()
        self._gaussian, self._discrete = GAUSSIAN in codes, max(codes) > 0
        self._moments = np.zeros((2 * len(codes),) * 2, complex) if self._gaussian else _NO_MOMENTS
        if self._discrete:
            slicer.clear(self._codes, self._sums, self._histograms)

    def frame_notes(self, measured: Mapping[str, Any]) -> tuple[str, ...]:
        """Why this frame's rate should not be taken at its word."""
        if math.isnan(measured["rate"]):
            return ("the rate is undefined and left out of the mean: a frame needs twice as many samples as streams",)
        if self._count < 4096 and self._discrete and self._count < (least := max(256, 16 << self._codes.max())):
            return (f"the frame is so short that its rate reads high: this constellation needs {least} samples",)
        return ()

    def measure(self) -> dict[str, Any]:
        count = self._count
        if not count:
            return {}
        sums, histograms, fit = self._sums, self._histograms, self._fit
        if count < _HEAD and self._discrete:
            sums, histograms = np.zeros_like(sums), np.zeros_like(histograms)
            fit = slicer.fit_scales(*self._head, count)
            slicer.slice_streams(self._codes, *fit, *self._head, count, sums, histograms)
        rate, evm, sinr, stream_ber, (bit_errors, bits, symbol_errors, symbols) = _summarize(
            self._codes, *fit, sums, histograms, self._moments, count
        )
        codes = self._codes.tolist()
        return {
            "rate": rate,
            "evm": evm,
            "sinr": sinr,
            "ber": bit_errors / bits if bits else math.nan,
            "ser": symbol_errors / symbols if bits else math.nan,
            "stream_ber": stream_ber,
            "bit_errors": bit_errors,
            "bits_sent": bits,
            "symbol_errors": symbol_errors,
            "symbols_sent": symbols,
            "modulation": tuple(map(NAMES.__getitem__, codes)),
            "samples": layout.to_samples(self._head[0], min(count, _HEAD // 2)),
        }


@helper
def _digamma(x: float) -> float:
    shift = 0.0
    while x < 8:
        shift, x = shift + 1 / x, x + 1
    return math.log(x) - 1 / (2 * x) - 1 / (12 * x * x) + 1 / (120 * x**4) - shift


@helper
def _log_det_rate(codes: Any, moments: Any, count: int) -> float:
    """log det C_r − log det C_r|x over the rows that carry no QAM or PSK, less its small-sample bias.

    Both sample covariances are Wishart, with `count` and `count` − streams degrees of freedom.
    """
    width = len(codes)
    joint = moments.copy()
    for stream in range(width):
        if codes[stream] != GAUSSIAN:
            joint[stream, stream] = 0
        if codes[stream] > 0:
            joint[width + stream, width + stream] = 0
    alone = cholesky(joint[width:, width:].copy(), 1e-11)
    for row in range(width):
        if not alone[row, row].real:
            joint[width + row, width + row] = 0
    given = cholesky(joint, _NOISELESS)
    streams = rank = 0
    for stream in range(width):
        streams += codes[stream] == GAUSSIAN
    rate = 0.0
    for row in range(width):
        if alone[row, row].real:
            if count - streams - rank < 1:
                return math.nan
            rate += 2 * math.log(alone[row, row].real / given[width + row, width + row].real)
            rate -= _digamma(float(count - rank)) - _digamma(float(count - streams - rank))
            rank += 1
    return max(rate, 0.0) / math.log(2)


@kernel
def _summarize(
    codes: Any, gains: Any, densities: Any, sums: Any, histograms: Any, moments: Any, count: int
) -> tuple[float, float, Any, Any, tuple[int, int, int, int]]:
    width = len(codes)
    sinr, stream_ber = np.full(width, np.nan), np.full(width, np.nan)
    rate = _log_det_rate(codes, moments, count) if len(moments) else 0.0
    error_energy = symbol_energy = 0.0
    bit_errors = symbol_errors = bits = symbols = 0
    for stream in range(width):
        if not codes[stream]:
            continue
        if not (moments[stream, stream].real if codes[stream] == GAUSSIAN else sums[stream, slicer.SYMBOL_POWER]):
            continue  # A silent reference is a stream that is off, whatever the meter was told.
        # Write the received symbol as gain · sent + residual, with the least-squares gain.
        if codes[stream] == GAUSSIAN:
            energy, cross = moments[stream, stream].real, moments[width + stream, stream]
            gain = cross * (1 / energy)
            residual = moments[width + stream, width + stream].real - power(cross) / energy
        else:
            row = sums[stream]
            energy = row[slicer.SYMBOL_POWER]
            cross = complex(row[slicer.CROSS_REAL], row[slicer.CROSS_IMAGINARY])
            spread = max(row[slicer.ERROR_POWER] - power(cross) / energy, 0.0)
            gain, residual = gains[stream] * (1 + cross * (1 / energy)), spread * power(gains[stream])
            bit_errors += int(row[slicer.BIT_ERRORS])
            stream_ber[stream] = row[slicer.BIT_ERRORS] / (count * codes[stream])
            bits, symbols = bits + count * codes[stream], symbols + count
            symbol_errors += int(row[slicer.SYMBOL_ERRORS])
            # Bins of a quarter of the noise deviation lose under 0.5 %; a short frame needs wider ones.
            wanted = math.sqrt(spread / (2 * count)) * densities[stream] * max(0.25, 4 / math.sqrt(count))
            merge = 1
            while 2 * merge <= min(wanted, slicer.BINS / 2):
                merge *= 2
            rate += slicer.bitwise_information(codes[stream], histograms[stream], merge)
        signal = power(gain) * energy
        residual = residual if residual > _NOISELESS * signal else 0.0
        if signal <= 1e-24 * energy:
            sinr[stream] = 0.0
        elif count > 2:  # The fit itself explains one sample's worth of the residual.
            sinr[stream] = max(((count - 2) * signal / residual - 1) / count, 0.0)
        error_energy += residual + (power(gain - 1) * energy if power(gain - 1) > _NOISELESS else 0.0)
        symbol_energy += energy
    return rate, error_energy / symbol_energy, sinr, stream_ber, (bit_errors, bits, symbol_errors, symbols)
