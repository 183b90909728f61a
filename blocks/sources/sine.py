"""A test tone."""

import math
from dataclasses import replace

import numpy as np

from beambits.blocks.contract.block import Block
from beambits.blocks.contract.streams import Stream
from beambits.core.arrays import Complexes
from beambits.core.errors import InputError
from beambits.core.parameters import Hertz, SampleRate, Width, param
from beambits.core.validation import Real, Whole


class SineSource(Block, type="sine_source"):
    """A complex tone, amplitude · exp(j·(2π · frequency · t + phase)), whose phase runs on from frame to frame.

    >>> SineSource(frequency=0.25)(2).round(6)
    array([[1.+0.j, 0.+1.j]], dtype=complex64)
    """

    frequency: Hertz = param(..., "In Hz if sample_rate is given, and otherwise in cycles per sample")
    amplitude: Real = param(1.0, "Magnitude of each sample", ge=0)
    phase_deg: Real = param(0.0, "Phase of the run's first sample")
    channels: Width = param(1, "Number of equal channels")
    sample_rate: SampleRate | None = param(None, "Samples per second")
    samples_per_symbol: Whole = param(1, "To meet an oversampled stream, as an interferer does", ge=1, le=256)

    inputs = ()
    independent_frames = True
    invents_bursts = True

    def check_parameters(self) -> None:
        if abs(self.frequency) > (self.sample_rate or 1) / 2:
            limit = (
                f"{self.sample_rate / 2:g} Hz"
                if self.sample_rate
                else "0.5 cycles per sample; for Hz, give sample_rate"
            )
            raise InputError(f"frequency should be within ± {limit}", ("frequency",))

    def rate_ratio(self) -> int:
        return self.samples_per_symbol

    def describe_outputs(self, *inputs: Stream) -> tuple[Stream, ...]:
        return (replace(super().describe_outputs(*inputs)[0], channels=self.channels, sample_rate=self.sample_rate),)

    def start(self) -> None:
        self._time = self.frame.number * self.frame.length * self.samples_per_symbol

    def generate(self, count: int) -> Complexes:
        cycles = (self._time + np.arange(count)) * (self.frequency / (self.sample_rate or 1)) % 1
        self._time += count
        tone = self.amplitude * np.exp(1j * (math.tau * cycles + math.radians(self.phase_deg)))
        return np.broadcast_to(tone, (self.channels, count))
