"""The places in a link. A block takes one by subclassing it, and the training stage calls its methods."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import ClassVar, NamedTuple

import numpy as np

from beambits.blocks.contract.block import Block
from beambits.core.architectures import Architecture
from beambits.core.arrays import Flags, Integers, Matrix, Reals
from beambits.core.errors import InputError
from beambits.core.geometry import ArrayGeometry
from beambits.core.modulation import BITS, GAUSSIAN
from beambits.core.quantizers import IDEAL, optimal_quantizer


class LinkPlan(NamedTuple):
    """What the training stage has settled before the widths of the ports are checked."""

    streams: int
    tx_chains: int | None
    """Set where the architecture decides it: 1 for an analog array, and the antennas for a digital one."""
    rx_chains: int | None
    """Set for an analog array, and where a radio does the steering."""
    tx_architecture: Architecture
    rx_architecture: Architecture
    steered: bool
    """A radio has the phase shifters, so the arrays pass their chains through."""
    users: str | None = None
    """`downlink` or `uplink` if each antenna of one end is a separate user. Nothing may then mix the users."""
    bandwidth: float | None = None
    """Symbols per second, if the power model was given them."""


class KnownLink(NamedTuple):
    """What the solver knew and chose in this frame."""

    h: Matrix
    snr_db: float
    dac_bits: Sequence[float]


class ArraySpec(NamedTuple):
    """What an array tells the training stage about itself."""

    size: int | None
    """The antennas of a transmit array, or the chains of a receive array."""
    architecture: Architecture = "fully-connected"
    phase_bits: int | None = None
    geometry: ArrayGeometry | None = None


class Role(Block):
    """A block that a training stage configures or reads."""

    def join_link(self, plan: LinkPlan) -> None:
        """Learn that a training stage is in charge. It is called each time the graph is checked."""


class SourceRole(Role):
    """The source of the symbols. It defines `modulations`, and sends `orders_in_use`."""

    inputs = ()
    invents_bursts = True
    _used: tuple[bool, ...] | None = None
    _chosen: Integers | None = None

    def modulations(self) -> Sequence[str]:
        """The name of each stream's constellation, or `auto` where training is to choose it."""
        raise NotImplementedError(f"{type(self).__name__} must define modulations()")

    def ber_target(self) -> float:
        """The uncoded BER that `auto` stays under."""
        return 1e-3

    def shape(self) -> tuple[int, ...]:
        return (len(self.modulations()),)

    def use_streams(self, used: Flags) -> None:
        """The streams that this frame's design carries."""
        self._used = tuple(used.tolist())

    def use_orders(self, orders: Integers | None) -> None:
        """The bits per symbol that training has chosen for each stream, or None while it has not."""
        self._chosen = orders

    def orders_in_use(self) -> Integers:
        """Each stream's bits per symbol: 0 if it is off, and −1 for Gaussian symbols."""
        if self._chosen is not None:
            return self._chosen
        return _orders_of(tuple(self.modulations()), self._used).copy()


@lru_cache(maxsize=256)
def _orders_of(modulations: tuple[str, ...], used: tuple[bool, ...] | None) -> Integers:
    return np.array([BITS.get(name, GAUSSIAN) for name in modulations]) * (used or True)


class PrecoderRole(Role):
    """Streams in, one channel for each transmit chain out."""

    linear: ClassVar[bool] = True
    """It applies the design's F_BB. If not, the rate models do not describe the link, and are left out."""

    def know_link(self, link: KnownLink) -> None:
        """For a precoder that works from the channel itself. It is called in every frame."""

    def set_precoder(self, f_bb: Matrix) -> None:
        """Take this frame's F_BB, (chains, streams). With OFDM a first axis runs over the used carriers."""
        raise NotImplementedError(f"{type(self).__name__} must define set_precoder()")


class ConverterRole(Role):
    """What the roles of DAC and ADC share."""

    def set_bits(self, bits: Sequence[float]) -> None:
        """Take each chain's resolution for the next burst: 0 is off, and infinity is no quantizer."""
        raise NotImplementedError(f"{type(self).__name__} must define set_bits()")

    def distortion_share(self, bits: float) -> float:
        """ρ, the mean squared error for a Gaussian input of unit power. Channel estimation allows for it."""
        return 0.0 if bits == IDEAL else optimal_quantizer(int(bits)).mse


class DacRole(ConverterRole):
    """The converters behind the precoder."""

    def can_match(self) -> bool:
        """Whether it can lay its levels on a chain's constellation, so that a solver may count on that."""
        return False

    def set_matched(self, matched: bool) -> None:
        """Match the levels to the constellations from the next burst on, or stop doing so."""
        if matched:
            raise InputError(f"{self.name!r} cannot match its levels to a constellation; set matched_dacs to false")


class AdcRole(ConverterRole):
    """The converters ahead of the combiner."""


class ArrayRole(Role):
    """What the roles of the two arrays share."""

    def describe_array(self) -> ArraySpec:
        raise NotImplementedError(f"{type(self).__name__} must define describe_array()")

    def set_beams(self, weights: Matrix) -> None:
        """Take F_RF or W_RF, (antennas, chains), for the next burst. The phases are on the shifters' grid."""
        raise NotImplementedError(f"{type(self).__name__} must define set_beams()")


class TxArrayRole(ArrayRole):
    """Chains in, antennas out: y = gain · F_RF · x. The solvers assume that the gain makes 1 W."""

    def applied_gain(self) -> float | Reals:
        """One gain, or a column with one for each user."""
        return 1.0


class RxArrayRole(ArrayRole):
    """Antennas in, chains out: y = W_RFᴴ · x."""


class ChannelRole(Role):
    """What lies between the arrays, for a block that knows its own response."""

    def response(self) -> Matrix:
        """H in the current frame, (rx antennas, tx antennas). All zeros mark an outage."""
        raise NotImplementedError(f"{type(self).__name__} must define response()")

    def tx_geometry(self) -> ArrayGeometry | None:
        """How the transmit elements lie, if the channel knows."""
        return None

    def rx_geometry(self) -> ArrayGeometry | None:
        return None

    def coherence_frames(self) -> int:
        """Frames over which the channel stays alike. Confidence intervals group them."""
        return 1


class RadioRole(Role):
    """What lies between the arrays, for a block that does not know its response. Pilots must find it."""

    def steers_beams(self) -> bool:
        """Whether the radio has the phase shifters, so that its ports are chains and not antennas."""
        return False

    def receive_antennas(self) -> int:
        return self.output_streams[0].channels

    def set_front_end(self, f_rf: Matrix, dac_bits: Sequence[float], w_rf: Matrix, adc_bits: Sequence[float]) -> None:
        """Learn the phases and the resolutions of the next burst."""


class NoiseRole(Role):
    """The receiver's thermal noise."""

    def link_snr_db(self) -> float:
        """1 / noise variance per antenna within the signal's band, in dB."""
        raise NotImplementedError(f"{type(self).__name__} must define link_snr_db()")

    def transmit_watts(self) -> float | None:
        """The watts for which a stream of unit power stands, if the SNR comes from a link budget."""
        return None

    def stated_bandwidth(self) -> float | None:
        """Symbols per second, if the block was given them."""
        return None


class CombinerRole(Role):
    """Receive chains in, streams out."""

    def set_combiner(self, w_bb: Matrix) -> None:
        """Take this frame's W_BB, (chains, streams). With OFDM a first axis runs over the used carriers."""
        raise NotImplementedError(f"{type(self).__name__} must define set_combiner()")

    def combiner_in_use(self) -> Matrix | None:
        """W_BB with what training has added to it, such as an equalizer, for the saved design."""
        return None


class MeterRole(Role):
    """Compares `in` with `reference`. The first one in a graph gives the run's headline figures."""

    inputs = ("in", "reference")
    outputs = ()
    lines_up_inputs = True
    _source: SourceRole | None = None

    def notice_upstream(self, upstream: Mapping[str, list[Block]]) -> None:
        origin = next(block for block in upstream["reference"] if not block.passes_through)
        self._source = origin if isinstance(origin, SourceRole) else None

    def followed_source(self) -> SourceRole | None:
        """The source whose symbols arrive unchanged at `reference`."""
        return self._source
