"""The local searches of the wideband `ee`: L-BFGS over phases and baseband, and steps between allowed bits."""

import math
from typing import NamedTuple

import numpy as np

from beambits.core.arrays import Integers, Matrix, Reals
from beambits.core.compiled.jit import helper, kernel
from beambits.core.compiled.linalg import adjoint, inner, product
from beambits.solver.ee.goal import Goal, score
from beambits.solver.ee.lbfgs import DEPTH, History, add, ascent_direction, dot
from beambits.solver.wideband.objective import Chains, Model, evaluate
from beambits.solver.wideband.stacks import Stack, mean_outer, mixed, transposed


class Beams(NamedTuple):
    """The beamformers of the live chains."""

    tx: Matrix
    """F_RF, (tx antennas, Lt)."""
    rx: Matrix
    """W_RF, (rx antennas, Lr)."""
    baseband: Stack
    """B, (Lt, Ns) on each carrier: F_BB times the DACs' gains."""


class Prices(NamedTuple):
    """The resolutions that each converter may choose from, DACs first. Both arrays are (Lt + Lr, choices)."""

    rows: Integers
    """Rows of the distortion table."""
    watts: Reals
    """What each draws beyond an idle converter. It is infinite beyond an end's last choice."""
    fixed_watts: float


class Effort(NamedTuple):
    iterations: int
    tolerance: float
    """A climb ends after three steps in a row that each raise the rate by less than this share."""


@helper
def _couple(h: Stack, tx: Matrix, rx: Matrix) -> tuple[Chains, Stack]:
    """The chains' view of the link, and H·F_RF."""
    arriving = transposed(mixed(np.conj(adjoint(tx)), h))
    return Chains(mixed(adjoint(rx), arriving), inner(tx, tx), inner(rx, rx)), arriving


@helper
def _turned(weights: Matrix, x: Reals, scales: Reals) -> Matrix:
    """Each weight times (1 + jt)/(1 − jt), for t = x·scale/2. That turns it by 2·atan(t) and costs no sine."""
    out, flat = np.empty(weights.size, np.complex128), weights.ravel()
    for n in range(len(out)):
        t = x[n] * scales[n] / 2
        out[n] = flat[n] * complex(1 - t * t, 2 * t) * (1 / (1 + t * t))
    return out.reshape(weights.shape)


@helper
def _by_turns(weights: Matrix, pull: Matrix, by_gram: Matrix, x: Reals, scales: Reals, out: Reals) -> None:
    """The derivative by the x of `_turned`, where that by the weights' conjugates is pull + weights·by_gram."""
    flat, direct, through_gram = weights.ravel(), pull.ravel(), product(weights, by_gram).ravel()
    for n in range(len(flat)):
        by_angle = 2 * ((direct[n] + through_gram[n]) * flat[n].conjugate()).imag
        out[n] = by_angle * scales[n] / (1 + (x[n] * scales[n]) ** 2 / 4)


@kernel
def ascend(
    model: Model, start: Beams, scales: Reals, dac: Integers, adc: Integers, effort: Effort
) -> tuple[float, Beams]:
    """Raise the rate from `start` by L-BFGS with a backtracking line search. Returns the rate and the beams.

    The variables x are a turn for each entry of F_RF and then of W_RF, and the change of the baseband over
    √C. `scales` has the radians per unit of each turn, and 0 holds that phase.
    """
    cut, phases, root = start.tx.size, len(scales), math.sqrt(model.h.shape[3])
    size, turning = phases + start.baseband.size, dot(scales, scales) > 0
    history = History(np.empty((DEPTH, size)), np.empty((DEPTH, size)), np.empty(DEPTH))
    x, direction, gradient = np.zeros(size), np.zeros(size), np.zeros(size)
    rate, best = -1.0, start
    tx, rx = start.tx, start.rx
    chains, arriving = _couple(model.h, tx, rx)
    step = promise = scale = 0.0
    taken = stored = slow = refused = 0
    while taken <= effort.iterations and slow < 3 and refused < 12:
        trial, baseband, slope = x.copy(), start.baseband.copy(), np.zeros(size)
        add(trial, step, direction)
        add(baseband.ravel(), root, trial[phases:])
        if turning and taken:
            tx, rx = _turned(start.tx, trial, scales), _turned(start.rx, trial[cut:], scales[cut:])
            chains, arriving = _couple(model.h, tx, rx)
        found, by_chains, by_baseband = evaluate(model, chains, baseband, dac, adc, np.bool_(True))
        if not found >= rate + 1e-4 * step * promise:
            step, refused = step / 3, refused + 1
            continue
        if not found > 0:
            break
        add(slope[phases:], 2 / root, by_baseband.ravel())
        if turning:
            by_tx = np.conj(mean_outer(model.h, transposed(mixed(rx, by_chains.link))))
            _by_turns(tx, by_tx, by_chains.tx_gram, trial, scales, slope)
            by_rx = mean_outer(arriving, by_chains.link)
            _by_turns(rx, by_rx, by_chains.rx_gram, trial[cut:], scales[cut:], slope[cut:])

        add(gradient, -1.0, slope)
        curvature = step * dot(direction, gradient)
        if curvature > 0:
            row, stored = stored % DEPTH, stored + 1
            for n in range(size):
                history.steps[row, n], history.drops[row, n] = step * direction[n], gradient[n]
            history.curvatures[row], scale = curvature, curvature / dot(gradient, gradient)
        elif not taken:
            scale = 0.1 / (math.sqrt(dot(gradient, gradient)) + 1e-300)
        slow = slow + 1 if found - rate < effort.tolerance * rate else 0
        x, rate, gradient, best, taken, refused = trial, found, slope, Beams(tx, rx, baseband), taken + 1, 0
        direction = ascent_direction(gradient, history, stored, scale)
        promise, step = dot(gradient, direction), min(1.0, 1 / math.sqrt(dot(direction, direction)))
        if not promise > 0:
            break
    return max(rate, 0.0), best


@kernel
def step_bits(
    model: Model, beams: Beams, choices: Integers, prices: Prices, goal: Goal, moves: Integers
) -> tuple[float, float, Reals]:
    """Apply each of `moves`, (moves, Lt + Lr), to `choices` for as long as it raises the score. The beams are held.

    `choices` is changed in place. Returns the score, the rate, and the score that each move would give from there.
    """
    chains, cut = _couple(model.h, beams.tx, beams.rx)[0], beams.tx.shape[1]
    best, best_rate, scores = -np.inf, 0.0, np.empty(len(moves))
    trial, rows, move, failures = choices.copy(), choices.copy(), -1, 0
    while failures < len(moves):
        watts, value, rate = prices.fixed_watts, -np.inf, 0.0
        for chain in range(len(trial)):
            if 0 <= trial[chain] < prices.rows.shape[1]:
                rows[chain], watts = prices.rows[chain, trial[chain]], watts + prices.watts[chain, trial[chain]]
            else:
                watts = np.inf
        if watts < np.inf:
            rate = evaluate(model, chains, beams.baseband, rows[:cut], rows[cut:], np.bool_(False)).rate
            value = score(goal, rate, watts)
        if value > best:
            best, best_rate, failures, move = value, rate, 0, max(move, 0)
            for chain in range(len(trial)):
                choices[chain] = trial[chain]
        else:
            scores[move], failures, move = value, failures + 1, (move + 1) % len(moves)
        for chain in range(len(trial)):
            trial[chain] = choices[chain] + moves[move, chain]
    return best, best_rate, scores
