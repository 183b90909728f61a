"""The search over families and over the numbers of live chains and streams. It ends with a few finalists."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from beambits.solver.baselines.fixed_bits import omp
from beambits.solver.design import Design
from beambits.solver.ee.assembly import live_part
from beambits.solver.ee.goal import INFEASIBLE
from beambits.solver.ee.problem import AUTO, Candidate, Family, Hardware, Problem, Size
from beambits.solver.ee.search import QUICK, ROUGH, Search, best_of, racing
from beambits.solver.ee.starts import likely_size, realigned, start

Builder = Callable[[Size, Candidate | None], Candidate]
"""Makes a candidate of a size. It is told the best one so far."""

_COARSE_PHASE_BITS = 3
_SPARE_CHAIN_GAIN = 0.2
"""About the most bit/s/Hz by which a chain beyond the streams pays, after its own cost."""


def below(candidate: Candidate, margin: float) -> float:
    """The score that lies a share `margin` below the candidate's."""
    return candidate.score - margin * abs(candidate.score)


def neighbours(problem: Problem, family: Family, size: Size) -> list[Size]:
    """The sizes one step away: a stream with its chains, or the chains of one end."""
    tx, rx, streams = size
    if family.aligned:
        sizes = [Size(count, count, count) for count in (streams - 1, streams + 1)]
    else:
        sizes = [
            Size(
                _with_stream(problem.tx, tx, streams, step), _with_stream(problem.rx, rx, streams, step), streams + step
            )
            for step in (-1, 1)
        ]
        sizes += [Size(count, rx, streams) for count in _chain_steps(problem.tx, tx)]
        sizes += [Size(tx, count, streams) for count in _chain_steps(problem.rx, rx)]
        if problem.gaussian:  # A Gaussian stream that is not worth its power simply gets none.
            sizes = [Size(tx, rx, min(tx, rx, len(problem.orders))) for tx, rx, _ in sizes]
    most_tx, most_rx, most_streams = problem.tx.chains, problem.rx.chains, len(problem.orders)
    if not (problem.gaussian or family.aligned):  # With all chains live, a new stream takes over a spare one.
        sizes = [Size(min(tx, most_tx), min(rx, most_rx), streams) for tx, rx, streams in sizes]
    return [s for s in sizes if s.tx <= most_tx and s.rx <= most_rx and 0 < s.streams <= min(s.tx, s.rx, most_streams)]


def _with_stream(hardware: Hardware, chains: int, streams: int, step: int) -> int:
    return chains + step if hardware.overlaps else max(chains, streams + step)


def _chain_steps(hardware: Hardware, chains: int) -> list[int]:
    if hardware.overlaps:
        return [chains + 1, chains - 1]
    step = max(chains // 4, 1)
    return [min(chains + step, hardware.chains), chains - step, hardware.chains]


def _walk(problem: Problem, first: Candidate, build: Builder, size: Size | None = None) -> list[Candidate]:
    """Move to a better neighbouring size until there is none. Returns all that were tried, best first."""
    # A QAM stream that adds next to nothing would only add bit errors.
    penalty = 0.0 if problem.gaussian or problem.goal.constrained else 2e-3

    def merit(candidate: Candidate) -> float:
        return below(candidate, penalty * len(candidate.orders))

    def promising(other: Size) -> bool:
        """To give up a stream but keep one of its chains pays only if giving up all of it nearly does."""
        without = tried.get(Size(here.tx - 1, here.rx - 1, other.streams))
        if other.streams >= here.streams or not without or problem.goal.constrained:
            return True
        return without.score >= below(tried[here], _SPARE_CHAIN_GAIN / (without.rate + 1e-9))

    here = best = size or first.size
    tried = {here: first}
    while True:
        other = next((s for s in neighbours(problem, first.family, here) if s not in tried and promising(s)), None)
        if other is not None:
            tried[other] = build(other, tried[best])
            best = other if merit(tried[other]) > merit(tried[best]) else best
        elif here == best:
            break
        # A drowned stream may look poor until it gets a spare chain, so all its neighbours are tried first.
        here = here if other and _drowned(problem, here) else best
    return sorted(tried.values(), key=merit, reverse=True)


def fresh(search: Search) -> list[Candidate]:
    """The best candidates of each family that could win, from the singular vectors."""
    problem, families = search.problem, search.families
    if min(problem.tx.phase_bits or math.inf, problem.rx.phase_bits or math.inf) <= _COARSE_PHASE_BITS:
        return _coarse(search)
    # The models of constellations are rougher, and the simulation that follows may overturn their ranking.
    contending, close = (0.06, 0.02) if problem.gaussian else (0.10, 0.08)
    # The second-best size is finished too if it lies this close, since aligned and `auto` scores rise unevenly.
    runner_up = 0.08 if AUTO in problem.orders else 0.0 if search.quick else 0.02
    tries = 2 if search.quick else 4

    def build(family: Family, size: Size, best: Candidate | None) -> Candidate:
        if not search.quick:
            return search.settle(start(problem, family, size), ROUGH)
        if _drowned(problem, size):
            starts = [start(problem, family, size)]
            if size.tx == size.rx == size.streams:  # The start of an aligned design has its nulls already.
                starts.append(start(problem, Family(True, family.matched), size)._replace(family=family))
            return best_of(map(search.settle, starts))
        effort = QUICK if best is None else racing(QUICK, below(best, runner_up))
        return search.settle(start(problem, family, size, best), effort)

    ranked: list[list[Candidate]] = []
    for family in families:
        first = build(family, likely_size(problem, family), None)
        if len(ranked) == 1 and families[0].aligned and 1 < first.size.streams == first.size.tx == first.size.rx:
            # On an ill-conditioned channel nulling is a hard climb; this design has found easier receive beams.
            ranked[0].append(search.settle(realigned(problem, families[0], first)))
            ranked[0].sort(key=lambda candidate: -candidate.score)
        # Other sizes gain a few percent at most, so they are searched only where that could decide.
        decisive = not problem.plain or all(first.score >= below(other[0], contending) for other in ranked)
        ranked.append(_walk(problem, first, partial(build, family)) if decisive else [first])

    leader, finalists = best_of(tried[0] for tried in ranked), []
    for tried in ranked:
        if (
            tried[0].score >= below(leader, close)
            or problem.goal.constrained
            or problem.tx.phase_bits
            or problem.rx.phase_bits
        ):
            rivals = [c for c in tried[1:2] if c.score >= below(tried[0], runner_up) or problem.goal.constrained]
            finalists.append(best_of(search.finish(candidate, tries) for candidate in [tried[0], *rivals]))
        elif problem.gaussian:
            finalists.append(tried[0])  # It cannot win, but restarts may vary it.
    return finalists


def _drowned(problem: Problem, size: Size) -> bool:
    """The last stream is 10 dB above the noise but 25 dB below the first, so it needs nulls, which climb slowly."""
    return bool(10 < problem.mode_snr[size.streams - 1] < problem.mode_snr[0] / 300)


def _coarse(search: Search) -> list[Candidate]:
    """With few phases, spare chains can make up for the rounding, so sizes are compared after it.

    Steering vectors lose little to rounding, so those of `omp` compete too.
    """
    problem = search.problem

    def rounded(family: Family, size: Size, _best: Candidate | None) -> Candidate:
        return search.finish(search.settle(start(problem, family, size)), tries=0)

    def pursued(family: Family, most_streams: int, size: Size, _best: Candidate | None) -> Candidate:
        streams = min(size.streams, most_streams) if problem.gaussian else size.streams
        system = replace(problem.system, tx_chains=size.tx, rx_chains=size.rx, streams=streams, modulation="gaussian")
        design = omp(problem.h, replace(system, snr_db=-10 * math.log10(problem.noise)))
        return search.converge_on_grids(live_part(problem, family, design, list(range(streams))))

    finalists = []
    for family in search.families:
        likely = likely_size(problem, family)
        walks: list[tuple[Size, Builder]] = [(likely, partial(rounded, family))]
        if not family.aligned and problem.tx.overlaps and problem.rx.overlaps:
            largest = Size(problem.tx.chains, problem.rx.chains, likely.streams)
            walks += [(size, partial(pursued, family, likely.streams)) for size in (likely, largest)]
        finalists.append(best_of(_walk(problem, build(size, None), build, size)[0] for size, build in walks))
    return finalists


def warmed(search: Search, previous: Design) -> list[Candidate]:
    """The last design, refined. Nothing if it has gone stale: a fresh start of the likely size beats it."""
    problem, system, families = search.problem, search.problem.system, search.families
    links = [(link.tx_architecture, link.rx_architecture) for link in (previous, system)]
    shapes = (previous.f_rf.shape[1], previous.w_rf.shape[1], previous.f_bb.shape[-1], previous.channel_shape)
    if links[0] != links[1] or shapes != (system.tx_chains, system.rx_chains, system.streams, problem.h.shape):
        return []
    streams = [stream for stream in problem.streams if previous.used_streams[stream]]
    tx, rx = previous.f_bb[:, streams].any(axis=1).sum(), previous.w_bb.any(axis=1).sum()
    family = Family(bool(previous.info.get("aligned")) and tx == rx == len(streams), previous.matched_dacs)
    family = family if family in families else family._replace(aligned=False)
    if not 0 < len(streams) <= min(tx, rx) or family not in families:
        return []
    warm = search.settle(live_part(problem, family, previous, streams))
    rival = search.settle(start(problem, families[0], likely_size(problem, families[0])))
    return [search.finish(warm, tries=2)] if warm.score >= max(below(rival, 0.002), INFEASIBLE) else []


def restarted(search: Search, finalists: list[Candidate], restarts: int, seed: int) -> list[Candidate]:
    """Each finalist, or the best that beats it among searches of its family from random starts."""
    problem, rng, finalists = search.problem, np.random.default_rng(seed), list(finalists)
    for n in range(restarts):
        holder = finalists[n % len(finalists)]
        size = holder.size
        if n >= 4 and n % 4 >= 2:  # The first ones vary the finalists' own sizes; later ones take any size.
            tx, rx = (int(rng.integers(end.chains)) + 1 for end in (problem.tx, problem.rx))
            streams = min(tx, rx, len(problem.orders))
            streams = streams if problem.gaussian else int(rng.integers(streams)) + 1
            size = Size(streams, streams, streams) if holder.family.aligned else Size(tx, rx, streams)
        rival = search.finish(search.settle(start(problem, holder.family, size, rng=rng)), tries=8)
        finalists[n % len(finalists)] = best_of([holder, rival])
    return finalists
