"""One channel's design problem, in the terms that the search uses."""

import math
from typing import NamedTuple

import numpy as np

from beambits.core.arrays import Integers, Matrix, Reals
from beambits.core.modulation import BITS, GAUSSIAN, OFF
from beambits.solver.ee.goal import Goal
from beambits.solver.ee.records import Beamformers, Converters
from beambits.solver.ee.tables import Resolutions, distortion_splines, mse
from beambits.solver.power.base import BasePowerModel
from beambits.solver.power.base import End as PricedEnd
from beambits.solver.system import End, System

AUTO = 99
"""The order of a stream whose constellation the solver chooses."""


class Family(NamedTuple):
    """A form of design with its own rate model."""

    aligned: bool
    """Each DAC is steered to one ADC, in phase."""
    matched: bool
    """Each DAC sends one stream's constellation exactly: DAC i carries stream i mod Ns."""


class Size(NamedTuple):
    """How many chains and streams are live."""

    tx: int
    rx: int
    streams: int


class Candidate(NamedTuple):
    """A design of the live chains. The fields from `score` on are those of the `Outcome` that made it."""

    family: Family
    beamformers: Beamformers
    choices: Integers
    """Each DAC's choice of resolution, then each ADC's."""
    orders: tuple[int, ...]
    """The constellation of each live stream. It is `AUTO` until it has been chosen."""
    score: float = -math.inf
    rate: float = 0.0
    sinr: Reals = np.zeros(0)
    combiner: Matrix = np.zeros((0, 0), complex)
    move_scores: Reals = np.zeros(0)

    @property
    def size(self) -> Size:
        return Size(len(self.beamformers.tx), len(self.beamformers.rx), len(self.orders))

    @property
    def dac(self) -> Integers:
        return self.choices[: len(self.beamformers.tx)]

    @property
    def adc(self) -> Integers:
        return self.choices[len(self.beamformers.tx) :]


class Hardware:
    """One end of the link, with the resolutions that its converters may have and what they cost."""

    def __init__(self, end: End, allowed: list[float], power: BasePowerModel) -> None:
        self.end, self.chains, self.digital = end, end.chains, end.architecture == "digital"
        self.overlaps = end.architecture in ("fully-connected", "analog")
        """Every chain reaches every antenna."""
        self.group = end.antennas if self.overlaps else end.antennas // end.chains
        """The antennas that one chain reaches."""
        self.phase_bits = None if self.digital else end.phase_bits
        watts = {bits: power.converter(end.name, bits) for bits in sorted(allowed)}
        self.idle_bits = min(watts, key=watts.__getitem__)
        """The cheapest resolution, for the chains that carry nothing. It is 0 if they may be off."""
        live = [bits for bits in watts if bits]
        self.resolutions: Resolutions = tuple(
            bits for n, bits in enumerate(live) if all(watts[finer] >= watts[bits] for finer in live[n:])
        )
        """The bits of each choice. A resolution that costs more than a finer one is left out."""
        self.mse = np.array([mse(bits) for bits in self.resolutions])
        extra = np.array([watts[bits] - watts[self.idle_bits] for bits in self.resolutions], float)
        self.converters = Converters(extra, distortion_splines(self.resolutions))
        circuits = power.fixed(PricedEnd(end.name, end.architecture, end.antennas, end.chains))
        self.idle_watts = circuits + end.chains * watts[self.idle_bits]

    def bits(self, choices: Integers) -> Reals:
        return np.array(self.resolutions)[choices]

    def nearest_choices(self, bits: Reals) -> Integers:
        return abs(np.minimum(self.resolutions, 99) - np.minimum(bits, 99)[:, None]).argmin(axis=1)


class Problem:
    """The channel with its singular vectors, the hardware at both ends, the streams and the goal."""

    def __init__(self, h: Matrix, system: System, dac_bits: list[float], adc_bits: list[float], goal: Goal) -> None:
        left, values, right = np.linalg.svd(h, full_matrices=False)
        # With the strongest gain as the unit, any channel scale behaves alike. Beyond ± 100 dB only
        # rounding would change.
        unit = float(values[0]) or 1.0
        self.h = h / unit
        self.noise = min(max(system.noise / unit / unit, 1e-10), 1e10) if values[0] else 1e10
        self.tx_modes, self.rx_modes = right.conj(), left.T
        """The singular vectors as rows, strongest first."""
        self.mode_snr = (values / unit) ** 2 / self.noise
        """The SNR of each mode if it had all the power."""
        self.system, self.goal = system, goal
        tx, rx = system.ends(h.shape)
        self.tx, self.rx = Hardware(tx, dac_bits, system.power), Hardware(rx, adc_bits, system.power)
        self.fixed_watts = float(self.tx.idle_watts + self.rx.idle_watts)
        self.plain = not goal.constrained and all(end.overlaps and not end.idle_bits for end in (self.tx, self.rx))
        """Without constraints, every chain reaches every antenna and may be off, so the best size is easy to guess."""

        names = system.modulation if isinstance(system.modulation, list) else [system.modulation] * system.streams
        orders = [BITS.get(name, AUTO) for name in names]
        sending = [stream for stream, order in enumerate(orders) if order != OFF]
        self.streams = sorted(sending, key=lambda stream: (orders[stream] != GAUSSIAN, -orders[stream]))
        """The source's streams in the order in which they go live: the one that can carry most comes first."""
        self.orders = tuple(orders[stream] for stream in self.streams)
        self.gaussian = set(self.orders) <= {GAUSSIAN}
        """All streams are Gaussian, so the link measures their joint rate."""

    def families(self, align: bool, matched_dacs: bool) -> list[Family]:
        """The forms of design that this link allows, the most promising first."""
        symbol_rate = self.system.sampling == 1
        matched = matched_dacs and symbol_rate and GAUSSIAN not in self.orders
        aligned = align and symbol_rate and (self.gaussian or matched) and not (self.tx.digital or self.rx.digital)
        return [Family(True, matched)] * aligned + [Family(False, True)] * matched + [Family(False, False)]

    def watts(self, candidate: Candidate) -> float:
        dacs, adcs = self.tx.converters.watts[candidate.dac], self.rx.converters.watts[candidate.adc]
        return float(self.fixed_watts + dacs.sum() + adcs.sum())

    def combiner(self, candidate: Candidate) -> Matrix:
        """An orthonormal W_BB, (Lr, Ns), that keeps all of the rate for the link's equalizer."""
        if candidate.size.rx == candidate.size.streams:
            return np.eye(candidate.size.rx, dtype=complex)
        return np.linalg.qr(candidate.combiner / (1 - self.rx.mse[candidate.adc])[:, None])[0]
