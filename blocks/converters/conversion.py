"""Quantizer kernels. Each takes one `Table` row per chain and counts the samples it clips."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from beambits.core.arrays import Planes
from beambits.core.compiled.jit import helper, kernel
from beambits.core.compiled.planes import inside, load, store
from beambits.core.compiled.simd import LANES, cast, floor, maximum, minimum, total, where
from beambits.core.quantizers import Kind, optimal_quantizer


class Table(NamedTuple):
    """Each chain's quantizer for an input of unit deviation per rail. A chain that is off has no levels."""

    counts: NDArray[np.int64]
    steps: NDArray[np.float64]
    mse: NDArray[np.float64]
    limits: NDArray[np.float64]
    """(chains, 2): inputs below the first or above the second are clipped."""
    levels: NDArray[np.float64]
    firsts: NDArray[np.int64]
    """Where each chain's levels begin in `levels`."""


@lru_cache(maxsize=1024)
def table(bits: tuple[int, ...], kind: Kind) -> Table:
    rows = {0: (0.0, 1.0, 0.0, 0.0, 0)}
    pool = [np.zeros(0)]
    for b in set(bits) - {0}:
        quantizer = optimal_quantizer(b, kind)
        levels, edges = quantizer.levels, quantizer.edges
        low, high = 2 * levels[0] - edges[0], 2 * levels[-1] - edges[-1]
        rows[b] = (quantizer.step, quantizer.mse, low, high, sum(map(len, pool)))
        pool.append(levels)
    columns = np.array([rows[b] for b in bits])
    return Table(
        np.array([2**b if b else 0 for b in bits]),
        columns[:, 0].copy(),
        columns[:, 1].copy(),
        columns[:, 2:4].copy(),
        np.concatenate(pool),
        columns[:, 4].astype(np.int64),
    )


@kernel
def quantize_uniform(
    counts: Any, steps: Any, scales: Any, offset: float, x: Planes, out: Planes, count: int, clipped: Any
) -> None:
    """Levels are (code + offset) · step · scale, for two's complement codes."""
    for chain in range(len(counts)):
        step, half = np.float32(steps[chain] * scales[chain]), counts[chain] // 2
        # With no step, a huge factor still tells silence, which is not clipped, from a signal, which is.
        inverse = np.float32(1 / step if step > 1e-30 else 1e30)
        over = cast(0, np.int32)
        for t in range(0, count, LANES):
            i, q = load(x, chain, t)
            i, q = floor(i * inverse + (0.5 - offset)), floor(q * inverse + (0.5 - offset))
            kept_i, kept_q = minimum(maximum(i, -half), half - 1), minimum(maximum(q, -half), half - 1)
            over = where(((i != kept_i) | (q != kept_q)) & inside(t, count), over + 1, over)
            # Adding zero turns the −0 of a chain that is off into 0.
            store(out, chain, t, (kept_i + offset) * step + 0.0, (kept_q + offset) * step + 0.0)
        if half:
            clipped[chain] += total(over)


@helper
def _cell(levels: Any, first: int, size: int, value: float) -> int:
    """The index of the level nearest to `value`, the upper one on a tie."""
    low, span = 0, size // 2
    while span:
        if value >= (levels[first + low + span - 1] + levels[first + low + span]) / 2:
            low += span
        span //= 2
    return low


@kernel
def quantize_any(
    chains: Any, scales: Any, agc: Any, x: Planes, out: Planes, codes: Planes, count: int, clipped: Any
) -> None:
    """Any levels, sample by sample. `codes` is filled unless it has no channels.

    `agc` is a rate and a headroom. At a rate above zero `scales` is state: after each sample, its square
    moves towards headroom · |sample|². Exact silence leaves it alone, and from zero it jumps there.
    """
    rate, headroom = agc
    counts, _, _, limits, levels, firsts = chains
    for chain in range(len(counts)):
        size, first, scale = counts[chain], firsts[chain], scales[chain]
        for t in range(count):
            over = False
            for rail in range(2):
                value = x[rail, chain, t]
                cell, level = size // 2, 0.0
                if size and scale > 0:
                    cell = _cell(levels, first, size, value / scale)
                    level = levels[first + cell] * scale
                out[rail, chain, t] = level
                if codes.shape[1]:
                    codes[rail, chain, t] = cell - size // 2
                over |= not limits[chain, 0] * scale <= value <= limits[chain, 1] * scale
            if size:
                clipped[chain] += over
            wanted = (np.float64(x[0, chain, t]) ** 2 + np.float64(x[1, chain, t]) ** 2) * headroom
            if size and rate > 0 and wanted > 0:
                scale = math.sqrt(scale**2 + rate * (wanted - scale**2) if scale > 0 else wanted)
        scales[chain] = scale
