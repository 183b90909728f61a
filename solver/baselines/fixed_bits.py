"""Fixed-resolution baselines: fully digital, orthogonal matching pursuit and alternating minimization."""

import math
from functools import lru_cache
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from beambits.core.arrays import Matrix
from beambits.core.errors import InputError
from beambits.core.parameters import Width
from beambits.core.phases import snap
from beambits.core.validation import Whole
from beambits.solver.design import Design, System
from beambits.solver.paper.admm import Iterations, Resolution, Seed, Tolerance
from beambits.solver.paper.factorize import random_start
from beambits.solver.rates.models import to_paper_scale
from beambits.solver.water_filling import eigenbeams, phases_of


def digital(h: Matrix, system: System, *, bits: Resolution = 8) -> Design:
    """A chain behind every antenna and no phase shifters: singular vectors with water-filling."""
    left, right, amplitudes = eigenbeams(h, system.streams, system.noise)
    rx, tx = h.shape
    identities = np.eye(tx, dtype=complex), np.eye(rx, dtype=complex)
    return Design(identities[0], right * amplitudes, np.full(tx, bits), identities[1], left, np.full(rx, bits), True)


def omp(
    h: Matrix,
    system: System,
    *,
    bits: Resolution = 4,
    water_filling: bool = False,
    oversampling: Annotated[Whole, Field(ge=1, le=16)] = 4,
    tx_rows: Width = 1,
    rx_rows: Width = 1,
) -> Design:
    """Spatially sparse precoding and MMSE combining (El Ayach et al., 2014) over a grid of steering vectors."""
    target = _digital_pair(h, system, water_filling)[1]
    atoms = snap(steering_grid(h.shape[1], tx_rows, oversampling), system.tx_phase_bits)
    f_rf, f_bb = _pursue(atoms, atoms, target, system.tx_chains)
    f_bb = f_bb / np.linalg.norm(f_rf @ f_bb)
    # The combiner fits the MMSE receiver in the norm that the received covariance defines.
    seen = h @ f_rf @ f_bb
    values, vectors = np.linalg.eigh(seen @ seen.conj().T)
    roots = np.sqrt(np.maximum(values, 0) + max(system.noise, 1e-12 * values[-1]))[:, None]
    atoms = snap(steering_grid(len(h), rx_rows, oversampling), system.rx_phase_bits)
    w_rf, w_bb = _pursue(atoms, roots * vectors.conj().T @ atoms, vectors.conj().T @ seen / roots, system.rx_chains)
    # An orthonormal basis carries the same rate, and stays accurate where the MMSE weights are ill-conditioned.
    return _fixed(f_rf, f_bb, w_rf, np.linalg.qr(w_bb)[0], bits)


def altmin(
    h: Matrix,
    system: System,
    *,
    bits: Resolution = 4,
    water_filling: bool = False,
    iterations: Iterations = 100,
    tolerance: Tolerance = 1e-3,
    seed: Seed = 0,
) -> Design:
    """PE-AltMin (Yu et al., 2016): a semi-unitary baseband matrix and extracted phases, in turn."""

    def factor(target: Matrix, chains: int, phase_bits: int | None) -> tuple[Matrix, Matrix]:
        analog, matched = random_start(target, chains, seed)[0], 0.0
        for _ in range(iterations):
            left, values, right = np.linalg.svd(analog.conj().T @ target, full_matrices=False)
            baseband = left @ right
            analog = snap(phases_of(target @ baseband.conj().T), phase_bits)
            if values.sum() - matched <= tolerance * matched:
                break
            matched = values.sum()
        return analog, baseband

    left, right = _digital_pair(h, system, water_filling)
    loading = np.linalg.norm(right, axis=0)
    f_rf, f_bb = factor(right, system.tx_chains, system.tx_phase_bits)
    return _fixed(f_rf, f_bb * loading, *factor(left, system.rx_chains, system.rx_phase_bits), bits)


@lru_cache(maxsize=16)
def steering_grid(antennas: int, rows: int, oversampling: int) -> Matrix:
    """Responses of a line, or of a plane with `rows` rows, at evenly spaced spatial frequencies."""
    if antennas % rows:
        raise InputError(f"{antennas} antennas do not fill {rows} rows")

    def line(size: int) -> Matrix:
        points = size * oversampling if size > 1 else 1
        return np.exp(1j * math.tau * np.outer(np.arange(size), np.arange(points)) / points)

    return np.kron(line(rows), line(antennas // rows)).astype(complex)


def _digital_pair(h: Matrix, system: System, water_filling: bool) -> tuple[Matrix, Any]:
    left, right, amplitudes = eigenbeams(h, system.streams, system.noise)
    return left, right * amplitudes if water_filling else right


def _pursue(atoms: Matrix, weighted: Matrix, target: Matrix, chains: int) -> tuple[Matrix, Any]:
    chosen: list[int] = []
    residual = target
    for _ in range(chains):
        match = np.sum(abs(weighted.conj().T @ residual) ** 2, axis=1)
        match[chosen] = -1
        chosen.append(int(np.argmax(match)))
        baseband = np.linalg.lstsq(weighted[:, chosen], target)[0]
        residual = target - weighted[:, chosen] @ baseband
    return atoms[:, chosen], baseband


def _fixed(f_rf: Matrix, f_bb: Matrix, w_rf: Matrix, w_bb: Any, bits: int) -> Design:
    dac = np.full(len(f_bb), bits)
    return Design(f_rf, to_paper_scale(f_rf, f_bb, dac), dac, w_rf, w_bb, np.full(len(w_bb), bits))
