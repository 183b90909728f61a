"""The cyclic prefix: where it turns a convolution into a product on each carrier, and when it is too short."""

from collections.abc import Mapping, Sequence
from typing import Any

from beambits.blocks import Block
from beambits.blocks.channels.wideband import WidebandChannel
from beambits.blocks.contract import roles
from beambits.blocks.ofdm.modem import OfdmDemodulator, OfdmModulator
from beambits.flowgraphs.wiring import Wiring
from beambits.solver import Design

_NOTICEABLE = 0.1
"""Interference matters from this share of all that disturbs the streams. It then costs about half a dB."""

_AMPLIFIED = 1e-4
"""Parting streams that lie close amplifies interference, so even this share may explain a rate below the model's."""


def interference_note(channel: WidebandChannel, metrics: Mapping[str, Any], design: Design | None) -> tuple[str, ...]:
    """A frame's note, if the echoes that no prefix covers matter beside its noise and distortion."""
    stray, heard = channel.stray_share(), metrics["sinr"][metrics["sinr"] > 0]
    least = max(_NOTICEABLE / heard.mean(), 1e-9) if len(heard) else 1.0
    gaussian = set(metrics.get("modulation", ())) - {"off"} == {"gaussian"}
    if gaussian and metrics["rate"] < 0.95 * metrics.get("bussgang_rate", 0) - 0.1:
        least = min(least, _AMPLIFIED)
    if stray > least and design:  # Beams often miss the late clusters.
        tx, rx = design.f_rf * (design.dac_bits > 0), design.w_rf * (design.adc_bits > 0)
        stray = channel.stray_share(tx, rx) if (len(rx), len(tx)) == channel.h.shape[-2:] else stray
    if stray <= least:
        return ()
    if not channel.input_streams[0].carriers:
        return (
            f"the channel has echoes: {100 * stray:.2g} % of the signal becomes interference between symbols, which "
            "the rate models leave out; a single carrier has no equalizer for it, so use OFDM",
        )
    return (
        f"the channel outlasts the cyclic prefix: {100 * stray:.2g} % of the signal becomes interference, which the "
        "rate models leave out; raise prefix, and carriers with it",
    )


def hides_prefix(wiring: Wiring, step: Sequence[str]) -> bool:
    """Whether the channel among these blocks gets OFDM symbols with a true prefix, and nothing depends on its own.

    That holds between a modulator and a demodulator that are joined by nothing but blocks without memory. Noise ahead
    of the channel would spoil the prefix, and a probe or a recorder behind it would show it.
    """
    channel = next((name for name in step if isinstance(wiring.blocks[name], roles.ChannelRole)), None)
    if channel is None or not wiring.blocks[channel].input_streams[0].carriers:
        return False
    ahead = (block for block in wiring.lineage(channel)[1:] if not block.passes_through)
    first = next((b for b in ahead if not (isinstance(b, roles.DacRole | roles.TxArrayRole) and _plain(b))), None)
    return type(first) is OfdmModulator and _only_demodulated(wiring, channel)


def _plain(block: Block) -> bool:
    return block.keeps_levels() and type(block).process_planes is not Block.process_planes


def _only_demodulated(wiring: Wiring, name: str) -> bool:
    for reader in (wiring.blocks[other] for other, feeds in wiring.feeds.items() if name in (f.block for f in feeds)):
        if type(reader) is OfdmDemodulator and not reader.advance:
            continue
        receiving = isinstance(reader, roles.NoiseRole | roles.RxArrayRole | roles.AdcRole)
        if not (receiving and _plain(reader) and _only_demodulated(wiring, reader.name)):
            return False
    return True
