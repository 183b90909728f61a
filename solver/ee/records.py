"""The records that pass between the kernels of `ee` and the Python around them.

They describe the live chains only: Lt at the transmitter and Lr at the receiver, which carry Ns streams.
A *choice* is a position in the list of the resolutions that an end allows, coarsest first.
"""

import math
from typing import NamedTuple

from beambits.core.arrays import Integers, Matrix, Reals

JOINT, PER_STREAM, ALIGNED = range(3)
"""The kinds of rate model: streams decoded together, each alone behind an LMMSE equalizer, or each at its ADC."""


class Beamformers(NamedTuple):
    """The analog matrices are transposed, so that each chain's weights are contiguous."""

    tx: Matrix
    """F_RFᵀ, (Lt, tx antennas). It is zero where a chain is not wired to an antenna."""
    rx: Matrix
    """W_RFᵀ, (Lr, rx antennas)."""
    baseband: Matrix
    """B, (Lt, Ns): F_BB times the DACs' gains. Its scale does not matter, since the link always radiates 1 W."""


class Coupling(NamedTuple):
    """The analog part of the link, as its chains see it."""

    link: Matrix
    """L = W_RFᴴ·H·F_RF, (Lr, Lt)."""
    tx_gram: Matrix
    """F_RFᴴ·F_RF, (Lt, Lt)."""
    rx_gram: Matrix
    """W_RFᴴ·W_RF, (Lr, Lr)."""


class Converters(NamedTuple):
    """What each choice of resolution means at one end."""

    watts: Reals
    """(choices,): the power of a converter, beyond that of an idle one."""
    distortion: Reals
    """(choices, choices, points, 2): splines of the covariance of two converters' distortions."""


class Curves(NamedTuple):
    """A stream's ln rate as a function of its ln SINR, which runs from `first` in steps of `spacing`."""

    first: float
    spacing: float
    splines: Reals
    """(curves, points, 2)"""
    rows: Integers
    """(Ns, DAC choices, ADC choices): the row of `splines` for stream k, given the choices of DAC k and ADC k."""


class Model(NamedTuple):
    """All that turns beamformers and bits into a rate and a power."""

    kind: int
    h: Matrix
    """(rx antennas, tx antennas)"""
    noise: float
    """The noise variance at an antenna, for 1 W radiated."""
    sampling: float
    """The converters' band over the signal's."""
    tx_overlaps: bool
    """The transmit chains share antennas, so that their Gram matrix varies with the phases and matters."""
    rx_overlaps: bool
    fixed_watts: float
    """The power with every converter idle."""
    dacs: Converters
    adcs: Converters
    curves: Curves


class Evaluation(NamedTuple):
    """What a rate model finds. `by_x` is the rate's derivative by the conjugate of x, and has the shape of x."""

    rate: float
    """bit/s/Hz"""
    sinr: Reals
    """(Ns,). The `JOINT` model leaves it zero."""
    combiner: Matrix
    """(Lr, Ns). Its columns span those of the LMMSE combiner, for ADCs of unit gain."""
    by_coupling: Coupling
    by_baseband: Matrix


class Effort(NamedTuple):
    """How far a local search goes."""

    iterations: int
    """The most L-BFGS steps in a round. With 0 the beamformers are held."""
    tolerance: float
    """A round ends after three steps in a row that each raise the rate by less than this share."""
    rounds: int = 6
    """The most alternations between the beamformers and the bits."""
    rival: float = -math.inf
    """A round also ends when its progress is too slow to reach this score."""
    patience: float = 0.0
    """It is too slow if this many more steps at the present pace would fall short."""
    depth: int = 8
    """The steps that L-BFGS remembers."""


class Outcome(NamedTuple):
    """Where a local search ends."""

    beamformers: Beamformers
    choices: Integers
    """(Lt + Lr,): each DAC's choice of resolution, then each ADC's."""
    score: float
    rate: float
    sinr: Reals
    combiner: Matrix
    move_scores: Reals
    """The score that each change of bits would give from here with the beamformers held; −∞ if not allowed."""
