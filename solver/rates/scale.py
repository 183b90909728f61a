"""The paper's model holds for channels of unit mean power only.

Its ADCs add noise of a fixed size, whatever their input. A channel 20 dB weaker with 20 dB less noise is the
same link to real converters, whose gain follows their input, but a much worse one in that model.
"""

import math
import warnings

import numpy as np

from beambits.core.arrays import Matrix
from beambits.core.errors import BeambitsWarning


class ChannelLevel:
    """The mean power per entry of the channels seen so far. Outages do not count."""

    def __init__(self) -> None:
        self._total, self._draws, self._warned = 0.0, 0.0, False

    def add(self, h: Matrix) -> "ChannelLevel":
        """Count one frame's channel."""
        if power := np.vdot(h, h).real / h.size:
            weight = min(h.shape[-2] * h.shape[-1] / 4, 1)  # With hardly any antennas, fades are deeper.
            self._total, self._draws = self._total + weight * power, self._draws + weight
        return self

    def note(self, subject: str) -> str | None:
        """`scale_note` for these channels."""
        return scale_note(subject, self._total / self._draws, self._draws) if self._draws else None

    def warn_once(self, subject: str) -> None:
        if not self._warned and (note := self.note(subject)):
            self._warned = True
            warnings.warn(note, BeambitsWarning, stacklevel=3)


def scale_note(subject: str, mean_power: float, draws: float = math.inf) -> str | None:
    """A sentence saying that `subject` depends on the scale, if the mean power per entry is far from 1.

    Far is 5 dB. A mean of few `draws` may just have faded, so one draw must be 15 dB low or 10 dB high.
    """
    level, fading = 10 * math.log10(mean_power or 1.0), 5 / math.sqrt(draws)
    if -5 - 2 * fading <= level <= 5 + fading:
        return None
    return (
        f"{subject} assumes a channel of unit mean power per entry, and this one is at {level:+.0f} dB. "
        "Its results change with that scale even at equal SNR; normalize the channel and put its gain into snr_db"
    )
