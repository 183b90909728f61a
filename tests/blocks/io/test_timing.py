"""Devices over an air that is simulated here, from the sampling theorem, with none of the receiver's code."""

from fractions import Fraction

import numpy as np
import pytest
from scipy.fft import next_fast_len
from scipy.signal import resample

from beambits import BeambitsWarning, DeviceError, FrameLost, InputError
from beambits.blocks.contract.streams import Carriers, Frame, Stream
from beambits.blocks.io import Device
from beambits.blocks.io.radios.health import examine

H = np.array([[1, 0.3j, -0.5], [-0.2, 0.8, 0.6j]])
ECHOES = ((0, 0.8), (2.3, 0.5j), (5, -0.33))
CARRIERS = Carriers(64, (*range(-26, 0), *range(1, 27)), 16)


def at_instants(x, instants):
    """Band-limited interpolation: 16 times oversampled by zeros in the spectrum, then straight lines."""
    size = next_fast_len(x.shape[1] + 200)
    fine = resample(np.pad(x, ((0, 0), (100, size - x.shape[1] - 100))).astype(np.complex64), 16 * size, axis=1)
    below, beyond = np.divmod(np.clip(16 * (instants + 100), 0, 16 * size - 2), 1)
    return fine[:, below.astype(int)] * (1 - beyond) + fine[:, below.astype(int) + 1] * beyond


class Air(Device):
    """The receiver's clock runs on from burst to burst, and each burst has its own phase."""

    delay: float = 100.0
    ppm: float = 0.0
    offset: float = 0.0
    snr_db: float = 200.0
    jumps: bool = False  # A new delay for each burst.
    paths: tuple = ((0, 1),)
    drop: tuple[int, int] = (0, 0)
    limit: float = 1e9

    def open(self):
        self.random, self.clock = np.random.default_rng(1), 0

    def send(self, burst):
        time = np.arange(burst.shape[1] + round(self.delay))
        late = self.delay + self.clock * self.ppm * 1e-6 + self.jumps * self.random.uniform(0, 50)
        sent = (time - late) / (1 + self.ppm * 1e-6)
        heard = sum(
            gain * at_instants(np.roll(H, path, axis=1) @ burst, sent - delay * self.samples_per_symbol)
            for path, (delay, gain) in enumerate(self.paths)
        )
        heard = heard * np.exp(2j * np.pi * (self.offset * time + self.random.random()))
        noise = self.random.standard_normal((2, 2 * len(time))).view(complex)
        heard += noise * np.sqrt(self.samples_per_symbol / 2) * 10 ** (-self.snr_db / 20)
        heard = np.clip(heard.real, -self.limit, self.limit) + 1j * np.clip(heard.imag, -self.limit, self.limit)
        self.queue, self.clock = np.delete(heard, slice(self.drop[0], sum(self.drop)), axis=1), self.clock + len(time)

    def receive(self, count):
        if not self.queue.size:
            raise DeviceError("silence")
        heard, self.queue = np.split(self.queue, [min(count, 3000)], axis=1)
        return heard


def stream_of(carriers):
    return Stream(3, carriers=carriers, oversampling=Fraction(64, len(carriers.used))) if carriers else Stream(3)


def connected(carriers=None, **parameters):
    air = Air(name="air", rx_antennas=2, **parameters)
    air.connect_ports([stream_of(carriers)])
    air.open()
    return air


def frame_of(air, bursts, number=0):
    air.begin_stage(Frame(0, number, 1))
    return np.hstack([air.process(x.astype(np.complex64)) for x in bursts])


def error_db(heard, due):
    """Apart from one phase, which no receiver can know."""
    return 10 * np.log10(np.mean(abs(heard * np.exp(1j * np.angle(np.vdot(heard, due))) - due) ** 2))


@pytest.mark.parametrize(
    ("step", "delay", "ppm", "offset"), [(2, 100.5, 20, 1.9e-3), (2, 0.25, -20, 0), (3, 31.7, 20, -1e-3), (4, 7, 0, 0)]
)
def test_shaped_pulses_undo_delay_drift_and_offset(gaussian, step, delay, ppm, offset):
    bursts = [gaussian(3, count) / np.sqrt(3) for count in (5, 128, 32768, 700)]
    air = connected(samples_per_symbol=step, delay=delay, ppm=ppm, offset=offset)
    heard = frame_of(air, bursts[:3])
    assert error_db(heard, H @ np.hstack(bursts[:3])) < -45
    assert air.measure() == pytest.approx({"frequency_offset": offset, "clock_offset": ppm}, rel=2e-3, abs=0.05)
    assert air.measure()["frequency_offset"] == pytest.approx(offset, abs=1e-7)
    assert not air.frame_notes({})


@pytest.mark.parametrize("snr_db", [3, 10, 30])
def test_timing_recovery_adds_little_to_the_noise(gaussian, snr_db):
    air, errors = connected(samples_per_symbol=2, ppm=-20, offset=1e-3, snr_db=snr_db, jumps=True), []
    for number in range(4):
        bursts = [gaussian(3, count) / np.sqrt(3) for count in (40, 4096)]
        errors.append(error_db(frame_of(air, bursts, number), H @ np.hstack(bursts)))
        assert not air.frame_notes({})
    assert np.mean(errors) == pytest.approx(-snr_db, abs=0.15)


def test_shaping_keeps_the_power_and_the_band(gaussian):
    air = connected(samples_per_symbol=4, max_delay=0, delay=0)
    frame_of(air, [gaussian(3, 8000) / np.sqrt(3)])
    samples = air.last_echo.samples
    assert np.mean(abs(samples) ** 2) == pytest.approx(np.mean(abs(H) ** 2), rel=0.03)
    spectrum = np.sum(abs(np.fft.fft(samples)) ** 2, axis=0)
    assert spectrum[abs(np.fft.fftfreq(len(spectrum))) > 1.26 / 8].sum() < 1e-4 * spectrum.sum()


@pytest.mark.parametrize("carriers", [None, CARRIERS])
@pytest.mark.parametrize("drop", [(3000, 1), (6000, 2), (5001, 333)])
def test_lost_samples_are_not_taken_for_drift(gaussian, carriers, drop):
    with pytest.raises(FrameLost, match="went missing") as caught:
        frame_of(connected(carriers, samples_per_symbol=2, snr_db=15, drop=drop, delay=100.3), [gaussian(3, 4000)])
    assert caught.value.samples == pytest.approx(drop[1], abs=1)


def ofdm_error_db(air, gaussian, carriers=CARRIERS):
    """The first burst trains an equalizer for each carrier, which must fit the others."""
    used, counts = list(carriers.used), (200, 2, 400)
    grid = np.zeros((3, sum(counts), 64), complex)
    grid[..., used] = gaussian(3, sum(counts), len(used)) / np.sqrt(3)
    symbols = np.fft.ifft(grid, norm="ortho")
    x = np.concatenate([symbols[..., -16:], symbols], axis=-1).reshape(3, -1)
    y = frame_of(air, np.split(x, 80 * np.cumsum(counts)[:-1], axis=1)).reshape(2, -1, 80)
    sent, heard = grid[..., used].T, np.fft.fft(y[..., 16:], norm="ortho")[..., used].T
    response = np.linalg.pinv(sent[:, :200]) @ heard[:, :200]
    return 10 * np.log10(np.mean(abs(heard - sent @ response)[:, 200:] ** 2))


@pytest.mark.parametrize(
    ("settings", "most"),
    [
        ({"samples_per_symbol": 2, "ppm": 20, "jumps": True, "paths": ECHOES}, -40),
        ({"samples_per_symbol": 2, "ppm": -20, "jumps": True, "paths": ECHOES, "snr_db": 5}, -4.8),
        ({"samples_per_symbol": 3, "delay": 9.4, "paths": ((0, 0.3), (9, 1))}, -40),
        ({"paths": ((0, 0.5), (3, 0.5), (16, 0.7))}, -50),
        ({"paths": tuple((delay, 0.3j**delay / 0.3 ** (delay - 1)) for delay in range(12)), "snr_db": 10}, -9.8),
        ({"ppm": 20, "jumps": True, "paths": ECHOES, "snr_db": 20}, -19),
    ],
)
def test_ofdm_gets_one_channel_for_a_whole_frame(gaussian, settings, most):
    air = connected(CARRIERS, offset=1.5e-3, **settings)
    assert ofdm_error_db(air, gaussian) < most
    assert not air.frame_notes({})


def test_ofdm_without_guard_carriers_needs_shaped_pulses_and_says_so(gaussian):
    full = Carriers(64, tuple(range(-32, 32)), 16)
    air = connected(full, jumps=True, snr_db=30)
    assert ofdm_error_db(air, gaussian, full) > -25
    assert "samples_per_symbol" in air.frame_notes({})[0]
    assert ofdm_error_db(connected(full, jumps=True, snr_db=30, samples_per_symbol=2), gaussian, full) < -29.5


@pytest.mark.parametrize(
    ("carriers", "delay", "advice"), [(None, 1, "use OFDM"), (CARRIERS, 22, "lengthen the prefix")]
)
def test_echoes_that_the_link_cannot_undo_are_named(gaussian, carriers, delay, advice):
    air = connected(carriers, samples_per_symbol=2, snr_db=30, paths=((0, 1), (delay, 0.5)))
    frame_of(air, [gaussian(3, 4000)])
    assert advice in air.frame_notes({})[0]


def ofdm_signal(gaussian, carriers, symbols=64):
    bins = np.zeros((3, symbols, carriers.size), complex)
    bins[:, :, carriers.used] = gaussian(3, symbols, len(carriers.used)) / np.sqrt(3)
    return np.fft.ifft(bins, norm="ortho")[:, :, np.arange(-carriers.prefix, carriers.size)].reshape(3, -1)


@pytest.mark.parametrize(("carriers", "delay"), [(None, 4), (None, 12.5), (None, 90), (CARRIERS, 40), (CARRIERS, 95.5)])
def test_far_echoes_are_named_too_in_a_run_and_by_the_check(gaussian, carriers, delay):
    air = connected(carriers, samples_per_symbol=2, snr_db=25, paths=((0, 1), (delay, 0.4)))
    frame_of(air, [ofdm_signal(gaussian, carriers) if carriers else gaussian(3, 4000)])
    assert "hears echoes" in air.frame_notes({})[0]
    assert any("hears echoes" in advice for advice in examine(air).advice)


def test_echoes_within_the_prefix_raise_no_alarm(gaussian):
    air = connected(CARRIERS, samples_per_symbol=2, snr_db=30, paths=ECHOES)
    frame_of(air, [ofdm_signal(gaussian, CARRIERS)])
    assert not air.frame_notes({})
    assert not any("hears" in advice for advice in examine(air).advice)


def test_half_a_sample_of_delay_empties_the_edge_carrier_and_says_so(gaussian):
    full = Carriers(64, tuple(range(-32, 32)), 16)
    for delay, spoiled in ((9, False), (9.5, True)):
        air = connected(full, delay=delay, snr_db=15)
        frame_of(air, [ofdm_signal(gaussian, full)])
        assert any("samples_per_symbol" in note for note in air.frame_notes({})) == spoiled


@pytest.mark.parametrize("settings", [{"delay": 9.1}, {"delay": 9.25, "snr_db": 8}, {"delay": 9.5}, {"ppm": 40}])
def test_unshaped_symbols_spoiled_by_timing_name_the_parameter(gaussian, settings):
    air = connected(**{"snr_db": 25, **settings})
    frame_of(air, [gaussian(3, 4096) / np.sqrt(3)])
    assert "samples_per_symbol" in air.frame_notes({})[0]


def test_a_drift_that_loses_the_markers_names_the_parameter(gaussian):
    with pytest.raises(FrameLost, match="samples_per_symbol"):
        frame_of(connected(ppm=25, snr_db=15), [gaussian(3, 32768)])


def test_used_alone_it_warns(gaussian):
    with Air(rx_antennas=2, delay=3.3) as air, pytest.warns(BeambitsWarning, match="samples_per_symbol"):
        air(gaussian(3, 500))


@pytest.mark.parametrize("carriers", [None, CARRIERS])
@pytest.mark.parametrize("settings", [{}, {"snr_db": 0}, {"snr_db": 12}, {"snr_db": 40}, {"limit": 0.7}])
def test_noise_and_clipping_raise_no_alarm(gaussian, carriers, settings):
    air = connected(carriers, offset=1e-3, max_delay=100, **settings)
    for number in range(8):
        frame_of(air, [gaussian(3, count) / np.sqrt(3) for count in (80, 1600)], number)
        assert not air.frame_notes({})


def test_ofdm_symbols_must_begin_with_the_burst():
    with pytest.raises(InputError, match="between OFDM symbols"):
        Air().connect_ports([stream_of(CARRIERS).delayed(5)])


def test_one_burst_measures_the_air():
    health = examine(connected(samples_per_symbol=2, delay=300.4, ppm=-12, offset=7e-4, snr_db=20))
    assert health.delay == pytest.approx(300.4, abs=0.02)
    assert health.frequency_offset == pytest.approx(7e-4, abs=1e-6)
    assert health.clock_offset == pytest.approx(-12, abs=0.5)
    assert health.snr_db == pytest.approx(20 + 10 * np.log10(np.mean(abs(H) ** 2, axis=1)), abs=0.3)
    assert (health.clipped, health.advice) == (0, ())


@pytest.mark.parametrize(
    ("settings", "advice"),
    [
        ({"delay": 5000}, "max_delay from 1024 to 16384"),
        ({"offset": -0.02}, "max_frequency_offset from 0.002 to 0.03"),
        ({"limit": 1}, "clipped"),
        ({"snr_db": 1.5}, "SNR is so low"),
        ({"delay": 3.3}, "samples_per_symbol"),
    ],
)
def test_one_burst_gives_the_advice_that_fits(settings, advice):
    air = connected(**{"snr_db": 25, **settings})
    (given,) = examine(air).advice
    assert advice in given
    assert (air.max_delay, air.max_frequency_offset) == (1024, 0.002)


def test_a_burst_that_never_comes_back_gets_advice_too():
    with pytest.raises(FrameLost, match=r"no preamble.*check the cables"):
        examine(connected(snr_db=-30))
