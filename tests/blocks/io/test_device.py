from pathlib import Path

import numpy as np
import pytest

from beambits import DeviceError, InputError, load
from beambits.blocks.io import Device
from beambits.blocks.io.radios.health import examine

LINK = Path(__file__).parents[3] / "examples" / "gnuradio_link" / "link.yaml"
H = np.random.default_rng(3).standard_normal((4, 16)).view(complex) / np.sqrt(2)


class Air(Device, type="test_air"):
    """Every burst has its own delay, gain and phase."""

    offset: float = 0.0
    drop: tuple[int, int, int] | None = None  # The frame, the place in its data burst, and how many.

    def open(self):
        self.random, self.queue = np.random.default_rng(0), None

    def carry(self, burst):
        return H @ burst + 0.1 * self.random.standard_normal((4, 2 * burst.shape[1])).view(complex) / np.sqrt(2)

    def send(self, burst):
        heard = self.carry(np.pad(burst, ((0, 0), (self.random.integers(900), 0))))
        spin = np.exp(2j * np.pi * (self.offset * np.arange(heard.shape[1]) + self.random.random()))
        self.queue = heard * spin * self.random.choice([1e-3, 3e-3])
        if self.drop and (self.frame.number, self.frame.stage) == (self.drop[0], 0):
            self.queue = np.delete(self.queue, slice(self.drop[1], sum(self.drop[1:])), axis=1)

    def receive(self, count):
        if not self.queue.size:
            raise DeviceError("silence")
        heard, self.queue = np.split(self.queue, [min(count, 500)], axis=1)
        return heard


class Steered(Air, type="test_steered"):
    def set_phases(self, tx, rx):
        self.tx, self.rx = np.exp(1j * tx), np.exp(-1j * rx).T

    def set_bits(self, dac, adc):
        self.told = dac, adc

    def carry(self, burst):
        return self.rx @ super().carry(self.tx @ burst)


def over(kind, **parameters):
    return load(LINK, {"blocks.radio": {"type": kind, "rx_antennas": 4, **parameters}}, solver="omp")


@pytest.fixture(scope="module")
def in_process():
    channel = {"blocks.channel": {"type": "matrix_channel", "matrix": H}}
    sizes = {"tx_antennas": 8, "tx_chains": 3, "rx_chains": 2, "streams": 2}
    return load("link", channel, csi="pilots", snr_db=20, solver="omp", modulation="16qam", **sizes).run(10)


@pytest.mark.parametrize("kind", ["test_air", "test_steered"])
@pytest.mark.parametrize("offset", [0, 3e-4, -1.9e-3])
def test_unknown_delay_gain_phase_and_offset_cost_little(in_process, kind, offset):
    result = over(kind, offset=offset).run(10)
    assert result.evm_db == pytest.approx(in_process.evm_db, abs=0.5)
    assert result.last.blocks["radio"]["frequency_offset"] == pytest.approx(offset, abs=3e-6)
    assert result.training_samples > in_process.training_samples


def test_a_steering_radio_is_told_its_bits():
    graph = over("test_steered")
    design = graph.step().design
    assert graph["radio"].told == (design.dac_bits.tolist(), design.adc_bits.tolist())


@pytest.mark.parametrize(("place", "count"), [(2000, 1), (3000, 250), (0, 1200), (1500, 4000), (4400, 3)])
def test_lost_samples_cost_that_frame_only(place, count):
    clean, result = over("test_air").run(4), over("test_air", drop=(1, place, count)).run(4)
    assert [bool(frame.lost) for frame in result.frames] == [False, True, False, False]
    assert [frame.ber for frame in result.frames[2:]] == [frame.ber for frame in clean.frames[2:]]
    assert result.summary()["lost_samples"] == count or count > 1000


def test_a_device_cannot_give_perfect_knowledge():
    with pytest.raises(InputError, match="csi: pilots"):
        load(LINK, {"training.csi": "perfect"})


@pytest.mark.parametrize("samples_per_symbol", [1, 2])
def test_a_steering_radio_carries_ofdm(samples_per_symbol):
    """Each burst has its own delay, so the sweep fits together only if all are timed by the one fixed beam."""
    radio = {"rx_antennas": 4, "samples_per_symbol": samples_per_symbol}
    steered, plain = (
        load(LINK.with_name("ofdm.yaml"), {"blocks.radio": {"type": kind, **radio}}, solver="altmin").run(2)
        for kind in ("test_steered", "test_air")
    )
    assert not any(frame.lost or frame.notes for frame in steered.frames)
    assert steered.evm_db == pytest.approx(plain.evm_db, abs=0.7)
    assert steered.evm_db < -12


def test_one_burst_goes_through_a_steering_radio():
    graph = over("test_steered", offset=1e-3)
    graph.check()
    health = examine(graph["radio"], tx_antennas=8)
    assert health.frequency_offset == pytest.approx(1e-3, abs=1e-6)
    assert len(health.snr_db) == 2
