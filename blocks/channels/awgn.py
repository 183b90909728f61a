"""Thermal noise."""

from beambits.blocks.contract.linear import Linear
from beambits.core.parameters import Decibels, param


class Awgn(Linear, type="awgn"):
    """Adds circular white Gaussian noise of variance 10^(−snr_db/10) to each channel.

    The level does not follow the input: `snr_db` is the SNR of a unit-power signal.

    >>> round(float(Awgn(snr_db=20)([0] * 100_000).var()), 3)
    0.01
    """

    snr_db: Decibels = param(..., "1 / noise variance per channel, in dB")

    def _prepare(self) -> None:
        self._deviation = 10 ** (-self.snr_db / 20)
