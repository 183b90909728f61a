"""The search behind `ee`: candidates of each size under each rate model, refined by `_climb`."""

import math
from collections.abc import Iterable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from beambits.core.arrays import Matrix
from beambits.core.phases import snap
from beambits.solver.design import System
from beambits.solver.ee import climb
from beambits.solver.ee.aligned import curves_for
from beambits.solver.rates.distortion import table_for
from beambits.solver.water_filling import phases_of

Goal = tuple[int, float, float]
"""The objective, the least rate and the most watts."""

_NULLING_ROUNDS = 16
_ROUGH, _FINE = (80, 7e-5), (400, 1e-5)
"""Iterations and relative tolerance of L-BFGS, for ranking candidates and for finishing the best."""


class Candidate(NamedTuple):
    """A design of the live chains only. `places` indexes each end's allowed bits, DACs first."""

    aligned: bool
    beams: Any
    mixer: Matrix
    places: Any
    score: float = -math.inf
    rate: float = 0.0

    @property
    def chains(self) -> tuple[int, int]:
        return len(self.mixer), len(self.places) - len(self.mixer)


def best_of(candidates: Iterable[Candidate]) -> Candidate:
    return max(candidates, key=lambda candidate: candidate.score)


class Search:
    """One channel's problem. A chain outside a candidate idles at its end's lowest allowed bits."""

    def __init__(self, h: Matrix, system: System, allowed: tuple[list[int], list[int]], goal: Goal) -> None:
        left, values, right = np.linalg.svd(h, full_matrices=False)
        # With the strongest gain as the unit, any channel scale behaves alike. Beyond ± 100 dB only
        # rounding would change.
        unit = values[0] or 1.0
        noise = min(max(system.noise / unit / unit, 1e-10), 1e10) if values[0] else 1e10
        self.world = (h / unit, noise, table_for(allowed[0] + allowed[1]), curves_for(*allowed))
        self.vectors, self.gains = (right.conj(), left.T), (values / unit) ** 2 / noise
        self.system, self.goal = system, goal
        self.limits = (system.tx_chains, system.rx_chains)
        self.idle = (allowed[0][0], allowed[1][0])
        prices = (system.power.dac, system.power.adc)
        idling = [price * 2**bits * bool(bits) for price, bits in zip(prices, self.idle, strict=True)]
        live = [np.array([b for b in bits if b]) for bits in allowed]
        self.menus = tuple((b, price * 2.0**b - idle) for b, price, idle in zip(live, prices, idling, strict=True))
        self.overhead = system.power.overhead(h.shape, *self.limits) + float(np.dot(idling, self.limits))
        self.constrained = goal[1] > 0 or goal[2] < math.inf

    def split(self, candidate: Candidate) -> tuple[Matrix, Matrix]:
        """F_RFᵀ and W_RFᵀ."""
        rx, tx = self.world[0].shape
        cut = tx * len(candidate.mixer)
        return candidate.beams[:cut].reshape(-1, tx), candidate.beams[cut:].reshape(-1, rx)

    def bits(self, candidate: Candidate) -> tuple[Any, Any]:
        cut = len(candidate.mixer)
        return self.menus[0][0][candidate.places[:cut]], self.menus[1][0][candidate.places[cut:]]

    def watts(self, candidate: Candidate) -> float:
        cut = len(candidate.mixer)
        tx, rx = self.menus[0][1][candidate.places[:cut]], self.menus[1][1][candidate.places[cut:]]
        return float(self.overhead + tx.sum() + rx.sum())

    def likely_streams(self) -> int:
        """The best stream count if the eigenmodes were ideal, with one resolution for all."""
        rho = self.world[2][:, 0]
        options = [
            ((1 - rho[b]) * (1 - rho[self.menus[1][0][place]]), cost + self.menus[1][1][place])
            for b, cost, place in zip(*self.menus[0], self._nearest(1, self.menus[0][0]), strict=True)
        ]
        kept, costs = np.array(options).T

        def value(streams: int) -> float:
            sinr = self.gains[:streams, None] / streams
            rates = -np.log2(1 - kept * sinr / (1 + sinr)).sum(axis=0)
            return max(map(climb.score, [self.goal] * len(rates), rates, self.overhead + streams * costs))

        return max(range(1, self.system.streams + 1), key=value)

    def _nearest(self, end: int, bits: Any) -> Any:
        return abs(self.menus[end][0] - np.asarray(bits)[:, None]).argmin(axis=1)

    def candidate(self, aligned: bool, f: Matrix, w: Matrix, mixer: Matrix, dac: Any, adc: Any) -> Candidate:
        """From transposed phase matrices, and bits that need not be allowed."""
        if aligned:
            f = f * phases_of(np.einsum("in,in->i", w.conj() @ self.world[0], f)).conj()[:, None]
            mixer = np.diag(np.linalg.norm(mixer, axis=1) + 0j)
        mixer = np.ascontiguousarray(mixer * (math.sqrt(len(mixer)) / np.linalg.norm(mixer)), complex)
        places = np.concatenate([self._nearest(0, dac), self._nearest(1, adc)])
        return Candidate(aligned, np.concatenate([f.ravel(), w.ravel()]), mixer, places)

    def start(self, aligned: bool, tx: int, rx: int, rng: np.random.Generator | None = None) -> Candidate:
        """The phases of the singular vectors, or of random mixtures of them.

        A chain beyond the streams starts on what the others leave of one stream's vector.
        """
        streams = min(tx, rx, self.system.streams)
        ends = []
        for chains, vectors in zip((tx, rx), self.vectors, strict=True):
            wanted = vectors[:streams]
            if rng:
                shape = (streams, 2 * len(vectors))
                wanted = wanted + 0.4 * rng.standard_normal(shape).view(complex) @ vectors
            beams = phases_of(wanted)
            for chain in range(streams, chains):
                vector = wanted[chain % streams]
                rest = vector - np.linalg.lstsq(beams.T, vector)[0] @ beams
                # The slant keeps the new beam apart from the others where nothing is left to add.
                slant = 1e-6 * np.exp(1j * math.tau * chain * np.arange(len(rest)) / len(rest))
                beams = np.vstack([beams, phases_of(rest + slant)])
            ends.append(beams)
        mixer = np.eye(tx, streams, dtype=complex)
        if aligned and tx > 1:
            ends[0] = self._null_leaks(*ends)
        if tx > streams:
            mixer = np.linalg.lstsq(ends[0].T, self.vectors[0][:streams].T)[0] + 1e-3 * mixer
        return self.candidate(aligned, ends[0], ends[1], mixer, [4] * tx, [4] * rx)

    def realign(self, candidate: Candidate) -> Candidate:
        """An aligned start from a free design with as many DACs as ADCs."""
        f, w = self.split(candidate)
        return self.candidate(True, self._null_leaks(f, w), w, candidate.mixer, *self.bits(candidate))

    def _null_leaks(self, f: Matrix, w: Matrix) -> Matrix:
        """Turn each transmit beam away from the other chains' ADCs, as far as the noise makes that worthwhile."""
        heard = w.conj() @ self.world[0]
        loading = self.world[1] * w.shape[1] * len(w) * np.eye(len(w))
        undo = np.linalg.solve(heard @ heard.conj().T + loading, heard).conj()
        others = 1 - np.eye(len(f))
        for _ in range(_NULLING_ROUNDS):
            f = f - 1.8 * ((f @ heard.T) * others) @ undo
            f = f / np.maximum(abs(f), 1e-300)
        return phases_of(f)

    def ascend(self, candidate: Candidate, effort: tuple[int, float], free: Any = None) -> Candidate:
        """The best phases and baseband near the candidate's, for its bits."""
        free = self._free(candidate) if free is None else free
        start = (candidate.beams, candidate.mixer)
        rate, beams, mixer = climb.ascend(self.world, candidate.aligned, start, free, *self.bits(candidate), *effort)
        score = climb.score(self.goal, rate, self.watts(candidate))
        return Candidate(candidate.aligned, beams, mixer, candidate.places, score, rate)

    def _free(self, candidate: Candidate) -> Any:
        return _step_scales(*self.world[0].shape, *candidate.chains)

    def _step_bits(self, candidate: Candidate) -> tuple[Candidate, Any, Any]:
        places, moves = candidate.places.copy(), _moves(*candidate.chains, self.constrained)
        start = (candidate.beams, candidate.mixer)
        score, rate, scores = climb.step_bits(
            self.world, candidate.aligned, start, places, self.menus, self.overhead, self.goal, moves
        )
        return Candidate(candidate.aligned, *start, places, score, rate), moves, scores

    def settle(self, candidate: Candidate, effort: tuple[int, float] = _ROUGH, free: Any = None) -> Candidate:
        """Alternate beams and bits until the bits stay."""
        for _ in range(6):
            moved = self.ascend(candidate, effort, free)
            candidate = self._step_bits(moved)[0]
            if np.array_equal(candidate.places, moved.places):
                break
        return candidate

    def hold(self, candidate: Candidate) -> Candidate:
        """Converge without moving the phases that are on a shifter's grid."""
        free, cut = self._free(candidate).copy(), self.split(candidate)[0].size
        free[:cut] *= self.system.tx_phase_bits is None
        free[cut:] *= self.system.rx_phase_bits is None
        return self.settle(candidate, _FINE, free)

    def finish(self, candidate: Candidate, tries: int) -> Candidate:
        """Converge, try the most promising bit moves with the beams free to follow, and round the phases."""
        best = self._prune(self.settle(candidate, _FINE))
        if self.constrained:
            best, tries = best_of([best, *map(self.settle, self._trade_offs(best))]), 3 * tries
        for _ in range(2 * len(best.places)):
            best, moves, scores = self._step_bits(best)
            order = [move for move in np.argsort(-scores)[:tries] if scores[move] > -math.inf]
            rivals = (self.ascend(best._replace(places=best.places + moves[move]), _ROUGH) for move in order)
            better = next((rival for rival in rivals if rival.score > best.score), None)
            if better is None:
                break
            best = self.settle(better, _FINE)
        return self._prune(self._round_phases(best), held=True)

    def _trade_offs(self, candidate: Candidate) -> Iterable[Candidate]:
        """Allocations that buy rate at the best price, from thrifty to lavish.

        Steps along a constraint get stuck easily. The best efficiency under other fixed costs does not.
        """
        start, moves, seen = (candidate.beams, candidate.mixer), _moves(*candidate.chains, False), set()
        places, spent = candidate.places.copy(), self.watts(candidate) - self.overhead
        for overhead in (spent + 1e-9) * 2.0 ** np.arange(-1, 6):
            goal = (climb.EFFICIENCY, 0.0, math.inf)
            climb.step_bits(self.world, candidate.aligned, start, places, self.menus, overhead, goal, moves)
            if tuple(places) not in seen:
                seen.add(tuple(places))
                yield candidate._replace(places=places.copy())

    def _prune(self, candidate: Candidate, held: bool = False) -> Candidate:
        """Switch off the weakest DAC and its ADC for as long as that pays. `held` keeps rounded phases."""
        while min(candidate.chains) > 1 and candidate.chains[0] == candidate.chains[1]:
            f, w = self.split(candidate)
            worth = np.linalg.norm(candidate.mixer, axis=1) * np.linalg.norm(w.conj() @ self.world[0] @ f.T, axis=0)
            if worth.min() > 0.2 * worth.max():
                break
            keep = np.arange(len(worth)) != np.argmin(worth)
            mixer = candidate.mixer[keep]
            mixer = mixer[:, np.sort(np.argsort(-np.linalg.norm(mixer, axis=0))[: len(mixer)])]
            dac, adc = self.bits(candidate)
            smaller = self.candidate(False, f[keep], w[keep], mixer, dac[keep], adc[keep])
            smaller = smaller._replace(aligned=candidate.aligned)
            smaller = self.hold(smaller) if held else self.settle(smaller, _FINE)
            if smaller.score <= candidate.score:
                break
            candidate = smaller
        return candidate

    def _round_phases(self, candidate: Candidate) -> Candidate:
        """Fix the phases nearest to the shifters' grid first, and let the others make up for it."""
        grids = (self.system.tx_phase_bits, self.system.rx_phase_bits)
        if grids == (None, None):
            return candidate
        free, cut = self._free(candidate).copy(), self.split(candidate)[0].size
        for bits, part in zip(grids[::-1], (slice(cut, None), slice(cut)), strict=True):
            while bits and (loose := np.flatnonzero(free[part])).size:
                beams = candidate.beams.copy()
                snapped = snap(beams[part][loose], bits)
                nearest = np.argsort(abs(snapped - beams[part][loose]))[: len(loose) // 3 + 1]
                beams[part][loose[nearest]], free[part][loose[nearest]] = snapped[nearest], 0.0
                candidate = self.ascend(candidate._replace(beams=beams), _ROUGH, free)
        return self.hold(candidate)


@lru_cache(maxsize=256)
def _step_scales(rx_antennas: int, tx_antennas: int, tx: int, rx: int) -> Any:
    """One phase matters less in a larger array, so it takes larger steps."""
    return np.repeat(np.sqrt([tx_antennas, rx_antennas]), [tx * tx_antennas, rx * rx_antennas])


@lru_cache(maxsize=256)
def _moves(tx: int, rx: int, trades: bool) -> Any:
    """One step up or down for all chains, a DAC with its ADC, or one converter; `trades` pairs them."""
    single = np.eye(tx + rx, dtype=np.int64)
    paired = np.array([single[i] + single[tx + i] for i in range(min(tx, rx))])
    ups = [np.ones((1, tx + rx), np.int64), paired, single]
    if trades:
        for group in (paired, single):
            first, second = np.triu_indices(len(group), 1)
            ups.append(group[first] - group[second])
    return np.concatenate([sign * up for up in ups for sign in (1, -1)])
