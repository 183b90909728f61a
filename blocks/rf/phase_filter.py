"""Kalman filters that follow a carrier's phase from pilot to pilot.

The state is the phase θ and its advance ω from one pilot to the next: θ ← θ + ω + a step of variance q.
The receiver is told neither q nor whether there is a frequency offset. So a bank of filters runs, one for each
guess, and the one that has predicted the pilots so far with the highest likelihood gives the estimate.
"""

import math
from typing import NamedTuple

import numpy as np

from beambits.core.arrays import Complexes, Reals
from beambits.core.compiled.jit import helper, kernel

_UNKNOWN = 1e6
"""The variance of a phase that nothing is known of."""


class Bank(NamedTuple):
    """Each field has one entry for each filter, and describes the latest pilot before that pilot was taken in."""

    step_variance: Reals
    phase: Reals
    advance: Reals
    phase_variance: Reals
    covariance: Reals
    advance_variance: Reals
    reading: Reals
    """The latest pilot's own phase, unwrapped to lie nearest to `phase`."""
    reading_variance: Reals
    log_likelihood: Reals


class Estimates(NamedTuple):
    """Radians, one entry for each pilot, from that pilot and all before it."""

    current: Reals
    previous: Reals
    """The phase at the pilot before."""


def new_bank() -> Bank:
    guesses = np.r_[0.0, 4.0 ** np.arange(-11, 1)]
    steps, offsets, size = np.tile(guesses, 2), np.repeat([0.0, 1.0], len(guesses)), 2 * len(guesses)
    return Bank(
        step_variance=steps,
        phase=np.zeros(size),
        advance=np.zeros(size),
        phase_variance=np.full(size, _UNKNOWN),
        covariance=np.zeros(size),
        advance_variance=offsets,
        reading=np.zeros(size),
        reading_variance=np.full(size, _UNKNOWN),
        # A lively guess starts behind, or it would chase the noise of the first few pilots.
        log_likelihood=-5 * offsets - 10 * steps**0.25,
    )


def follow(bank: Bank, pilots: Complexes) -> Estimates:
    """Take in the next pilots. Each is Σ received · conj(sent) / noise variance, or 0 if there was none."""
    estimates = Estimates(*np.empty((len(Estimates.__match_args__), len(pilots))))
    _follow(bank, np.ascontiguousarray(pilots), estimates)
    return estimates


@helper
def _blend(mean: float, variance: float, reading: float, reading_variance: float) -> float:
    return mean + (reading - mean) * variance / (variance + reading_variance)


@kernel
def _follow(bank: Bank, pilots: Complexes, out: Estimates) -> None:
    for n, pilot in enumerate(pilots):
        angle, noise = math.atan2(pilot.imag, pilot.real), 1 / (2 * abs(pilot) + 1 / _UNKNOWN)
        best = -math.inf
        for k in range(len(bank.phase)):
            phase, advance, step = bank.phase[k], bank.advance[k], bank.step_variance[k]
            variance, covariance, advance_variance = (
                bank.phase_variance[k],
                bank.covariance[k],
                bank.advance_variance[k],
            )
            last, last_noise = bank.reading[k], bank.reading_variance[k]

            # Take in the last pilot, and predict this one.
            spread = variance + last_noise
            left = last_noise / spread
            bank.advance[k] += covariance / spread * (last - phase)
            bank.advance_variance[k] = max(advance_variance - covariance**2 / spread, 0.0)
            bank.covariance[k] = covariance * left + bank.advance_variance[k]
            bank.phase_variance[k] = (variance + covariance) * left + bank.covariance[k] + step
            bank.phase[k] = _blend(phase, variance, last, last_noise) + bank.advance[k]

            surprise = angle - bank.phase[k]
            surprise -= math.tau * np.rint(surprise / math.tau)
            bank.reading[k], bank.reading_variance[k] = bank.phase[k] + surprise, noise
            expected = bank.phase_variance[k] + noise
            bank.log_likelihood[k] -= (surprise**2 / expected + math.log(expected)) / 2
            if bank.log_likelihood[k] > best:
                best = bank.log_likelihood[k]
                out.current[n] = _blend(bank.phase[k], bank.phase_variance[k], bank.reading[k], noise)
                # Seen from the last pilot, this one reads θ + ω, with its own noise and one step.
                rest = covariance + advance_variance + step + noise
                weight = (variance + covariance) / (variance + covariance + rest)
                blind = phase + weight * (bank.reading[k] - phase - advance)
                blind_variance = max((1 - weight) * variance - weight * covariance, 0.0)
                out.previous[n] = _blend(blind, blind_variance, last, last_noise)
