"""Where the local searches of the wideband `ee` begin."""

import numpy as np

from beambits.core.arrays import Integers, Matrix
from beambits.core.matrices import hermitian, inverse_root
from beambits.solver.ee.problem import Hardware
from beambits.solver.rates.band import couple
from beambits.solver.water_filling import phases_of, water_fill


def first_beams(hardware: Hardware, modes: Matrix, chains: int, streams: int) -> Matrix:
    """Analog beams, (antennas, chains), from the `modes` of an end's spatial covariance.

    Each stream's chain takes the phases of one mode, and each further chain those of the most that the others
    leave. Where chains have antennas of their own, the best placed ones go live and take the modes in turn.
    """
    if hardware.overlaps:
        beams, wanted = phases_of(modes[:, :streams]), modes[:, : 2 * chains]
        for _ in range(streams, chains):
            rest = wanted - beams @ np.linalg.lstsq(beams, wanted)[0]
            beams = np.c_[beams, phases_of(np.linalg.svd(rest, full_matrices=False)[0][:, 0])]
        return beams
    wired = hardware.end.connections
    live = np.argsort(-(abs(modes[:, :streams]) ** 2).sum(axis=1) @ wired, kind="stable")[:chains]
    weights = 1 + 0j if hardware.digital else phases_of(modes[:, np.arange(chains) % streams])
    return np.ascontiguousarray(weights * wired[:, live])


def places(hardware: Hardware, beams: Matrix) -> Integers:
    """Which of the end's chains each live beam belongs to."""
    return np.arange(beams.shape[1]) if hardware.overlaps else abs(beams).argmax(axis=0) // hardware.group


def first_baseband(h: Matrix, tx: Matrix, rx: Matrix, streams: int, noise: float) -> Matrix:
    """(carriers, Lt, streams): each carrier's singular vectors between the chains, loosely water-filled.

    No stream starts at zero, from where no gradient would lift it, and beams that nearly repeat each other
    are not played against each other, which would drown the signal in the DACs' distortion.
    """
    link, tx_gram, rx_gram = couple(h, tx, rx)
    before = inverse_root(tx_gram + 0.05 * np.diag(tx_gram.diagonal()))
    seen = inverse_root(rx_gram) @ link @ before
    values, vectors = np.linalg.eigh(hermitian(seen) @ seen)
    gains = np.maximum(values[:, : -streams - 1 : -1], 0) / noise
    powers = water_fill(gains.ravel(), len(h)).reshape(gains.shape) + 0.02 / streams
    baseband = before @ vectors[..., : -streams - 1 : -1] * np.sqrt(powers)[:, None, :]
    return normalized(baseband)


def normalized(baseband: Matrix) -> Matrix:
    """At a mean power of 1 for each stream, which suits the steps of L-BFGS."""
    return baseband * (np.sqrt(len(baseband) * baseband.shape[2]) / np.linalg.norm(baseband))
