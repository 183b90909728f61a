"""Finds lost samples from the time stamps that a radio's source block puts on its stream."""

import math
from itertools import groupby
from typing import NamedTuple

from beambits.blocks.io.gnuradio.tags import Pmt, Tag

_LONGEST_GAP = 60.0
"""Seconds. A longer leap means that the radio's clock was set, so it says nothing of how much is missing."""


class Gap(NamedTuple):
    """Samples are missing ahead of the item at `offset`, although the peer's offsets run on."""

    offset: int
    missing: int
    """How many, or 0 if the tags do not tell."""


class _Stamp(NamedTuple):
    offset: int
    seconds: int
    fraction: float


class RadioClock:
    """Follows the tags `rx_time`, `rx_rate` and `rx_freq`.

    gr-uhd adds all three when it starts, after a retune and after an overflow. Only after an overflow has more
    time passed since the last stamp than the samples between the two account for.
    """

    def __init__(self) -> None:
        self._stamp: _Stamp | None = None
        self._tuning: dict[str, float] = {}
        self._seen_rate: float | None = None  # Samples per second between the last two stamps.
        self._resampling = 1.0  # A resampler in the peer leaves rx_rate as the radio gave it.

    def gaps(self, tags: list[Tag]) -> list[Gap]:
        found = []
        for offset, group in groupby(sorted(tags, key=lambda tag: tag.offset), lambda tag: tag.offset):
            values = {tag.key: tag.value for tag in group}
            tuning = {key: value for key in ("rx_rate", "rx_freq") if (value := _positive(values.get(key)))}
            stamp = _as_stamp(offset, values.get("rx_time"))
            if stamp and self._stamp and stamp[1:] == self._stamp[1:]:
                continue  # Another channel's copy, which may have taken a longer way through the peer.
            if stamp and self._stamp and offset > self._stamp.offset:
                retuned = any(self._tuning.get(key, value) != value for key, value in tuning.items())
                missing = self._missing(self._stamp, stamp, self._tuning.get("rx_rate", tuning.get("rx_rate")), retuned)
                found += [] if missing is None else [Gap(offset, missing)]
            self._stamp = stamp or self._stamp
            self._tuning.update(tuning)
        return found

    def _missing(self, last: _Stamp, now: _Stamp, stated_rate: float | None, retuned: bool) -> int | None:
        """None if nothing is missing, and 0 if the count is unknown."""
        elapsed, count = now.seconds - last.seconds + now.fraction - last.fraction, now.offset - last.offset
        if elapsed <= 0:
            return None if retuned else 0
        seen_before, self._seen_rate = self._seen_rate, count / elapsed
        if stated_rate is None:
            steady = seen_before is not None and abs(elapsed * seen_before - count) < 0.5
            return None if retuned or steady else 0
        due = elapsed * stated_rate * self._resampling
        if abs(due - count) < (0.5 if self._resampling == 1 else 1.5):
            return None
        ratio = round(count / due) if count > due else 1 / round(due / count)
        if retuned and ratio != 1 and abs(due * ratio - count) < 1.5:
            self._resampling *= ratio
            return None
        return round(due - count) if 0 < due - count < _LONGEST_GAP * stated_rate else 0


def _positive(value: Pmt) -> float | None:
    return float(value) if isinstance(value, int | float) and 0 < value < math.inf else None


def _as_stamp(offset: int, value: Pmt) -> _Stamp | None:
    """A time is whole seconds and their fraction, or one number."""
    seconds, fraction = value if isinstance(value, list | tuple) and len(value) == 2 else (0, value)
    if isinstance(seconds, int) and isinstance(fraction, int | float) and math.isfinite(fraction):
        return _Stamp(offset, seconds, fraction)
    return None
