"""A radio through SoapySDR."""

import time
from collections import deque
from typing import Any

import numpy as np

from beambits.blocks.io.radios.device import Device
from beambits.core.arrays import Samples
from beambits.core.errors import DeviceError, FrameLost, InputError
from beambits.core.parameters import Positive, param
from beambits.core.validation import Real, Whole

_POLL_US = 100_000
_READ = 1 << 14


class SoapyDevice(Device, type="soapy_device"):
    """A full-duplex SoapySDR radio in place of the channel, with one stream channel per antenna.

    The receive stream restarts with each burst, so the time between bursts cannot overflow it. An overflow
    within a burst loses that frame. It has been tested with SoapySDR's own library and a simulated driver,
    not with a radio.
    """

    args: str = param(..., "SoapySDR's device arguments, such as `driver=lime`")
    sample_rate: Positive = param(..., "Samples per second")
    frequency: Positive = param(..., "Carrier in Hz")
    tx_gain_db: Real | None = param(None, "Overall transmit gain; the driver's default if not given")
    rx_gain_db: Real | None = param(None, "Overall receive gain; the driver's default if not given")
    amplitude: Positive = param(0.2, "Factor on the samples, whose total power is 1; the radio clips at ±1")
    timeout: Real = param(2.0, "Seconds to wait for the radio", gt=0, le=86_400)
    max_delay: Whole = param(1 << 18, "The longest delay to expect, in samples", ge=0, le=1 << 24)

    _radio: Any = None

    @property
    def _guard(self) -> int:
        return 64  # A radio's receiver runs on by itself; these only flush the transmit filters.

    def check_parameters(self) -> None:
        if self._radio is not None:
            raise InputError("the radio is open; close the graph before changing this block")

    def open(self) -> None:
        self.close()
        try:
            import SoapySDR
        except ImportError:
            raise InputError(
                "soapy_device needs SoapySDR's Python bindings, which come from the system (Debian: python3-soapysdr)"
            ) from None
        assert self.widths
        self._api, self._streams = SoapySDR, list[Any]()
        self._early: deque[Samples] = deque()
        self._listening = False
        try:
            self._radio = SoapySDR.Device(self.args)
            self._set_up(SoapySDR.SOAPY_SDR_TX, self.widths[0], self.tx_gain_db)
            self._set_up(SoapySDR.SOAPY_SDR_RX, self.rx_antennas, self.rx_gain_db)
            self._expect(self._radio.activateStream(self._streams[0]), "starting to transmit")
        except (RuntimeError, DeviceError) as error:
            self.close()
            raise DeviceError(f"SoapySDR device {self.args!r}: {error}") from None

    def _set_up(self, direction: int, count: int, gain: float | None) -> None:
        radio = self._radio
        if radio.getNumChannels(direction) < count:
            side = "receive" if direction == self._api.SOAPY_SDR_RX else "transmit"
            raise RuntimeError(f"it has {radio.getNumChannels(direction)} {side} channels, and {count} are needed")
        for channel in range(count):
            radio.setSampleRate(direction, channel, self.sample_rate)
            radio.setFrequency(direction, channel, self.frequency)
            if gain is not None:
                radio.setGain(direction, channel, gain)
        self._streams.append(radio.setupStream(direction, self._api.SOAPY_SDR_CF32, list(range(count))))

    def close(self) -> None:
        radio, self._radio = self._radio, None
        if radio is not None:
            for stream in self._streams:
                radio.deactivateStream(stream)
                radio.closeStream(stream)
            radio.close()

    def _expect(self, code: int, doing: str) -> None:
        if code < 0:
            raise DeviceError(f"SoapySDR device {self.args!r} failed {doing}: {self._api.errToStr(code)}")

    def send(self, burst: Samples) -> None:
        tx, rx = self._streams
        if self._listening:
            self._radio.deactivateStream(rx)
        self._early.clear()
        self._expect(self._radio.activateStream(rx), "starting to receive")
        self._listening = True
        rows, sent = np.ascontiguousarray(burst * np.float32(self.amplitude)), 0
        deadline, gap = time.monotonic() + self.timeout, None
        while sent < rows.shape[1]:
            # A driver honours END_BURST only on the write that takes the last sample.
            flags, left = self._api.SOAPY_SDR_END_BURST, rows.shape[1] - sent
            code = self._radio.writeStream(tx, list(rows[:, sent:]), left, flags, timeoutUs=_POLL_US).ret
            if code > 0:
                sent, deadline = sent + code, time.monotonic() + self.timeout
            elif code not in (0, self._api.SOAPY_SDR_TIMEOUT, self._api.SOAPY_SDR_UNDERFLOW):
                self._expect(code, "writing")
            elif time.monotonic() > deadline:
                raise DeviceError(f"timed out after {self.timeout:g} s: SoapySDR device {self.args!r} takes no samples")
            try:  # The receiver's buffer is small, so it is emptied while a long burst goes out.
                if (samples := self._read(_READ, 0)) is not None:
                    self._early.append(samples)
            except FrameLost as loss:
                gap = loss
        if gap:
            raise gap

    def receive(self, count: int) -> Samples:
        deadline = time.monotonic() + self.timeout
        while not self._early:
            if (samples := self._read(count, _POLL_US)) is not None:
                return samples
            if time.monotonic() > deadline:
                raise DeviceError(f"timed out after {self.timeout:g} s: no samples from SoapySDR device {self.args!r}")
        return self._early.popleft()

    def _read(self, count: int, timeout_us: int) -> Samples | None:
        rows = np.empty((self.rx_antennas, count), np.complex64)
        code = self._radio.readStream(self._streams[1], list(rows), count, timeoutUs=timeout_us).ret
        if code in (0, self._api.SOAPY_SDR_TIMEOUT):
            return None
        if code in (self._api.SOAPY_SDR_OVERFLOW, self._api.SOAPY_SDR_CORRUPTION):
            raise FrameLost(f"SoapySDR device {self.args!r} reported {self._api.errToStr(code)}")
        self._expect(code, "reading")
        return rows[:, :code]
