"""The refinement of one wideband candidate: its phases, its baseband and its bits."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from beambits.core.arrays import Integers, Matrix, Reals
from beambits.core.matrices import mean_outer
from beambits.core.phases import snap
from beambits.solver.ee.goal import Goal, score
from beambits.solver.ee.problem import Problem, Size
from beambits.solver.ee.search import bit_moves
from beambits.solver.rates.distortion import table_for, table_rows
from beambits.solver.wideband.band import Band, modes
from beambits.solver.wideband.climb import Beams, Effort, Prices, ascend, step_bits
from beambits.solver.wideband.objective import POINTS, Model
from beambits.solver.wideband.stacks import to_stack
from beambits.solver.wideband.starts import first_baseband, first_beams
from beambits.solver.wideband.streams import rate_curve

GLANCE, ROUGH, FINE = Effort(6, 1e-3), Effort(60, 4e-4), Effort(200, 5e-5)
"""For a first look at a size, for ranking candidates, and for finishing the best."""


class Candidate(NamedTuple):
    """A design of the live chains, for the carriers of one `Search`."""

    beams: Beams
    choices: Integers
    """Each DAC's place in its end's list of resolutions, then each ADC's."""
    score: float = -math.inf
    rate: float = 0.0
    move_scores: Reals = np.zeros(0)
    """The score that each change of bits would give with the beams held."""

    @property
    def size(self) -> Size:
        return Size(self.beams.tx.shape[1], self.beams.rx.shape[1], self.beams.baseband.shape[2])

    @property
    def dac(self) -> Integers:
        return self.choices[: self.size.tx]

    @property
    def adc(self) -> Integers:
        return self.choices[self.size.tx :]


def best_of(candidates: Iterable[Candidate]) -> Candidate:
    return max(candidates, key=lambda candidate: candidate.score)


class Search:
    """The local search on some carriers. `problem` gives the hardware, the streams and the goal.

    `goal` and `curves` replace the problem's own. `scales`, where a method takes them, are those of `climb.ascend`.
    """

    def __init__(
        self, problem: Problem, band: Band, goal: Goal | None = None, curves: list[Reals] | None = None
    ) -> None:
        self.problem, self.band = problem, band
        # Empty carriers act as guard carriers: they leave their power to the others, and take some distortion.
        goal = goal or problem.goal
        self.goal = goal._replace(min_rate=goal.min_rate / band.share)
        noise, sampling = band.noise * band.share, problem.system.sampling / band.share
        tx, rx, system = problem.tx, problem.rx, problem.system
        if curves is None:
            curves = [] if problem.gaussian else [rate_curve(order, system.target_ber) for order in problem.orders]
        table = table_for(tx.resolutions + rx.resolutions)
        self._model = Model(band.stack, noise, sampling, table, np.reshape(curves, (-1, POINTS, 2)))
        most = max(len(tx.resolutions), len(rx.resolutions))
        self._rows, self._watts = np.zeros((2, most), np.int64), np.full((2, most), math.inf)
        for side, end in enumerate((tx, rx)):
            self._rows[side, : len(end.resolutions)] = table_rows(end.resolutions)
            self._watts[side, : len(end.resolutions)] = end.converters.watts

    def start(self, size: Size, bits: tuple[float, float], rng: np.random.Generator | None = None) -> Candidate:
        """From the band's modes, or from random mixtures of them, with about these bits at the DACs and ADCs."""

        def stirred(columns: Matrix) -> Matrix:
            if not rng:
                return columns
            unit = columns[:, : 2 * max(size)] / np.linalg.norm(columns[:, : 2 * max(size)], axis=0)
            return unit + 0.3 * unit @ rng.standard_normal((unit.shape[1], 2 * unit.shape[1])).view(complex)

        problem = self.problem
        tx = first_beams(problem.tx, stirred(self.band.tx_modes), size.tx, size.streams)
        rx = first_beams(problem.rx, stirred(modes(mean_outer(self.band.h @ tx))), size.rx, size.streams)
        dac_bits, adc_bits = np.full(size.tx, bits[0]), np.full(size.rx, bits[1])
        if (
            problem.gaussian and problem.tx.overlaps and size.tx == size.streams
        ):  # A stream to each chain is near enough.
            baseband = np.zeros((2, size.tx, size.streams, len(self.band)))
            baseband[0] = np.eye(size.tx)[..., None]
            return self._candidate(Beams(tx, rx, baseband), dac_bits, adc_bits)
        return self.with_beams(tx, rx, size.streams, dac_bits, adc_bits)

    def with_beams(self, tx: Matrix, rx: Matrix, streams: int, dac_bits: Reals, adc_bits: Reals) -> Candidate:
        """A candidate from analog beams, and bits that need not be allowed."""
        baseband = to_stack(first_baseband(self.band.h, tx, rx, streams, self._model.noise))
        return self._candidate(Beams(tx, rx, baseband), dac_bits, adc_bits)

    def _candidate(self, beams: Beams, dac_bits: Reals, adc_bits: Reals) -> Candidate:
        choices = np.concatenate([self.problem.tx.nearest_choices(dac_bits), self.problem.rx.nearest_choices(adc_bits)])
        return Candidate(Beams(np.ascontiguousarray(beams.tx), np.ascontiguousarray(beams.rx), beams.baseband), choices)

    def adopt(self, candidate: Candidate) -> Candidate:
        """A candidate of a search on fewer carriers, with a baseband for these."""
        tx, rx, baseband = candidate.beams
        if baseband.shape[3] == len(self.band):
            return candidate
        return self.with_beams(tx, rx, candidate.size.streams, *self.bits(candidate))

    def bits(self, candidate: Candidate) -> tuple[Reals, Reals]:
        return self.problem.tx.bits(candidate.dac), self.problem.rx.bits(candidate.adc)

    def watts(self, candidate: Candidate) -> float:
        return float(
            self.problem.fixed_watts + self._watts[0, candidate.dac].sum() + self._watts[1, candidate.adc].sum()
        )

    def scales(self, candidate: Candidate, hold_grids: bool = False) -> Reals:
        """One phase matters less in a larger beam, so it takes larger steps. `hold_grids` holds coarse shifters."""
        ends = (self.problem.tx, self.problem.rx)
        steps = [0.0 if end.digital or (hold_grids and end.phase_bits) else math.sqrt(end.group) for end in ends]
        return np.concatenate(
            [step * (beams != 0).ravel() for step, beams in zip(steps, candidate.beams, strict=False)]
        )

    def ascend(self, candidate: Candidate, effort: Effort, scales: Reals | None = None) -> Candidate:
        """The best phases and baseband near the candidate's, for its bits."""
        scales = self.scales(candidate) if scales is None else scales
        dac, adc = self._rows[0, candidate.dac], self._rows[1, candidate.adc]
        rate, beams = ascend(self._model, candidate.beams, scales, dac, adc, effort)
        return Candidate(beams, candidate.choices, score(self.goal, rate, self.watts(candidate)), rate)

    def _step_bits(self, candidate: Candidate, goal: Goal, fixed_watts: float) -> Candidate:
        counts, choices = candidate.size[:2], candidate.choices.copy()
        prices = Prices(np.repeat(self._rows, counts, axis=0), np.repeat(self._watts, counts, axis=0), fixed_watts)
        moves = bit_moves(candidate.size, False, goal.constrained)
        return Candidate(
            candidate.beams, choices, *step_bits(self._model, candidate.beams, choices, prices, goal, moves)
        )

    def settle(self, candidate: Candidate, effort: Effort = ROUGH, scales: Reals | None = None) -> Candidate:
        """Alternate between the beams and the bits until the bits stay."""
        for _ in range(6):
            moved = self.ascend(candidate, effort, scales)
            candidate = self._step_bits(moved, self.goal, self.problem.fixed_watts)
            if np.array_equal(candidate.choices, moved.choices):
                break
        return candidate

    def try_bits(self, best: Candidate, tries: int) -> Candidate:
        """Try the most promising changes of a settled candidate's bits, with the beams free to follow."""
        if self.goal.constrained:
            best, tries = best_of([best, *map(self.settle, self.trade_offs(best))]), 3 * tries
        moves = bit_moves(best.size, False, self.goal.constrained)
        for _ in range(len(best.choices)):
            # Moving the beams makes up for little, unless it brings the design back within a constraint.
            least = -math.inf if self.goal.constrained else 0.99 * best.score
            promising = [move for move in np.argsort(-best.move_scores)[:tries] if best.move_scores[move] > least]
            rivals = (self.ascend(best._replace(choices=best.choices + moves[move]), ROUGH) for move in promising)
            better = next((rival for rival in rivals if rival.score > best.score + 1e-3 * abs(best.score)), None)
            if better is None:
                break
            best = self.settle(better)
        return best

    def trade_offs(self, candidate: Candidate) -> Iterator[Candidate]:
        """The most efficient bits under other fixed costs, from thrifty to lavish. Steps along a limit miss them."""
        spent, seen = self.watts(candidate) - self.problem.fixed_watts + 1e-9, set()
        for fixed_watts in spent * 2.0 ** np.arange(-1, 6):
            candidate = self._step_bits(candidate, Goal(), float(fixed_watts))
            if (key := candidate.choices.tobytes()) not in seen:
                seen.add(key)
                yield candidate

    def on_grids(self, candidate: Candidate) -> Candidate:
        """Fix the phases nearest to the shifters' grids, two fifths at a time, while the others make up for it."""
        problem, scales, cut = self.problem, self.scales(candidate), candidate.beams.tx.size
        for name, phase_bits, part in (
            ("rx", problem.rx.phase_bits, scales[cut:]),
            ("tx", problem.tx.phase_bits, scales[:cut]),
        ):
            while phase_bits and (loose := np.flatnonzero(part)).size:
                weights = getattr(candidate.beams, name).copy()
                rounded = snap(weights.flat[loose], phase_bits)
                nearest = np.argsort(abs(rounded - weights.flat[loose]))[: 2 * len(loose) // 5 + 1]
                weights.flat[loose[nearest]], part[loose[nearest]] = rounded[nearest], 0.0
                candidate = self.ascend(
                    candidate._replace(beams=candidate.beams._replace(**{name: weights})), ROUGH, scales
                )
        return self.settle(candidate, FINE, scales)
