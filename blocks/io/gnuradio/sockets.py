"""One end of a GNU Radio ZMQ stream of complex vectors, with time-outs that name the address."""

import time
import zlib
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from beambits.blocks.io.gnuradio.gaps import Gap, RadioClock
from beambits.blocks.io.gnuradio.tags import MAGIC, Header, Pmt, Tag, pack, unpack
from beambits.core.arrays import Samples
from beambits.core.errors import DeviceError, InputError
from beambits.core.files import optional

_LOOK_AHEAD = 1.0
"""Seconds to wait for a second message, when only that can tell whether the vector length is right."""


class Endpoint(NamedTuple):
    """Where a socket is, and what both of its ends must agree on."""

    address: str
    bind: bool
    pub_sub: bool
    key: str
    tagged: bool
    timeout: float


class Message(NamedTuple):
    samples: Samples
    offset: int | None
    """Of the first sample in the peer's stream, if tags are passed."""
    tags: list[Tag]
    gaps: list[Gap]
    """The overflows that a radio's time stamps show."""

    def frame_tags(self) -> dict[int, int]:
        """The number of each frame that begins here, by its offset. A device's bursts carry `stage` and begin none."""
        bursts = {tag.offset for tag in self.tags if tag.key == "stage"}
        marks = (tag for tag in self.tags if tag.key == "frame" and tag.offset not in bursts)
        return {tag.offset: tag.value for tag in marks if type(tag.value) is int}


class _End:
    def __init__(self, kind: str, endpoint: Endpoint) -> None:
        self.zmq = zmq = optional("zmq", "radio", "a ZMQ block")
        self.address, self.timeout, self.tagged = endpoint.address, endpoint.timeout, endpoint.tagged
        self.pub_sub, self.key = endpoint.pub_sub, endpoint.key.encode()
        self.context = zmq.Context()
        self.socket = self.context.socket(getattr(zmq, kind))
        self.socket.linger = 0
        self.socket.sndtimeo = self.socket.rcvtimeo = max(round(1000 * self.timeout), 1)
        self._set_up()
        try:
            (self.socket.bind if endpoint.bind else self.socket.connect)(self.address)
        except zmq.ZMQError as error:
            self.context.destroy(linger=0)
            form = "; an address reads tcp://127.0.0.1:5555" if error.errno != zmq.EADDRINUSE else ""
            raise InputError(
                f"cannot {'bind' if endpoint.bind else 'connect'} {self.address}: {zmq.strerror(error.errno)}{form}"
            ) from None

    def _set_up(self) -> None:
        raise NotImplementedError

    def close(self) -> None:
        self.socket.close()
        self.context.destroy()


class Sender(_End):
    def __init__(self, endpoint: Endpoint) -> None:
        # XPUB is PUB on the wire, but it hears of subscribers and can wait for them instead of dropping.
        self._unheard = endpoint.pub_sub
        self.offset = 0
        super().__init__("XPUB" if endpoint.pub_sub else "PUSH", endpoint)

    def _set_up(self) -> None:
        self.socket.sndhwm, self.socket.immediate = 16, 1
        if self.pub_sub:
            self.socket.setsockopt(self.zmq.XPUB_NODROP, 1)

    def send(self, x: Samples, tags: Mapping[str, Pmt]) -> None:
        """The tags mark the first sample. `channels` gets a `checksum` of the samples that it describes."""
        message = x.T.tobytes()
        if self.tagged:
            tags = {**tags, "checksum": zlib.crc32(message)} if "channels" in tags else tags
            message = pack(self.offset, [Tag(self.offset, key, value) for key, value in tags.items()]) + message
        try:
            while self.pub_sub and (self._unheard or self.socket.poll(0)):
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
    def __init__(self, endpoint: Endpoint, channels: int) -> None:
        self.channels = channels
        self._last: Header | None = None
        self._ahead: Header | None = None
        self._stretch = 0.0  # The peer's items for each of ours in the last message. Once 1, it stays 1.
        self._looked_ahead = False
        self._clock = RadioClock()
        super().__init__("SUB" if endpoint.pub_sub else "PULL", endpoint)

    def _set_up(self) -> None:
        self._monitor = None
        if self.pub_sub:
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

    def receive(self) -> Message:
        if (message := self.poll(self.timeout)) is None:
            raise self._silence()
        return message

    def poll(self, seconds: float) -> Message | None:
        """The next message that holds samples, if one comes in time."""
        header, self._ahead = self._ahead or self._read(seconds), None
        if header is None:
            return None
        if self._stretch != 1:
            self._check_stated_channels(header)
        samples = np.frombuffer(header.payload, np.complex64).reshape(-1, self.channels).T
        if not np.isfinite(samples).all():
            raise InputError(f"{self.address} sent NaN or infinity; is its item type complex?")
        return Message(samples, header.offset if self.tagged else None, header.tags, self._clock.gaps(header.tags))

    def _silence(self) -> DeviceError:
        return DeviceError(f"timed out after {self.timeout:g} s: no samples from {self.address}")

    def _read(self, seconds: float) -> Header | None:
        deadline, header = time.monotonic() + seconds, Header(0, [], b"")
        while not header.payload:
            if not self.socket.poll(max(1000 * (deadline - time.monotonic()), 0)) or time.monotonic() > deadline + 1:
                return None
            if message := self.socket.recv_multipart()[-1]:
                header = self._header(message)
        if len(header.payload) % (8 * self.channels):
            raise self._wrong_length(f"a message of {len(header.payload)} bytes")
        if self.tagged:
            self._check_offsets(header)
        return header

    def _header(self, message: bytes) -> Header:
        if not self.tagged:
            # Samples can begin with the magic bytes by chance, but hardly with a small offset and tag count too.
            if message.startswith(MAGIC) and message[9:11] + message[14:19] == bytes(7):
                raise InputError(
                    f"{self.address} sends a tagged stream; set tags: true, or turn off the peer's Pass Tags"
                )
            return Header(0, [], message)
        if not message.startswith(MAGIC):
            raise InputError(f"{self.address} sends an untagged stream, but tags is true here")
        try:
            return unpack(message)
        except ValueError as error:
            raise InputError(f"{self.address} sent a damaged tag header ({error})") from None

    def _check_stated_channels(self, header: Header) -> None:
        """A `channels` tag outlives the blocks that change the vector length, so it needs a second witness.

        That is the checksum, if the samples are still the ones that were tagged, or else the next message's offset.
        """
        values = {tag.key: tag.value for tag in header.tags}
        stated = values.get("channels")
        if type(stated) is not int or stated in (0, self.channels) or len(header.payload) % (8 * stated):
            return
        alone = all(tag.offset == header.offset for tag in header.tags)
        proven = alone and values.get("checksum") == zlib.crc32(header.payload)
        if not proven and not self._looked_ahead:
            self._looked_ahead, self._ahead = True, self._read(min(self.timeout, _LOOK_AHEAD))
            proven = bool(self._ahead and (self._ahead.offset - header.offset) * 8 * stated == len(header.payload))
        if proven:
            raise self._wrong_length(f"a stream of {stated} channels")

    def _check_offsets(self, header: Header) -> None:
        """The peer's item count gives away another vector length: it runs slow, or steadily fast."""
        if self._last and header.offset > self._last.offset:
            stretch = (header.offset - self._last.offset) * 8 * self.channels / len(self._last.payload)
            length = self.channels / stretch
            if stretch < 1 or (stretch == self._stretch != 1 and abs(length - round(length)) < 1e-9):
                raise self._wrong_length(f"vectors of length {length:g}")
            self._stretch = stretch if self._stretch != 1 else 1.0
        self._last = header

    def _wrong_length(self, found: str) -> InputError:
        return InputError(
            f"wrong vector length: {self.address} sent {found}, but {self.channels} complex channels "
            f"({8 * self.channels} bytes per sample) are expected"
        )
