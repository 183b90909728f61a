"""Random symbols."""

import math

import numpy as np
from numpy.typing import NDArray

from beambits.blocks.contract.block import Block
from beambits.blocks.contract.mixing import TILE, noise_tile
from beambits.core.arrays import Planes
from beambits.core.compiled.jit import kernel
from beambits.core.compiled.planes import load, store
from beambits.core.compiled.random import BYTE_SKEW, Key, gaussian_tile, random_bytes
from beambits.core.compiled.simd import LANES, cast, read, where
from beambits.core.errors import InputError
from beambits.core.modulation import BITS, GAUSSIAN, OFF, PSK8_FAR, PSK8_NEAR, Modulations
from beambits.core.parameters import Width, param, per_channel

_TILE = 4096
_SYMBOL_ROWS = 1 << 15
"""Symbols draw from rows of the generator that Gaussian streams never reach."""


class SymbolSource(Block, type="symbol_source"):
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

    inputs = ()
    independent_frames = True
    _rehearses = True
    _chosen: NDArray[np.int64] | None = None
    """The code of each stream in this frame, once training has resolved `auto`."""
    _used: NDArray[np.bool_] | bool = True
    """The streams that this frame's design uses."""

    def shape(self) -> tuple[int, ...]:
        return (self.streams,)

    def _check(self) -> None:
        per_channel(self.modulation, self.streams, "modulation", "stream")

    def _idle(self) -> dict[str, str]:
        return {} if "auto" in self.modulation else {"target_ber": "without modulation auto"}

    def _prepare(self) -> None:
        names = per_channel(self.modulation, self.streams, "modulation")
        self._chosen = None
        self._masked: object = None  # The `_used` that `_codes` was made from.
        self._automatic = [stream for stream, name in enumerate(names) if name == "auto"]
        self._nominal = np.array([BITS.get(name, GAUSSIAN) for name in names])

    def start(self) -> None:
        if self._automatic and self._chosen is None and not self.frame.stage:
            raise InputError("modulation auto needs a flowgraph with a link_meter to measure the SINR at")
        if self._chosen is not None or self._masked is not self._used:
            self._codes = self._nominal * self._used if self._chosen is None else self._chosen
            self._kinds, self._masked = (
                set(self._codes.tolist()),
                self._used if self._chosen is None else None,
            )

    def _work(self, _: list[Planes], outputs: list[Planes], start: int, count: int) -> None:
        if GAUSSIAN in self._kinds:
            _draw_gaussian(self._codes, self._key, start, outputs[0], count)
        if self._kinds != {GAUSSIAN}:
            _draw(self._codes, self._key, start, outputs[0], count)


@kernel
def _draw(codes: NDArray[np.int64], key: Key, start: int, out: Planes, count: int) -> None:
    """Fill the streams that are not Gaussian."""
    words = np.empty((1, 1, (_TILE + 2 * BYTE_SKEW) // 4), np.int32)
    octets = words.view(np.uint8)
    for stream, bits in enumerate(codes):
        top = (1 << (max(bits, 0) // 2)) - 1
        spacing = math.sqrt(6 / ((1 << max(bits, 1)) - 1))
        for first in range(0, 0 if bits == GAUSSIAN else count, _TILE):
            size = min(_TILE, count - first)
            skew = random_bytes(key, _SYMBOL_ROWS + stream, start + first, size, words)
            for t in range(0, size, LANES):
                byte = cast(read(octets, 0, 0, skew + t), np.int32)
                if bits == OFF:
                    i = q = cast(0.0, np.float32)
                elif bits == 1:
                    i, q = cast(byte & 1, np.float32) * 2.0 - 1.0, cast(0.0, np.float32)
                elif bits == 3:
                    wide, far = (byte & 4) != 0, cast(PSK8_FAR, np.float32)
                    i = (cast(byte & 1, np.float32) * 2.0 - 1.0) * where(wide, far, PSK8_NEAR)
                    q = (cast(byte & 2, np.float32) - 1.0) * where(wide, PSK8_NEAR, far)
                else:
                    i = (cast(byte & top, np.float32) - top / 2) * spacing
                    q = (cast((byte >> 4) & top, np.float32) - top / 2) * spacing
                store(out, stream, first + t, i, q)


@kernel
def _draw_gaussian(codes: NDArray[np.int64], key: Key, start: int, out: Planes, count: int) -> None:
    """Fill the streams up to the last Gaussian one."""
    streams = len(codes)
    while codes[streams - 1] != GAUSSIAN:
        streams -= 1
    white = noise_tile(streams)
    for first in range(0, count, TILE):
        size = min(TILE, count - first)
        skew = gaussian_tile(key, start + first, size, white)
        for stream in range(streams):
            for t in range(0, size, LANES):
                i, q = load(white, stream, skew + t)
                store(out, stream, first + t, i, q)
