"""The paper's solver with its repair, and the same beamforming at one fixed resolution."""

from collections.abc import Callable
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from beambits.core.arrays import Matrix
from beambits.core.errors import InputError
from beambits.core.parameters import PhaseBits, Positive
from beambits.core.phases import snap
from beambits.core.validation import Real, Whole
from beambits.solver.design import Design, System
from beambits.solver.paper.factorize import Factors, fit_mixer, random_start, repaired
from beambits.solver.rates.models import MODELS, paper_gain, paper_rho, predict, to_paper_scale
from beambits.solver.water_filling import eigenbeams

Resolution = PhaseBits
Iterations = Annotated[Whole, Field(ge=1, le=100_000)]
Tolerance = Annotated[Real, Field(ge=0)]
Seed = Annotated[Whole, Field(ge=0, lt=2**64)]
Schedule = tuple[float, int, float]
"""The penalty α, the most iterations, and the tolerance of both stopping tests."""

GAMMA_TX, GAMMA_RX = 0.001, 0.5
"""The weights of most of the paper's figures."""

_GRID_TX, _GRID_RX = np.geomspace(1e-4, 0.1, 7).tolist(), np.geomspace(1e-4, 1.0, 9).tolist()
"""Half decades up to the maxima of Table I."""


def admm(
    h: Matrix,
    system: System,
    *,
    gamma: Literal["auto"] | Positive | None = None,
    gamma_tx: Literal["auto"] | Positive | None = None,
    gamma_rx: Literal["auto"] | Positive | None = None,
    model: Literal["paper", "aqnm", "bussgang"] | None = None,
    min_bits: Resolution = 1,
    max_bits: Resolution = 8,
    alpha: Positive = 1.0,
    iterations: Iterations = 20,
    tolerance: Tolerance = 1e-4,
    seed: Seed = 0,
) -> Design:
    """Algorithms 1 and 2 of the paper, with the quantization noise counted in the fit."""
    bounds, schedule = bit_bounds(min_bits, max_bits), (alpha, iterations, tolerance)
    gamma_tx, gamma_rx = gamma_tx or gamma or GAMMA_TX, gamma_rx or gamma or GAMMA_RX
    if model and "auto" not in (gamma_tx, gamma_rx):
        raise InputError("model only guides the line search, so it needs gamma: auto", ("model",))
    target = transmit_target(h, system)

    def transmitter(weight: float) -> Factors:
        price = weight * system.power.dac
        return _factor(target, system.tx_chains, system.tx_phase_bits, price, bounds, schedule, seed)

    def link(tx: Factors, weight_tx: float, weight_rx: float) -> Design:
        price = weight_rx * system.power.adc
        goal = receive_target(h, tx)
        rx = _factor(goal, system.rx_chains, system.rx_phase_bits, price, bounds, schedule, seed)
        return assemble(tx, rx, gamma_tx=weight_tx, gamma_rx=weight_rx)

    grid_tx = _GRID_TX if gamma_tx == "auto" else [gamma_tx]
    grid_rx = _GRID_RX if gamma_rx == "auto" else [gamma_rx]
    ends = {weight: transmitter(weight) for weight in grid_tx}
    if len(grid_tx) == len(grid_rx) == 1:
        return link(ends[grid_tx[0]], grid_tx[0], grid_rx[0])

    def efficiency(design: Design) -> float:
        return predict(h, design, system.noise)[MODELS.index(model or "bussgang")] / system.power.total(design)

    return _line_search(lambda t, r: link(ends[t], t, r), efficiency, grid_tx, grid_rx)


def uniform(h: Matrix, system: System, *, bits: Resolution = 4) -> Design:
    """The beamforming of `admm` with every converter at one resolution."""
    return admm(h, system, min_bits=bits, max_bits=bits)


def bit_bounds(min_bits: int, max_bits: int) -> tuple[float, float]:
    if min_bits > max_bits:
        raise InputError(f"min_bits ({min_bits}) cannot exceed max_bits ({max_bits})", ("min_bits",))
    return float(min_bits), float(max_bits)


def transmit_target(h: Matrix, system: System) -> Matrix:
    """F_DBF = V·P^½, water-filled to a power of Ns."""
    _, right, amplitudes = eigenbeams(h, system.streams, system.noise)
    return np.ascontiguousarray(right * amplitudes)


def receive_target(h: Matrix, tx: Factors) -> Matrix:
    """W_DBF = Ũ, the left singular vectors of H·F. Scaling its columns would not change any rate."""
    precoder = tx.analog @ (paper_gain(tx.bits) * tx.baseband)
    return np.ascontiguousarray(np.linalg.svd(h @ precoder, full_matrices=False)[0])


def assemble(tx: Factors, rx: Factors, **info: float) -> Design:
    f_bb = to_paper_scale(*tx[:3])
    return Design(tx.analog, f_bb, tx.bits, *rx[:3], info={"tx_nmse": tx.nmse, "rx_nmse": rx.nmse, **info})


def _factor(
    target: Matrix,
    chains: int,
    phase_bits: int | None,
    price: float,
    bounds: tuple[float, float],
    schedule: Schedule,
    seed: int,
) -> Factors:
    start = random_start(target, chains, seed)[:2]
    analog, bits, nmse = repaired(target, *start, price, bounds, schedule)
    analog = snap(analog, phase_bits)
    mixer = fit_mixer(analog, target, len(target) * paper_rho(bits))
    return Factors(analog, mixer / paper_gain(bits), bits, nmse)


def _line_search(
    build: Callable[[float, float], Design],
    score: Callable[[Design], float],
    grid_tx: list[float],
    grid_rx: list[float],
) -> Design:
    """Search along γ_T, then along γ_R, until neither moves."""
    tried: dict[tuple[float, float], tuple[float, Design]] = {}

    def value(point: tuple[float, float]) -> float:
        if point not in tried:
            design = build(*point)
            tried[point] = (score(design), design)
        return tried[point][0]

    best, last = (grid_tx[0], grid_rx[len(grid_rx) // 2]), None
    while best != last:
        last = best
        best = max([best, *((weight, best[1]) for weight in grid_tx)], key=value)
        best = max([best, *((best[0], weight) for weight in grid_rx)], key=value)
    return tried[best][1]
