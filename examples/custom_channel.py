"""A channel of your own. Run this file, or give it to --plugin."""

import numpy as np

import beambits
from beambits.blocks import Channel, param


class Keyhole(Channel, type="keyhole"):
    """Rich scattering at both ends, joined through a few openings, which limit the rank."""

    rx_antennas: int = param(5, "Number of receive antennas", ge=1)
    openings: int = param(1, "Number of keyholes", ge=1)

    def realization(self, seed, frame):
        rng = self.frame_rng(seed, frame)
        sizes = self.rx_antennas, self.widths[0]
        arrivals, departures = (rng.standard_normal((size, 2 * self.openings)).view(complex) for size in sizes)
        return arrivals @ departures.T / np.sqrt(4 * self.openings)  # Entries of unit mean power.


if __name__ == "__main__":
    link = {"blocks.channel": {"type": "keyhole"}, "oscillators": "free"}
    study = {"flowgraph": "link", "variables": link, "grid": {"channel.openings": [1, 2, 4]}, "stop": {"frames": 20}}
    print(beambits.sweep(study)[["channel.openings", "rate", "power", "energy_efficiency"]])
