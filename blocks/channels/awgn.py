"""Thermal noise."""

from beambits.blocks.contract.linear import Linear
from beambits.blocks.contract.product import Transfer
from beambits.blocks.contract.roles import NoiseRole
from beambits.core.parameters import Decibels, param


class Awgn(Linear, NoiseRole, type="awgn"):
    """Adds circular white Gaussian noise of variance 10^(−snr_db/10) to each channel.

    The level does not follow the input: `snr_db` is the SNR of a unit-power signal. On an oversampled
    stream the noise keeps its density, so the variance grows with the sample rate and `snr_db` holds in the band.

    >>> round(float(Awgn(snr_db=20)([0] * 100_000).var()), 3)
    0.01
    """

    snr_db: Decibels = param(..., "1 / noise variance per channel, in dB")

    def apply_parameters(self) -> None:
        self.transfer = Transfer(deviation=10 ** (-self.snr_db / 20) * self.input_streams[0].oversampling ** 0.5)

    def link_snr_db(self) -> float:
        return self.snr_db

    def keeps_levels(self) -> bool:
        return True
