"""The local search of `ee`: L-BFGS on the phases and the baseband, in turn with steps between allowed bits.

L-BFGS works on a real vector x, the displacement from the start. It has one entry for each weight of F_RFᵀ,
then of W_RFᵀ, and then two for each entry of B. `scales` has the same layout. It multiplies each entry, so
that all matter about equally, and a scale of 0 holds its variable.
"""

import math

import numpy as np

from beambits.core.arrays import Integers, Matrix, Reals
from beambits.core.compiled.jit import helper, kernel, out_of_line, spliced
from beambits.core.compiled.linalg import inner, outer, power, product
from beambits.solver.ee.goal import Goal, score
from beambits.solver.ee.lbfgs import History, add, ascent_direction, dot
from beambits.solver.ee.objectives import evaluate
from beambits.solver.ee.records import Beamformers, Coupling, Effort, Model, Outcome


@helper
def _conjugate(a: Matrix) -> Matrix:
    """a*, entry by entry."""
    out_of_line()
    result = np.empty(a.shape, np.complex128)
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            result[i, j] = a[i, j].conjugate()
    return result


@helper
def _gram(conjugate: Matrix, overlaps: bool) -> Matrix:
    """Fᴴ·F, (chains, chains), from Fᴴ. Unless the chains overlap, it is |first beam|² times the identity."""
    out_of_line()
    if overlaps:
        return outer(conjugate, conjugate)
    gram, energy = np.zeros((len(conjugate), len(conjugate)), np.complex128), 0.0
    for antenna in range(conjugate.shape[1]):
        energy += power(conjugate[0, antenna])
    for chain in range(len(gram)):
        gram[chain, chain] = energy
    return gram


@helper
def _turned(weights: Matrix, x: Reals, scales: Reals) -> Matrix:
    """Each weight, (chains, antennas), times (1 + jt)/(1 − jt) for t = scale·x/2: a turn that costs no sine."""
    out_of_line()
    result, antennas = np.empty(weights.shape, np.complex128), weights.shape[1]
    for chain in range(len(weights)):
        for antenna in range(antennas):
            n = np.uint64(chain * antennas + antenna)
            t = x[n] * scales[n] / 2
            shrink = 1 / (1 + t * t)
            result[chain, antenna] = weights[chain, antenna] * complex((1 - t * t) * shrink, 2 * t * shrink)
    return result


@helper
def _add_phase_gradient(pull: Matrix, weights: Matrix, x: Reals, scales: Reals, gradient: Reals) -> None:
    """Add −2·Im(pull·weight)·dφ/dx to `gradient`, where pull = ∂rate/∂weight and φ is the angle of `_turned`."""
    out_of_line()
    antennas = weights.shape[1]
    for chain in range(len(weights)):
        for antenna in range(antennas):
            n = np.uint64(chain * antennas + antenna)
            t = x[n] * scales[n] / 2
            gradient[n] -= 2 * (pull[chain, antenna] * weights[chain, antenna]).imag * scales[n] / (1 + t * t)


@spliced
def _displaced(
    model: Model, start: Beamformers, scales: Reals, choices: Integers, x: Reals
) -> tuple[float, Reals, Beamformers, Coupling]:
    """The rate at the displacement x, its gradient by x, and the beamformers and their coupling there.

    With L = W_RFᴴ·H·F_RF, ∂rate/∂F_RFᵀ = by_Lᴴ·W_RFᴴ·H + by_Gt·F_RFᴴ and ∂rate/∂W_RFᵀ = by_L·F_RFᴴ·Hᴴ + by_Gr·W_RFᴴ.
    """
    first_rx, first_baseband = start.tx.size, start.tx.size + start.rx.size
    tx_x, tx_scales, rx_x, rx_scales = x[:first_rx], scales[:first_rx], x[first_rx:], scales[first_rx:]
    tx, rx = _turned(start.tx, tx_x, tx_scales), _turned(start.rx, rx_x, rx_scales)
    baseband, streams = np.empty(start.baseband.shape, np.complex128), start.baseband.shape[1]
    for chain in range(len(baseband)):
        for stream in range(streams):
            n = first_baseband + 2 * (chain * streams + stream)
            shift = complex(x[n] * scales[n], x[n + 1] * scales[n + 1])
            baseband[chain, stream] = start.baseband[chain, stream] + shift

    tx_conjugate, rx_conjugate = _conjugate(tx), _conjugate(rx)
    heard = product(rx_conjugate, model.h)
    coupling = Coupling(
        outer(heard, tx_conjugate), _gram(tx_conjugate, model.tx_overlaps), _gram(rx_conjugate, model.rx_overlaps)
    )
    found = evaluate(model, coupling, baseband, choices, np.bool_(True))

    gradient, by = np.zeros(len(x)), found.by_coupling
    if found.rate > 0:
        rx_gradient = gradient[first_rx:]
        _add_phase_gradient(inner(by.link, heard), tx, tx_x, tx_scales, gradient)
        _add_phase_gradient(outer(product(by.link, tx_conjugate), model.h), rx, rx_x, rx_scales, rx_gradient)
        if model.tx_overlaps:
            _add_phase_gradient(product(by.tx_gram, tx_conjugate), tx, tx_x, tx_scales, gradient)
        if model.rx_overlaps:
            _add_phase_gradient(product(by.rx_gram, rx_conjugate), rx, rx_x, rx_scales, rx_gradient)
        for chain in range(len(baseband)):
            for stream in range(streams):
                n, pull = first_baseband + 2 * (chain * streams + stream), found.by_baseband[chain, stream]
                gradient[n], gradient[n + 1] = 2 * pull.real * scales[n], 2 * pull.imag * scales[n + 1]
    return found.rate, gradient, Beamformers(tx, rx, baseband), coupling


@helper
def _watts(fixed: float, dac_watts: Reals, adc_watts: Reals, choices: Integers, tx_chains: int) -> float:
    """The fixed power plus that of each live converter, or −1 if a choice lies beyond an end's list."""
    out_of_line()
    for chain in range(len(choices)):
        prices = dac_watts if chain < tx_chains else adc_watts
        if not 0 <= choices[chain] < len(prices):
            return -1.0
        fixed += prices[choices[chain]]
    return fixed


@spliced
def _ascend(
    model: Model, goal: Goal, start: Beamformers, scales: Reals, choices: Integers, effort: Effort
) -> tuple[Beamformers, Coupling]:
    """Raise the rate by L-BFGS with the bits held. A step is cut to a third until it meets Armijo's condition."""
    size, depth = len(scales), effort.depth
    history = History(np.empty((depth, size)), np.empty((depth, size)), np.empty(depth))
    watts = _watts(model.fixed_watts, model.dacs.watts, model.adcs.watts, choices, len(start.tx))
    x, direction, gradient = np.zeros(size), np.zeros(size), np.zeros(size)
    rate, beamformers, coupling = -1.0, start, Coupling(start.tx, start.tx, start.tx)  # The first pass sets them.
    step = promise = scale = pace = 0.0
    taken = slow = refused = 0
    stored = int(np.int64(0))  # For a plain constant, Numba would compile `ascent_direction` twice.
    while refused < 12:
        trial = x.copy()
        add(trial, step, direction)
        new_rate, new_gradient, new_beamformers, new_coupling = _displaced(model, start, scales, choices, trial)
        if not new_rate >= rate + 1e-4 * step * promise:
            step, refused = step / 3, refused + 1
            continue
        add(gradient, -1.0, new_gradient)
        curvature = step * dot(direction, gradient)
        if curvature > 0:
            row, stored = stored % depth, stored + 1
            for n in range(size):
                history.steps[row, n], history.drops[row, n] = step * direction[n], gradient[n]
            history.curvatures[row], scale = curvature, curvature / dot(gradient, gradient)
        elif not taken:
            scale = 0.1 / (math.sqrt(dot(gradient, gradient)) + 1e-300)
        slow = slow + 1 if new_rate - rate < effort.tolerance * rate else 0
        pace = max(new_rate - rate, 0.6 * pace) if taken else 0.0
        x, rate, gradient, beamformers, coupling = trial, new_rate, new_gradient, new_beamformers, new_coupling
        taken, refused = taken + 1, 0
        hopeless = taken > 4 and score(goal, rate + effort.patience * pace, watts) < effort.rival
        if taken > effort.iterations or slow == 3 or hopeless:
            break
        direction = ascent_direction(gradient, history, stored, scale)
        promise, step = dot(gradient, direction), min(1.0, 1 / math.sqrt(dot(direction, direction)))
        if not promise > 0:
            break
    return beamformers, coupling


@kernel
def refine(
    model: Model, goal: Goal, start: Beamformers, scales: Reals, bits: Integers, moves: Integers, effort: Effort
) -> Outcome:
    """Climb from `start` and the choices `bits`, (Lt + Lr,), until the bits stay.

    Each round raises the rate with the bits held. Then, with the beamformers held, it adds each row of
    `moves`, (moves, Lt + Lr), to the choices for as long as that raises the score.
    """
    beamformers, choices, move_scores = start, bits.copy(), np.empty(len(moves))
    best, rate, sinr, combiner = -np.inf, 0.0, move_scores, start.baseband
    for _ in range(effort.rounds):
        beamformers, coupling = _ascend(model, goal, beamformers, scales, choices, effort)
        best, trial, changed = -np.inf, choices.copy(), False
        move, failures = -1, 0  # Move −1 scores the choices as they are.
        while True:
            watts, value = _watts(model.fixed_watts, model.dacs.watts, model.adcs.watts, trial, len(start.tx)), -np.inf
            if watts >= 0:
                found = evaluate(model, coupling, beamformers.baseband, trial, np.bool_(False))
                value = score(goal, found.rate, watts)
                if value > best:
                    rate, sinr, combiner = found.rate, found.sinr, found.combiner
            if value > best:
                choices, best, changed, move, failures = trial.copy(), value, move >= 0, max(move, 0), 0
            elif move >= 0:
                move_scores[move], move, failures = value, (move + 1) % len(moves), failures + 1
            if move < 0 or failures == len(moves):
                break
            for chain in range(len(trial)):
                trial[chain] = choices[chain] + moves[move, chain]
        if not changed:
            break
    return Outcome(beamformers, choices, best, rate, sinr, combiner, move_scores)
