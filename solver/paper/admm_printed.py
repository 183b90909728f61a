"""Algorithms 1 and 2 as the paper prints them."""

import math
from typing import Literal

import numpy as np

from beambits.core.arrays import Matrix
from beambits.core.parameters import Positive
from beambits.core.phases import snap
from beambits.solver.design import Design, System
from beambits.solver.options import Iterations, Resolution, Seed, Tolerance
from beambits.solver.paper.admm import (
    GAMMA_RX,
    GAMMA_TX,
    Factors,
    assemble,
    bit_bounds,
    level_price,
    receive_target,
    transmit_target,
)
from beambits.solver.paper.delta_step import with_cvxpy, with_numba
from beambits.solver.paper.factorize import fit_analog, fit_mixer, random_start
from beambits.solver.rates.models import PAPER_CONSTANT, paper_gain
from beambits.solver.system import End
from beambits.solver.water_filling import phases_of


def admm_printed(
    h: Matrix,
    system: System,
    *,
    gamma_tx: Positive = GAMMA_TX,
    gamma_rx: Positive = GAMMA_RX,
    delta_step: Literal["cvxpy", "numba"] = "cvxpy",
    start: Literal["random", "max-bits", "svd"] = "random",
    min_bits: Resolution = 1,
    max_bits: Resolution = 8,
    alpha: Positive = 1.0,
    iterations: Iterations = 20,
    tolerance: Tolerance = 1e-4,
    seed: Seed = 0,
) -> Design:
    """The paper's ADMM unrepaired. Its fit does not depend on the bits, so they drift towards 1."""
    low, high = paper_gain(np.array(bit_bounds(min_bits, max_bits), int)).ravel().tolist()
    minimize = with_cvxpy if delta_step == "cvxpy" else with_numba

    def factor(end: End, target: Matrix, weight: float) -> Factors:
        chains, price = end.chains, weight * level_price(system, end)
        radiation = weight if end.name == "tx" else 0.0
        analog, mixer, shares = random_start(target, chains, seed)
        mixer = mixer * math.sqrt(analog.size)  # The paper says only "random values": unit variance.
        delta, no_ridge = np.full(chains, high), np.zeros(chains)
        if start == "random":
            delta = low + (high - low) * shares
        elif start == "svd":
            analog = np.hstack([phases_of(target), analog[:, target.shape[1] :]])
            mixer = fit_mixer(analog, target, no_ridge)
        split = fitted = analog @ mixer
        dual, nmse = np.zeros_like(target), []
        for _ in range(iterations):
            last, baseband = split, mixer / delta[:, None]
            split = (target - alpha * dual + alpha * fitted) / (1 + alpha)
            goal = split + dual
            analog = fit_analog(analog, goal, mixer)
            # ‖y − Ψ·δ‖² + γ·tr(F·Fᴴ), with the Khatri-Rao product Ψ multiplied out.
            quadratic = (1 + radiation) * ((analog.conj().T @ analog) * (baseband.conj() @ baseband.T)).real
            linear = np.einsum("is,is->i", analog.conj().T @ goal, baseband.conj()).real.copy()
            delta = minimize(quadratic, linear, price * math.sqrt(PAPER_CONSTANT), low, high)
            mixer = fit_mixer(analog, goal, no_ridge)
            fitted = analog @ mixer
            dual = goal - fitted
            nmse.append(_energy(target - fitted) / _energy(target))
            if max(_energy(split - last), _energy(split - fitted)) <= tolerance**2:
                break
        bits = np.rint(np.log2(PAPER_CONSTANT / (1 - delta**2)) / 2).astype(np.int64)
        analog = snap(analog, end.phase_bits)
        return Factors(analog, fit_mixer(analog, target, no_ridge) / paper_gain(bits), bits, np.array(nmse))

    transmitter, receiver = system.ends(h.shape)
    tx = factor(transmitter, transmit_target(h, system), gamma_tx)
    rx = factor(receiver, receive_target(h, tx), gamma_rx)
    return assemble(tx, rx, gamma_tx=gamma_tx, gamma_rx=gamma_rx)


def _energy(matrix: Matrix) -> float:
    return float(np.vdot(matrix, matrix).real)
