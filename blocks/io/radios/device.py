"""A radio in place of the channel."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from beambits.blocks.contract.roles import LinkPlan, RadioRole
from beambits.blocks.contract.samples import as_samples
from beambits.blocks.io.radios.bursts import Burst
from beambits.core.arrays import Matrix, Samples
from beambits.core.errors import DeviceError, FrameLost, InputError
from beambits.core.parameters import Width, param
from beambits.core.quantizers import MAX_BITS
from beambits.core.validation import Real, Whole

_BEAMS = 4
_SEARCH = 1 << 14
"""The most samples asked for at a time while looking for a preamble."""


class Device(RadioRole):
    """Subclass it with `send` and `receive`, and it stands in for the channel and its noise.

    Each chunk goes out as one burst with a preamble and markers. They give the delay and the frequency offset,
    reveal lost samples, and tie the gain and phase of a frame's bursts to its first one. To the rest of the
    graph, the device is therefore a channel that holds for a frame. It measures `frequency_offset`.
    """

    rx_antennas: Width = param(1, "Number of receive antennas")
    max_delay: Whole = param(1024, "The longest delay to expect, in samples", ge=0, le=1 << 24)
    max_frequency_offset: Real = param(0.002, "The largest offset to expect, in cycles per sample", ge=0, le=0.05)
    preamble: Whole = param(128, "Its samples; 128 needs −5 dB per antenna, twice as many 3 dB less", ge=64, le=1 << 14)

    preferred_chunk = 1 << 15
    _ports: int | None = None  # Receive chains, when the radio combines its antennas itself.
    _steering: tuple[Matrix, Matrix] | None = None
    _overhead = 0  # Known samples sent in this frame.

    def send(self, burst: Samples) -> None:
        """Transmit an array of shape (transmit ports, samples)."""
        raise NotImplementedError(f"{type(self).__name__} must define send()")

    def receive(self, count: int) -> Any:
        """The next samples, (receive ports, n) for any n ≥ 1; `count` says how many are wanted.

        Raise `DeviceError` if none come in time, and `FrameLost` if the radio reports a gap.
        """
        raise NotImplementedError(f"{type(self).__name__} must define receive()")

    def set_phases(self, tx: Any, rx: Any) -> None:
        """Define this if the radio has phase shifters. Its ports are then chains, not antennas.

        The arguments are the angles of F_RF and W_RF in radians, (antennas, chains). A receive chain is
        Σ exp(−j·angle) · antenna.
        """

    def set_bits(self, dac: list[int], adc: list[int]) -> None:
        """Define this to learn each chain's resolution before the bursts that use it. An ideal one reads 16."""

    def shape(self, width: int) -> tuple[int, ...]:  # noqa: ARG002
        return (self._ports or self.rx_antennas,)

    def measure(self) -> dict[str, Any]:
        return {"frequency_offset": self._offset}

    def join_link(self, plan: LinkPlan) -> None:
        self._ports = plan.rx_chains if plan.steered else None

    def receive_antennas(self) -> int:
        return self.rx_antennas

    def training_overhead(self) -> float:
        return float(self._overhead / self.input_streams[0].rate)

    def steers_beams(self) -> bool:
        return type(self).set_phases is not Device.set_phases

    @property
    def _guard(self) -> int:
        """Zeros after each burst, which push its end through a peer that only answers sample for sample."""
        return self.max_delay

    def set_front_end(self, f_rf: Matrix, dac_bits: Sequence[float], w_rf: Matrix, adc_bits: Sequence[float]) -> None:
        if self.steers_beams():
            self._steering = (f_rf, w_rf)
            self.set_phases(np.angle(f_rf), np.angle(w_rf))
        self.set_bits(*([int(min(b, MAX_BITS)) for b in bits] for bits in (dac_bits, adc_bits)))

    def apply_parameters(self) -> None:
        self._pending = np.zeros((self.output_streams[0].channels, 0), complex)
        self._owed, self._offset = 0, math.nan
        self._current: tuple[int, int] | None = None

    def start(self) -> None:
        if self._current != self.frame[:2]:
            self._current, self._overhead = self.frame[:2], 0
            self._reference: tuple[Matrix, Any] | None = None

    def process(self, x: Samples) -> Matrix:
        burst = Burst(self.rng, self._sync_beams(len(x)), x.shape[1], self.preamble, self.max_frequency_offset)
        self._overhead += len(burst.known_at)
        if not self.frame.stage:  # The next training burst begins a frame, even one of the same number.
            self._current = None
        patience, self._arrived = max(self._owed, 0) + self.max_delay + 2 * self.preamble, 0
        self.send(burst.wrap(x, self._guard))
        self._owed = max(self._owed, 0) + burst.length + self._guard
        self._seek(burst, patience)
        while self._pending.shape[1] < burst.length:
            self._listen(burst.length - self._pending.shape[1], burst.length - self._pending.shape[1])
        heard, self._pending = np.split(self._pending, [burst.length], axis=1)
        payload, response, variance, self._offset = burst.unwrap(heard)
        return payload * self._correction(response, variance)

    def _sync_beams(self, ports: int) -> Any:
        """A few patterns of 1 W: single chains, or orthogonal beams that each cover all angles."""
        count = min(ports, _BEAMS)
        if self._steering:
            return np.eye(ports, count, dtype=complex) / math.sqrt(len(self._steering[0]))
        port = np.arange(ports)[:, None]
        return np.exp(1j * math.pi * port * (port + 2 * (np.arange(count) * ports // count)) / ports) / math.sqrt(ports)

    def _seek(self, burst: Burst, patience: int) -> None:
        """Drop what comes before the preamble."""
        while True:
            if self._pending.shape[1] >= self.preamble:
                start = burst.find(self._pending)
                if start is not None and start + self.preamble + 8 <= self._pending.shape[1]:
                    self._pending = self._pending[:, start:]
                    return
                if start is None and self._arrived >= patience:
                    raise FrameLost(
                        "no preamble was found; check the channel count, max_delay, max_frequency_offset and the SNR",
                        burst.length,
                    )
                self._pending = self._pending[:, -self.preamble - 8 :]
            self._listen(min(max(patience - self._arrived, 8), _SEARCH), burst.length)

    def _listen(self, count: int, missing: int) -> None:
        try:
            samples = as_samples(self.receive(count), f"receive() of {self.name}")
            if not samples.size:
                raise DeviceError(f"{self.name!r} received nothing")
        except DeviceError:
            if not self._arrived:
                raise
            # The peer spoke and then stopped. If it is dead, the next burst will show that.
            self._owed = 0
            raise FrameLost("a burst came back incomplete or without its preamble", missing) from None
        if len(samples) != len(self._pending):
            raise InputError(f"{self.name!r} received {len(samples)} channels where {len(self._pending)} were due")
        self._pending = np.hstack([self._pending, samples])
        self._arrived, self._owed = self._arrived + samples.shape[1], self._owed - samples.shape[1]

    def _correction(self, response: Matrix, variance: float) -> complex:
        """The factor that gives this burst the gain and phase of the frame's first."""
        shared: Any = np.ones(response.shape, bool)
        if self._reference and self._steering:  # Only the beams that have not moved can be compared.
            tx, rx = ((now == then).all(axis=0) for now, then in zip(self._steering, self._reference[1], strict=True))
            shared = np.outer(rx, tx[: response.shape[1]])
        if not self._reference or not shared.any():
            self._reference = (response, self._steering)
            return 1.0
        first, now = self._reference[0][shared], response[shared]
        overlap, energies = np.vdot(now, first), (np.vdot(first, first).real, np.vdot(now, now).real)
        gain = math.sqrt(energies[0] / energies[1])
        # A change of level that noise could explain is left alone: correcting it would only add noise.
        doubt = 5 * math.sqrt(2 * variance / energies[1])
        return complex(np.exp(1j * np.angle(overlap)) * (gain if abs(math.log(gain)) > doubt else 1.0))
