"""The receiver that recovers a fractional delay, the drift of the sample clock and the frequency offset.

Symbol n of a burst is taken at the instant start + n · step · (1 + drift). The three unknowns are fitted to the
preamble first, and then to ever more markers, so that each fit begins near its answer. A flat link is timed to
the peak of its pulse. An OFDM link has no such peak: a frame's first burst puts the paths within the prefix, and
its other bursts are timed to look the same as that one.
"""

import math
from typing import NamedTuple

import numpy as np

from beambits.blocks.io.radios import interference
from beambits.blocks.io.radios.bursts import TAIL, Burst, Reception, Sighting, Taps, earliness, peak_near_zero, spin
from beambits.blocks.io.radios.plain import LIKENESS, MISSING
from beambits.blocks.io.radios.pulses import Pulse
from beambits.blocks.io.radios.taps import TapFit, delay_between, prefix_start
from beambits.core.arrays import Complexes, Flags, Integers, Matrix, Reals, Samples
from beambits.core.errors import FrameLost

MAX_DRIFT = 2e-4
_USUAL_DRIFT = 3e-5
"""The spread of the prior, which decides where a burst is too short to show its drift."""

_FIRST_REACH = 2048
"""Symbols over which the preamble's timing still holds."""

_CLEAN_BAND = 0.4
"""Cycles per symbol up to which a delay turns each frequency's phase and does nothing else."""


class Anchor(NamedTuple):
    """The response in a frame's first burst, and which of its (port, beam) pairs have not been steered since."""

    taps: Taps
    shared: Flags


class _Lateness(NamedTuple):
    """Of the preamble and of each marker, in symbols."""

    values: Reals
    precision: Reals
    """1 / variance."""


def margin(burst: Burst, pulse: Pulse) -> int:
    """The samples on each side of a burst that its receiver may need."""
    return pulse.reach + pulse.step * (2 * burst.layout.gap + 4 + math.ceil(MAX_DRIFT * burst.length))


def trusted_band(burst: Burst, pulse: Pulse) -> float:
    """Cycles per symbol up to which the symbols can be taken at any instant. Unshaped ones alias at the edge."""
    if pulse.step > 1 or not (multipath := burst.layout.multipath):
        return 0.5
    return min((max(map(abs, multipath.used)) + 1) / multipath.fft_size, _CLEAN_BAND)


class TimedReceiver:
    """It serves one burst."""

    def __init__(self, burst: Burst, pulse: Pulse, heard: Matrix, sighting: Sighting, anchor: Anchor | None) -> None:
        self._burst, self._pulse, self._multipath = burst, pulse, burst.layout.multipath
        self._margin = margin(burst, pulse)
        self._samples: Samples = np.pad(heard, ((0, 0), (self._margin, self._margin))).astype(np.complex64)
        self._start, self._offset, self._drift = float(sighting.start + self._margin), sighting.offset, 0.0
        self._anchor = anchor if self._multipath else None
        self._lags, self._band = np.arange(1), trusted_band(burst, pulse)
        if multipath := self._multipath:
            self._lags = np.arange(-TAIL, multipath.prefix + TAIL + 1)
            either_way = min(2 * multipath.prefix + TAIL, burst.layout.preamble // 16)
            places = np.arange(-either_way, burst.layout.preamble + burst.layout.gap - either_way)
            self._wide = TapFit(burst, places, np.arange(-either_way, either_way + 1))

    def receive(self) -> Reception:
        burst = self._burst
        if self._multipath:
            self._place_paths(self._multipath.prefix)
        fit = opening = self._fit(1)
        heard = self._settle(fit, 1)
        first_guess = self._start, self._offset, opening.solve(heard)
        blocks, reach = 1, _FIRST_REACH
        while blocks < len(burst.blocks):
            blocks = max(blocks + 1, sum(block.start < burst.layout.preamble + reach for block in burst.blocks))
            values, fit, reach = fit.solve(heard), self._fit(blocks), 4 * reach
            self._search_offset(fit, values)
            heard = self._settle(fit, blocks)
        taps, noise = fit.taps(heard, self._band), fit.noise(heard, fit.solve(heard), self._band)
        if not self._in_place(fit, heard, opening.taps(heard[:, : len(opening.places)], self._band)):
            raise FrameLost(MISSING, self._slip(fit, *first_guess))
        payload = self._symbols(burst.payload_at)
        leak = self._interference(fit, heard, taps, payload)
        return Reception(payload, taps, noise, self._start - self._margin, self._offset, self._drift, leak)

    def _instants(self, places: Integers | Reals) -> Reals:
        return self._start + places * self._pulse.step * (1 + self._drift)

    def _symbols(self, places: Integers | Reals) -> Matrix:
        return self._pulse.symbols_at(self._samples, self._instants(places), self._offset)

    def _heard_at(self, block: range) -> Integers:
        """The symbols that a block's paths reach."""
        return np.arange(block.start + self._lags[0], block.stop + self._lags[-1])

    def _fit(self, blocks: int) -> TapFit:
        places = np.concatenate([self._heard_at(block) for block in self._burst.blocks[:blocks]])
        return TapFit(self._burst, places, self._lags)

    def _by_block(self, values: Complexes | Integers, blocks: int) -> Complexes:
        """Sums over the ports, if there is such an axis, and over the symbols of each block."""
        sizes = [len(block) + len(self._lags) - 1 for block in self._burst.blocks[:blocks]]
        return np.add.reduceat(np.atleast_2d(values).sum(axis=0), np.cumsum([0, *sizes[:-1]]))

    def _place_paths(self, prefix: int) -> None:
        """From the one path that was sighted to where the prefix begins."""
        wide, step = self._wide, self._pulse.step
        if step > 1 and not self._anchor:  # Where the symbols are strongest, aliases add at the band's edge.
            quarters = np.arange(4) / 4
            energy = [np.sum(abs(self._symbols(wide.places + quarter)) ** 2) for quarter in quarters]
            self._start += step * float(np.angle(energy @ spin(1, quarters))) / math.tau
        heard = self._symbols(wide.places)
        self._offset += self._offset_step(wide, heard, wide.predict(wide.solve(heard)))
        taps = wide.taps(self._symbols(wide.places))
        self._start += step * (self._behind_anchor(taps) if self._anchor else prefix_start(taps, prefix))

    def _behind_anchor(self, taps: Taps) -> float:
        assert self._anchor
        return delay_between(self._anchor.taps, taps, self._anchor.shared, min(self._band, _CLEAN_BAND))

    def _search_offset(self, fit: TapFit, values: Complexes) -> None:
        """The peak of the periodogram. Markers lie so far apart that steps downhill could end at a side peak."""
        from scipy.fft import fft, next_fast_len

        size = next_fast_len(8 * int(np.ptp(fit.places)))
        spread = np.zeros(size, complex)
        spread[fit.places] = np.sum(fit.predict(values).conj() * self._symbols(fit.places), axis=0)
        peak = peak_near_zero(abs(fft(spread)) ** 2, math.ceil(0.5 * size / self._burst.layout.preamble))
        self._offset += peak / (size * self._pulse.step)

    def _settle(self, fit: TapFit, blocks: int) -> Matrix:
        """Gauss-Newton steps on the offset, the start and the drift. Returns the known symbols as then heard."""
        step, span = self._pulse.step, int(fit.places[-1])
        centres = np.array([(block.start + block.stop) / 2 for block in self._burst.blocks[:blocks]])
        line = np.stack([np.ones(blocks), centres / span])
        prior = 1 / (_USUAL_DRIFT * span) ** 2
        for _ in range(10):
            heard = self._symbols(fit.places)
            values = fit.solve(heard)
            late, precision = self._lateness(fit, heard, values, blocks)
            curvature = (line * precision) @ line.T + np.diag([0, prior])
            pull = line @ (precision * late) - [0, prior * self._drift * span]
            shift, tilt = np.linalg.lstsq(curvature, pull, rcond=1e-9)[0] * [1, blocks > 1]
            if self._multipath:  # The taps absorb a common delay, so the line only turns about its centre.
                shift = -tilt * np.average(line[1], weights=precision)
                shift += self._behind_anchor(Taps(values, fit.lags, np.zeros(0))) if self._anchor else 0
            turn = self._offset_step(fit, heard, fit.predict(values))
            if max(abs(shift), abs(tilt), abs(turn) * step * span) < (3e-4 if blocks > 1 else 1e-2):
                return heard
            self._start += step * float(np.clip(shift, -0.5, 0.5))
            self._drift = float(np.clip(self._drift + tilt / span, -MAX_DRIFT, MAX_DRIFT))
            self._offset += turn
        return self._symbols(fit.places)

    def _lateness(self, fit: TapFit, heard: Matrix, values: Complexes, blocks: int) -> _Lateness:
        """Symbols that are late by τ differ from the expected ones by −τ times their derivative."""
        expected, frequencies = fit.predict(values), np.fft.fftfreq(len(fit.places)).astype(float)
        slope = self._pulse.slope(frequencies) * (abs(frequencies) <= self._band)
        derivative = np.fft.ifft(1j * slope * np.fft.fft(expected))
        weight = self._by_block(derivative.conj() * derivative, blocks).real + 1e-300
        late = -self._by_block(derivative.conj() * (heard - expected), blocks).real / weight
        noise = fit.noise(heard, values, self._band) + 1e-7 * np.mean(abs(expected) ** 2) + 1e-300
        return _Lateness(late, 2 * weight / noise)

    def _offset_step(self, fit: TapFit, heard: Matrix, expected: Matrix) -> float:
        """Cycles per sample, from the part of the derivative that the taps cannot absorb."""
        derivative = 1j * math.tau * self._pulse.step * fit.places * expected
        derivative -= fit.predict(fit.solve(derivative))
        return float(np.vdot(derivative, heard - expected).real / (np.vdot(derivative, derivative).real + 1e-300))

    def _in_place(self, fit: TapFit, heard: Matrix, opening: Taps) -> bool:
        """Every marker looks as the preamble promised, and none lies off the fitted line by part of a sample."""
        blocks, promised = len(self._burst.blocks), fit.predict(opening.values)
        found, due = (abs(self._by_block(promised.conj() * side, blocks)) for side in (heard, promised))
        due -= len(heard) * self._burst.layout.marker * opening.variance.sum()  # The noise in the promise.
        late, precision = self._lateness(fit, heard, fit.solve(heard), blocks)
        # Ports that share their noise are worth no more than one.
        allowed = np.maximum(0.2 / self._pulse.step, 5 * np.sqrt(len(heard) / precision))
        return bool(np.all(found >= LIKENESS * due) and np.all(abs(late) <= allowed))

    def _slip(self, fit: TapFit, start: float, offset: float, opening: Complexes) -> int:
        """Samples by which the last marker came early, by the preamble's timing."""
        pulse, places = self._pulse, self._heard_at(self._burst.blocks[-1])
        ending = pulse.shape(fit.predict(opening)[:, -len(places) :])[:, pulse.reach : -pulse.reach]
        heard = self._samples[:, : round(start) + int(places[-1]) * pulse.step + 1]
        return earliness(heard * spin(-offset, np.arange(heard.shape[1])), ending.astype(complex))

    def _interference(self, fit: TapFit, heard: Matrix, taps: Taps, payload: Matrix) -> float:
        if not (multipath := self._multipath):
            return interference.between_symbols(fit.places, heard, fit.predict(taps.values), payload)
        middle = multipath.prefix // 2
        wide = self._wide.taps(self._symbols(self._wide.places + middle), self._band)
        leak = interference.beyond_prefix(wide._replace(lags=wide.lags + middle), multipath)
        instants = self._instants(fit.places)
        if self._anchor and self._pulse.step == 1 and abs(instants - np.rint(instants)).max() > 0.05:
            leak += interference.since_first_burst(self._anchor.taps, taps, self._anchor.shared, multipath)
        return leak
