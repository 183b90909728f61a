"""The two ways in which a burst becomes samples and back."""

import numpy as np

from beambits.blocks.io.radios.bursts import Burst, Reception, Sighting
from beambits.blocks.io.radios.plain import receive_plain
from beambits.blocks.io.radios.pulses import Pulse
from beambits.blocks.io.radios.timing import Anchor, TimedReceiver, margin, trusted_band
from beambits.core.arrays import Matrix, Samples


class PlainModem:
    """For a flat link at one sample per symbol: the symbols are the samples. All lengths here are in samples."""

    def __init__(self, burst: Burst, samples_per_symbol: int, max_offset: float) -> None:
        self.burst, self.max_offset = burst, max_offset
        self.length, self.preamble = burst.length * samples_per_symbol, burst.layout.preamble * samples_per_symbol
        self.lead = 0
        """Sent ahead of the first symbol."""
        self.margin = 0
        """Needed on each side of the burst."""
        self.search = 2 * self.preamble
        """Needed beyond the delay to find the preamble."""
        self.band = 0.5
        """Cycles per symbol up to which bursts can be compared."""

    def modulate(self, payload: Samples) -> Samples:
        return self.burst.wrap(payload)

    def find(self, heard: Matrix) -> Sighting | None:
        return self.burst.find(heard, self.max_offset)

    def demodulate(self, heard: Matrix, sighting: Sighting, anchor: Anchor | None) -> Reception:  # noqa: ARG002
        return receive_plain(self.burst, heard, sighting, self.max_offset)


class TimedModem(PlainModem):
    """For shaped pulses, and for OFDM."""

    def __init__(self, burst: Burst, samples_per_symbol: int, max_offset: float) -> None:
        super().__init__(burst, samples_per_symbol, max_offset)
        self.pulse = Pulse(samples_per_symbol)
        self.lead = self.pulse.reach if samples_per_symbol > 1 else 0
        self.margin, self.band = margin(burst, self.pulse), trusted_band(burst, self.pulse)
        self.search = self.lead + self.preamble + self.margin

    def modulate(self, payload: Samples) -> Samples:
        symbols = self.burst.wrap(payload)
        return np.pad(self.pulse.shape(symbols) if self.pulse.step > 1 else symbols, ((0, 0), (0, 2 * self.margin)))

    def find(self, heard: Matrix) -> Sighting | None:
        """Looks at two instants of each symbol."""
        filtered, step, best = self.pulse.matched(heard), self.pulse.step, None
        for phase in {0, step // 2}:
            found = self.burst.find(filtered[:, phase::step], self.max_offset * step)
            if found and (not best or found.share > best.share):
                best = Sighting(found.start * step + phase, found.offset / step, found.share)
        return best

    def demodulate(self, heard: Matrix, sighting: Sighting, anchor: Anchor | None) -> Reception:
        return TimedReceiver(self.burst, self.pulse, heard, sighting, anchor).receive()
