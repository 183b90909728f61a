"""The clustered delay lines of 3GPP TR 38.901, section 7.7.1."""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import PlainValidator

from beambits.blocks.channels.antennas import Orientation, Pattern, View, unit_vectors, view
from beambits.blocks.channels.delay_line import DelayLine
from beambits.blocks.channels.ray_channel import RayChannel
from beambits.blocks.channels.rays import Rays
from beambits.blocks.channels.tr38901_tables import CDL, RAY_OFFSETS
from beambits.core.arrays import Reals
from beambits.core.parameters import Degrees, param, spelled

Direction = Annotated[str, PlainValidator(spelled("downlink", "uplink"))]

_RAYS = len(RAY_OFFSETS)


class _Scene(NamedTuple):
    """All that a draw picks from. The arrays run over (cluster, azimuth offset, zenith offset)."""

    station: View
    user: View
    approach: Reals
    """The cosine between the user's travel and the ray."""
    coupling: Reals
    """(cluster, 2, 2): a ray's amplitude from each polarization at the station to each at the user."""


class CdlChannel(DelayLine, RayChannel, type="cdl"):
    """CDL-A to CDL-E of 3GPP TR 38.901: clusters of 20 rays with the standard's delays, powers and angles.

    Each draw pairs a cluster's angles at random and gives each ray random phases. The elements have a single
    polarization, which is vertical until the array is tilted or slanted. With isotropic elements that are upright
    the mean entry power is 1. An element pattern's gain comes on top, unless `normalize` is set.

    >>> CdlChannel(model="C", tx_antennas=[4, 8], rx_antennas=5).frequency_response(1, 0, [-5e6, 0, 5e6]).shape
    (3, 5, 32)
    """

    direction: Direction = param("downlink", "`downlink` if the base station transmits, or `uplink`")
    tx_pattern: Pattern = param("isotropic", "The transmit elements: `isotropic`, or `38.901` for the standard's")
    rx_pattern: Pattern = param("isotropic", "The same for the receive elements")
    tx_orientation_deg: Orientation | None = param(
        None, "[bearing, downtilt, slant]; by default the base station has a bearing of 0, and the user of 180"
    )
    rx_orientation_deg: Orientation | None = param(None, "The same for the receive array")
    travel_deg: tuple[Degrees, Degrees] = param((0.0, 90.0), "With a speed, the user's [azimuth, zenith angle]")
    beam_squint: bool = param(False, "Let the arrays' responses change over the band, as they do in reality")
    normalize: bool = param(False, "Scale the channel so that its expected entry power is 1")

    _built: _Scene | None = None

    def check_parameters(self) -> None:
        super().check_parameters()
        self._built = None

    def unused_parameters(self) -> dict[str, str]:
        unused = self.unused_without_band("delay_spread", "beam_squint")
        if self.speed is not None:
            return unused
        unused |= dict.fromkeys(("frame_interval", "travel_deg"), "without a speed")
        if self.beam_squint:
            return unused | self.unused_without_band("carrier_frequency")
        return unused | {"carrier_frequency": "without a speed or beam_squint"}

    def squint_frequency(self) -> float | None:
        return self.carrier_frequency if self.beam_squint else None

    def doppler_spread(self) -> float:
        scene, powers = self._scene(), CDL[self.model].powers
        mean = powers @ scene.approach.mean(axis=(1, 2))
        return float(np.sqrt(powers @ np.mean((scene.approach - mean) ** 2, axis=(1, 2))))

    def draw_rays(self, seed: int, frame: int) -> Rays:
        """Steps 2 to 4 of section 7.7.1, with equations 7.5-22 and 7.5-29."""
        profile, scene = CDL[self.model], self._scene()
        rng, clusters = self.frame_rng(seed, frame if self.speed is None else 0), np.arange(len(profile.clusters))
        aod, zod, aoa, zoa = rng.random((4, len(clusters), _RAYS)).argsort(axis=-1)
        at_station, at_user = (clusters[:, None], aod, zod), (clusters[:, None], aoa, zoa)
        phases = np.exp(2j * np.pi * rng.random((len(clusters), _RAYS, 2, 2)))
        if profile.line_of_sight:  # Its rays all lie on one another and add up in phase.
            phases[0] = np.diag([1, -1]) / np.sqrt(_RAYS)
        gains = np.einsum(
            "cru,crus,crs->cr",
            scene.user.field[at_user],
            phases * scene.coupling[:, None],
            scene.station.field[at_station],
        )
        gains *= np.exp(2j * np.pi * self.doppler_per_frame() * frame * scene.approach[at_user])
        ends = [scene.station.projections[at_station], scene.user.projections[at_user]]
        return Rays(gains, profile.delays * self.delay_spread, *(ends if self.direction == "downlink" else ends[::-1]))

    def _scene(self) -> _Scene:
        if self._built is None:
            self._built = self._build_scene()
        return self._built

    def _build_scene(self) -> _Scene:
        profile = CDL[self.model]
        spreads = np.tile(profile.spreads, (len(profile.clusters), 1)).astype(float)
        leakage = np.full(len(spreads), 10 ** (-profile.cross_polarization_db / 10))
        if profile.line_of_sight:
            spreads[0], leakage[0] = 0, 0
        means = np.array([cluster.angles for cluster in profile.clusters])
        aod, aoa, zod, zoa = np.radians(means.T[..., None] + spreads.T[..., None] * RAY_OFFSETS)
        mounts = [(self.tx_orientation_deg, self.tx_pattern), (self.rx_orientation_deg, self.rx_pattern)]
        (turn, pattern), (user_turn, user_pattern) = mounts if self.direction == "downlink" else mounts[::-1]
        # A zenith angle beyond 180° is folded back, as step 7 of section 7.5 says.
        zod, zoa = (np.pi - abs(np.pi - zenith) for zenith in (zod, zoa))
        station = view(aod[:, :, None], zod[:, None], turn or (0, 0, 0), pattern)
        user = view(aoa[:, :, None], zoa[:, None], user_turn or (180, 0, 0), user_pattern)
        powers = profile.powers[:, None, None] * np.where(np.eye(2), 1, leakage[:, None, None])
        if self.normalize:
            at_user, at_station = (np.mean(end.field**2, axis=(1, 2)) for end in (user, station))
            mean = np.einsum("cu,cus,cs->", at_user, powers, at_station)
            if profile.line_of_sight:  # Its two polarizations add in amplitude, not in power.
                mean -= 2 * profile.powers[0] * np.prod(user.field[0, 0, 0] * station.field[0, 0, 0])
            powers /= mean
        approach = unit_vectors(aoa[:, :, None], zoa[:, None]) @ unit_vectors(*np.radians(self.travel_deg))
        return _Scene(station, user, approach, np.sqrt(powers / _RAYS))
