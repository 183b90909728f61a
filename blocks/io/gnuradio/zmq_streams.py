"""Sources, sinks and a device that speak the protocol of GNU Radio's ZMQ stream blocks."""

from collections import deque
from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator

from beambits.blocks.contract.block import Block
from beambits.blocks.converters.banks import Converter
from beambits.blocks.io.gnuradio.sockets import Receiver, Sender
from beambits.blocks.io.radios.device import Device
from beambits.core.arrays import Samples
from beambits.core.errors import FrameLost, InputError
from beambits.core.parameters import Width, param, spelled
from beambits.core.quantizers import MAX_BITS
from beambits.core.validation import Real

_OUT, _IN = "tcp://127.0.0.1:5555", "tcp://127.0.0.1:5556"


class _Stream(Block):
    pattern: Annotated[Literal["push-pull", "pub-sub"], BeforeValidator(spelled("push-pull", "pub-sub"))] = param(
        "push-pull", "The pair of socket types"
    )
    tags: bool = param(False, "GNU Radio's Pass Tags; both ends must agree")
    key: str = param("", "The filter key, for pub-sub")
    timeout: Real = param(5.0, "Seconds to wait for the peer", gt=0, le=86_400)

    _sender: Sender | None = None
    _receiver: Receiver | None = None

    def check_parameters(self) -> None:
        if self.key and self.pattern != "pub-sub":
            raise InputError("key needs pattern: pub-sub", ("key",))
        if self._sender or self._receiver:
            raise InputError("the sockets are open; close the graph before changing this block")

    def _send_to(self, address: str, bind: bool) -> None:
        self._sender = Sender(self.pattern, address, bind, self.timeout, self.tags, self.key)

    def _receive_from(self, address: str, bind: bool, channels: int) -> None:
        self._receiver = Receiver(channels, self.pattern, address, bind, self.timeout, self.tags, self.key)

    def close(self) -> None:
        ends, self._sender, self._receiver = (self._sender, self._receiver), None, None
        for end in filter(None, ends):
            end.close()


class ZmqSink(_Stream, type="zmq_sink"):
    """Sends the data phases to GNU Radio's ZMQ PULL or SUB Source, as complex vectors of the input's width.

    With `tags`, each frame's first sample carries `frame`, `channels`, and the `bits` of the nearest converter
    upstream. It waits for a subscriber and for a slow peer rather than drop samples.
    """

    address: str = param(_OUT, "Where the socket is")
    bind: bool = param(True, "Bind, as GNU Radio's sinks do; otherwise connect")

    outputs = ()
    _converter: Converter | None = None

    def notice_upstream(self, upstream: Mapping[str, list[Block]]) -> None:
        self._converter = next((block for block in upstream["in"] if isinstance(block, Converter)), None)

    def open(self) -> None:
        self.close()
        self._send_to(self.address, self.bind)

    def start(self) -> None:
        assert self.widths
        self._marks: dict[str, Any] = {"frame": self.frame.number, "channels": self.widths[0]}
        if self._converter:
            self._marks["bits"] = [int(min(bits, MAX_BITS)) for bits in self._converter.resolutions]

    def process(self, x: Samples) -> None:
        assert self._sender
        marks, self._marks = self._marks, {}
        self._sender.send(x, marks)


class ZmqSource(_Stream, type="zmq_source"):
    """Receives complex vectors from GNU Radio's ZMQ PUSH or PUB Sink, and cuts them into frames.

    With `tags`, a jump in the peer's offsets or a `frame` tag out of place shows lost samples. The frames they
    belong to are lost and the later ones stay aligned. Without tags a loss cannot be seen, so use push-pull.
    """

    address: str = param(_IN, "Where the socket is")
    bind: bool = param(False, "Bind; otherwise connect, as GNU Radio's sources do")
    channels: Width = param(1, "GNU Radio's vector length")

    inputs = ()

    def shape(self) -> tuple[int, ...]:
        return (self.channels,)

    def open(self) -> None:
        self.close()
        self._receive_from(self.address, self.bind, self.channels)
        self._pieces: deque[tuple[int, Samples]] = deque()  # Each with its place in the run.
        self._shift: int | None = None  # Place in the run less the peer's offset.
        self._received, self._wanted = 0, 0

    def start(self) -> None:
        self._wanted = self.frame.number * self.frame.length

    def generate(self, count: int) -> Samples:
        parts, end = [], self._wanted + count
        while self._wanted < end:
            while not self._pieces:
                self._fetch()
            place, samples = self._pieces.popleft()
            if place > self._wanted:
                self._pieces.appendleft((place, samples))
                frame_end = (self.frame.number + 1) * self.frame.length or place
                missing, self._wanted = min(place, frame_end) - self._wanted, place
                raise FrameLost(f"samples from {self.address} went missing", missing)
            parts.append(samples[:, self._wanted - place : end - place])
            self._wanted += parts[-1].shape[1]
            if place + samples.shape[1] > end:
                self._pieces.appendleft((place, samples))
        return np.hstack(parts)

    def _fetch(self) -> None:
        assert self._receiver
        offset, tags, samples = self._receiver.receive()
        offset = self._received if offset is None else offset
        self._received += samples.shape[1]
        if self._shift is None:
            # A pull socket misses nothing; a subscriber joins wherever the publisher happens to be.
            self._shift = self._wanted - offset
        for tag in sorted((tag for tag in tags if tag.key == "frame"), key=lambda tag: tag.offset):
            if type(tag.value) is int and self.frame.length and 0 <= tag.offset - offset < samples.shape[1]:
                before, samples = np.split(samples, [tag.offset - offset], axis=1)
                if before.size and self._received > before.shape[1] + samples.shape[1]:
                    self._pieces.append((offset + self._shift, before))
                elif before.size:  # The very first samples take their place from the tag after them.
                    self._pieces.append((tag.value * self.frame.length - before.shape[1], before))
                offset, self._shift = tag.offset, tag.value * self.frame.length - tag.offset
        self._pieces.append((offset + self._shift, samples))


class ZmqDevice(_Stream, Device, type="zmq_device"):
    """A GNU Radio flowgraph, or anything else behind two ZMQ sockets, in place of the channel.

    Bursts leave on `tx_address`, which this block binds, as vectors of one item per transmit antenna. They must
    return from `rx_address`, which the peer binds, as vectors of `rx_antennas`. With `tags`, each burst's first
    sample carries `frame`, `stage` (0 for data), and under a training stage `dac_bits` and `adc_bits`.
    """

    tx_address: str = param(_OUT, "For the peer's ZMQ source")
    rx_address: str = param(_IN, "Of the peer's ZMQ sink")

    _resolutions: Mapping[str, list[int]] = {}

    def open(self) -> None:
        self.close()
        self._send_to(self.tx_address, bind=True)
        try:
            self._receive_from(self.rx_address, False, self.output_streams[0].channels)
        except InputError:
            self.close()
            raise

    def set_bits(self, dac: list[int], adc: list[int]) -> None:
        self._resolutions = {"dac_bits": dac, "adc_bits": adc}

    def send(self, burst: Samples) -> None:
        assert self._sender and self._receiver
        self._receiver.await_publisher()
        self._sender.send(burst, {"frame": self.frame.number, "stage": self.frame.stage, **self._resolutions})

    def receive(self, count: int) -> Samples:  # noqa: ARG002
        assert self._receiver
        return self._receiver.receive()[2]
