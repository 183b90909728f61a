"""The paper's solver with its repair, and the same beamforming at one fixed resolution."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from beambits.core.architectures import Architecture
from beambits.core.arrays import Matrix, Reals
from beambits.core.errors import InputError
from beambits.core.matrices import mean_outer
from beambits.core.parameters import Positive, resolution
from beambits.core.quantizers import IDEAL
from beambits.solver.analog import nearest_analog
from beambits.solver.design import Design, Resolutions, System
from beambits.solver.options import FixedBits, Iterations, Resolution, Seed, Tolerance
from beambits.solver.paper.factorize import Converters, Schedule, fit_mixer, random_start, repaired
from beambits.solver.rates.models import PAPER_CONSTANT, paper_gain, paper_rho, predict, to_paper_scale
from beambits.solver.system import End
from beambits.solver.water_filling import digital_beamformers

GAMMA_TX, GAMMA_RX = 0.001, 0.5
"""The weights of most of the paper's figures."""

_GRID_TX, _GRID_RX = np.geomspace(1e-4, 0.1, 7).tolist(), np.geomspace(1e-4, 1.0, 9).tolist()
"""Half decades up to the maxima of Table I."""


class Factors(NamedTuple):
    """One end of a design."""

    analog: Matrix
    baseband: Matrix
    bits: Resolutions
    nmse: Reals
    """‖target − analog·Δ·baseband‖² / ‖target‖² after each iteration."""
    architecture: Architecture = "fully-connected"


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
    dac_bits: FixedBits | None = None,
    adc_bits: FixedBits | None = None,
    water_filling: bool = True,
    alpha: Positive = 1.0,
    iterations: Iterations = 20,
    tolerance: Tolerance = 1e-4,
    seed: Seed = 0,
) -> Design:
    """Algorithms 1 and 2 of the paper, with the quantization noise counted in the fit.

    `dac_bits` or `adc_bits` fixes the resolution of that end. On a wideband channel, the fit is the mean
    over the carriers, which share the phases and the bits.
    """
    bounds, schedule = bit_bounds(min_bits, max_bits), Schedule(alpha, iterations, tolerance)
    for key, weight, option, fixed in (
        ("gamma_tx", gamma_tx, "dac_bits", dac_bits),
        ("gamma_rx", gamma_rx, "adc_bits", adc_bits),
    ):
        if weight and fixed:
            raise InputError(f"{key} chooses the bits that {option} fixes; give only one of them", (key,))
    gamma_tx, gamma_rx = gamma_tx or gamma or GAMMA_TX, gamma_rx or gamma or GAMMA_RX
    if model and "auto" not in (gamma_tx, gamma_rx):
        raise InputError("model only guides the line search, so it needs gamma: auto", ("model",))
    tx, rx = system.ends(h.shape)

    def factor(end: End, target: Matrix, weight: float, fixed: int | str | None) -> Factors:
        low, high = (float(resolution(fixed)),) * 2 if fixed else bounds
        behind_each = max(end.shifters // end.chains, 1) / system.sampling
        converters = Converters(weight * level_price(system, end), behind_each * PAPER_CONSTANT, low, high)
        return _factor(end, target, converters, schedule, seed)

    def link(sender: Factors, weight_tx: float, weight_rx: float) -> Design:
        receiver = factor(rx, receive_target(h, sender), weight_rx, adc_bits)
        return assemble(sender, receiver, gamma_tx=weight_tx, gamma_rx=weight_rx)

    grid_tx = _GRID_TX if gamma_tx == "auto" else [gamma_tx]
    grid_rx = _GRID_RX if gamma_rx == "auto" else [gamma_rx]
    target = transmit_target(h, system, water_filling)
    senders = {weight: factor(tx, target, weight, dac_bits) for weight in grid_tx}
    if len(grid_tx) == len(grid_rx) == 1:
        return link(senders[grid_tx[0]], grid_tx[0], grid_rx[0])

    def efficiency(design: Design) -> float:
        rates = predict(h, design, system.noise, system.sampling)
        return getattr(rates, model or "bussgang") / system.power.total(design)

    return _line_search(lambda t, r: link(senders[t], t, r), efficiency, grid_tx, grid_rx)


def uniform(
    h: Matrix,
    system: System,
    *,
    bits: FixedBits = 4,
    dac_bits: FixedBits | None = None,
    adc_bits: FixedBits | None = None,
    water_filling: bool = True,
) -> Design:
    """The beamforming of `admm` with all the converters of an end at one resolution."""
    return admm(h, system, dac_bits=dac_bits or bits, adc_bits=adc_bits or bits, water_filling=water_filling)


def bit_bounds(min_bits: int, max_bits: int) -> tuple[float, float]:
    if min_bits > max_bits:
        raise InputError(f"min_bits ({min_bits}) cannot exceed max_bits ({max_bits})", ("min_bits",))
    return float(min_bits), float(max_bits)


def level_price(system: System, end: End) -> float:
    """The paper's P_DAC or P_ADC: the watts for each of a converter's 2^bits levels."""
    return max(system.power.converter(end.name, 2) - system.power.converter(end.name, 1), 0.0) / 2


def transmit_target(h: Matrix, system: System, water_filling: bool = True) -> Matrix:
    """F_DBF = V·P^½, with a power of Ns."""
    return np.ascontiguousarray(digital_beamformers(h, system.streams, system.noise, water_filling).precoder)


def receive_target(h: Matrix, tx: Factors) -> Matrix:
    """W_DBF = Ũ, the left singular vectors of H·F. Scaling its columns would not change any rate."""
    precoder = tx.analog @ (paper_gain(tx.bits) * tx.baseband)
    left, values, _ = np.linalg.svd(h @ precoder, full_matrices=False)
    if h.ndim == 3 and values.any():  # A mode that carries nothing must not pull at the band's common phases.
        left = left * (values > 1e-9 * values.max())[:, None, :]
    return np.ascontiguousarray(left)


def assemble(tx: Factors, rx: Factors, **info: float) -> Design:
    return Design(
        tx.analog,
        to_paper_scale(tx.analog, tx.baseband, tx.bits),
        tx.bits,
        rx.analog,
        rx.baseband,
        rx.bits,
        info={"tx_nmse": tx.nmse, "rx_nmse": rx.nmse, **info},
        tx_architecture=tx.architecture,
        rx_architecture=rx.architecture,
    )


def _factor(end: End, target: Matrix, converters: Converters, schedule: Schedule, seed: int) -> Factors:
    columns = target if target.ndim == 2 else _equivalent(target)
    analog, mixer, _ = random_start(columns, end.chains, seed)
    if end.architecture in ("sub-connected", "digital"):
        analog = nearest_analog(end, analog)
    analog, exact, nmse = repaired(columns, analog, mixer, (*converters,), (*schedule,), end.shifters)
    analog = nearest_analog(end, analog) if end.phase_bits else analog
    bits = exact if converters.max_bits == IDEAL else np.rint(exact).astype(np.int64)
    mixer = fit_mixer(analog, target, converters.noise / PAPER_CONSTANT * paper_rho(bits))
    return Factors(analog, mixer / paper_gain(bits), bits, nmse, end.architecture)


def _equivalent(target: Matrix) -> Matrix:
    """One matrix whose fit is the mean of the carriers' fits, which depends only on the mean of target·targetᴴ."""
    values, vectors = np.linalg.eigh(mean_outer(target))
    kept = np.flatnonzero(values > 1e-9 * values[-1])[::-1]
    return np.ascontiguousarray(vectors[:, kept] * np.sqrt(values[kept]))


def _line_search(
    build: Callable[[float, float], Design],
    score: Callable[[Design], float],
    grid_tx: list[float],
    grid_rx: list[float],
) -> Design:
    """Search along γ_T, then along γ_R, until neither moves."""
    designs: dict[tuple[float, float], Design] = {}
    scores: dict[tuple[float, float], float] = {}

    def value(point: tuple[float, float]) -> float:
        if point not in designs:
            designs[point] = build(*point)
            scores[point] = score(designs[point])
        return scores[point]

    best, last = (grid_tx[0], grid_rx[len(grid_rx) // 2]), None
    while best != last:
        last = best
        best = max([best, *((weight, best[1]) for weight in grid_tx)], key=value)
        best = max([best, *((best[0], weight) for weight in grid_rx)], key=value)
    return designs[best]
