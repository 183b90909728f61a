"""The impulse response from each beam to each port, fitted to a burst's known symbols."""

import math
from typing import NamedTuple

import numpy as np

from beambits.blocks.io.radios.bursts import Burst, Taps, peak_near_zero
from beambits.core.arrays import Complexes, Flags, Integers, Matrix, Reals


class _Part(NamedTuple):
    """The rows that hear the same beam at each lag."""

    rows: Integers
    beams: Integers
    chips: Matrix
    inverse_gram: Matrix


class TapFit:
    """Least squares for y[n] = Σ_l g[beam of chip n − l, l] · chip[n − l], over the symbols n in `places`."""

    def __init__(self, burst: Burst, places: Integers, lags: Integers) -> None:
        self.places, self.lags, self._beams = places, lags, burst.beams.shape[1]
        margin = 2 * len(lags)
        chips, turns = np.zeros(burst.length + 2 * margin, complex), np.zeros(burst.length, int)
        chips[margin + burst.known_at], turns[burst.known_at] = burst.chips, burst.turns
        groups = places % self._beams if burst.layout.multipath else turns[places]
        self._parts, self._spread = [], np.zeros(len(lags))
        for group in range(self._beams):
            rows = np.flatnonzero(groups == group)
            design = chips[margin + places[rows, None] - lags]
            inverse = np.linalg.inv(design.conj().T @ design + 1e-9 * np.eye(len(lags)))
            self._parts.append(_Part(rows, (group - lags) % self._beams, design, inverse))
            self._spread += inverse.diagonal().real / self._beams

    def solve(self, heard: Matrix) -> Complexes:
        """(ports, places) to (ports, beams, lags)."""
        values = np.zeros((len(heard), self._beams, len(self.lags)), complex)
        for part in self._parts:
            matched = (heard[:, part.rows].conj() @ part.chips).conj()
            values[:, part.beams, np.arange(len(self.lags))] = matched @ part.inverse_gram.T
        return values

    def predict(self, values: Complexes) -> Matrix:
        heard = np.zeros((len(values), len(self.places)), complex)
        for part in self._parts:
            heard[:, part.rows] = values[:, part.beams, np.arange(len(self.lags))] @ part.chips.T
        return heard

    def noise(self, heard: Matrix, values: Complexes, band: float = 0.5) -> float:
        """The variance of a symbol, from what the fit leaves within ±`band` cycles per symbol."""
        count = len(self.places)
        residual = np.fft.fft(heard - self.predict(values))[:, abs(np.fft.fftfreq(count)) <= band]
        return float(np.mean(abs(residual) ** 2)) / (count - self._beams * len(self.lags))

    def taps(self, heard: Matrix, band: float = 0.5) -> Taps:
        values = self.solve(heard)
        return Taps(values, self.lags, self._spread * self.noise(heard, values, band))


def spectrum(taps: Taps, frequencies: Reals) -> Complexes:
    """(ports, beams, frequencies), which are in cycles per symbol."""
    return taps.values @ np.exp(-1j * math.tau * np.outer(taps.lags, frequencies))


def delay_between(first: Taps, now: Taps, shared: Flags, band: float) -> float:
    """Symbols by which a response has moved: the peak of its correlation with the first, within ±`band`."""
    size, fine = 2 * (len(first.lags) + len(now.lags)), 32
    before, after = (np.fft.fft(taps.values[shared], size) for taps in (first, now))
    bins = np.arange(-int(band * size), int(band * size) + 1)
    cross = np.zeros(fine * size, complex)
    cross[bins] = np.sum(before.conj() * after, axis=0)[bins]
    moved = peak_near_zero(np.abs(np.fft.ifft(cross)), fine * size // 2 - 2) / fine
    return moved + int(now.lags[0] - first.lags[0])


def gain_between(first: Taps, now: Taps, shared: Flags, band: float) -> complex:
    """The factor that gives a response the phase and the level of the first, within ±`band`."""
    frequencies = np.fft.fftfreq(len(now.lags)).astype(float)
    before, after = (spectrum(taps, frequencies[abs(frequencies) <= band])[shared] for taps in (first, now))
    energies = np.array([np.vdot(before, before).real, np.vdot(after, after).real])
    doubt = 5 * math.sqrt(2 * now.variance.sum() / energies[1])
    if len(now.lags) > 1:  # So many taps gather noise enough to pass for a change of level.
        noises = after.size * np.array([first.variance.sum(), now.variance.sum()])
        energies = np.maximum(energies - noises, energies / 4)
    gain = math.sqrt(energies[0] / energies[1])
    # A change of level that noise could explain is left alone: correcting it would only add noise.
    return complex(np.exp(1j * np.angle(np.vdot(after, before))) * (gain if abs(math.log(gain)) > doubt else 1.0))


def prefix_start(taps: Taps, prefix: int) -> int:
    """The lag at which a prefix should begin to cover the paths best, with equal room on both sides."""
    entries = taps.values[..., 0].size
    power = np.mean(abs(taps.values) ** 2, axis=(0, 1))
    power *= (power > taps.variance * (1 + 4 / math.sqrt(entries) + 8 / entries)) | (power == power.max())
    starts = np.arange(taps.lags[0] - prefix, taps.lags[-1] + 1)
    off_centre = abs(taps.lags - starts[:, None] - prefix / 2)
    cost = np.maximum(off_centre - prefix / 2, 0) + 1e-4 * (off_centre / (prefix + 1)) ** 2
    return int(starts[np.argmin(cost @ power)])
