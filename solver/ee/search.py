"""The refinement of one candidate: its phases, its baseband and its bits."""

import math
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from beambits.core.arrays import Integers, Reals
from beambits.core.phases import snap
from beambits.solver.ee import climb
from beambits.solver.ee.curves import Shape, fixed_order, stream_curves
from beambits.solver.ee.goal import Goal
from beambits.solver.ee.problem import Candidate, Family, Problem, Size
from beambits.solver.ee.records import ALIGNED, JOINT, PER_STREAM, Beamformers, Curves, Effort, Model
from beambits.solver.ee.starts import shaped
from beambits.solver.ee.tables import NO_CURVES, aligned_gaussian_curves

QUICK, FINE = Effort(80, 5e-4, rounds=2, patience=5.0), Effort(400, 2e-5)
"""For ranking candidates and for finishing the best, in a quick search."""
ROUGH, FINEST = Effort(80, 1.3e-4, patience=30.0, depth=28), Effort(400, 1e-5, depth=28)
"""The same in any other search. Each null is a stiff direction, which L-BFGS needs memory to learn."""
BITS_ONLY = Effort(0, 0.0, rounds=1)


def best_of(candidates: Iterable[Candidate]) -> Candidate:
    return max(candidates, key=lambda candidate: candidate.score)


def racing(effort: Effort, rival: float) -> Effort:
    """The same effort, given up once it is unlikely to reach the score `rival`."""
    return effort._replace(rival=rival)


class Search:
    """The local search for one problem.

    `scales`, where a method takes them, replace those of `step_scales` in order to hold some phases.
    """

    def __init__(self, problem: Problem, families: list[Family]) -> None:
        self.problem, self.families = problem, families
        self.quick = problem.plain and not families[0].aligned
        """A few steps show where a climb leads. That fails for alignment, whose nulls converge slowly."""
        self.ranking, self.finishing = (QUICK, FINE) if self.quick else (ROUGH, FINEST)
        self._models: dict[tuple[Family, tuple[int, ...]], Model] = {}

    def model(self, candidate: Candidate) -> Model:
        """The rate model of the candidate's family and constellations."""
        problem, family = self.problem, candidate.family
        key = (family, () if problem.gaussian else candidate.orders)
        if key not in self._models:
            tx, rx, curves = problem.tx, problem.rx, NO_CURVES
            if not problem.gaussian:
                curves = self.curves(family, self.shapes(candidate))
            elif family.aligned:
                curves = aligned_gaussian_curves(tx.resolutions, rx.resolutions, len(problem.orders))
            exact = np.zeros_like(tx.converters.distortion) if family.matched else None
            self._models[key] = Model(
                kind=ALIGNED if family.aligned else JOINT if problem.gaussian else PER_STREAM,
                h=problem.h,
                noise=problem.noise,
                sampling=float(problem.system.sampling),
                tx_overlaps=tx.overlaps and not family.aligned,
                rx_overlaps=rx.overlaps and not family.aligned,
                fixed_watts=problem.fixed_watts,
                dacs=tx.converters if exact is None else tx.converters._replace(distortion=exact),
                adcs=rx.converters,
                curves=curves,
            )
        return self._models[key]

    def shapes(self, candidate: Candidate) -> list[tuple[Shape, int]]:
        """The kind of curve and the order by which each live stream is rated."""
        return [(fixed_order, order) for order in candidate.orders]

    def curves(self, family: Family, shapes: list[tuple[Shape, int]]) -> Curves:
        problem = self.problem
        return stream_curves(shapes, family, problem.tx.resolutions, problem.rx.resolutions, problem.system.target_ber)

    def step_scales(self, candidate: Candidate) -> Reals:
        """The `scales` of `climb` that leave every phase shifter free."""
        tx, rx = self.problem.tx, self.problem.rx
        return _step_scales(
            candidate.size,
            candidate.family.matched,
            (tx.end.antennas, 0 if tx.digital else tx.group),
            (rx.end.antennas, 0 if rx.digital else rx.group),
        )

    def moves(self, candidate: Candidate) -> Integers:
        return bit_moves(candidate.size, candidate.family.matched, self.problem.goal.constrained)

    def climb(
        self, candidate: Candidate, model: Model, goal: Goal, effort: Effort, moves: Integers, scales: Reals | None
    ) -> Candidate:
        """One call of the kernel."""
        scales = self.step_scales(candidate) if scales is None else scales
        found = climb.refine(model, goal, candidate.beamformers, scales, candidate.choices, moves, effort)
        return Candidate(family=candidate.family, orders=candidate.orders, **found._asdict())

    def settle(
        self, candidate: Candidate, effort: Effort = ROUGH, scales: Reals | None = None, hold_bits: bool = False
    ) -> Candidate:
        """Alternate between the beamformers and the bits until the bits stay."""
        moves = self.moves(candidate)[: 0 if hold_bits else None]
        return self.climb(candidate, self.model(candidate), self.problem.goal, effort, moves, scales)

    def converge(self, candidate: Candidate, scales: Reals | None = None) -> Candidate:
        """Settle finely."""
        return self.settle(candidate, self.finishing, scales)

    def converge_on_grids(self, candidate: Candidate) -> Candidate:
        """Converge without moving the phases of shifters that have a finite resolution."""
        scales = self.step_scales(candidate).copy()
        for phase_bits, part in self._phase_parts(candidate):
            scales[part] *= phase_bits is None
        return self.converge(candidate, scales)

    def finish(self, candidate: Candidate, tries: int) -> Candidate:
        """Converge, try the most promising bit moves with the beamformers free to follow, and round the phases."""
        best, pruned = self.converge(candidate), None
        if self.problem.goal.constrained:  # A weak stream may be the cheap way to a floor, so it is pruned last.
            best, tries = best_of([best, *map(self.settle, self._trade_offs(best))]), 3 * tries
        else:
            best = pruned = self._prune(best)
        for _ in range(2 * len(best.choices)):
            better = self._better_bits(best, tries)
            if better is None:
                break
            best = self.settle(better, self.finishing)
        best = self._without_silent_streams(best)
        if self.problem.tx.phase_bits or self.problem.rx.phase_bits:
            return self._prune(self._round_phases(best), on_grids=True)
        return best if best is pruned else self._prune(best)

    def _better_bits(self, best: Candidate, tries: int) -> Candidate | None:
        moves, effort = self.moves(best), racing(self.ranking, best.score)
        for move in np.argsort(-best.move_scores)[:tries]:
            if best.move_scores[move] > -math.inf:
                rival = self.settle(best._replace(choices=best.choices + moves[move]), effort, hold_bits=True)
                if rival.score > best.score:
                    return rival
        return None

    def _trade_offs(self, candidate: Candidate) -> Iterable[Candidate]:
        """Allocations that buy rate at the best price, from lavish to thrifty.

        Steps along a constraint get stuck easily. The best efficiency under other fixed costs does not.
        """
        moves, seen = bit_moves(candidate.size, candidate.family.matched, False), set()
        spent = self.problem.watts(candidate) - self.problem.fixed_watts + 1e-9
        for fixed_watts in sorted([self.problem.fixed_watts, *(spent * 2.0**n for n in range(-1, 6))], reverse=True):
            model = self.model(candidate)._replace(fixed_watts=fixed_watts)
            candidate = self.climb(candidate, model, Goal(), ROUGH, moves, None)
            if tuple(candidate.choices) not in seen:
                seen.add(tuple(candidate.choices))
                yield candidate

    def _prune(self, candidate: Candidate, on_grids: bool = False) -> Candidate:
        """Switch off the weakest DAC and its ADC for as long as that pays."""
        while 1 < candidate.size.tx == candidate.size.rx:
            tx, rx, baseband = candidate.beamformers
            link = rx.conj() @ self.problem.h @ tx.T
            worth = (abs(baseband) ** 2).sum(axis=1) * (abs(link) ** 2).sum(axis=0)
            if worth.min() > 0.04 * worth.max():
                break
            keep = np.arange(len(worth)) != worth.argmin()
            strongest = np.sort(np.argsort(-np.linalg.norm(baseband[keep], axis=0))[: len(worth) - 1])
            rest = Beamformers(tx[keep], rx[keep], baseband[keep][:, strongest])
            # An aligned design stays aligned, so its phases must not be turned off their grid.
            form = Family(False, candidate.family.aligned or candidate.family.matched)
            smaller = shaped(self.problem, form, rest, candidate.choices[np.tile(keep, 2)])
            smaller = smaller._replace(family=candidate.family)
            smaller = self.converge_on_grids(smaller) if on_grids else self.converge(smaller)
            if smaller.score <= candidate.score:
                break
            candidate = smaller
        return candidate

    def _without_silent_streams(self, candidate: Candidate) -> Candidate:
        """Where spare chains pay for their array gain alone, Gaussian streams may end up with no power."""
        problem = self.problem
        if not problem.gaussian or candidate.family.aligned:
            return candidate
        directions, amplitudes, _ = np.linalg.svd(candidate.beamformers.baseband, full_matrices=False)
        # A quick climb stops before such a stream has faded away.
        audible = amplitudes > (0.15 if self.quick else 0.02) * amplitudes[0]
        if audible.all():
            return candidate
        rest = candidate.beamformers._replace(baseband=(directions * amplitudes)[:, audible])
        fewer = self.converge(shaped(problem, candidate.family, rest, candidate.choices))
        return fewer if fewer.score > candidate.score - 1e-3 * abs(candidate.score) else candidate

    def _phase_parts(self, candidate: Candidate) -> list[tuple[int | None, slice]]:
        """Each end's phase resolution and its part of the scales, the receiver first."""
        tx, rx = candidate.beamformers.tx.size, candidate.beamformers.rx.size
        return [(self.problem.rx.phase_bits, slice(tx, tx + rx)), (self.problem.tx.phase_bits, slice(tx))]

    def _round_phases(self, candidate: Candidate) -> Candidate:
        """Fix the third of the phases nearest to the shifters' grid, let the others make up for it, and repeat."""
        scales = self.step_scales(candidate).copy()
        for phase_bits, part in self._phase_parts(candidate):
            while phase_bits:
                tx, rx, baseband = candidate.beamformers
                weights = np.concatenate([tx.ravel(), rx.ravel()])
                loose = part.indices(len(weights))[0] + np.flatnonzero(scales[part] * weights[part])
                if not loose.size:
                    break
                snapped = snap(weights[loose], phase_bits)
                nearest = np.argsort(abs(snapped - weights[loose]))[: len(loose) // 3 + 1]
                weights[loose[nearest]], scales[loose[nearest]] = snapped[nearest], 0.0
                rounded = Beamformers(
                    weights[: tx.size].reshape(tx.shape), weights[tx.size :].reshape(rx.shape), baseband
                )
                candidate = self.settle(candidate._replace(beamformers=rounded), ROUGH, scales, hold_bits=True)
        return self.converge_on_grids(candidate)


@lru_cache(maxsize=256)
def _step_scales(size: Size, matched: bool, tx: tuple[int, int], rx: tuple[int, int]) -> Reals:
    """`tx` and `rx` are an end's antennas and the shifters of one chain.

    One phase matters less in a larger beam, so it takes larger steps. Ahead of a matched DAC, only the
    amplitude of its own stream may move.
    """
    phases = np.repeat(np.sqrt([tx[1], rx[1]]), [size.tx * tx[0], size.rx * rx[0]])
    baseband = np.full((size.tx, size.streams, 2), float(not matched))
    baseband[range(size.tx), np.arange(size.tx) % size.streams, 0] = 1.0
    return np.concatenate([phases, baseband.ravel()])


@lru_cache(maxsize=256)
def bit_moves(size: Size, matched: bool, trades: bool) -> Integers:
    """The changes of choices that the search tries, (moves, Lt + Lr).

    Each is one step up or down: for all converters, for a DAC with its ADC, for one alone, and unless the ends are
    small and alike, for a whole end.
    Matched DACs that carry the same stream move as one. `trades` adds a step up here with one down there.
    """
    single = np.eye(size.tx + size.rx, dtype=np.int64)
    dacs, adcs = single[: size.tx], single[size.tx :]
    if matched:
        dacs = np.array([dacs[stream :: size.streams].sum(axis=0) for stream in range(size.streams)])
    pairs = min(len(dacs), len(adcs))
    paired, single = dacs[:pairs] + adcs[:pairs], np.concatenate([dacs, adcs])
    ups = [single.sum(axis=0, keepdims=True), paired, single]
    if size.tx != size.rx or matched or len(single) > 10:
        ups.insert(1, np.array([dacs.sum(axis=0), adcs.sum(axis=0)]))
    for group in (paired, single) if trades else ():
        first, second = np.triu_indices(len(group), 1)
        near = second - first <= 32 * 32 // len(group) // 2  # A large array trades only between chains of like worth.
        ups.append(group[first[near]] - group[second[near]])
    moves = np.concatenate([sign * up for up in ups for sign in (1, -1)])
    return moves[np.sort(np.unique(moves, axis=0, return_index=True)[1])]
