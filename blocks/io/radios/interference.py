"""Measures, from a burst's known symbols, the harm that timing or echoes do to its payload.

Each function gives a power ratio to the signal, and 0 unless noise cannot explain it and it is large enough to matter.
"""

import math

import numpy as np

from beambits.blocks.io.radios.bursts import Multipath, Taps
from beambits.blocks.io.radios.taps import spectrum
from beambits.core.arrays import Flags, Integers, Matrix, Reals

HARMLESS = 1e-3
"""Interference that even 256-QAM bears."""

OF_NOISE = 0.2
"""Interference under this share of the noise costs less than 0.8 dB."""

CERTAIN = 25
"""A coefficient's power over its variance. Noise alone gets there once in about 10⁹ bursts."""


def between_symbols(places: Integers, heard: Matrix, expected: Matrix, payload: Matrix) -> float:
    """For a flat link: fits heard[n] = Σ_l (a_l + b_l·t) · expected[n − l] over |l| ≤ 2, with t from −½ to ½.

    A delay of a fraction of a symbol, or an echo, shows in a_l and a drifting clock in b_l, for l ≠ 0.
    `heard` and `expected` are (ports, known symbols), and `places` says where in the burst those lie.
    """
    inner = 2 + np.flatnonzero(places[4:] - places[:-4] == 4)
    time = places[inner] / places[-1] - 0.5
    steady = [expected[:, inner - lag] for lag in (0, -1, 1, -2, 2)]
    design = np.stack(steady + [column * time for column in steady[:3]], axis=-1)
    inverse = np.linalg.pinv(np.einsum("pni,pnj->ij", design.conj(), design))
    weights = inverse @ np.einsum("pni,pn->i", design.conj(), heard[:, inner])
    residual = heard[:, inner] - design @ weights
    # Each symbol's own pull on the weights gives their variance, even if the ports' noises are correlated.
    pulls = np.einsum("pni,pn->ni", design.conj(), residual) @ inverse.T
    power = abs(weights) ** 2
    certain = power > CERTAIN * np.sum(abs(pulls) ** 2, axis=0)
    leak = float(np.sum(power * certain * [0, 1, 1, 1, 1, 0, 1 / 12, 1 / 12]) / (power[0] + 1e-300))
    noise = np.mean(abs(residual) ** 2)
    combined = np.sum(np.mean(abs(payload) ** 2, axis=1) - noise)  # What the best combiner could collect.
    return leak if leak > HARMLESS and leak * combined > OF_NOISE * noise else 0.0


def beyond_prefix(taps: Taps, multipath: Multipath) -> float:
    """For OFDM: (2/N) · Σ_d |H_d(f)|² over the used carriers, where H_d holds the taps d or more outside the prefix."""
    carriers = _carriers(multipath, len(taps.lags))
    leak = floor = 0.0
    for outside in (np.flatnonzero(taps.lags < 0), np.flatnonzero(taps.lags > multipath.prefix)[::-1]):
        waves = np.exp(-1j * math.tau * np.outer(taps.lags[outside], carriers))
        for port in taps.values:
            leak += np.sum(abs(np.cumsum(port[:, outside, None] * waves, axis=1)) ** 2) / len(carriers)
        floor += np.sum(np.cumsum(taps.variance[outside])) * taps.values[..., 0].size
    signal = np.sum(abs(spectrum(taps, carriers)) ** 2) / len(carriers)
    ratio = float(2 * (leak - floor) / (multipath.fft_size * signal + 1e-300))
    return ratio if ratio > HARMLESS and leak > floor * (3 + 10 / math.sqrt(taps.values[..., 0].size)) else 0.0


def since_first_burst(first: Taps, now: Taps, shared: Flags, multipath: Multipath) -> float:
    """For OFDM: how much the response on the used carriers has changed, apart from one complex gain."""
    carriers = _carriers(multipath, len(now.lags))
    before, after = (spectrum(taps, carriers)[shared] for taps in (first, now))
    gain = np.vdot(before, after) / np.vdot(before, before)
    change = np.mean(abs(after - gain * before) ** 2)
    floor = now.variance.sum() + abs(gain) ** 2 * first.variance.sum()
    ratio = float((change - floor) / np.mean(abs(after) ** 2))
    return ratio if ratio > HARMLESS and change > floor * (2 + 3 / math.sqrt(len(after))) else 0.0


def _carriers(multipath: Multipath, taps: int) -> Reals:
    """Enough of the used carriers to follow a response of that many taps, in cycles per sample."""
    return np.array(multipath.used[:: max(multipath.fft_size // (2 * taps), 1)]) / multipath.fft_size
