"""The spectrum of a stream, its leakage into the neighbouring channels, and its peaks."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from beambits.blocks.contract.block import Block
from beambits.blocks.contract.streams import Stream
from beambits.blocks.contract.timing import payload_within, sample_rate_of
from beambits.core.arrays import Planes, Reals, Samples
from beambits.core.compiled import planes as layout
from beambits.core.errors import InputError
from beambits.core.measurements import Measurement
from beambits.core.parameters import Hertz, SampleRate, param
from beambits.core.validation import Whole

_SPACING = 1.25
_BLACKMAN_HARRIS = (0.35875, -0.48829, 0.14128, -0.01168)
_LEAST_BINS = 16
"""Across a channel. The window's main lobe is 8 bins wide."""


def _leakage(name: str, label: str, leaked: str, shown: bool = False) -> Measurement:
    return Measurement(name, label, pooling="ratio", of=("channel_power", leaked), decibels=True, shown=shown)


class SpectrumProbe(Block, type="spectrum_probe"):
    """Passes its input on, and measures its spectrum, its leakage into the next channels, and its peaks.

    `psd` is the power spectral density, summed over the stream's channels, at each `frequency`. It comes from
    Welch's method, with a Blackman-Harris window and half overlap. Frequencies are in Hz, or in symbol rates
    if there is no sample rate.

    `channel_power` lies within `bandwidth` around the centre. `lower_power` and `upper_power` lie in as wide a
    band at ±`spacing`, and `adjacent_power` is their mean. The adjacent channel leakage ratios `aclr_lower`,
    `aclr_upper` and `aclr` divide the first by each of these. They need a sample rate that reaches over both
    neighbours: by default 3.5 times the bandwidth. `papr` is the frame's largest sample power over the mean power,
    on the channel where that is highest.

    >>> probe = SpectrumProbe(sample_rate=100, bandwidth=20, spacing=30)
    >>> time = np.arange(4096) / 100
    >>> _ = probe(1 + 0.1 * np.exp(2j * np.pi * 30 * time))
    >>> round(probe.measure()["aclr_upper"])
    100
    """

    bandwidth: Annotated[Hertz, Field(gt=0)] | None = param(
        None, "Width of a channel; by default the symbol rate, or with OFDM the span of the used carriers"
    )
    spacing: Annotated[Hertz, Field(gt=0)] | None = param(
        None, "From a channel's centre to its neighbour's; 1.25 bandwidths by default"
    )
    fft_size: Whole = param(512, "Samples in each segment, and points of the spectrum", ge=16, le=1 << 20)
    sample_rate: SampleRate | None = param(None, "In Hz, if the stream has none")

    independent_frames = True
    passes_through = True
    measurements = (
        _leakage("aclr", "ACLR", "adjacent_power", shown=True),
        _leakage("aclr_lower", "ACLR, lower side", "lower_power"),
        _leakage("aclr_upper", "ACLR, upper side", "upper_power"),
        Measurement("papr", "PAPR", decibels=True),
        Measurement("channel_power", "Power in the channel", shown=False),
        Measurement("lower_power", "Power in the lower channel", shown=False),
        Measurement("upper_power", "Power in the upper channel", shown=False),
        Measurement("adjacent_power", "Power in an adjacent channel", shown=False),
    )
    _in_hertz = False

    def declared_measurements(self) -> tuple[Measurement, ...]:
        unit, per = ("Hz", "/Hz") if self._in_hertz else ("symbol rates", "/symbol rate")
        return (
            *self.measurements,
            Measurement("psd", "Power spectral density", per, "curve", against="frequency", decibels=True),
            Measurement("frequency", "Frequency", unit, "curve"),
            Measurement("bandwidth", "Channel bandwidth", unit, "largest", shown=False),
            Measurement("spacing", "Channel spacing", unit, "largest", shown=False),
        )

    def describe_outputs(self, *inputs: Stream) -> tuple[Stream, ...]:
        stream = inputs[0]
        hertz = sample_rate_of(stream, self.sample_rate)
        self._in_hertz, self._rate = hertz is not None, hertz or float(stream.oversampling)
        self._bandwidth = self.bandwidth or self._rate * _occupied_share(stream)
        self._spacing = self.spacing or _SPACING * self._bandwidth
        self._has_neighbours = 2 * self._spacing + self._bandwidth <= self._rate * (1 + 1e-9)
        if self._spacing < self._bandwidth * (1 - 1e-9):
            raise InputError(f"spacing cannot be less than the bandwidth of {self._bandwidth:g}", ("spacing",))
        if not self._has_neighbours and (self.spacing or self.bandwidth):
            raise InputError(self._too_narrow(), ("spacing" if self.spacing else "bandwidth",))
        if self._bandwidth * self.fft_size < _LEAST_BINS * self._rate:
            least = math.ceil(_LEAST_BINS * self._rate / self._bandwidth)
            raise InputError(f"fft_size must be at least {least} to resolve so narrow a channel", ("fft_size",))
        return inputs

    def _too_narrow(self) -> str:
        unit = "Hz" if self._in_hertz else "symbol rates"
        return (
            f"both adjacent channels need a sample rate of {2 * self._spacing + self._bandwidth:g} {unit}, "
            f"and the stream has {self._rate:g}; oversample it" + ", or give a sample_rate" * (not self._in_hertz)
        )

    def apply_parameters(self) -> None:
        turns = np.arange(self.fft_size) * (math.tau / self.fft_size)
        self._window = np.sum([weight * np.cos(k * turns) for k, weight in enumerate(_BLACKMAN_HARRIS)], axis=0)
        self._frequencies = np.fft.fftshift(np.fft.fftfreq(self.fft_size, 1 / self._rate))
        self.start()

    def start(self) -> None:
        channels = self.input_streams[0].channels
        self._unused = np.zeros((channels, 0), np.complex64)
        self._periodograms, self._segments = np.zeros(self.fft_size), 0
        self._peaks, self._energies, self._count = np.zeros(channels), np.zeros(channels), 0

    def process_planes(self, inputs: list[Planes], outputs: list[Planes], start: int, count: int) -> None:
        outputs[0][:, :, :count] = inputs[0][:, :, :count]
        if not self.frame.stage and (part := payload_within(self.input_streams[0], self.frame, start, count)):
            self._take(layout.to_samples(inputs[0], part.stop)[:, part.start :])

    def _take(self, samples: Samples) -> None:
        from scipy.fft import fft

        powers = samples.real**2 + samples.imag**2
        self._peaks = np.maximum(self._peaks, powers.max(axis=1))
        self._energies += powers.sum(axis=1, dtype=float)
        self._count += samples.shape[1]
        line, hop = np.hstack([self._unused, samples]), self.fft_size // 2
        segments = max((line.shape[1] - self.fft_size) // hop + 1, 0)
        if segments:
            windows = np.lib.stride_tricks.sliding_window_view(line, self.fft_size, axis=1)[:, ::hop]
            spectra = fft(windows * self._window.astype(np.float32), overwrite_x=True)
            self._periodograms += (spectra.real**2 + spectra.imag**2).sum(axis=(0, 1), dtype=float)
        self._unused, self._segments = line[:, segments * hop :], self._segments + segments

    def _power_around(self, centre: float, psd: Reals) -> float:
        """Each bin counts for the part of it that lies in the band. The first one lies at both ends."""
        width = self._rate / self.fft_size
        distance = abs((self._frequencies - centre + self._rate / 2) % self._rate - self._rate / 2)
        return float(psd @ np.clip(self._bandwidth / 2 - distance + width / 2, 0, width))

    def measure(self) -> dict[str, Any]:
        live = self._energies > 0
        if not live.any():
            return {}
        found: dict[str, Any] = {"papr": float(np.max(self._peaks[live] / self._energies[live]) * self._count)}
        if not self._segments:
            return found
        psd = np.fft.fftshift(self._periodograms) / (self._segments * self._rate * np.sum(self._window**2))
        found |= {"psd": psd, "frequency": self._frequencies, "bandwidth": self._bandwidth, "spacing": self._spacing}
        if self._has_neighbours:
            lower, inside, upper = (self._power_around(side * self._spacing, psd) for side in (-1, 0, 1))
            leaks = {"aclr": (lower + upper) / 2, "aclr_lower": lower, "aclr_upper": upper}
            found |= {name: inside / leak if leak else math.inf for name, leak in leaks.items()}
            found |= {
                "channel_power": inside,
                "adjacent_power": leaks["aclr"],
                "lower_power": lower,
                "upper_power": upper,
            }
        return found

    def frame_notes(self, measured: Mapping[str, Any]) -> tuple[str, ...]:
        if measured and "psd" not in measured:
            return (f"{self.name!r} has no spectrum: the frame is shorter than its fft_size of {self.fft_size}",)
        return (f"{self.name!r} has no ACLR: {self._too_narrow()}",) if measured and "aclr" not in measured else ()


def _occupied_share(stream: Stream) -> float:
    """The signal's bandwidth over the sample rate. With OFDM that takes in an empty carrier at the centre."""
    carriers = stream.carriers
    span = 1.0 if carriers is None else (carriers.used[-1] - carriers.used[0] + 1) / len(carriers.used)
    return span / float(stream.oversampling)
