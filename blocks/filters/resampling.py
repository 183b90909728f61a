"""Pulse shaping and matched filtering, each with a change of the sample rate."""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from beambits.blocks.contract.block import Block
from beambits.blocks.filters.convolution import add_filtered
from beambits.blocks.filters.delay_line import DelayLine
from beambits.blocks.filters.fir import check_taps, main_tap
from beambits.blocks.filters.pulses import pulse_taps
from beambits.core.arrays import Planes
from beambits.core.compiled import planes as layout
from beambits.core.parameters import Signal, param
from beambits.core.validation import Real, Whole


class _Resampler(Block):
    factor: Whole = param(..., "Samples at the fast rate for each one at the slow rate", ge=1, le=256)
    rolloff: Real = param(0.35, "Excess bandwidth of the root-raised-cosine pulse", ge=0, le=1)
    span: Whole = param(16, "Length of the pulse in symbols", ge=1, le=256)
    taps: Signal | None = param(None, "A filter at the fast rate in place of that pulse, used as it is")

    independent_frames = True

    def check_parameters(self) -> None:
        check_taps(self.taps)

    def unused_parameters(self) -> dict[str, str]:
        reason = "with taps" if self.taps is not None else "at a factor of 1" if self.factor == 1 else ""
        return dict.fromkeys(("rolloff", "span"), reason) if reason else {}

    def _filter(self, gain: float) -> Signal:
        """(1, taps). A pulse has an excess band, which does not fit at a factor of 1; that passes its input on."""
        if self.taps is not None:
            return self.taps
        pulse = pulse_taps(self.factor, self.rolloff, self.span) if self.factor > 1 else np.ones(1)
        return gain * pulse[None]

    def _branches(self, taps: Signal, lead: int = 0) -> NDArray[np.complex64]:
        """The polyphase form, behind `lead` zeros: row p holds taps p, p + factor, and so on."""
        padded = np.pad(taps[0], (lead, -(lead + taps.size) % self.factor))
        return np.array(padded.reshape(-1, self.factor).T, np.complex64, order="C")


class Interpolator(_Resampler, type="interpolator"):
    """Raises the sample rate by `factor`, and shapes each symbol as a root-raised-cosine pulse.

    Independent symbols keep their mean power. A `decimator` with the same parameters is its matched filter.

    >>> Interpolator(factor=2, taps=[1, 1])([1, 2]).real
    array([1., 1., 2., 2.], dtype=float32)
    """

    def rate_ratio(self) -> int:
        return self.factor

    def output_delay(self) -> int:
        return main_tap(self._filter(1))

    def apply_parameters(self) -> None:
        self._taps = self._branches(self._filter(math.sqrt(self.factor)))
        self._line = DelayLine(self.input_streams[0].channels, self._taps.shape[1] - 1)

    def start(self) -> None:
        self._line.clear()

    def process_planes(self, inputs: list[Planes], outputs: list[Planes], start: int, count: int) -> None:  # noqa: ARG002
        line, branch = self._line.push(inputs[0][:, :, :count]), layout.allocate(inputs[0].shape[1], count)
        for phase, taps in enumerate(self._taps):
            branch.fill(0)
            add_filtered(taps, line, branch, count)
            outputs[0][:, :, phase : count * self.factor : self.factor] = branch[:, :, :count]


class Decimator(_Resampler, type="decimator"):
    """Filters with a root-raised-cosine pulse, and keeps one sample in `factor`.

    It is the matched filter of an `interpolator` with the same parameters, and returns its symbols at unit gain.
    It keeps the samples at which the symbols peak, whatever delays have been declared before it.

    >>> Decimator(factor=2, taps=[1])([1, 2, 3, 4]).real
    array([1., 3.], dtype=float32)
    """

    def rate_ratio(self) -> Fraction:
        return Fraction(1, self.factor)

    def output_delay(self) -> int:
        return -(-self._peak() // self.factor)

    def _peak(self) -> int:
        """Of two equal taps the later counts, so that a filter and its mirror image peak together."""
        taps = self._filter(1)
        return taps.size - 1 - main_tap(taps[:, ::-1])

    def apply_parameters(self) -> None:
        # The leading zeros make the delay whole output samples, and count each group from its first sample.
        lead = -self._peak() % self.factor + self.factor - 1
        self._taps = self._branches(self._filter(1 / math.sqrt(self.factor)), lead)[::-1].copy()
        self._lines = [DelayLine(self.input_streams[0].channels, len(taps) - 1) for taps in self._taps]

    def start(self) -> None:
        for line in self._lines:
            line.clear()

    def process_planes(self, inputs: list[Planes], outputs: list[Planes], start: int, count: int) -> None:  # noqa: ARG002
        made = count // self.factor
        outputs[0][:, :, :made] = 0
        for phase, (taps, line) in enumerate(zip(self._taps, self._lines, strict=True)):
            add_filtered(taps, line.push(inputs[0][:, :, phase : count : self.factor]), outputs[0], made)
