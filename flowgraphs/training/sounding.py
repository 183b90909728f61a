"""A sweep of beams through the link's own converters and phase shifters. It sees samples, never H."""

import math
from typing import Any

import numpy as np

from beambits.blocks.contract.block import Frame
from beambits.core.arrays import Matrix
from beambits.core.compiled import planes as layout
from beambits.core.errors import InputError
from beambits.core.phases import snap
from beambits.core.quantizers import optimal_quantizer
from beambits.flowgraphs.running.scheduler import Schedule, Scheduler
from beambits.flowgraphs.settings import Pilots
from beambits.flowgraphs.training.link import Link
from beambits.solver import PowerModel, estimation

_FIRST_STAGE = 1 << 20
"""Sweep bursts are numbered from here, apart from calibration bursts."""

_LENGTH = 256
_SPARE = 2
"""Samples per burst beyond the transmit chains. What the fit leaves of them gives the noise level."""


class Sounding:
    """One burst of orthogonal pilots for each pair of transmit and receive settings."""

    def __init__(self, scheduler: Scheduler, link: Link, pilots: Pilots, power: PowerModel) -> None:
        tx_antennas, tx_chains, rx_antennas, rx_chains = link.sizes()
        self._link, self._pilots = link, pilots
        self._tx = self._settings("tx", tx_antennas, tx_chains, link.tx_array.bits)
        self._rx = self._settings("rx", rx_antennas, rx_chains, link.rx_array.bits)
        bursts, least = len(self._tx) * len(self._rx), tx_chains + _SPARE
        self._length = (pilots.length or max(_LENGTH, bursts * least)) // bursts
        if self._length < least:
            raise InputError(
                f"{bursts} beam settings of {tx_chains} chains need a length of at least {bursts * least}; "
                "a shorter sweep needs fewer tx_beams or rx_beams and the sparse estimator",
                ("training", "pilots", "length"),
            )
        wiring = scheduler.wiring
        names = wiring.upstream([link.adc.name], stop=link.dac.name)
        train = {name: None for name in names if wiring.blocks[name]._trainable()}
        ports = wiring.feeds[link.dac.name][0], (link.dac.name, 0), (link.adc.name, 0)
        self._schedule = Schedule(scheduler, names, burst=self._length, train=train, keep=ports[1:])
        self._pilot_buffer, self._sent, self._heard = (self._schedule.buffers[port] for port in ports)
        time = np.arange(self._length)
        chirp = np.exp(1j * math.pi * time * time / self._length)
        layout.fill(self._pilot_buffer, chirp * _fourier(self._length)[:tx_chains])
        shifters = not link.digital
        self._watts = power.transmitter(
            tx_antennas, tx_antennas * tx_chains * shifters, [pilots.bits] * tx_chains
        ) + power.receiver(rx_antennas, rx_antennas * rx_chains * shifters, [pilots.bits] * rx_chains)
        self.overhead = 0
        """Samples that a device added to the last sweep, to find its bursts."""

    def _settings(self, end: str, antennas: int, chains: int, phase_bits: int | None) -> list[Matrix]:
        """Orthogonal beams, scrambled so that each covers all angles, `chains` at a time."""
        beams, rows = getattr(self._pilots, f"{end}_beams") or antennas, getattr(self._pilots, f"{end}_rows")
        key = ("training", "pilots", f"{end}_beams")
        if antennas % rows or (rows > 1 and self._pilots.estimator != "sparse"):
            raise InputError(
                f"{end}_rows is for the sparse estimator and must divide the {antennas} antennas",
                (*key[:2], f"{end}_rows"),
            )
        if beams > antennas:
            raise InputError(f"{end}_beams ({beams}) cannot exceed the {antennas} antennas", key)
        if self._link.digital:
            return [np.eye(antennas, dtype=complex)]
        if beams < antennas and self._pilots.estimator == "ls":
            raise InputError(f"least squares needs all {antennas} beams; for {beams}, set estimator: sparse", key)
        rng = np.random.default_rng(antennas)
        scrambled = (
            np.exp(1j * rng.uniform(0, math.tau, (antennas, 1))) * _fourier(antennas)[:, rng.permutation(antennas)]
            for _ in range(100 if phase_bits else 1)
        )
        # Coarse shifters spoil the orthogonality, and some scramblings suffer much less than others.
        book = max((snap(book, phase_bits) for book in scrambled), key=lambda b: np.linalg.svdvals(b[:, :beams])[-1])
        # A radio that steers needs one beam in every burst, to tie the bursts' phases together.
        fixed = int(self._link.steered and chains > 1)
        moving = chains - fixed
        return [
            book[:, [*range(fixed), *((first + np.arange(moving)) % antennas)]]
            for first in range(fixed, max(beams, fixed + 1), moving)
        ]

    def cost(self) -> tuple[int, float]:
        """Samples on the air, and the watts drawn meanwhile."""
        return self._length * len(self._tx) * len(self._rx) + self.overhead, self._watts

    def run(self, frame: Frame) -> tuple[Matrix, Matrix, float]:
        """The estimated channel, the part of it that a solver should trust, and the noise variance per antenna."""
        link, bits = self._link, self._pilots.bits
        rho = optimal_quantizer(bits, link.adc.quantizer).mse
        couplings: list[list[Any]] = [[] for _ in self._rx]
        residual = received = spread = 0.0
        stage = _FIRST_STAGE
        for row, w_rf in zip(couplings, self._rx, strict=True):
            for f_rf in self._tx:
                link.steer(f_rf, [bits] * f_rf.shape[1], w_rf, [bits] * w_rf.shape[1])
                count = self._schedule.run(frame._replace(stage=(stage := stage + 1)), self._length)
                sent = layout.to_samples(self._sent, count).astype(complex) * link.tx_array._gain
                heard = layout.to_samples(self._heard, count).astype(complex) / (1 - rho)
                inverse = np.linalg.pinv(sent)
                row.append(heard @ inverse)
                residual += np.mean(abs(heard - row[-1] @ sent) ** 2) * count / max(count - len(sent), 1)
                received += np.mean(abs(heard) ** 2)
                spread += np.sum(abs(inverse) ** 2) / len(sent)
        self.overhead = link.device._overhead if link.device else 0
        residual, received, spread = (value / (stage - _FIRST_STAGE) for value in (residual, received, spread))
        measured, f_all, w_all = np.block(couplings), np.hstack(self._tx), np.hstack(self._rx)
        if self._pilots.estimator == "ls":
            h, trusted = estimation.least_squares(measured, f_all, w_all, residual * spread)
        else:
            rows = self._pilots.tx_rows, self._pilots.rx_rows
            h = trusted = estimation.sparse(measured, f_all, w_all, residual * spread, *rows)
        # The residual holds the ADCs' own distortion too. Noise far below that cannot be told from it.
        thermal = max(residual - rho * received, residual / 20, 1e-300)
        return h, trusted, float(thermal / np.sum(abs(self._rx[0][:, 0]) ** 2))


def _fourier(size: int) -> Matrix:
    return np.exp(1j * math.tau * np.outer(np.arange(size), np.arange(size)) / size)
