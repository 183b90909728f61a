"""A radio of your own. Replace the two methods' bodies with your driver's calls; here they play the air."""

from pathlib import Path

import numpy as np

import beambits
from beambits.blocks.io import Device


class BenchRadio(Device, type="bench_radio"):
    """Two ports in and out, coupled, delayed, off frequency and noisy."""

    def open(self):
        self.air, self.clock = np.zeros((2, 300)), 0
        self.noise = np.random.default_rng(0)

    def send(self, burst):
        self.air = np.hstack([self.air, np.array([[1, 0.3j], [-0.2, 0.8]]) @ burst])

    def receive(self, count):
        if not self.air.size:
            raise beambits.DeviceError("the bench radio timed out")
        heard, self.air = self.air[:, :count], self.air[:, count:]
        time, self.clock = self.clock + np.arange(heard.shape[1]), self.clock + heard.shape[1]
        noise = self.noise.standard_normal((2, 2 * len(time))).view(complex)
        return heard * np.exp(2j * np.pi * 1e-3 * time) + 0.03 * noise


if __name__ == "__main__":
    graph = beambits.load(
        Path(__file__).parent / "gnuradio_link" / "link.yaml",
        {
            "blocks.radio": {"type": "bench_radio", "rx_antennas": 2, "samples_per_symbol": 2},
            "tx_array.antennas": 2,
            "precoder.chains": 2,
        },
    )
    result = graph.run(10)
    print(
        f"EVM {result.evm_db:.1f} dB, offset {result.estimates()['radio.frequency_offset'].value:.5f} cycles per sample"
    )
