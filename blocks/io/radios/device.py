"""A radio in place of the channel."""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from beambits.blocks.contract.roles import LinkPlan, RadioRole
from beambits.blocks.contract.streams import Stream
from beambits.blocks.io.radios.bursts import Burst, Reception, Taps, layout_for
from beambits.blocks.io.radios.echoes import has_echoes
from beambits.blocks.io.radios.listening import Listener
from beambits.blocks.io.radios.modems import PlainModem, TimedModem
from beambits.blocks.io.radios.taps import gain_between
from beambits.blocks.io.radios.timing import Anchor
from beambits.core.arrays import Flags, Matrix, Samples
from beambits.core.errors import BeambitsWarning, FrameLost, InputError
from beambits.core.measurements import Measurement
from beambits.core.parameters import Width, param
from beambits.core.quantizers import MAX_BITS
from beambits.core.validation import Real, Whole

_BEAMS = 4
_WARM_UP, _FLUSH = 512, 64
"""For a radio that runs freely: zeros that let its transmitter settle before a burst, and empty its filters after."""


class _Steering(NamedTuple):
    f_rf: Matrix
    w_rf: Matrix


class _FirstBurst(NamedTuple):
    taps: Taps
    steering: _Steering | None


class Echo(NamedTuple):
    """What came back of one burst."""

    reception: Reception
    delay: float
    """Samples from sending the burst to its arrival."""
    samples: Matrix
    """As the radio gave them."""


class Device(RadioRole):
    """Subclass it with `send` and `receive`, and it stands in for the channel and its noise.

    Each chunk goes out as one burst with a preamble and markers. They give the delay and the frequency offset,
    reveal lost samples, and tie the gain and phase of a frame's bursts to its first one. To the rest of the
    graph, the device is therefore a channel that holds for a frame. With `samples_per_symbol` of 2 or more it
    also shapes pulses, and undoes a fractional delay and the drift of the sample clock.
    """

    rx_antennas: Width = param(1, "Number of receive antennas")
    samples_per_symbol: Whole = param(1, "The radio's samples for each of the graph's; a radio needs 2", ge=1, le=16)
    max_delay: Whole = param(1024, "The longest delay to expect, in samples", ge=0, le=1 << 24)
    max_frequency_offset: Real = param(0.002, "The largest offset to expect, in cycles per sample", ge=0, le=0.05)
    preamble: Whole = param(128, "Its symbols; 128 needs −5 dB per antenna, twice as many 3 dB less", ge=64, le=1 << 14)

    preferred_chunk = 1 << 15
    measurements: ClassVar[tuple[Measurement, ...]] = (
        Measurement("frequency_offset", "Frequency offset", "cycles/sample"),
        Measurement("clock_offset", "Sample clock offset", "ppm"),
    )
    _ports: int | None = None  # Receive chains, when the radio combines its antennas itself.
    _steering: _Steering | None = None
    _overhead = 0  # Symbols that this frame's bursts spent on being found.
    _last_echo: Echo | None = None

    # What a radio defines

    def send(self, burst: Samples) -> None:
        """Transmit an array of shape (transmit ports, samples)."""
        raise NotImplementedError(f"{type(self).__name__} must define send()")

    def receive(self, count: int) -> ArrayLike:
        """The next samples, (receive ports, n) for any n ≥ 1; `count` says how many are wanted.

        Raise `DeviceError` if none come in time, and `FrameLost` if the radio reports a gap.
        """
        raise NotImplementedError(f"{type(self).__name__} must define receive()")

    def set_phases(self, tx: ArrayLike, rx: ArrayLike) -> None:
        """Define this if the radio has phase shifters. Its ports are then chains, not antennas.

        The arguments are the angles of F_RF and W_RF in radians, (antennas, chains). A receive chain is
        Σ exp(−j·angle) · antenna.
        """

    def set_bits(self, dac: list[int], adc: list[int]) -> None:
        """Define this to learn each chain's resolution before the bursts that use it. An ideal one reads 16."""

    def runs_freely(self) -> bool:
        """Return True if samples arrive whether or not any are sent, and `send` drops those that came before.

        No zeros are then needed to push a burst through, and a gap ahead of a burst loses no frame.
        """
        return False

    # Its place in a graph

    def shape(self, width: int) -> tuple[int, ...]:  # noqa: ARG002
        return (self._ports or self.rx_antennas,)

    def describe_outputs(self, *inputs: Stream) -> tuple[Stream, ...]:
        if self.max_frequency_offset * self.samples_per_symbol > 0.1:
            raise InputError(
                "max_frequency_offset times samples_per_symbol cannot exceed 0.1 cycles per symbol",
                ("max_frequency_offset",),
            )
        multipath = layout_for(inputs[0], self.preamble).multipath
        if multipath and inputs[0].delay % (multipath.fft_size + multipath.prefix):
            raise InputError(
                f"a device cuts its bursts between OFDM symbols, but these arrive {float(inputs[0].delay):g} samples "
                "late; remove the filter ahead of it, since samples_per_symbol shapes the pulses"
            )
        return super().describe_outputs(*inputs)

    def input_group(self) -> int:
        multipath = layout_for(self.input_streams[0], self.preamble).multipath if self.input_streams else None
        return multipath.fft_size + multipath.prefix if multipath else 1

    def join_link(self, plan: LinkPlan) -> None:
        self._ports = plan.rx_chains if plan.steered else None

    def receive_antennas(self) -> int:
        return self.rx_antennas

    def training_overhead(self) -> float:
        return float(self._overhead / self.input_streams[0].rate)

    def steers_beams(self) -> bool:
        return type(self).set_phases is not Device.set_phases

    def set_front_end(self, f_rf: Matrix, dac_bits: Sequence[float], w_rf: Matrix, adc_bits: Sequence[float]) -> None:
        if self.steers_beams():
            self._steering = _Steering(f_rf, w_rf)
            self.set_phases(np.angle(f_rf), np.angle(w_rf))
        self.set_bits(*([int(min(b, MAX_BITS)) for b in bits] for bits in (dac_bits, adc_bits)))

    def measure(self) -> dict[str, float]:
        reception = self._last_echo.reception if self._last_echo else None
        measured = {"frequency_offset": reception.offset if reception else math.nan}
        if self.samples_per_symbol > 1:
            measured["clock_offset"] = 1e6 * reception.drift if reception else math.nan
        return measured

    def frame_notes(self, measured: Mapping[str, object]) -> tuple[str, ...]:  # noqa: ARG002
        return (self._interference_note(),) if self._spoiled else ()

    @property
    def last_echo(self) -> Echo | None:
        """What came back of the last burst that got through."""
        return self._last_echo

    # Running

    def apply_parameters(self) -> None:
        self._burst_listener = Listener(self.receive, self.name, self.output_streams[0].channels, self.runs_freely())
        self._burst_layout = layout_for(self.input_streams[0], self.preamble)
        self._frame_under_way: tuple[int, int] | None = None
        self._last_echo, self._spoiled = None, False

    def start(self) -> None:
        if self._frame_under_way != self.frame[:2]:
            self._frame_under_way, self._overhead, self._spoiled = self.frame[:2], 0, False
            self._first_burst: _FirstBurst | None = None

    def process(self, x: Samples) -> Matrix:
        burst = Burst(self.rng, self._sync_beams(len(x)), x.shape[1], self._burst_layout)
        self._overhead += burst.length - x.shape[1]
        first_of_data = not self.frame.stage and self._frame_under_way is not None
        if not self.frame.stage:  # The next training burst begins a frame, even one of the same number.
            self._frame_under_way = None
        timed = self.samples_per_symbol > 1 or self._burst_layout.multipath
        modem = (TimedModem if timed else PlainModem)(burst, self.samples_per_symbol, self.max_frequency_offset)
        before, after = (_WARM_UP, _FLUSH) if self.runs_freely() else (0, self.max_delay)
        sent = np.pad(modem.modulate(x), ((0, 0), (before, after)))
        self.send(sent)
        heard = self._burst_listener.await_burst(modem, sent.shape[1], before + self.max_delay)
        anchor = self._anchor()
        try:
            reception = modem.demodulate(heard.samples, heard.sighting, anchor)
        except FrameLost as loss:
            raise self._burst_listener.explain(loss) from None
        self._last_echo = Echo(reception, heard.skipped + reception.start - modem.lead - before, heard.samples)
        if not self._spoiled and (reception.interference or (first_of_data and self._has_echoes(x, reception))):
            self._spoiled = True
            if not self.frame.length:  # Used alone, it has no frame to carry the note.
                warnings.warn(self._interference_note(), BeambitsWarning, stacklevel=2)
        if anchor is None:
            self._first_burst = _FirstBurst(reception.taps, self._steering)
            return reception.payload
        return reception.payload * gain_between(anchor.taps, reception.taps, anchor.shared, modem.band)

    def _has_echoes(self, sent: Samples, reception: Reception) -> bool:
        return has_echoes(sent, reception.payload, self._burst_layout.multipath, self.samples_per_symbol > 1)

    def _sync_beams(self, ports: int) -> Matrix:
        """A few patterns of 1 W: single chains, or orthogonal beams that each cover all angles."""
        count = min(ports, _BEAMS)
        if self._steering:
            return np.asarray(np.eye(ports, count) / math.sqrt(len(self._steering.f_rf)), complex)
        port = np.arange(ports)[:, None]
        chirps = np.exp(1j * math.pi * port * (port + 2 * (np.arange(count) * ports // count)) / ports)
        return np.asarray(chirps / math.sqrt(ports), complex)

    def _anchor(self) -> Anchor | None:
        """What this burst can be compared with: only the beams that have not moved since the frame's first."""
        if not (first := self._first_burst):
            return None
        shared: Flags = np.ones(first.taps.values.shape[:2], bool)
        if self._steering and first.steering:
            tx, rx = ((now == then).all(axis=0) for now, then in zip(self._steering, first.steering, strict=True))
            shared = np.outer(rx, tx[: shared.shape[1]])
        return Anchor(first.taps, shared) if shared.any() else None

    def _interference_note(self) -> str:
        ofdm = self._burst_layout.multipath is not None
        if self.samples_per_symbol == 1:
            cure = "lengthen the prefix" if ofdm else "use OFDM"
            return (
                f"{self.name!r} hears its symbols run into each other, as a fractional delay or a drifting clock "
                f"makes them; set its samples_per_symbol to 2, and if echoes remain, {cure}"
            )
        if ofdm:
            return f"{self.name!r} hears echoes that outlast the cyclic prefix; lengthen the prefix"
        return f"{self.name!r} hears echoes, which a flat link cannot undo; use OFDM, or a lower sample rate"
