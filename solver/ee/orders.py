"""The choice of each stream's constellation under `modulation: auto`.

A stream is worth the highest order that meets the target BER, which is a staircase in its SINR. A staircase has
no gradient, so sizes are ranked under a smooth envelope of it. The best then get an order for each stream, climb
a ramp towards that order's threshold, and are scored on the staircase itself.
"""

import itertools
import math

from beambits.core.arrays import Reals
from beambits.solver.ee.curves import (
    Path,
    Shape,
    envelope,
    fixed_order,
    orders_on,
    path_of,
    ramp,
    staircase,
    threshold,
)
from beambits.solver.ee.problem import AUTO, Candidate
from beambits.solver.ee.records import Effort
from beambits.solver.ee.search import BITS_ONLY, FINE, ROUGH, Search, best_of

_PASSES = 4


class OrderSearch(Search):
    """A `Search` whose candidates get their orders when they first converge."""

    def shapes(self, candidate: Candidate) -> list[tuple[Shape, int]]:
        return [
            (fixed_order, order) if asked != AUTO else (envelope, 0) if order == AUTO else (ramp, order)
            for asked, order in zip(self.problem.orders, candidate.orders, strict=False)
        ]

    def settle(
        self, candidate: Candidate, effort: Effort = ROUGH, scales: Reals | None = None, hold_bits: bool = False
    ) -> Candidate:
        if AUTO in candidate.orders:
            return super().settle(candidate, effort, scales, hold_bits)
        candidate = super().settle(candidate, effort._replace(rival=-math.inf), scales, hold_bits)
        asked = self.problem.orders[: len(candidate.orders)]
        shapes: list[tuple[Shape, int]] = [(staircase, 0) if order == AUTO else (fixed_order, order) for order in asked]
        model = self.model(candidate)._replace(curves=self.curves(candidate.family, shapes))
        moves = self.moves(candidate)[: 0 if hold_bits else None]
        return self._rounded(self.climb(candidate, model, self.problem.goal, BITS_ONLY, moves, scales), 0.0)

    def converge(self, candidate: Candidate, scales: Reals | None = None) -> Candidate:
        """Round each stream's SINR to an order, then step single orders up and down while the score rises."""
        if AUTO in candidate.orders:
            smooth = self.settle(candidate, ROUGH, scales)
            best = best_of(self.settle(self._rounded(smooth, reach), ROUGH, scales) for reach in (0.0, 0.7))
        else:
            best = self.settle(candidate, ROUGH, scales)
        for _ in range(_PASSES):
            before = best
            for stream, step in itertools.product(self._automatic(best), (1, -1)):
                if stepped := self._stepped(best, stream, step):
                    best = best_of([best, self.settle(stepped, ROUGH, scales)])
            if best is before:
                break
        return best_of([best, self.settle(best, FINE, scales)])

    def _automatic(self, candidate: Candidate) -> list[int]:
        return [stream for stream in range(len(candidate.orders)) if self.problem.orders[stream] == AUTO]

    def _path(self, candidate: Candidate, dac: int, adc: int) -> Path:
        return path_of(candidate.family, self.problem.tx.resolutions[dac], self.problem.rx.resolutions[adc])

    def _rounded(self, candidate: Candidate, reach: float) -> Candidate:
        """With the highest orders whose thresholds lie at most `reach` above the streams' ln SINR, or else BPSK."""
        orders, target_ber = list(candidate.orders), self.problem.system.target_ber
        for stream in self._automatic(candidate):
            path = self._path(candidate, candidate.dac[stream], candidate.adc[stream])
            level = math.log(candidate.sinr[stream] + 1e-300) + reach + 0.025  # A step is one grid cell wide.
            orders[stream] = max((o for o in orders_on(path) if threshold(path, o, target_ber) <= level), default=1)
        return candidate._replace(orders=tuple(orders))

    def _stepped(self, candidate: Candidate, stream: int, step: int) -> Candidate | None:
        """With one stream's next order up or down, and the fewest further bits that this needs. None if none does."""
        problem, (tx, _, streams) = self.problem, candidate.size
        finest = self._path(candidate, -1, -1)
        beyond = [order for order in orders_on(finest)[::step] if (order - candidate.orders[stream]) * step > 0]
        pairs = itertools.product(
            range(candidate.dac[stream], len(problem.tx.resolutions)),
            range(candidate.adc[stream], len(problem.rx.resolutions)),
        )
        for dac, adc in sorted(pairs, key=sum) if beyond else ():
            if threshold(self._path(candidate, dac, adc), beyond[0], problem.system.target_ber) < math.inf:
                orders, choices = list(candidate.orders), candidate.choices.copy()
                orders[stream], choices[tx + stream] = beyond[0], adc
                choices[stream : tx if candidate.family.matched else stream + 1 : streams] = dac
                return candidate._replace(orders=tuple(orders), choices=choices)
        return None
