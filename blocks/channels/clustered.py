"""The narrowband clustered channel of El Ayach et al. (2014)."""

import cmath
import math
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from beambits.blocks.channels.channel import Channel, transmit_plane
from beambits.blocks.contract.block import Block
from beambits.core.arrays import Matrix
from beambits.core.compiled.jit import helper, kernel
from beambits.core.compiled.random import Key, key_words, uniforms
from beambits.core.errors import InputError
from beambits.core.geometry import ArrayGeometry
from beambits.core.parameters import Elements, Positive, param, per_channel
from beambits.core.validation import Real, Whole

Azimuth = Annotated[Real, Field(gt=0, le=360)]
Sector = Azimuth | tuple[Azimuth, Annotated[Real, Field(gt=0, le=180)]]
Geometry = tuple[int, int, float, float]
"""Rows, columns, and the sector's width in azimuth and elevation; a negative width has no edges."""


class ClusteredChannel(Channel, type="clustered_channel"):
    """A sum of rays in clusters, H = Σ α · a_rx · a_txᴴ, scaled so that E‖H‖² = Nt · Nr.

    Cluster means are uniform in angle, and rays are Laplacian around them. An array is a number of
    elements on a line, or [rows, columns] in a plane, numbered row by row. With a sector, the means lie
    inside it and rays that fall outside are lost; the scaling allows for that. With `correlation`, the
    angles stay for the whole run and each ray's gain evolves from frame to frame as a Gauss-Markov process.

    >>> ClusteredChannel(tx_antennas=[4, 8], rx_antennas=5).realization(seed=1, frame=0).shape
    (5, 32)
    """

    rx_antennas: Elements = param(..., "Receive elements: a number, or [rows, columns]")
    tx_antennas: Elements | None = param(None, "Transmit elements; by default those of the transmit array")
    clusters: Whole = param(2, "Number of clusters", ge=1, le=256)
    rays: Whole = param(3, "Rays in each cluster", ge=1, le=256)
    cluster_powers: list[Positive] | None = param(None, "Relative power of each cluster; equal if not given")
    angle_spread_deg: Real = param(7.5, "Standard deviation of a ray around its cluster's mean", ge=0, le=180)
    spacing: Positive = param(0.5, "Element spacing in wavelengths")
    tx_sector_deg: Sector | None = param(None, "Sector width: azimuth, or [azimuth, elevation] for a plane")
    rx_sector_deg: Sector | None = param(None, "The same for the receive elements")
    correlation: Real = param(0.0, "Of a ray's gain in successive frames; 0 is a new draw each", ge=0, lt=1)

    _plane: ArrayGeometry | None = None
    _described: Any = None
    _evolved: tuple[Any, int, Any] | None = None

    def shape(self, width: int) -> tuple[int, ...]:
        if self.tx_antennas is not None:
            self._expect(int(np.prod(self.tx_antennas)), width)
        return (int(np.prod(self.rx_antennas)),)

    def realization(self, seed: int, frame: int) -> Matrix:
        if self._described is not self.given_parameters:
            self._describe()
        words = key_words(seed, self.name)
        gains = self._gains(words, frame)
        key = (*words, 0 if self.correlation else frame, 0)
        return _sum_rays(key, gains, self._amplitudes, self._scale, float(self.spacing), self._tx, self._rx)

    def check_parameters(self) -> None:
        if self.cluster_powers is not None:
            per_channel(self.cluster_powers, self.clusters, "cluster_powers", "cluster")
        for end in ("tx", "rx"):
            array, sector = getattr(self, f"{end}_antennas"), getattr(self, f"{end}_sector_deg")
            if isinstance(sector, tuple) and isinstance(array, int):
                raise InputError(
                    f"{end}_sector_deg has an elevation, which needs a planar array", (f"{end}_sector_deg",)
                )

    def apply_parameters(self) -> None:
        self._describe()
        super().apply_parameters()

    def _describe(self) -> None:
        if self.tx_antennas is None and not self.widths:
            raise InputError("tx_antennas is required until the channel has seen an input")
        array = self.tx_antennas or self._transmit_array()
        if isinstance(self.tx_sector_deg, tuple) and isinstance(array, int):
            raise InputError("tx_sector_deg has an elevation, which needs a planar array", ("tx_sector_deg",))
        self._tx = _geometry(array, self.tx_sector_deg)
        self._rx = _geometry(self.rx_antennas, self.rx_sector_deg)
        self._scale = math.radians(self.angle_spread_deg) / math.sqrt(2)
        kept = math.prod(_share_inside(width, self._scale) for width in (*self._tx[2:], *self._rx[2:]))
        powers = np.array(self.cluster_powers or [1.0] * self.clusters)
        self._amplitudes = np.sqrt(powers / (powers.sum() * self.rays * kept))
        self._evolved, self._described = None, self.given_parameters

    def _gains(self, words: tuple[int, int], frame: int) -> NDArray[np.complex128]:
        gains, first = np.zeros(self.clusters * self.rays, complex), 0
        if not self.correlation:
            first = frame
        elif self._evolved and self._evolved[0] == words and self._evolved[1] <= frame:
            gains, first = self._evolved[2], self._evolved[1] + 1
        _evolve(words, first, frame, float(self.correlation), gains)
        self._evolved = (words, frame, gains)
        return gains

    def tx_geometry(self) -> ArrayGeometry:
        return ArrayGeometry(*_geometry(self.tx_antennas or self._transmit_array(), None)[:2], self.spacing)

    def rx_geometry(self) -> ArrayGeometry:
        return ArrayGeometry(*_geometry(self.rx_antennas, None)[:2], self.spacing)

    def notice_upstream(self, upstream: Mapping[str, list[Block]]) -> None:
        self._plane, self._described = transmit_plane(upstream["in"]), None
        self.set_unchecked()

    def _transmit_array(self) -> int | tuple[int, int]:
        width = (self.widths or (1,))[0]
        return self._plane[:2] if self._plane and self._plane.elements == width else width

    def coherence_frames(self) -> int:
        # Rate follows the channel's power, whose correlation is the square of the gain's.
        memory = self.correlation**2
        return max(1, round(10 * memory / (1 - memory)))


def _geometry(array: Any, sector: Any) -> Geometry:
    azimuth, elevation = sector if isinstance(sector, tuple) else (sector, None)
    rows, columns = array if isinstance(array, tuple) else (1, array)
    # A line sees no elevation; a plane sees it between the poles.
    unbounded = -math.pi if isinstance(array, tuple) else 0.0
    widths = (
        math.radians(azimuth) if azimuth else -math.tau,
        math.radians(elevation) if elevation else unbounded,
    )
    return (rows, columns, *widths)


def _share_inside(width: float, scale: float) -> float:
    """The chance that a uniform angle in a sector, plus a Laplacian, is inside it again (modulo 2π)."""
    if width <= 0 or not scale:
        return 1.0

    def twice_integrated(x: float) -> float:
        return max(x, 0.0) + scale / 2 * math.exp(-abs(x) / scale)

    return sum(
        (twice_integrated(x + width) - 2 * twice_integrated(x) + twice_integrated(x - width)) / width
        for x in math.tau * np.arange(-8, 9)
    )


@kernel
def _evolve(words: tuple[int, int], first: int, last: int, correlation: float, gains: Any) -> None:
    for frame in range(first, last + 1):
        random = uniforms((words[0], words[1], frame, 0), 0, 2 * len(gains))
        fresh = 1 - correlation**2 if frame else 1.0
        for ray in range(len(gains)):
            radius = math.sqrt(-fresh * math.log(random[2 * ray]))
            gains[ray] = correlation * gains[ray] + cmath.rect(radius, math.tau * random[2 * ray + 1])


@helper
def _responses(key: Key, row: Any, clusters: int, rays: int, scale: float, spacing: float, end: Geometry) -> Any:
    """One array response per ray, with entries of unit modulus; zero for a ray outside the sector."""
    rows, columns = end[0], end[1]
    random = uniforms(key, row, 2 * clusters * (rays + 1))
    responses = np.zeros((clusters * rays, rows * columns), np.complex128)
    angles = np.zeros(2)
    for ray in range(clusters * rays):
        seen = True
        for axis in range(2):
            width = end[3] if axis else end[2]
            offset = random[2 * (clusters + ray) + axis] - 0.5
            laplacian = math.copysign(scale * math.log(1 - 2 * abs(offset)), offset)
            angle = (random[2 * (ray // rays) + axis] - 0.5) * abs(width) + laplacian
            angles[axis] = (angle + math.pi) % math.tau - math.pi if width else 0.0
            seen &= width <= 0 or abs(angles[axis]) <= width / 2
        along = cmath.rect(1.0, math.tau * spacing * math.sin(angles[0]) * math.cos(angles[1]))
        upward = cmath.rect(1.0, math.tau * spacing * math.sin(angles[1]))
        leftmost = 1 + 0j
        for i in range(rows if seen else 0):
            element = leftmost
            for j in range(columns):
                responses[ray, i * columns + j] = element
                element *= along
            leftmost *= upward
    return responses


@kernel
def _sum_rays(
    key: Key, gains: Any, amplitudes: Any, scale: float, spacing: float, tx: Geometry, rx: Geometry
) -> Matrix:
    clusters = len(amplitudes)
    rays = len(gains) // clusters
    departures = _responses(key, np.int64(1), clusters, rays, scale, spacing, tx)
    arrivals = _responses(key, np.int64(2), clusters, rays, scale, spacing, rx)
    h = np.zeros((arrivals.shape[1], departures.shape[1]), np.complex128)
    for ray in range(len(gains)):
        for i in range(h.shape[0]):
            weight = amplitudes[ray // rays] * gains[ray] * arrivals[ray, i]
            for j in range(h.shape[1]):
                h[i, j] += weight * departures[ray, j].conjugate()
    return h
