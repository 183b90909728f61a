"""Sources, sinks and a device that speak the protocol of GNU Radio's ZMQ stream blocks."""

import time
import warnings
from collections import deque
from collections.abc import Mapping
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator

from beambits.blocks.contract.block import Block
from beambits.blocks.converters.banks import Converter
from beambits.blocks.io.gnuradio.sockets import Endpoint, Message, Receiver, Sender
from beambits.blocks.io.gnuradio.tags import Pmt
from beambits.blocks.io.gnuradio.timeline import Hole, Timeline
from beambits.blocks.io.radios.device import Device
from beambits.core.arrays import Samples
from beambits.core.errors import BeambitsWarning, FrameLost, InputError
from beambits.core.parameters import Width, param, spelled
from beambits.core.quantizers import MAX_BITS
from beambits.core.validation import Real

_OUT, _IN = "tcp://127.0.0.1:5555", "tcp://127.0.0.1:5556"
_PEER_BUFFER = 4096
"""Zeros that push a burst through the blocks of a peer that runs freely."""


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

    def _endpoint(self, address: str, bind: bool) -> Endpoint:
        return Endpoint(address, bind, self.pattern == "pub-sub", self.key, self.tags, self.timeout)

    def close(self) -> None:
        ends, self._sender, self._receiver = (self._sender, self._receiver), None, None
        for end in filter(None, ends):
            end.close()


class ZmqSink(_Stream, type="zmq_sink"):
    """Sends the data phases to GNU Radio's ZMQ PULL or SUB Source, as complex vectors of the input's width.

    With `tags`, each frame's first sample carries `frame`, `channels`, a `checksum`, and the `bits` of the nearest
    converter upstream. It waits for a subscriber and for a slow peer rather than drop samples.
    """

    address: str = param(_OUT, "Where the socket is")
    bind: bool = param(True, "Bind, as GNU Radio's sinks do; otherwise connect")

    outputs = ()
    _converter: Converter | None = None

    def notice_upstream(self, upstream: Mapping[str, list[Block]]) -> None:
        self._converter = next((block for block in upstream["in"] if isinstance(block, Converter)), None)

    def open(self) -> None:
        self.close()
        self._sender = Sender(self._endpoint(self.address, self.bind))

    def start(self) -> None:
        assert self.widths
        self._marks: dict[str, Pmt] = {"frame": self.frame.number, "channels": self.widths[0]}
        if self._converter:
            self._marks["bits"] = [int(min(bits, MAX_BITS)) for bits in self._converter.resolutions]

    def process(self, x: Samples) -> None:
        assert self._sender
        marks, self._marks = self._marks, {}
        self._sender.send(x, marks)


class ZmqSource(_Stream, type="zmq_source"):
    """Receives complex vectors from GNU Radio's ZMQ PUSH or PUB Sink, and cuts them into frames.

    With `tags`, a jump in the peer's offsets, a leap in a radio's `rx_time` or a `frame` tag out of place shows
    lost samples. The frames they belong to are lost and the later ones stay aligned. Without tags a loss cannot be
    seen, so use push-pull.
    """

    address: str = param(_IN, "Where the socket is")
    bind: bool = param(False, "Bind; otherwise connect, as GNU Radio's sources do")
    channels: Width = param(1, "GNU Radio's vector length")

    inputs = ()

    def shape(self) -> tuple[int, ...]:
        return (self.channels,)

    def open(self) -> None:
        self.close()
        self._receiver, self._timeline = Receiver(self._endpoint(self.address, self.bind), self.channels), Timeline()

    def await_peer(self) -> None:
        """Once it is open, wait until a publisher knows of it. What is published before that is dropped."""
        assert self._receiver
        self._receiver.await_publisher()

    def start(self) -> None:
        self._timeline.begin_frame(self.frame.number, self.frame.length)

    def generate(self, count: int) -> Samples:
        assert self._receiver
        while (taken := self._timeline.take(count)) is None:
            self._timeline.add(self._receiver.receive())
        if unframed := self._timeline.unframed:
            self._timeline.unframed = 0
            warnings.warn(
                f"the first frame tag from {self.address} came late, so the {unframed} samples of the frames "
                "before this one were not the sender's; make the frames longer than the peer's delay",
                BeambitsWarning,
                stacklevel=2,
            )
        if isinstance(taken, Hole):
            raise FrameLost(f"samples from {self.address} went missing", taken.missing)
        return taken


class ZmqDevice(_Stream, Device, type="zmq_device"):
    """A GNU Radio flowgraph, or anything else behind two ZMQ sockets, in place of the channel.

    Bursts leave on `tx_address`, which this block binds, as vectors of one item per transmit antenna. They must
    return from `rx_address`, which the peer binds, as vectors of `rx_antennas`. With `tags`, each burst's first
    sample carries `frame`, `stage` (0 for data), and under a training stage `dac_bits` and `adc_bits`.
    """

    tx_address: str = param(_OUT, "For the peer's ZMQ source")
    rx_address: str = param(_IN, "Of the peer's ZMQ sink")
    free_running: bool = param(False, "The peer sends all the time, as a radio does, and not only in answer")

    _resolutions: Mapping[str, list[int]] = {}

    def runs_freely(self) -> bool:
        return self.free_running

    def open(self) -> None:
        self.close()
        self._sender = Sender(self._endpoint(self.tx_address, bind=True))
        try:
            self._receiver = Receiver(self._endpoint(self.rx_address, bind=False), self.output_streams[0].channels)
        except InputError:
            self.close()
            raise
        self._pieces: deque[Samples | FrameLost] = deque()
        self._next_offset: int | None = None

    def set_bits(self, dac: list[int], adc: list[int]) -> None:
        self._resolutions = {"dac_bits": dac, "adc_bits": adc}

    def send(self, burst: Samples) -> None:
        assert self._sender and self._receiver
        self._receiver.await_publisher()
        if self.free_running:
            deadline = time.monotonic() + self.timeout
            while time.monotonic() < deadline and self._receiver.poll(0):
                pass
            self._pieces.clear()
            self._next_offset, burst = None, np.pad(burst, ((0, 0), (0, _PEER_BUFFER)))
        self._sender.send(burst, {"frame": self.frame.number, "stage": self.frame.stage, **self._resolutions})

    def receive(self, count: int) -> Samples:  # noqa: ARG002
        assert self._receiver
        if not self._pieces:
            self._cut_at_gaps(self._receiver.receive())
        if isinstance(piece := self._pieces.popleft(), FrameLost):
            raise piece
        return piece

    def _cut_at_gaps(self, message: Message) -> None:
        """The samples before a gap may still complete a burst, and those after it may begin the next."""
        samples, offset = message.samples, message.offset or 0
        if message.offset is not None:
            if self._next_offset is not None and offset > self._next_offset:
                self._pieces.append(
                    FrameLost(f"samples from {self.rx_address} went missing", offset - self._next_offset)
                )
            self._next_offset = offset + samples.shape[1]
        for gap in message.gaps:
            before, samples = np.split(samples, [max(gap.offset - offset, 0)], axis=1)
            offset += before.shape[1]
            overflow = FrameLost(f"the radio behind {self.rx_address} overflowed", gap.missing)
            self._pieces.extend([before, overflow] if before.size else [overflow])
        self._pieces.extend([samples] if samples.size else [])
