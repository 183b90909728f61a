"""The candidates from which the local search starts."""

import math

import numpy as np

from beambits.core.arrays import Integers, Matrix, Reals
from beambits.core.modulation import GAUSSIAN, required_sinr
from beambits.core.phases import snap
from beambits.solver.ee.constellations import information
from beambits.solver.ee.goal import score
from beambits.solver.ee.problem import AUTO, Candidate, Family, Hardware, Problem, Size
from beambits.solver.ee.records import Beamformers
from beambits.solver.water_filling import phases_of

_NULLING_ROUNDS = 16


def likely_size(problem: Problem, family: Family) -> Size:
    """The best stream count if each stream had a singular vector to itself, with one resolution for all."""
    tx, rx, orders = problem.tx, problem.rx, problem.orders
    adc = rx.nearest_choices(np.array(tx.resolutions))
    kept = (1 - tx.mse * (not family.matched)) * (1 - rx.mse[adc])
    counts = np.arange(1, len(orders) + 1)
    snr = problem.mode_snr[: len(orders), None, None] / counts[:, None]  # (stream, stream count, choice)
    sinr = kept * snr / (1 + (1 - kept) * snr)
    if problem.gaussian:
        rates = information(GAUSSIAN, sinr)[0]
    else:
        gap = required_sinr(2, problem.system.target_ber) / 3
        rates = np.array(
            [
                np.log2(1 + each / gap) if order == AUTO else information(order, each)[0]
                for order, each in zip(orders, sinr, strict=True)
            ]
        )
    totals = rates.cumsum(axis=0)[counts - 1, counts - 1]
    watts = problem.fixed_watts + counts[:, None] * (tx.converters.watts + rx.converters.watts[adc])
    scores = list(map(score, [problem.goal] * totals.size, totals.ravel().tolist(), watts.ravel().tolist()))
    streams = scores.index(max(scores)) // len(adc) + 1
    if family.aligned:
        return Size(streams, streams, streams)
    live_tx, live_rx = _likely_chains(tx, streams), _likely_chains(rx, streams)
    return Size(live_tx, live_rx, min(live_tx, live_rx, len(orders)) if problem.gaussian else streams)


def _likely_chains(hardware: Hardware, streams: int) -> int:
    """Where each chain has antennas of its own, a chain that is off costs array gain."""
    if hardware.overlaps:
        return streams
    return hardware.chains if hardware.chains <= 8 or hardware.idle_bits else max(hardware.chains // 2, streams)


def start(
    problem: Problem,
    family: Family,
    size: Size,
    like: Candidate | None = None,
    rng: np.random.Generator | None = None,
) -> Candidate:
    """The phases of the singular vectors, or with `rng` of random mixtures of them.

    Each end's converters have the typical resolution of those of `like`, or else 4 bits.
    """
    tx_modes, rx_modes = (_wanted(modes, size.streams, rng) for modes in (problem.tx_modes, problem.rx_modes))
    tx = _beams(problem.tx, tx_modes, problem.mode_snr, size.tx, family.matched)
    rx = _beams(problem.rx, rx_modes, problem.mode_snr, size.rx, False)
    baseband = np.eye(size.tx, size.streams, dtype=complex)
    if family.aligned:
        tx = _without_leaks(problem, tx, rx)
    elif family.matched and problem.tx.overlaps:  # A stream's later beams only correct its first.
        baseband[:, 0] = 0.5 ** (np.arange(size.tx) // size.streams)
        baseband[:, 1:] = 0
    elif family.matched:
        baseband[:] = 1
    elif size.tx > size.streams or problem.tx.digital:
        baseband = _coefficients(tx, tx_modes).T + 1e-3 * baseband
    if like:
        dac, adc = (sorted(choices.tolist())[len(choices) // 2] for choices in (like.dac, like.adc))
    else:
        dac, adc = (int(end.nearest_choices(np.array([4.0]))[0]) for end in (problem.tx, problem.rx))
    return shaped(problem, family, Beamformers(tx, rx, baseband), np.array([dac] * size.tx + [adc] * size.rx))


def realigned(problem: Problem, family: Family, candidate: Candidate) -> Candidate:
    """An aligned start from an unaligned design that has as many DACs and ADCs as streams."""
    tx, rx, baseband = candidate.beamformers
    return shaped(problem, family, Beamformers(_without_leaks(problem, tx, rx), rx, baseband), candidate.choices)


def shaped(problem: Problem, family: Family, beamformers: Beamformers, choices: Integers) -> Candidate:
    """Any beamformers and choices of resolution, brought into the form that `family` requires."""
    tx, rx, baseband = beamformers
    chains, streams = baseband.shape
    if family.aligned:
        tx = tx * phases_of(np.einsum("in,in->i", rx.conj() @ problem.h, tx)).conj()[:, None]
    if family.aligned or family.matched:
        carried, amplitudes = np.arange(chains) % streams, np.linalg.norm(baseband, axis=1)
        baseband = np.zeros((chains, streams), complex)
        baseband[range(chains), carried] = amplitudes + 1e-9 * amplitudes.max()
        choices = np.concatenate([choices[carried], choices[chains:]])
    baseband = baseband * math.sqrt(chains / np.vdot(baseband, baseband).real)
    arrays = (np.ascontiguousarray(matrix, complex) for matrix in (tx, rx, baseband))
    return Candidate(family, Beamformers(*arrays), choices, problem.orders[:streams])


def _wanted(modes: Matrix, streams: int, rng: np.random.Generator | None) -> Matrix:
    if rng is None:
        return modes[:streams]
    return modes[:streams] + 0.4 * rng.standard_normal((streams, 2 * len(modes))).view(complex) @ modes


def _coefficients(beams: Matrix, vectors: Matrix) -> Matrix:
    """C, (vectors, beams), for which C·beams is nearest to `vectors`."""
    conjugate = beams.conj()
    gram = conjugate @ beams.T
    gram.flat[:: len(gram) + 1] *= 1 + 1e-12
    return np.linalg.solve(gram, conjugate @ vectors.T).T.astype(complex, copy=False)


def _beams(hardware: Hardware, modes: Matrix, mode_snr: Reals, chains: int, matched: bool) -> Matrix:
    """The weights, (chains, antennas), with which chain i follows mode i mod Ns."""
    streams, antennas = modes.shape
    if not hardware.overlaps:
        weighted = modes * np.sqrt(np.log1p(mode_snr[:streams]))[:, None]
        wired = hardware.end.connections.T[_best_groups(weighted, hardware.group, chains)]
        phases = phases_of(modes[np.arange(chains) % streams])
        if hardware.digital:  # Ahead of a matched DAC, the baseband may still turn a stream by quarter turns.
            phases = snap(phases, 2) if matched else np.ones_like(phases)
        return phases * wired
    beams = phases_of(modes)
    for chain in range(streams, chains):  # A chain beyond the streams starts on what the others leave of its mode.
        stream = chain % streams
        mode, others = modes[stream : stream + 1], beams[stream::streams] if matched else beams
        # The slant keeps the new beam apart from the others where nothing is left to add.
        slant = 1e-6 * np.exp(np.arange(antennas) * (1j * math.tau * chain / antennas))
        beams = np.concatenate([beams, phases_of(mode - _coefficients(others, mode) @ others + slant)])
    return beams


def _best_groups(modes: Matrix, group: int, count: int) -> list[int]:
    """`count` groups of neighbouring antennas, each the one that adds most to log det(I + X·Xᴴ) of the modes X."""
    parts = modes.reshape(len(modes), -1, group).transpose(1, 0, 2)
    shares = parts @ parts.conj().transpose(0, 2, 1) * (len(parts) / (np.vdot(modes, modes).real + 1e-300))
    gathered, chosen = np.eye(len(modes), dtype=complex), list[int]()
    for _ in range(count):
        gains = np.linalg.slogdet(gathered + shares)[1]
        gains[chosen] = -np.inf
        chosen.append(int(gains.argmax()))
        gathered += shares[chosen[-1]]
    return chosen


def _without_leaks(problem: Problem, tx: Matrix, rx: Matrix) -> Matrix:
    """Turn each transmit beam away from the other chains' ADCs, as far as the noise makes that worthwhile."""
    if len(tx) == 1:
        return tx
    heard, wired = rx.conj() @ problem.h, tx != 0
    loading = problem.noise * problem.rx.group * len(rx) * np.eye(len(rx))
    undo = 1.8 * np.linalg.solve(heard @ heard.conj().T + loading, heard).conj()
    others = 1 - np.eye(len(tx))
    for _ in range(_NULLING_ROUNDS):
        tx = tx - ((tx @ heard.T) * others) @ undo
        tx *= wired / np.maximum(abs(tx), 1e-300)
    return phases_of(tx) * wired
