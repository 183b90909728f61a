"""Known symbols around and within a burst, by which a receiver finds it and follows it.

    preamble | payload | marker | payload | marker | … | payload | marker

Every known symbol is a random QPSK chip on one of a few fixed beams, in turn. The chips differ from burst to
burst, so a late burst is never taken for the present one; the beams do not, so the receiver can compare the
bursts' phases. With OFDM the payload is cut between OFDM symbols only, and a gap of zeros on each side of it
keeps its echoes off the known symbols.
"""

import math
from typing import NamedTuple

import numpy as np

from beambits.blocks.contract.streams import Stream
from beambits.blocks.contract.symbols import symbol_layout
from beambits.core.arrays import Complexes, Integers, Matrix, Reals, Samples

STRETCH = 512
"""Payload symbols between markers, at least."""

TAIL = 4
"""Symbols on each side of the prefix over which the pulse of a path is followed."""

_FALSE_ALARM = 1e-10


class Multipath(NamedTuple):
    """What an OFDM stream allows for, counted in the samples that reach the device."""

    prefix: int
    fft_size: int
    used: tuple[int, ...]


class Layout(NamedTuple):
    """The lengths of a burst's parts, in symbols."""

    preamble: int
    marker: int
    stretch: int = STRETCH
    gap: int = 0
    multipath: Multipath | None = None


def layout_for(stream: Stream, preamble: int) -> Layout:
    """With OFDM the preamble grows, because each of the paths may hold a small share of the power."""
    if not stream.carriers or not (symbols := symbol_layout(stream)):
        return Layout(preamble, preamble // 4)
    size, prefix = symbols
    gap, marker, symbol = prefix + 2 * TAIL, preamble // 4, size + prefix
    longer = max(preamble * max(min(40 * prefix, 2048), 128) // 128, 16 * (prefix + TAIL))
    stretch = symbol * math.ceil(max(STRETCH, 8 * (marker + 2 * gap)) / symbol)
    return Layout(longer, marker, stretch, gap, Multipath(prefix, size, stream.carriers.used))


class Sighting(NamedTuple):
    """A preamble among received samples."""

    start: int
    offset: float
    """A rough frequency offset, in cycles per sample."""
    share: float
    """Of the received power that the preamble explains."""


class Taps(NamedTuple):
    """The impulse response from each beam to each port. A flat link has one lag."""

    values: Complexes
    """(ports, beams, lags)."""
    lags: Integers
    """In symbols, rising by one."""
    variance: Reals
    """Of a value at each lag."""


class Reception(NamedTuple):
    """A burst, received."""

    payload: Matrix
    """(ports, symbols), with the offsets undone."""
    taps: Taps
    noise: float
    """The variance of a received symbol."""
    start: float
    """Where the preamble began among the samples."""
    offset: float
    """Of the carrier, in cycles per sample."""
    drift: float = math.nan
    """By how much the receiver's sample clock is faster, as a ratio less 1. NaN if it was not measured."""
    interference: float = 0.0
    """Power that leaks between symbols, over the signal's. 0 unless it is both certain and harmful."""


class Burst:
    """The place and the value of every known symbol of one burst. Symbol 0 is the preamble's first."""

    def __init__(self, rng: np.random.Generator, beams: Matrix, payload: int, layout: Layout) -> None:
        self.beams, self.layout = beams, layout
        preamble, marker, stretch, gap, multipath = layout
        index = np.arange(payload)
        self.payload_at = preamble + gap + index + index // stretch * (marker + 2 * gap)
        markers = self.payload_at[np.minimum(np.arange(0, payload, stretch) + stretch, payload) - 1] + 1 + gap
        self.length = int(markers[-1]) + marker
        self.blocks = [range(preamble), *(range(first, first + marker) for first in markers)]
        """The preamble and the markers."""
        self.known_at: Integers = np.concatenate([np.arange(block.start, block.stop) for block in self.blocks])
        self.chips = np.exp(0.5j * math.pi * (rng.integers(4, size=len(self.known_at)) + 0.5))
        self.turns = (self.known_at if multipath else np.arange(len(self.known_at))) % beams.shape[1]
        """The beam of each chip. Where it follows from the place, a fit of taps falls into independent parts."""

    def wrap(self, payload: Samples) -> Samples:
        symbols = np.zeros((len(payload), self.length), np.complex64)
        symbols[:, self.payload_at] = payload
        symbols[:, self.known_at] = self.beams[:, self.turns] * self.chips
        return symbols

    def find(self, heard: Matrix, max_offset: float) -> Sighting | None:
        """The preamble among symbols, if it explains more of one window's energy than chance could.

        The share explained by chance follows a beta law, at its widest when all antennas hear the same.
        """
        from scipy.fft import fft, ifft, next_fast_len
        from scipy.special import betainccinv

        size, beams = self.layout.preamble, self.beams.shape[1]
        if (starts := heard.shape[1] - size + 1) < 1:
            return None
        energy = np.convolve(np.sum(abs(heard) ** 2, axis=0), np.ones(size), "valid")
        energy += 1e-12 * energy.max() + 1e-300
        spectrum = fft(heard, next_fast_len(heard.shape[1]))
        reach, best = round(max_offset * 2 * size), Sighting(0, 0.0, 0.0)
        for offset in np.arange(-reach, reach + 1) / (2 * size):
            explained = np.zeros(starts)
            for beam in range(beams):
                template = self.chips[:size] * (self.turns[:size] == beam) * spin(offset, np.arange(size))
                match = ifft(spectrum * fft(template, spectrum.shape[1]).conj())[:, :starts]
                explained += np.sum(abs(match) ** 2, axis=0) / np.count_nonzero(template)
            start = int(np.argmax(explained / energy))
            if (share := float(explained[start] / energy[start])) > best.share:
                best = Sighting(start, float(offset), share)
        return best if best.share > betainccinv(beams, size - beams, _FALSE_ALARM) else None


def spin(offset: float, time: Integers | Reals) -> Complexes:
    return np.exp(1j * math.tau * offset * time)


def peak_near_zero(power: Reals, reach: int) -> float:
    """Where a periodic function is highest within ±`reach` points of its first, refined by a parabola."""
    peak = int(np.argmax(power[np.arange(-reach, reach + 1)])) - reach
    before, top, after = power[[peak - 1, peak, peak + 1]]
    bend = before - 2 * top + after
    return float(peak + (np.clip((before - after) / (2 * bend), -1, 1) if bend < 0 else 0.0))


def earliness(heard: Matrix, ending: Matrix) -> int:
    """How many samples too early `heard` holds its `ending`, or 0 if that is nowhere to be found."""
    match = abs(np.sum([np.correlate(row, due) for row, due in zip(heard, ending, strict=True)], axis=0))
    energy = np.convolve(np.sum(abs(heard) ** 2, axis=0), np.ones(ending.shape[1]), "valid")
    share = match**2 / (energy * np.sum(abs(ending) ** 2) + 1e-300)
    return len(share) - 1 - int(np.argmax(share)) if share.max() > 0.45 else 0
