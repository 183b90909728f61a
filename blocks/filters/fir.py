"""Filters that keep the sample rate."""

import numpy as np

from beambits.blocks.contract.block import Block
from beambits.blocks.filters.convolution import add_filtered
from beambits.blocks.filters.delay_line import DelayLine
from beambits.core.arrays import Planes
from beambits.core.errors import InputError
from beambits.core.parameters import Signal, param
from beambits.core.validation import Whole

MAX_TAPS = 1 << 14


def check_taps(taps: Signal | None) -> None:
    if taps is not None and (len(taps) > 1 or taps.size > MAX_TAPS):
        raise InputError(
            f"taps should be one list of at most {MAX_TAPS:,} numbers, not of shape {taps.shape}", ("taps",)
        )


def main_tap(taps: Signal) -> int:
    """The middle of a symmetric filter, and otherwise the strongest tap."""
    sizes = abs(taps[0])
    return (len(sizes) - 1) // 2 if np.allclose(sizes, sizes[::-1]) and len(sizes) % 2 else int(np.argmax(sizes))


class FirFilter(Block, type="fir_filter"):
    """Filters each channel: y[t] = Σ taps[k] · x[t − k]. It starts each frame empty.

    It declares a delay, so that a meter behind it lines itself up. By default that is the middle of a
    symmetric filter with an odd number of taps, and otherwise the position of the strongest tap.

    >>> FirFilter(taps=[1, 0.5])([1, 0, 2]).real
    array([1. , 0.5, 2. ], dtype=float32)
    """

    taps: Signal = param(..., "The impulse response, real or complex")
    delay: Whole | None = param(None, "The delay to declare, in samples", ge=0, le=MAX_TAPS)

    independent_frames = True

    def check_parameters(self) -> None:
        check_taps(self.taps)

    def output_delay(self) -> int:
        return main_tap(self.taps) if self.delay is None else self.delay

    def apply_parameters(self) -> None:
        self._taps = self.taps[0].copy()
        self._line = DelayLine(self.input_streams[0].channels, len(self._taps) - 1)

    def start(self) -> None:
        self._line.clear()

    def process_planes(self, inputs: list[Planes], outputs: list[Planes], start: int, count: int) -> None:  # noqa: ARG002
        outputs[0][:, :, :count] = 0
        add_filtered(self._taps, self._line.push(inputs[0][:, :, :count]), outputs[0], count)


class Delay(Block, type="delay"):
    """Delays each channel by whole samples. It starts each frame with zeros.

    The blocks behind it know of the delay and allow for it. With `declared: false` they do not, as with
    a timing error.

    >>> Delay(samples=2)([1, 2, 3]).real
    array([0., 0., 1.], dtype=float32)
    """

    samples: Whole = param(..., "The delay", ge=0, le=1 << 20)
    declared: bool = param(True, "Tell the blocks downstream, so that a meter lines itself up")

    independent_frames = True

    def output_delay(self) -> int:
        return self.samples if self.declared else 0

    def apply_parameters(self) -> None:
        self._line = DelayLine(self.input_streams[0].channels, self.samples)

    def start(self) -> None:
        self._line.clear()

    def process_planes(self, inputs: list[Planes], outputs: list[Planes], start: int, count: int) -> None:  # noqa: ARG002
        outputs[0][:, :, :count] = self._line.push(inputs[0][:, :, :count])[:, :, :count]
