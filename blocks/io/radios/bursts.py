"""Known samples around and within a burst, by which a receiver finds it and undoes a frequency offset.

    preamble | payload | marker | payload | marker | … | payload | marker

Every known sample is a random QPSK chip on one of a few fixed beams, in turn. The chips differ from burst to
burst, so a late burst is never taken for the present one; the beams do not, so the receiver can compare the
bursts' phases.
"""

import math
from typing import Any

import numpy as np

from beambits.core.arrays import Matrix
from beambits.core.errors import FrameLost

STRETCH = 512
"""Payload samples between markers. A marker is a quarter as long as the preamble."""

_FALSE_ALARM = 1e-10


class Burst:
    def __init__(self, rng: np.random.Generator, beams: Matrix, payload: int, preamble: int, max_offset: float) -> None:
        self.beams, self.preamble, self.marker, self.max_offset = beams, preamble, preamble // 4, max_offset
        stretches = -(-payload // STRETCH)
        self.length = preamble + payload + stretches * self.marker
        index = np.arange(payload)
        self.payload_at = preamble + index + index // STRETCH * self.marker
        self.known_at = np.setdiff1d(np.arange(self.length), self.payload_at, assume_unique=True)
        self.chips = np.exp(0.5j * math.pi * (rng.integers(4, size=len(self.known_at)) + 0.5))
        self.turns = np.arange(len(self.known_at)) % beams.shape[1]

    def wrap(self, payload: Any, guard: int) -> Any:
        samples = np.zeros((len(payload), self.length + guard), np.complex64)
        samples[:, self.payload_at] = payload
        samples[:, self.known_at] = self.beams[:, self.turns] * self.chips
        return samples

    def find(self, heard: Any) -> int | None:
        """Where the preamble begins, if one window's energy is mostly explained by it.

        The share explained by chance follows a beta law, at its widest when all antennas hear the same.
        """
        from scipy.fft import fft, ifft, next_fast_len
        from scipy.special import betainccinv

        size, beams, starts = self.preamble, self.beams.shape[1], heard.shape[1] - self.preamble + 1
        energy = np.convolve(np.sum(abs(heard) ** 2, axis=0), np.ones(size), "valid")
        spectrum = fft(heard, next_fast_len(heard.shape[1]))
        reach, best = round(self.max_offset * 2 * size), np.zeros(starts)
        for offset in np.arange(-reach, reach + 1) / (2 * size):
            explained = np.zeros(starts)
            for beam in range(beams):
                template = self.chips[:size] * (self.turns[:size] == beam) * _spin(offset, np.arange(size))
                match = ifft(spectrum * fft(template, spectrum.shape[1]).conj())[:, :starts]
                explained += np.sum(abs(match) ** 2, axis=0) / np.count_nonzero(template)
            best = np.maximum(best, explained)
        share = best / (energy + 1e-12 * energy.max() + 1e-300)
        return int(np.argmax(share)) if share.max() > betainccinv(beams, size - beams, _FALSE_ALARM) else None

    def unwrap(self, heard: Any) -> tuple[Matrix, Matrix, float, float]:
        """From samples that begin with the preamble: the payload with the offset undone, the response to each
        beam, the variance of its entries, and the offset in cycles per sample."""
        bare = heard[:, self.known_at] * self.chips.conj()
        offset = self._offset(bare)
        bare = bare * _spin(-offset, self.known_at)
        # The preamble alone says what each marker should look like.
        expected = self._response(bare[:, : self.preamble])[:, self.turns]
        likeness, due = (np.sum(expected.conj() * side, axis=0)[self.preamble :] for side in (bare, expected))
        markers = abs(likeness.reshape(-1, self.marker).sum(axis=1)) / due.real.reshape(-1, self.marker).sum(axis=1)
        if markers.min() < 0.45:
            raise FrameLost("samples went missing within a burst", self._slip(heard, expected))
        response = self._response(bare)
        variance = np.mean(abs(bare - response[:, self.turns]) ** 2) * response.shape[1] / len(self.turns)
        return heard[:, self.payload_at] * _spin(-offset, self.payload_at), response, float(variance), offset

    def _response(self, bare: Matrix) -> Matrix:
        beams = self.beams.shape[1]
        return np.stack([bare[:, beam::beams].mean(axis=1) for beam in range(beams)], axis=1)

    def _offset(self, bare: Matrix) -> float:
        """Maximum likelihood: the peak of the periodogram of all known samples."""
        from scipy.fft import fft, next_fast_len

        size, beams = next_fast_len(8 * self.length), self.beams.shape[1]
        power = np.zeros(size)
        for beam in range(beams):
            spread = np.zeros((len(bare), size), complex)
            spread[:, self.known_at[beam::beams]] = bare[:, beam::beams]
            power += np.sum(abs(fft(spread)) ** 2, axis=0)
        reach = math.ceil((self.max_offset + 0.25 / self.preamble) * size)
        peak = int(np.argmax(power[np.arange(-reach, reach + 1)])) - reach
        before, top, after = power[[peak - 1, peak, peak + 1]]
        bend = before - 2 * top + after
        return float(peak + (np.clip((before - after) / (2 * bend), -1, 1) if bend < 0 else 0.0)) / size

    def _slip(self, heard: Any, expected: Matrix) -> int:
        """How early the last marker came, or 0 if it is nowhere to be found."""
        pattern = (expected * self.chips)[:, -self.marker :]
        match: Any = abs(sum(np.correlate(row[: self.length], due) for row, due in zip(heard, pattern, strict=True)))
        energy = np.convolve(np.sum(abs(heard[:, : self.length]) ** 2, axis=0), np.ones(self.marker), "valid")
        share = match**2 / (energy * np.sum(abs(pattern) ** 2) + 1e-300)
        return len(share) - 1 - int(np.argmax(share)) if share.max() > 0.45 else 0


def _spin(offset: float, time: Any) -> Any:
    return np.exp(1j * math.tau * offset * time)
