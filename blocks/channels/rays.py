"""A channel as a sum of plane waves between two arrays."""

import math
from typing import NamedTuple

import numpy as np

from beambits.core.arrays import Complexes, Matrix, Reals
from beambits.core.geometry import ArrayGeometry

_CHUNK_ENTRIES = 1 << 18
_TOLERANCE = 1e-10


class Rays(NamedTuple):
    """Rays in clusters. The rays of a cluster share one delay."""

    gains: Complexes
    """(clusters, rays), from the first transmit element to the first receive element at the centre frequency."""
    delays: Reals
    """(clusters,), in seconds."""
    departures: Reals
    """(clusters, rays, 2): the unit vector from the array towards the ray, projected on a row and on a column."""
    arrivals: Reals
    """The same for the receive array."""


def ray_response(
    rays: Rays, tx: ArrayGeometry, rx: ArrayGeometry, offsets_hz: Reals, carrier_frequency: float | None
) -> Matrix:
    """H(f) = Σ gain · exp(−j2π f · delay) · a_rx(f) · a_tx(f)ᵀ, of shape (offsets, rx, tx).

    The element in row i and column k has a(f) = exp(j2π · spacing · (k·u + i·v) · (1 + f / carrier_frequency)) for a
    direction (u, v). The last factor is the beam squint, and is 1 without a carrier frequency.
    """
    offsets = np.asarray(offsets_hz, float)
    turns = np.exp(-2j * np.pi * np.outer(offsets, rays.delays))
    shape = (len(offsets), rx.elements, tx.elements)
    if carrier_frequency is None or not offsets.any():
        return (turns @ _cluster_matrices(rays, tx, rx, np.ones(1))).reshape(shape)
    stretches = 1 + offsets / carrier_frequency
    nodes = _chebyshev_nodes(stretches, _aperture(tx) + _aperture(rx))
    if len(nodes) < min(len(offsets), rays.gains.shape[1]):
        # The squint changes slowly over the band, so a few frequencies give all the others.
        weights = _lagrange_weights(nodes, stretches)[:, :, None] * turns[:, None]
        return (weights.reshape(len(offsets), -1) @ _cluster_matrices(rays, tx, rx, nodes)).reshape(shape)
    h = np.empty(shape, complex)
    step = max(1, _CHUNK_ENTRIES // max(1, rays.gains.size * (tx.elements + rx.elements)))
    for first in range(0, len(offsets), step):
        part = slice(first, first + step)
        arriving = _steering(rays.arrivals, rx, stretches[part]) * (turns[part, :, None] * rays.gains)[..., None]
        leaving = _steering(rays.departures, tx, stretches[part])
        flat = (len(leaving), rays.gains.size)
        h[part] = arriving.reshape(*flat, rx.elements).mT @ leaving.reshape(*flat, tx.elements)
    return h


def ray_span(rays: Rays, tx: ArrayGeometry, rx: ArrayGeometry, carrier_frequency: float | None) -> tuple[float, float]:
    """The earliest and the latest delay between any two elements, in seconds."""
    if not rays.gains.size:
        return 0.0, 0.0
    earliest = latest = rays.delays[:, None]
    for directions, array in ((rays.departures, tx), (rays.arrivals, rx)) if carrier_frequency else ():
        assert carrier_frequency
        lead = directions * (array.columns - 1, array.rows - 1) * array.spacing / carrier_frequency
        earliest, latest = earliest - np.maximum(lead, 0).sum(axis=-1), latest - np.minimum(lead, 0).sum(axis=-1)
    return float(earliest.min()), float(latest.max())


def _steering(directions: Reals, array: ArrayGeometry, stretches: Reals) -> Complexes:
    """(stretches, clusters, rays, elements)"""
    steps = np.exp(2j * np.pi * array.spacing * np.multiply.outer(stretches, directions))
    along, upward = _powers(steps[..., 0], array.columns), _powers(steps[..., 1], array.rows)
    return (upward[..., :, None] * along[..., None, :]).reshape(*steps.shape[:-1], array.elements)


def _powers(base: Complexes, count: int) -> Complexes:
    factors = np.repeat(base[..., None], count, axis=-1)
    factors[..., 0] = 1
    return np.cumprod(factors, axis=-1, out=factors)


def _cluster_matrices(rays: Rays, tx: ArrayGeometry, rx: ArrayGeometry, stretches: Reals) -> Complexes:
    """Each cluster's H without its delay, (stretches × clusters, rx × tx)."""
    arriving = _steering(rays.arrivals, rx, stretches) * rays.gains[..., None]
    return (arriving.mT @ _steering(rays.departures, tx, stretches)).reshape(-1, rx.elements * tx.elements)


def _aperture(array: ArrayGeometry) -> float:
    """The diagonal, in wavelengths."""
    return array.spacing * math.hypot(array.rows - 1, array.columns - 1)


def _chebyshev_nodes(stretches: Reals, aperture: float) -> Reals:
    """Enough for a polynomial to follow exp(j2π · aperture · stretch). With n nodes it errs by 2 (x/2)ⁿ / n! at most,
    where x is the phase that the ray gains from the middle of the band to its edge."""
    middle, half = (stretches.max() + stretches.min()) / 2, np.ptp(stretches) / 2
    count, error = 0, 2.0
    while error > _TOLERANCE and count < len(stretches):
        count += 1
        error *= math.pi * aperture * float(half) / count
    return middle + half * np.cos(np.pi * (np.arange(count) + 0.5) / count)


def _lagrange_weights(nodes: Reals, points: Reals) -> Reals:
    """(points, nodes): how much each node's value counts in the interpolating polynomial at each point."""
    others = ~np.eye(len(nodes), dtype=bool)
    gaps = np.where(others, nodes[:, None] - nodes, 1.0)
    return np.prod(np.where(others, (points[:, None, None] - nodes) / gaps, 1.0), axis=-1)
