"""What the clustered and the tapped delay lines of 3GPP TR 38.901 share: a profile, and a user who may move."""

import math
import re
from typing import Annotated

from pydantic import BeforeValidator, PlainValidator
from scipy.constants import speed_of_light

from beambits.blocks.channels.ray_channel import CarrierFrequency, Delay
from beambits.blocks.channels.wideband import WidebandChannel
from beambits.core.errors import unknown
from beambits.core.parameters import Seconds, param
from beambits.core.validation import Real

_FOR_EVER = 1 << 32


def _letter(value: object) -> str:
    letter = re.sub(r"^[CT]DL[\W_]*", "", str(value).strip().upper())
    if letter not in tuple("ABCDE"):
        raise ValueError(unknown("model", value, "ABCDE"))
    return letter


def _metres_per_second(value: object) -> object:
    if isinstance(value, str) and (match := re.fullmatch(r"\s*([\d.]+)\s*(m/s|km/h)\s*", value.lower())):
        return float(match[1]) / (3.6 if match[2] == "km/h" else 1)
    return value


Model = Annotated[str, PlainValidator(_letter)]
Speed = Annotated[Real, BeforeValidator(_metres_per_second)]


class DelayLine(WidebandChannel):
    """Without a `speed` each frame is an independent draw. With one, the run follows a single draw through time."""

    model: Model = param(..., "A, B or C without a line of sight; D or E with one")
    delay_spread: Delay = param(30e-9, "RMS delay spread in seconds, by which the profile's delays are scaled")
    carrier_frequency: CarrierFrequency = param(28e9, "In Hz")
    speed: Speed | None = param(None, "The user's, in m/s or as `3 km/h`; none makes frames independent", ge=0, le=1e5)
    frame_interval: Seconds = param(125e-6, "With a speed, the seconds from one frame to the next", gt=0)

    def doppler_per_frame(self) -> float:
        """The largest Doppler shift, in cycles per frame."""
        return (self.speed or 0.0) * self.carrier_frequency / speed_of_light * self.frame_interval

    def doppler_spread(self) -> float:
        """The RMS width of the Doppler spectrum over the largest shift. This is the value for Jakes's spectrum."""
        return math.sqrt(0.5)

    def coherence_frames(self) -> int:
        if self.speed is None:
            return 1
        # The power's correlation has fallen to 1/e after 1 / (2π · spread), so a group is about six times as long.
        spread = self.doppler_per_frame() * self.doppler_spread()
        return max(1, round(1 / spread)) if spread > 1 / _FOR_EVER else _FOR_EVER

    def unused_parameters(self) -> dict[str, str]:
        still = ("frame_interval", "carrier_frequency") if self.speed is None else ()
        return self.unused_without_band("delay_spread") | dict.fromkeys(still, "without a speed")
