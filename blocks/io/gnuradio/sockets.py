"""One end of a GNU Radio ZMQ stream of complex vectors, with time-outs that name the address."""

import time
from typing import Any

import numpy as np

from beambits.blocks.io.gnuradio import tags as _tags
from beambits.blocks.io.gnuradio.tags import Tag
from beambits.core.arrays import Samples
from beambits.core.errors import DeviceError, InputError
from beambits.core.files import optional


class _End:
    def __init__(self, kind: str, address: str, bind: bool, timeout: float, tags: bool, key: str) -> None:
        self.zmq = zmq = optional("zmq", "radio", "a ZMQ block")
        self.address, self.timeout, self.tagged, self.key = address, timeout, tags, key.encode()
        self.context = zmq.Context()
        self.socket = self.context.socket(getattr(zmq, kind))
        self.socket.linger = 0
        self.socket.sndtimeo = self.socket.rcvtimeo = max(round(1000 * timeout), 1)
        self._set_up()
        try:
            (self.socket.bind if bind else self.socket.connect)(address)
        except zmq.ZMQError as error:
            self.context.destroy(linger=0)
            form = "; an address reads tcp://127.0.0.1:5555" if error.errno != zmq.EADDRINUSE else ""
            raise InputError(
                f"cannot {'bind' if bind else 'connect'} {address}: {zmq.strerror(error.errno)}{form}"
            ) from None

    def _set_up(self) -> None:
        raise NotImplementedError

    def close(self) -> None:
        self.socket.close()
        self.context.destroy()


class Sender(_End):
    def __init__(self, pattern: str, *settings: Any) -> None:
        # XPUB is PUB on the wire, but it hears of subscribers and can wait for them instead of dropping.
        self._unheard = pattern == "pub-sub"
        self.offset = 0
        super().__init__("XPUB" if self._unheard else "PUSH", *settings)

    def _set_up(self) -> None:
        self.socket.sndhwm, self.socket.immediate = 16, 1
        if self._unheard:
            self.socket.setsockopt(self.zmq.XPUB_NODROP, 1)

    def send(self, x: Samples, tags: dict[str, Any]) -> None:
        """The tags mark the first sample."""
        marks = [Tag(self.offset, key, value) for key, value in tags.items()]
        message = (_tags.pack(self.offset, marks) if self.tagged else b"") + x.T.tobytes()
        try:
            while self.socket.type == self.zmq.XPUB and (self._unheard or self.socket.poll(0)):
                self._unheard = self.socket.recv()[:1] != b"\x01"
            self.socket.send_multipart([self.key, message] if self.key else [message])
        except self.zmq.Again:
            self.socket.linger = 0
            raise DeviceError(
                f"timed out after {self.timeout:g} s: no peer takes samples from {self.address}"
            ) from None
        self.socket.linger = self.socket.sndtimeo  # Closing waits for what is still queued.
        self.offset += x.shape[1]


class Receiver(_End):
    def __init__(self, channels: int, pattern: str, *settings: Any) -> None:
        self.channels, self._subscribing = channels, pattern == "pub-sub"
        self._last: tuple[int, int] | None = None
        self._stretch = 0.0
        super().__init__("SUB" if self._subscribing else "PULL", *settings)

    def _set_up(self) -> None:
        self._monitor = None
        if self._subscribing:
            self.socket.subscribe(self.key)
            self._monitor = self.socket.get_monitor_socket(self.zmq.EVENT_HANDSHAKE_SUCCEEDED)

    def await_publisher(self) -> None:
        """A publisher drops whatever it sends before the subscription reaches it."""
        if self._monitor is not None:
            if not self._monitor.poll(self.socket.rcvtimeo):
                raise self._silence()
            self.socket.disable_monitor()
            self._monitor.close(linger=0)
            self._monitor = None
            time.sleep(0.1)

    def _silence(self) -> DeviceError:
        return DeviceError(f"timed out after {self.timeout:g} s: no samples from {self.address}")

    def receive(self) -> tuple[int | None, list[Tag], Samples]:
        """The next message: its offset in the peer's stream if tags are passed, its tags, and its samples."""
        deadline, message = time.monotonic() + self.timeout, b""
        offset, tags = None, list[Tag]()
        while not message:
            if not self.socket.poll(max(1000 * (deadline - time.monotonic()), 0)) or time.monotonic() > deadline + 1:
                raise self._silence()
            message = self.socket.recv_multipart()[-1]
            if message and self.tagged:
                offset, tags, message = self._header(message)
        # Samples can begin with the magic bytes by chance, but hardly with a small offset and tag count too.
        if not self.tagged and message.startswith(_tags.MAGIC) and message[9:11] + message[14:19] == bytes(7):
            raise InputError(f"{self.address} sends a tagged stream; set tags: true, or turn off the peer's Pass Tags")
        items, rest = divmod(len(message), 8 * self.channels)
        stated = next((tag.value for tag in tags if tag.key == "channels"), self.channels)
        if rest or stated != self.channels:
            found = f"a message of {len(message)} bytes" if rest else f"a stream of {stated} channels"
            raise self._wrong_length(found)
        if offset is not None:
            self._check_offsets(offset, items)
        samples = np.frombuffer(message, np.complex64).reshape(items, self.channels).T
        if not np.isfinite(samples).all():
            raise InputError(f"{self.address} sent NaN or infinity; is its item type complex?")
        return offset, tags, samples

    def _header(self, message: bytes) -> tuple[int, list[Tag], bytes]:
        if not message.startswith(_tags.MAGIC):
            raise InputError(f"{self.address} sends an untagged stream, but tags is true here")
        try:
            return _tags.unpack(message)
        except ValueError as error:
            raise InputError(f"{self.address} sent a damaged tag header ({error})") from None

    def _check_offsets(self, offset: int, items: int) -> None:
        """The peer's item count gives away another vector length: it runs slow, or steadily fast."""
        if self._last and offset > self._last[0]:
            stretch = (offset - self._last[0]) / self._last[1]
            if stretch < 1 or (stretch == self._stretch and stretch > 1 and (self.channels / stretch).is_integer()):
                raise self._wrong_length(f"vectors of length {self.channels / stretch:g}")
            self._stretch = stretch if self._stretch != 1 else 1.0
        self._last = (offset, items)

    def _wrong_length(self, found: str) -> InputError:
        return InputError(
            f"wrong vector length: {self.address} sent {found}, but {self.channels} complex channels "
            f"({8 * self.channels} bytes per sample) are expected"
        )
