"""The receiver of a flat link at one sample per symbol. It undoes whole samples of delay and a frequency offset."""

import math

import numpy as np

from beambits.blocks.io.radios.bursts import Burst, Reception, Sighting, Taps, earliness, peak_near_zero, spin
from beambits.blocks.io.radios.interference import between_symbols
from beambits.core.arrays import Matrix
from beambits.core.errors import FrameLost

MISSING = "samples went missing within a burst"
LIKENESS = 0.45
"""A marker that comes back weaker than this, beside the preamble, is not where it should be."""


def receive_plain(burst: Burst, heard: Matrix, sighting: Sighting, max_offset: float) -> Reception:
    heard = heard[:, sighting.start : sighting.start + burst.length]
    preamble, marker = burst.layout.preamble, burst.layout.marker
    bare = heard[:, burst.known_at] * burst.chips.conj()
    offset = _offset(burst, bare, max_offset)
    bare = bare * spin(-offset, burst.known_at)
    payload = heard[:, burst.payload_at] * spin(-offset, burst.payload_at)

    # The preamble alone says what each marker should look like.
    expected = _response(burst, bare[:, :preamble])[:, burst.turns]
    found, due = (np.sum(expected.conj() * side, axis=0)[preamble:].reshape(-1, marker) for side in (bare, expected))
    astray = abs(found.sum(axis=1)) < LIKENESS * due.real.sum(axis=1)
    if astray.any():
        sound = slice(preamble + max(int(np.argmax(astray)) - 1, 0) * marker)
        came, promised = ((side * burst.chips)[:, sound] for side in (bare, expected))
        if between_symbols(burst.known_at[sound], came, promised, payload):
            raise FrameLost(f"{MISSING}, or its timing drifted away; against that, set samples_per_symbol: 2")
        raise FrameLost(MISSING, earliness(heard, (expected * burst.chips)[:, -marker:]))

    response = _response(burst, bare)
    expected = response[:, burst.turns]
    noise = float(np.mean(abs(bare - expected) ** 2))
    leak = between_symbols(burst.known_at, bare * burst.chips, expected * burst.chips, payload)
    taps = Taps(response[:, :, None], np.arange(1), np.array([noise * response.shape[1] / len(burst.turns)]))
    return Reception(payload, taps, noise, sighting.start, offset, interference=leak)


def _response(burst: Burst, bare: Matrix) -> Matrix:
    beams = burst.beams.shape[1]
    return np.stack([bare[:, beam::beams].mean(axis=1) for beam in range(beams)], axis=1)


def _offset(burst: Burst, bare: Matrix, max_offset: float) -> float:
    """Maximum likelihood: the peak of the periodogram of all known symbols."""
    from scipy.fft import fft, next_fast_len

    size, beams = next_fast_len(8 * burst.length), burst.beams.shape[1]
    power = np.zeros(size)
    for beam in range(beams):
        spread = np.zeros((len(bare), size), complex)
        spread[:, burst.known_at[beam::beams]] = bare[:, beam::beams]
        power += np.sum(abs(fft(spread)) ** 2, axis=0)
    return peak_near_zero(power, math.ceil((max_offset + 0.25 / burst.layout.preamble) * size)) / size
