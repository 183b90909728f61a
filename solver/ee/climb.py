"""The local searches of `ee`: L-BFGS over phases and baseband, and steps between allowed bits.

The analog matrices travel together as `beams`, F_RFᵀ and W_RFᵀ flattened end to end, so that each chain's
weights are contiguous. `world` is (H, noise, distortion table, aligned curves).
"""

import math
from typing import Any

import numpy as np

from beambits.core.compiled.jit import helper, kernel, reordering, spliced
from beambits.core.compiled.linalg import outer, product
from beambits.solver.ee import objectives

EFFICIENCY, RATE, POWER = range(3)
INFEASIBLE = -1e12
"""Scores below this break a constraint."""

_MEMORY = 8


@reordering
def _dot(a: Any, b: Any) -> float:
    value = 0.0
    for i in range(len(a)):
        value += a[i] * b[i]
    return value


@helper
def _add(target: Any, weight: float, step: Any) -> None:
    for i in range(len(target)):
        target[i] += weight * step[i]


@helper
def _split(h: Any, beams: Any, tx_chains: int, rx_chains: int) -> tuple[Any, Any]:
    rx, tx = h.shape
    return beams[: tx * tx_chains].reshape(tx_chains, tx), beams[tx * tx_chains :].reshape(rx_chains, rx)


@helper
def _couple(h: Any, beams: Any, tx_chains: int, rx_chains: int, grams: bool) -> tuple[Any, Any]:
    """The models' three matrices, and W_RFᴴ·H. Unless `grams`, the Gram matrices hold their first entry only."""
    f, w = _split(h, beams, tx_chains, rx_chains)
    back, conjugate = np.conj(w), np.conj(f)
    heard = product(back, h)
    keep = max(tx_chains, rx_chains) if grams else 1
    return (
        outer(heard, conjugate),
        outer(conjugate[:keep], conjugate[:keep]),
        outer(back[:keep], back[:keep]),
    ), heard


@spliced
def _evaluate(world: Any, aligned: bool, start: Any, free: Any, dac: Any, adc: Any, x: Any) -> Any:
    """The rate, its gradient by x, and the beams and mixer at x, a displacement from `start`.

    A weight turns by (1 + jt)/(1 − jt) for t = x/2, which costs no sine.
    """
    h, (origin, base) = world[0], start
    beams, mixer, gradient = np.empty_like(origin), np.empty_like(base), np.empty(len(x))
    for n in range(len(beams)):
        t = x[n] * free[n] / 2
        beams[n] = origin[n] * complex(1 - t * t, 2 * t) * (1 / (1 + t * t))
    rows, columns = base.shape
    for i in range(rows):
        for j in range(columns):
            n = len(beams) + 2 * (i * columns + j)
            mixer[i, j] = base[i, j] + complex(x[n], x[n + 1])
    couplings, heard = _couple(h, beams, len(dac), len(adc), not aligned)
    if aligned:
        found = objectives.aligned(world[3], world[1], couplings, mixer, dac, adc)
    else:
        found = objectives.bussgang(world[2], world[1], couplings, mixer, dac, adc, np.bool_(True))
    rate, by_link, by_tx_gram, by_rx_gram, by_mixer = found
    f, w = _split(h, beams, len(dac), len(adc))
    # The conjugates of the gradients by F_RF* and W_RF*, transposed like the beams.
    by_f = product(np.conj(by_link).T.copy(), heard)
    by_w = outer(product(by_link, np.conj(f)), h)
    for side in range(2):
        weights, by_weights, by_gram = (w, by_w, by_rx_gram) if side else (f, by_f, by_tx_gram)
        through_gram = by_weights if aligned else product(by_gram, np.conj(weights))
        for i in range(weights.shape[0]):
            for j in range(weights.shape[1]):
                n = side * f.size + i * weights.shape[1] + j
                pull = by_weights[i, j] if aligned else by_weights[i, j] + through_gram[i, j]
                gradient[n] = -2 * (pull * weights[i, j]).imag * free[n] / (1 + (x[n] * free[n]) ** 2 / 4)
    for i in range(rows):
        for j in range(columns):
            n = len(beams) + 2 * (i * columns + j)
            gradient[n], gradient[n + 1] = 2 * by_mixer[i, j].real, 2 * by_mixer[i, j].imag
    return rate, gradient, beams, mixer


@kernel
def ascend(
    world: Any, aligned: bool, start: Any, free: Any, dac: Any, adc: Any, iterations: int, tolerance: float
) -> tuple[float, Any, Any]:
    """Raise the rate from `start` = (beams, mixer). `free` scales each phase's step; 0 holds the phase."""
    size = len(free) + 2 * start[1].size
    moves, changes = np.zeros((_MEMORY, size)), np.zeros((_MEMORY, size))
    x, direction, gradient, curvatures = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(_MEMORY)
    rate, (beams, mixer) = -1.0, start
    step = promise = scale = 0.0
    taken = stored = slow = refused = 0
    while taken <= iterations and slow < 3 and refused < 12:
        trial = x.copy()
        _add(trial, step, direction)
        found = _evaluate(world, aligned, start, free, dac, adc, trial)
        if not found[0] >= rate + 1e-4 * step * promise:
            step, refused = step / 3, refused + 1
            continue
        _add(gradient, -1.0, found[1])
        curvature = step * _dot(direction, gradient)
        if curvature > 0:
            slot, stored = stored % _MEMORY, stored + 1
            for n in range(size):
                moves[slot, n], changes[slot, n] = step * direction[n], gradient[n]
            curvatures[slot], scale = curvature, curvature / _dot(gradient, gradient)
        elif not taken:
            scale = 0.1 / (math.sqrt(_dot(gradient, gradient)) + 1e-300)
        slow = slow + 1 if found[0] - rate < tolerance * rate else 0
        x, (rate, gradient, beams, mixer), taken, refused = trial, found, taken + 1, 0
        direction = _direction(gradient, moves, changes, curvatures, stored, scale)
        promise, step = _dot(gradient, direction), min(1.0, 1 / math.sqrt(_dot(direction, direction)))
        if not promise > 0:
            break
    return max(rate, 0.0), beams, mixer


@helper
def _direction(gradient: Any, moves: Any, changes: Any, curvatures: Any, stored: int, scale: float) -> Any:
    """The two-loop recursion of L-BFGS, over a ring of the latest moves and changes of the gradient."""
    direction, shares, oldest = gradient.copy(), curvatures.copy(), max(stored - _MEMORY, 0)
    for k in range(stored - 1, oldest - 1, -1):
        shares[k % _MEMORY] = _dot(moves[k % _MEMORY], direction) / curvatures[k % _MEMORY]
        _add(direction, -shares[k % _MEMORY], changes[k % _MEMORY])
    for n in range(len(direction)):
        direction[n] *= scale
    for k in range(oldest, stored):
        excess = _dot(changes[k % _MEMORY], direction) / curvatures[k % _MEMORY]
        _add(direction, shares[k % _MEMORY] - excess, moves[k % _MEMORY])
    return direction


@kernel
def score(goal: Any, rate: float, watts: float) -> float:
    """Higher is better. `goal` is (objective, least rate, most watts)."""
    objective, floor, budget = goal
    if watts > budget:  # The budget is the hard limit, so the floor gives way first.
        return INFEASIBLE * (2 + watts / budget)
    if rate < floor:
        return INFEASIBLE * (2 - rate / floor)
    if objective == EFFICIENCY:
        return (rate + 1e-9) / watts
    return rate - 1e-9 * watts if objective == RATE else 1e-6 * rate - watts


@helper
def _assign(menus: Any, places: Any, dac: Any, adc: Any) -> float:
    """Set the bits from their places on the menus. Returns the converters' watts, or −1 off the menu."""
    watts = 0.0
    for chain in range(len(places)):
        bits, costs = menus[1] if chain >= len(dac) else menus[0]
        if not 0 <= places[chain] < len(bits):
            return -1.0
        watts += costs[places[chain]]
        if chain < len(dac):
            dac[chain] = bits[places[chain]]
        else:
            adc[chain - len(dac)] = bits[places[chain]]
    return watts


@kernel
def step_bits(
    world: Any, aligned: bool, start: Any, places: Any, menus: Any, overhead: float, goal: Any, moves: Any
) -> tuple[float, float, Any]:
    """Apply each of `moves` for as long as it raises the score, with the beams held.

    `places` indexes `menus`, each end's (bits, watts), for the DACs and then the ADCs, and is changed in
    place. Returns the score, the rate, and the score that each move would give from there.
    """
    beams, mixer = start
    dac, adc = np.zeros(len(mixer), np.int64), np.zeros(len(places) - len(mixer), np.int64)
    couplings = _couple(world[0], beams, len(dac), len(adc), not aligned)[0]
    best, best_rate, scores = -np.inf, 0.0, np.empty(len(moves))
    trial, move, failures = places.copy(), -1, 0
    while failures < len(moves):
        watts, value, rate = _assign(menus, trial, dac, adc), -np.inf, 0.0
        if watts >= 0:
            if aligned:
                rate = objectives.aligned(world[3], world[1], couplings, mixer, dac, adc)[0]
            else:
                rate = objectives.bussgang(world[2], world[1], couplings, mixer, dac, adc, np.bool_(False))[0]
            value = score(goal, rate, overhead + watts)
        if value > best:
            best, best_rate, failures, move = value, rate, 0, max(move, 0)
            for chain in range(len(places)):
                places[chain] = trial[chain]
        else:
            scores[move], failures, move = value, failures + 1, (move + 1) % len(moves)
        for chain in range(len(places)):
            trial[chain] = places[chain] + moves[move, chain]
    return best, best_rate, scores
