"""Joint design of both ends for the energy efficiency that real converters deliver."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from beambits.core.arrays import Matrix
from beambits.core.errors import InputError
from beambits.core.parameters import Bits, Positive
from beambits.core.phases import snap
from beambits.core.validation import Whole
from beambits.solver.baselines.fixed_bits import omp
from beambits.solver.design import Design, System
from beambits.solver.ee import climb
from beambits.solver.ee.search import Candidate, Search, best_of
from beambits.solver.paper.admm import Seed
from beambits.solver.rates.distortion import MSE
from beambits.solver.rates.models import lmmse_combiner, to_paper_scale

Allowed = Bits | list[Bits]
_OBJECTIVES = {"efficiency": climb.EFFICIENCY, "rate": climb.RATE, "power": climb.POWER}
_COARSE_PHASE_BITS = 3
_TABLE_I = list(range(9))


def ee(
    h: Matrix,
    system: System,
    *,
    objective: Literal["efficiency", "rate", "power"] = "efficiency",
    min_rate: Positive | None = None,
    max_power: Positive | None = None,
    dac_bits: Allowed = _TABLE_I,
    adc_bits: Allowed = _TABLE_I,
    align: bool = True,
    restarts: Annotated[Whole, Field(ge=0, le=10_000)] = 0,
    warm_start: bool = False,
    seed: Seed = 0,
    previous: Design | None = None,
) -> Design:
    """Phases, baseband, bits, chains and streams of both ends, chosen together."""
    if objective == "rate" and max_power is None:
        raise InputError("objective rate needs max_power, the budget in watts", ("objective",))
    if objective == "power" and min_rate is None:
        raise InputError("objective power needs min_rate, in bit/s/Hz", ("objective",))
    allowed = _allowed(dac_bits, "dac_bits"), _allowed(adc_bits, "adc_bits")
    search = Search(h, system, allowed, (_OBJECTIVES[objective], min_rate or 0.0, max_power or math.inf))

    finalists = _warm(search, previous, align) if warm_start and previous else []
    coarse = min(system.tx_phase_bits or 16, system.rx_phase_bits or 16) <= _COARSE_PHASE_BITS
    finalists = finalists or (_coarse(search, h, align) if coarse else _cold(search, align))
    rng = np.random.default_rng(seed) if restarts else None
    for n in range(restarts):
        # The first ones vary the leaders' own sizes; later ones take any size.
        aligned, (tx, rx) = finalists[n % len(finalists)].aligned, finalists[n % len(finalists)].chains
        if rng and n >= 4 and n % 4 >= 2:
            tx, rx = (int(rng.integers(limit)) + 1 for limit in search.limits)
            tx, rx = (min(tx, system.streams),) * 2 if aligned else (tx, rx)
        rival = search.finish(search.settle(search.start(aligned, tx, rx, rng)), tries=8)
        finalists[n % len(finalists)] = best_of([finalists[n % len(finalists)], rival])
    best = best_of(finalists)

    unmet, watts = [], search.watts(best)
    if max_power and watts > max_power:
        unmet.append(f"max_power of {max_power:g} W cannot be met: the least this link draws is {watts:.4g} W")
    if min_rate and best.rate < min_rate:
        unmet.append(f"min_rate of {min_rate:g} bit/s/Hz cannot be met: the most found is {best.rate:.4g}")
    return _design(h, search, best, tuple(unmet))


def _allowed(bits: int | list[int], name: str) -> list[int]:
    values = sorted(set(bits)) if isinstance(bits, list) else [bits]
    if not any(values):
        raise InputError(f"{name} must allow at least one resolution above 0", (name,))
    return values


def _walk(
    first: tuple[int, int],
    neighbours: Callable[[int, int], list[tuple[int, int]]],
    build: Callable[[int, int], Candidate],
) -> list[Candidate]:
    """Climb over chain counts until no neighbour is better. Returns all that were tried, best first."""
    tried, here, last = {first: build(*first)}, first, None
    while here != last:
        tried |= {size: build(*size) for size in neighbours(*here) if size not in tried}
        last, here = here, max(tried, key=lambda size: tried[size].score)
    return sorted(tried.values(), key=lambda candidate: -candidate.score)


def _neighbours(search: Search, aligned: bool) -> Callable[[int, int], list[tuple[int, int]]]:
    steps = [(-1, -1), (1, 1)] + [(1, 0), (0, 1), (-1, 0), (0, -1)] * (not aligned)
    most = (search.system.streams,) * 2 if aligned else search.limits
    return lambda tx, rx: [(tx + i, rx + j) for i, j in steps if 1 <= tx + i <= most[0] and 1 <= rx + j <= most[1]]


def _coarse(search: Search, h: Matrix, align: bool) -> list[Candidate]:
    """With few phases, spare chains can make up for the rounding, so sizes are compared after it.

    Steering vectors lose little to rounding, so those of `omp` compete too.
    """
    likely = (search.likely_streams(),) * 2

    def family(aligned: bool) -> Candidate:
        def build(tx: int, rx: int) -> Candidate:
            return search.finish(search.settle(search.start(aligned, tx, rx)), tries=0)

        return _walk(likely, _neighbours(search, aligned), build)[0]

    def pursued(tx: int, rx: int) -> Candidate:
        system = replace(search.system, tx_chains=tx, rx_chains=rx, streams=min(tx, rx, likely[0]))
        design = omp(h, system)
        return search.hold(
            search.candidate(False, design.f_rf.T, design.w_rf.T, design.f_bb, design.dac_bits, design.adc_bits)
        )

    free = [family(False), *(_walk(size, _neighbours(search, False), pursued)[0] for size in (likely, search.limits))]
    return [best_of(free), *([family(True)] if align else [])]


def _cold(search: Search, align: bool) -> list[Candidate]:
    square, any_shape = _neighbours(search, True), _neighbours(search, False)

    def build(aligned: bool) -> Callable[[int, int], Candidate]:
        return lambda tx, rx: search.settle(search.start(aligned, tx, rx))

    likely = (search.likely_streams(),) * 2
    families = [_walk(likely, square, build(True))] if align else []
    free = build(False)(*likely)
    if align and likely[0] > 1:
        # On an ill-conditioned channel nulling is a hard climb; the free design has found easier receive beams.
        families[0].append(search.settle(search.realign(free)))
        families[0].sort(key=lambda candidate: -candidate.score)
    # Other sizes gain a few percent at most, so they are searched only where that could decide.
    if not align or search.constrained or any(search.idle) or _near(free, families[0][0], 0.06):
        families.append(_walk(likely, any_shape, lambda *size: free if size == likely else build(False)(*size)))
    else:
        families.append([free])
    leader = best_of(family[0] for family in families)
    finalists = []
    for family in families:
        close = [c for c in family[:2] if _near(c, leader, 0.02) or search.constrained]
        if close or search.system.tx_phase_bits or search.system.rx_phase_bits:
            finalists.append(best_of(search.finish(c, tries=4) for c in close or family[:1]))
        else:
            finalists.append(family[0])
    return finalists


def _near(candidate: Candidate, leader: Candidate, margin: float) -> bool:
    return candidate.score >= leader.score - margin * abs(leader.score)


def _warm(search: Search, previous: Design, align: bool) -> list[Candidate]:
    """The last design, refined. Nothing if it has gone stale: a fresh start of the likely size beats it."""
    tx, rx, streams = previous.f_bb.any(axis=1), previous.w_bb.any(axis=1), previous.used_streams
    sizes = (previous.f_rf.shape, previous.w_rf.shape, len(streams))
    (rx_antennas, tx_antennas), limits = search.world[0].shape, search.limits
    if sizes != ((tx_antennas, limits[0]), (rx_antennas, limits[1]), search.system.streams):
        return []
    if not (tx.any() and rx.any() and streams.any()):
        return []
    aligned = align and bool(previous.info.get("aligned")) and tx.sum() == rx.sum()
    old = search.candidate(
        aligned,
        previous.f_rf.T[tx],
        previous.w_rf.T[rx],
        previous.f_bb[tx][:, streams],
        previous.dac_bits[tx],
        previous.adc_bits[rx],
    )
    warm, likely = search.settle(old), search.likely_streams()
    fresh = search.settle(search.start(align, likely, likely))
    return [search.finish(warm, tries=2)] if _near(warm, fresh, 0.002) and warm.score > climb.INFEASIBLE else []


def _design(h: Matrix, search: Search, best: Candidate, unmet: tuple[str, ...]) -> Design:
    """Put the live chains first, and let the others idle."""
    system, (tx, rx), streams = search.system, best.chains, best.mixer.shape[1]
    f_rf, w_rf = (np.ones((n, chains), complex) for n, chains in zip(h.shape[::-1], search.limits, strict=True))
    f_rf[:, :tx], w_rf[:, :rx] = (beams.T for beams in search.split(best))
    f_rf, w_rf = snap(f_rf, system.tx_phase_bits), snap(w_rf, system.rx_phase_bits)
    dac, adc = (np.full(chains, idle) for chains, idle in zip(search.limits, search.idle, strict=True))
    dac[:tx], adc[:rx] = search.bits(best)
    gains = 1 - search.world[2][dac[:tx], MSE][:, None]
    f_bb, w_bb = (np.zeros((chains, system.streams), complex) for chains in search.limits)
    f_bb[:tx, :streams] = best.mixer / (np.sqrt(gains) if best.aligned else gains)
    live = (f_rf[:, :tx], f_bb[:tx, :streams], dac[:tx], w_rf[:, :rx], adc[:rx])
    w_bb[:rx, :streams] = np.eye(rx) if rx == streams else lmmse_combiner(*search.world[:2], *live)
    info = {"rate": best.rate, "aligned": best.aligned}
    return Design(f_rf, to_paper_scale(f_rf, f_bb, dac), dac, w_rf, w_bb, adc, unmet=unmet, info=info)
