"""Sends one burst through a device, and says what came back and what to do about it."""

import math
from typing import NamedTuple

import numpy as np

from beambits.blocks.contract.streams import Frame
from beambits.blocks.io.radios.bursts import layout_for
from beambits.blocks.io.radios.device import Device, Echo
from beambits.core.arrays import Matrix, Reals, Samples
from beambits.core.errors import FrameLost

_SYMBOLS = 1 << 14
_WIDE_DELAY = 1 << 16
_WEAK_DB = 0.0
_UNEVEN_DB = 15.0


class Health(NamedTuple):
    delay: float
    """In the radio's samples. With OFDM it is the strongest path's, to the nearest symbol."""
    frequency_offset: float
    """Cycles per sample."""
    clock_offset: float
    """In ppm, or NaN where the device does not measure it."""
    snr_db: Reals
    """At each receive port, for 1 W without beamforming. Distortion counts as noise."""
    peak: float
    """The largest I or Q value received."""
    clipped: float
    """The share of the I and Q values that sit at a limit."""
    sample_rate: float | None
    """In Hz, if the device reads it back."""
    frequency: float | None
    advice: tuple[str, ...]


def examine(device: Device, tx_antennas: int | None = None) -> Health:
    """The device must stand in a checked graph. `tx_antennas` is for a radio that steers.

    The search is wider than the device's own limits, so that the advice can say how far to raise them. Raises
    `FrameLost`, with advice, if the burst does not come back.
    """
    limits = {"max_delay": device.max_delay, "max_frequency_offset": device.max_frequency_offset}
    widest = min(0.05, 0.1 / device.samples_per_symbol)
    device.set(max_delay=max(device.max_delay, _WIDE_DELAY), max_frequency_offset=widest)
    try:
        with device:
            device.open()
            device.begin_stage(Frame(length=_SYMBOLS))
            device.process(_test_signal(device, tx_antennas))
            measured = device.measure()
    except FrameLost as loss:
        raise FrameLost(f"the burst through {device.name!r} was lost: {loss}. {_after_loss(device)}") from None
    finally:
        device.set(**limits)
    echo = device.last_echo
    assert echo
    taps = echo.reception.taps
    rails = np.concatenate([echo.samples.real, echo.samples.imag], axis=1)
    health = Health(
        echo.delay + device.samples_per_symbol * int(taps.lags[np.argmax(np.sum(abs(taps.values) ** 2, axis=(0, 1)))]),
        echo.reception.offset,
        measured.get("clock_offset", math.nan),
        _snr_db(echo),
        float(abs(rails).max()),
        float(np.mean([max(map(_piled_up, pair)) for pair in zip(abs(rails), abs(echo.samples), strict=True)])),
        measured.get("sample_rate"),
        measured.get("frequency"),
        (),
    )
    return health._replace(advice=(*_advice(device, health, widest), *device.frame_notes(measured)))


def _test_signal(device: Device, tx_antennas: int | None) -> Samples:
    """Gaussian symbols of 1 W, on the carriers if there are any, whose peaks are those of a precoded signal."""
    ports, group, watts = device.input_streams[0].channels, device.input_group(), 1.0
    if device.steers_beams():
        chains = device.output_streams[0].channels
        f_rf, w_rf = _broad_beams(tx_antennas or ports, ports), _broad_beams(device.rx_antennas, chains)
        device.set_front_end(f_rf, [math.inf] * ports, w_rf, [math.inf] * chains)
        watts /= len(f_rf)
    noise = np.random.default_rng(0).standard_normal((ports, 2 * group * max(_SYMBOLS // group, 1))).view(complex)
    if multipath := layout_for(device.input_streams[0], device.preamble).multipath:
        prefix, size, used = multipath
        bins = np.zeros((ports, noise.shape[1] // group, size), complex)
        bins[:, :, used] = noise.reshape(ports, -1, group)[:, :, : len(used)] * math.sqrt(size / len(used))
        noise = np.fft.ifft(bins, norm="ortho")[:, :, np.arange(-prefix, size)].reshape(ports, -1)
    return (noise * math.sqrt(watts / (2 * ports))).astype(np.complex64)


def _broad_beams(antennas: int, chains: int) -> Matrix:
    antenna = np.arange(antennas)[:, None]
    return np.exp(1j * math.pi * antenna * (antenna + 2 * np.arange(chains)) / antennas)


def _snr_db(echo: Echo) -> Reals:
    taps = echo.reception.taps
    signal = np.sum(np.mean(abs(taps.values) ** 2, axis=1) - taps.variance, axis=1)
    return 10 * np.log10(np.clip(signal / (echo.reception.noise + 1e-300), 1e-6, 1e15))


def _piled_up(levels: Reals) -> float:
    """The share of values at the largest one, if a limit put them there: more lie on it than just below it."""
    at_top = levels >= levels.max() * (1 - 1e-5)
    rest = levels[~at_top]
    below = np.count_nonzero(rest >= rest.max(initial=0) * (1 - 1e-5))
    return float(np.mean(at_top)) if np.count_nonzero(at_top) > 4 + 2 * below else 0.0


def _advice(device: Device, health: Health, widest: float) -> list[str]:
    advice = []
    if health.delay > 0.9 * device.max_delay and health.delay >= 1:
        advice.append(f"raise max_delay from {device.max_delay} to {1 << math.ceil(math.log2(2 * health.delay))}")
    if (offset := abs(health.frequency_offset)) > 0.9 * device.max_frequency_offset + 1e-5:
        advice.append(
            f"raise max_frequency_offset from {device.max_frequency_offset:g} to {min(1.5 * offset, widest):.2g}, "
            "or give both ends one reference clock"
        )
    if abs(health.clock_offset) > 50:
        advice.append("the sample clocks differ by more than 50 ppm; give both ends one reference clock")
    if health.clipped:
        advice.append("the signal is clipped; lower the receive gain, or else the transmitted amplitude")
    best, weakest = health.snr_db.max(), int(np.argmin(health.snr_db))
    if best < _WEAK_DB and not health.clipped and not device.frame_notes({}):
        advice.append("the SNR is so low that bursts may be missed; raise the gains, or double preamble")
    if best - health.snr_db[weakest] > _UNEVEN_DB:
        advice.append(f"receive port {weakest} is far weaker than the best one; check its cable and antenna")
    return advice


def _after_loss(device: Device) -> str:
    steps = ["check the cables or the peer, and the gains", "double preamble"]
    steps += ["set samples_per_symbol to 2"] * (device.samples_per_symbol == 1)
    return f"The search covered {device.max_delay} samples and ±{device.max_frequency_offset:g} cycles per sample. " + (
        f"Things to try: {'; '.join(steps)}; give both ends one reference clock."
    )
