"""The stages of the wideband `ee`.

The numbers of live chains and streams are chosen on a small sample of the carriers, and the phases are refined on
a larger one. Only the baseband and the bits are then fitted to every carrier, so the time grows no faster than
the carriers.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from beambits.core.arrays import Matrix
from beambits.core.errors import InputError
from beambits.solver.design import Design, System
from beambits.solver.ee.goal import INFEASIBLE, Goal
from beambits.solver.ee.problem import AUTO, Family, Problem
from beambits.solver.ee.sizes import neighbours
from beambits.solver.ee.starts import likely_size
from beambits.solver.wideband.assembly import Rated, assemble, rated
from beambits.solver.wideband.band import Band
from beambits.solver.wideband.orders import with_constellations
from beambits.solver.wideband.search import FINE, GLANCE, ROUGH, Candidate, Search, best_of

_FOR_SIZES, _FOR_LIMITS, _FOR_PHASES = 16, 64, 256
"""The most carriers that decide the sizes, the sizes under a constraint, and the phases."""

_FREE = Family(aligned=False, matched=False)
"""The channel's echoes and the FFT leave no DAC level for an ADC to find, nor a constellation for a DAC to match."""

_COARSE_PHASE_BITS = 3
_BEHIND, _FAR_BEHIND = 0.05, 0.11
"""After a few steps, a size this share behind does not catch up, and this far, no size with as few streams does."""
_FURTHER_STARTS = 3
"""The phases of the modes are seldom the best start, and three others find most of what many would."""


def design_band(
    h: Matrix,
    system: System,
    goal: Goal,
    dac_bits: list[float],
    adc_bits: list[float],
    restarts: int = 0,
    seed: int = 0,
    previous: Design | None = None,
) -> Design:
    """`ee` for `h` of shape (carriers, rx antennas, tx antennas). `previous` is a design to start from."""
    # With the mean gain as the unit, any channel scale behaves alike.
    unit = float(np.linalg.norm(h)) / math.sqrt(len(h)) or 1.0
    snr_db = min(max(system.snr_db + 20 * math.log10(unit), -100.0), 100.0)
    system = replace(system.fitted(h.shape), snr_db=snr_db)
    band = Band(np.ascontiguousarray(h / unit), system.noise)
    few = band.sample(_FOR_LIMITS if goal.constrained else _FOR_SIZES)
    problem = Problem(few.flat_equivalent(), system, dac_bits, adc_bits, goal)
    if not problem.streams:
        raise InputError("modulation is off for every stream that this link can carry", ("modulation",))
    coarse, fine, whole = (Search(problem, part) for part in (few, band.sample(_FOR_PHASES), band))

    rng = np.random.default_rng(seed)
    ranked = (_warmed(coarse, previous) if previous else []) or _sizes(coarse, rng)
    leaders = [coarse.try_bits(ranked[0], tries=2)]
    if restarts:  # Starts are compared on the carriers that fix the phases, or the luckiest fit of a sample would win.
        leaders.append(best_of(_restart(fine, ranked[n % min(len(ranked), 3)], rng) for n in range(restarts)))
    margin = 0.1 if AUTO in problem.orders else 0.03 if goal.constrained else 0.005
    leaders += [other for other in ranked[1:4] if _near(other, ranked[0], margin)]
    finished = [result for leader in leaders for result in _finish(fine, whole, leader)]
    for other in ranked[1:]:  # The sample may have promised a rate that only a larger size delivers.
        if max(result.score for result in finished) < INFEASIBLE < other.score:
            finished += _finish(fine, whole, other)
    return assemble(whole, max(finished, key=lambda result: result.score))


def _near(candidate: Candidate, leader: Candidate, margin: float) -> bool:
    return candidate.score >= leader.score - margin * abs(leader.score)


def _typical_bits(search: Search, candidate: Candidate) -> tuple[float, float]:
    dac, adc = (float(np.sort(bits)[len(bits) // 2]) for bits in search.bits(candidate))
    return dac, adc


def _sizes(search: Search, rng: np.random.Generator) -> list[Candidate]:
    """Move to the best neighbouring size until none is better. Returns all that were tried, best first."""
    problem = search.problem
    # With few phases, spare chains can make up for the rounding, so sizes are compared after it.
    rounded = min(problem.tx.phase_bits or math.inf, problem.rx.phase_bits or math.inf) <= _COARSE_PHASE_BITS
    overlapping = problem.tx.overlaps and problem.rx.overlaps
    # A QAM stream that adds next to nothing would only add bit errors.
    penalty = 0.0 if problem.gaussian or problem.goal.constrained else 2e-3

    def complete(candidate: Candidate) -> Candidate:
        candidate = search.settle(candidate)
        return search.on_grids(candidate) if rounded else candidate

    def merit(candidate: Candidate) -> float:
        return candidate.score - penalty * candidate.size.streams * abs(candidate.score)

    best, last = complete(search.start(likely_size(problem, _FREE), (4, 4))), None
    tried, too_few_streams = {best.size: best}, 0
    while best.size != last:
        last = best.size
        for size in neighbours(problem, _FREE, last):
            if size in tried or size.streams <= too_few_streams:
                continue
            tried[size] = search.ascend(search.start(size, _typical_bits(search, best)), GLANCE)
            if problem.goal.constrained or _near(tried[size], best, _BEHIND):
                tried[size] = complete(tried[size])
                best = max(best, tried[size], key=merit)
            elif size.streams < best.size.streams and overlapping and not _near(tried[size], best, _FAR_BEHIND):
                too_few_streams = size.streams
    if not (problem.tx.digital and problem.rx.digital):
        starts = (search.start(best.size, _typical_bits(search, best), rng) for _ in range(_FURTHER_STARTS))
        rival = best_of(search.ascend(other, ROUGH) for other in starts)
        if rounded or rival.score > best.score:
            tried[best.size] = best_of([best, complete(rival)])
    return sorted(tried.values(), key=merit, reverse=True)


def _warmed(search: Search, previous: Design) -> list[Candidate]:
    """The last design's beams and bits, refined. Nothing if a fresh start of the likely size beats them."""
    problem = search.problem
    for hardware, beams, kind in (
        (problem.tx, previous.f_rf, previous.tx_architecture),
        (problem.rx, previous.w_rf, previous.rx_architecture),
    ):
        if (beams.shape, kind) != ((hardware.end.antennas, hardware.chains), hardware.end.architecture):
            return []
    tx, rx = (matrix.reshape(-1, *matrix.shape[-2:]).any(axis=(0, 2)) for matrix in (previous.f_bb, previous.w_bb))
    if not (streams := min(tx.sum(), rx.sum(), previous.used_streams.sum(), len(problem.orders))):
        return []
    old = previous.f_rf[:, tx], previous.w_rf[:, rx], int(streams), previous.dac_bits[tx], previous.adc_bits[rx]
    warm = search.settle(search.with_beams(*old))
    fresh = search.settle(search.start(likely_size(problem, _FREE), _typical_bits(search, warm)))
    return [warm] if _near(warm, fresh, 0.002) and warm.score > INFEASIBLE else []


def _restart(search: Search, like: Candidate, rng: np.random.Generator) -> Candidate:
    return search.try_bits(search.settle(search.start(like.size, _typical_bits(search, like), rng), FINE), tries=2)


def _finish(fine: Search, whole: Search, candidate: Candidate) -> Iterator[Rated]:
    """The candidate on every carrier, and any variants of its bits that the exact rate may prefer."""
    problem = fine.problem
    candidate = fine.settle(fine.adopt(candidate), FINE)
    if problem.tx.phase_bits or problem.rx.phase_bits:
        candidate = fine.on_grids(candidate)
    scales = fine.scales(candidate, hold_grids=True)
    if len(whole.band) > len(fine.band):
        scales = 0 * scales
        candidate = whole.settle(whole.adopt(candidate), FINE, scales)
    yield (result := rated(whole, candidate))
    if AUTO in problem.orders[: candidate.size.streams]:
        yield from with_constellations(whole, result, scales)
        return
    # The climb takes the distortion for white. Where that is wrong, other bits may be better.
    if abs(result.rate - candidate.rate) > 0.01 * candidate.rate:
        yield from (rated(whole, whole.ascend(other, ROUGH, scales)) for other in whole.trade_offs(candidate))
    for _ in range(4):  # Where it flatters the rate, the climb must aim above the floor.
        if not 0 < result.rate < problem.goal.min_rate or candidate.score < INFEASIBLE:
            break
        higher = problem.goal._replace(min_rate=1.001 * problem.goal.min_rate * candidate.rate / result.rate)
        candidate = Search(problem, whole.band, higher).settle(candidate, FINE, scales)
        yield (result := rated(whole, candidate))
