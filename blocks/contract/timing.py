"""A stream in time: its sample rate, and the part of a chunk that carries the frame."""

import math

from beambits.blocks.contract.streams import Frame, Stream
from beambits.core.errors import InputError


def sample_rate_of(stream: Stream, own: float | None, needed_by: str = "") -> float | None:
    """The stream's sample rate or the block's `own`, which must agree. `needed_by` names a parameter that needs one."""
    if own and stream.sample_rate and not math.isclose(own, stream.sample_rate, rel_tol=1e-6):
        raise InputError(
            f"sample_rate is {own:g} Hz, but the stream has {stream.sample_rate:g} Hz here; leave it out",
            ("sample_rate",),
        )
    if needed_by and not (own or stream.sample_rate):
        raise InputError(
            f"{needed_by} needs a sample rate, and the stream has none; give this block a sample_rate", (needed_by,)
        )
    return stream.sample_rate or own


def payload_within(stream: Stream, frame: Frame, start: int, count: int) -> range:
    """The samples of a chunk that carry the frame's data, rather than what fills and empties the filters."""
    if not frame.length or frame.stage:
        return range(count)
    payload = stream.payload(frame.length)
    return range(max(payload.start - start, 0), min(payload.stop - start, count))
