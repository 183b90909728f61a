"""Tags that come back through a peer, and the time stamps of a radio behind it."""

import threading
import time

import numpy as np
import pytest

from beambits import BeambitsWarning, Flowgraph, FrameLost, InputError, blocks
from beambits.blocks.io import ZmqDevice, ZmqSink, ZmqSource
from beambits.blocks.io.gnuradio.tags import Tag, pack, unpack

zmq = pytest.importorskip("zmq")


def message(offset, first, stop, *tags, channels=1):
    """A ramp, whose values say which samples these were."""
    return pack(offset, list(tags)) + np.repeat(np.arange(first, stop, dtype=np.complex64), channels).tobytes()


def stamp(offset, sample, rate=1e6, frequency=2.4e9):
    """What gr-uhd puts on the item at `offset`, which was the radio's `sample`. A second begins at sample 100."""
    seconds, fraction = divmod(sample - 100, 10**6)
    when = Tag(offset, "rx_time", (1_700_000_000 + seconds, fraction / 1e6))
    return [when, *([Tag(offset, "rx_rate", rate)] if rate else []), Tag(offset, "rx_freq", frequency)]


@pytest.fixture
def frames_from(addresses):
    """The first value of each frame of 100 that these messages make, or the samples missing from a lost one."""
    with zmq.Context() as context, context.socket(zmq.PUSH) as socket:
        socket.linger, socket.sndtimeo = 0, 20_000
        socket.bind(addresses[0])

        def feed(messages, frames=3, channels=1):
            graph = Flowgraph(frame_length=100)
            graph.connect(ZmqSource(address=addresses[0], tags=True, channels=channels), blocks.Probe(name="probe"))
            with graph:
                graph.check()
                graph.open()
                for item in messages:
                    socket.send(item)
                return [describe(graph.step()) for _ in range(frames)]

        yield feed


def describe(frame):
    if frame.lost:
        return f"lost {frame.lost_samples}"
    values = frame.blocks["probe"]["samples"][0].real
    assert (np.diff(values) == 1).all()
    return values[0]


@pytest.mark.parametrize(
    ("tags", "after", "frames"),
    [
        (stamp(130, 160), 160, [0, "lost 30", 200, 300]),
        (stamp(130, 260) * 2, 260, [0, "lost 70", "lost 60", 300]),
        (stamp(130, 130), 130, [0, 100, 200, 300]),
        (stamp(130, 130, frequency=2.5e9), 130, [0, 100, 200, 300]),
        (stamp(130, 130, rate=2e6), 130, [0, 100, 200, 300]),
        (stamp(130, 520, frequency=2.5e9), 130, [0, 100, 200, 300]),  # The peer keeps one sample in four.
        (stamp(130, 160, frequency=2.5e9), 160, [0, "lost 30", 200, 300]),
        (stamp(130, 10**12), 160, [0, "lost 0", 230, 330]),
        ([*stamp(130, -5), Tag(170, "frame", 2)], 160, [0, "lost 0", 200, 300]),
    ],
)
@pytest.mark.parametrize("cut", [70, 130])
def test_a_leap_in_the_radios_time_loses_its_frames(frames_from, tags, after, frames, cut):
    start = [*stamp(0, 0), Tag(0, "frame", 0), Tag(100, "frame", 1)][: 5 if tags[-1].key == "frame" else 3]
    values = np.r_[:130, after : after + 300].astype(np.complex64)
    parts = ((0, cut), (cut, 430))
    sent = [pack(a, [tag for tag in start + tags if a <= tag.offset < b]) + values[a:b].tobytes() for a, b in parts]
    assert frames_from(sent, 4) == frames


@pytest.mark.parametrize(("frequency", "frames"), [(2.4e9, [0, "lost 0", 200]), (1e9, [0, 100, 200])])
def test_without_a_rate_only_a_retune_explains_a_time_stamp(frames_from, frequency, frames):
    assert frames_from([message(0, 0, 300, *stamp(0, 0, None), *stamp(130, 150, None, frequency))]) == frames


@pytest.mark.parametrize("spacing", [50, 100, 200, 100 / 3, 700])
def test_frame_tags_behind_a_resampler_cost_no_samples(frames_from, spacing):
    tags = [Tag(round(number * spacing), "frame", number) for number in range(15)] * 2
    sent = [message(n, n, n + 70, *(tag for tag in tags if n <= tag.offset < n + 70)) for n in range(0, 490, 70)]
    assert frames_from(sent, 4) == [0, 100, 200, 300]


def test_a_delayed_first_tag_still_begins_the_first_frame(frames_from):
    late_copy = Tag(67, "frame", 0)
    assert frames_from([message(0, -60, -20), message(40, -20, 300, Tag(60, "frame", 0), late_copy)]) == [0, 100, 200]


def test_a_delay_longer_than_a_frame_draws_a_warning(frames_from):
    with pytest.warns(BeambitsWarning, match="came late"):
        frames = frames_from([message(0, -130, -10), message(120, -10, 300, Tag(130, "frame", 0))])
    assert frames == [-130, 100, 200]


def test_the_tags_of_a_devices_bursts_begin_no_frames(frames_from):
    tags = [Tag(offset, key, 0) for offset in (20, 150) for key in ("frame", "stage")]
    assert frames_from([message(0, 0, 300, *tags)]) == [0, 100, 200]


def test_a_peer_that_starts_again_loses_one_frame(frames_from):
    assert frames_from([message(0, 0, 150), message(0, 150, 300)]) == [0, "lost 0", 200]


def test_a_stale_channels_tag_is_no_mismatch(frames_from):
    tags = Tag(0, "channels", 4), Tag(0, "checksum", 7)
    sent = [message(0, 0, 100, *tags, channels=2), message(100, 100, 200, channels=2)]
    assert frames_from(sent, 2, channels=2) == [0, 100]


@pytest.mark.parametrize("channels", [2, 8])
def test_a_true_channels_tag_is_heeded_before_the_first_frame(frames_from, channels):
    sent = [message(0, 0, 400, Tag(0, "channels", 4), channels=4), message(400, 400, 800, channels=4)]
    with pytest.raises(InputError, match=r"a stream of 4 channels|vectors of length 4"):
        frames_from(sent, 1, channels=channels)


def test_a_single_message_from_our_own_sink_is_checked_too(addresses):
    with (
        ZmqSource(address=addresses[0], tags=True, channels=2) as source,
        ZmqSink(address=addresses[0], tags=True) as sink,
    ):
        source(0)
        sink(np.ones((4, 50)))
        with pytest.raises(InputError, match="a stream of 4 channels"):
            source(10)


MIXER = """
import sys
from gnuradio import blocks, gr, zeromq
listen, answer, delay, keep = sys.argv[1:]
top, matrix = gr.top_block(), blocks.multiply_matrix_cc([[1, 0, 2, 0], [0, 1j, 0, -1]], gr.TPP_ALL_TO_ALL)
split, join = blocks.vector_to_streams(8, 4), blocks.streams_to_vector(8, 2)
top.connect(zeromq.pull_source(8, 4, listen, 10, True), split)
for n in range(4):
    top.connect((split, n), (matrix, n))
for n in range(2):
    top.connect((matrix, n), blocks.delay(8, int(delay)), blocks.repeat(8, int(keep)), (join, n))
top.connect(join, zeromq.push_sink(8, 2, answer, 10, True))
top.run()
"""


@pytest.mark.parametrize(("delay", "repeat"), [(0, 1), (37, 1), (0, 3)])
def test_four_channels_come_back_as_two_through_gnu_radio(gnuradio, spawn, addresses, delay, repeat):
    spawn(gnuradio, "-c", MIXER, *addresses, delay, repeat)
    sender, receiver = Flowgraph(frame_length=1000), Flowgraph(frame_length=1000)
    sent, heard = blocks.VectorSink(), blocks.VectorSink()
    sender.connect(source := blocks.SymbolSource(streams=4), ZmqSink(address=addresses[0], tags=True, timeout=60))
    sender.connect(source, sent)
    receiver.connect(ZmqSource(address=addresses[1], channels=2, tags=True, timeout=60), heard)
    sender.run(5)
    assert not receiver.run(4).notes()
    mixed = np.repeat(np.array([[1, 0, 2, 0], [0, 1j, 0, -1]]) @ sent.data, repeat, axis=1)
    np.testing.assert_allclose(heard.data, mixed[:, :4000], atol=1e-5)


@pytest.fixture
def radio_peer(addresses):
    """Returns three bursts with a radio's time stamps, and drops samples from the second."""
    with zmq.Context() as context, context.socket(zmq.PULL) as inlet, context.socket(zmq.PUSH) as outlet:
        inlet.rcvtimeo, inlet.linger, outlet.linger = 20_000, 0, 0
        inlet.connect(addresses[0])
        outlet.bind(addresses[1])

        def serve(place, dropped):
            offset = 0
            for burst in range(3):
                samples = np.frombuffer(unpack(inlet.recv()).payload, np.complex64)
                tags = [stamp(0, 0), stamp(offset + place, offset + place + dropped), []][burst]
                samples = np.delete(samples, slice(place, place + dropped * (burst == 1)))
                outlet.send(pack(offset, tags) + samples.tobytes())
                offset += len(samples)

        yield lambda *arguments: threading.Thread(target=serve, args=arguments).start()


@pytest.mark.parametrize(
    ("place", "dropped", "free_running", "lost"),
    [(300, 0, False, False), (300, 3, False, True), (300, 3, True, True), (700, 3, True, True), (5, 40, True, False)],
)
def test_an_overflow_behind_a_device_loses_that_burst(
    radio_peer, addresses, gaussian, place, dropped, free_running, lost
):
    radio_peer(place + 512 * (free_running and lost), dropped)
    x, ends = gaussian(1000), {"tx_address": addresses[0], "rx_address": addresses[1]}
    with ZmqDevice(**ends, tags=True, timeout=20, free_running=free_running) as device:
        np.testing.assert_allclose(device(x), x, atol=1e-3)
        if lost:
            with pytest.raises(FrameLost, match="overflowed") as caught:
                device(x)
            assert caught.value.samples == dropped
        else:
            np.testing.assert_allclose(device(x), x, atol=1e-3)
        np.testing.assert_allclose(device(x), x, atol=1e-3)


def test_a_free_running_device_drops_what_came_before_its_burst(addresses, gaussian):
    """The backlog is far longer than max_delay, and holds an overflow."""
    x, ends = gaussian(1000), {"tx_address": addresses[0], "rx_address": addresses[1]}
    with zmq.Context() as context, context.socket(zmq.PULL) as inlet, context.socket(zmq.PUSH) as outlet:
        inlet.rcvtimeo, inlet.linger, outlet.linger = 20_000, 0, 0
        inlet.connect(addresses[0])
        outlet.bind(addresses[1])
        with ZmqDevice(**ends, tags=True, timeout=20, free_running=True) as device:
            device(np.zeros(0))
            for offset in range(0, 20_000, 5000):
                outlet.send(pack(offset, stamp(offset, 2 * offset)) + bytes(8 * 5000))
            time.sleep(0.5)
            threading.Thread(target=lambda: outlet.send(pack(20_000, []) + unpack(inlet.recv()).payload)).start()
            np.testing.assert_allclose(device(x), x, atol=1e-3)


OVERFLOWING = """
import sys, time, pmt
from gnuradio import blocks, gr, zeromq
def tag(offset, key, value):
    return gr.tag_utils.python_to_tag((offset, pmt.intern(key), value, pmt.PMT_F))
tags = []
for offset, sample in ((0, 0), (130, 160)):
    tags.append(tag(offset, "rx_time", pmt.make_tuple(pmt.from_uint64(5), pmt.from_double(sample / 1e6))))
    tags.append(tag(offset, "rx_rate", pmt.from_double(1e6)))
top, source = gr.top_block(), blocks.vector_source_c([*range(130), *range(160, 300)], False, 1, tags)
top.connect(source, zeromq.push_sink(8, 1, sys.argv[1], 60_000, True))
top.start()
time.sleep(300)
"""


def test_time_stamps_as_gnu_radio_writes_them(gnuradio, spawn, addresses):
    spawn(gnuradio, "-c", OVERFLOWING, addresses[0])
    graph = Flowgraph(frame_length=100)
    graph.connect(ZmqSource(address=addresses[0], tags=True, timeout=60), blocks.Probe(name="probe"))
    with graph:
        assert [describe(graph.step()) for _ in range(3)] == [0, "lost 30", 200]
