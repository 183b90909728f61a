"""Against sockets made here, and against real GNU Radio in another process. All on loopback."""

import json
import struct
import sys
from pathlib import Path

import numpy as np
import pytest

from beambits import DeviceError, Flowgraph, InputError, blocks, load
from beambits.blocks.io import ZmqSink, ZmqSource
from beambits.blocks.io.gnuradio import tags as _tags

zmq = pytest.importorskip("zmq")
EXAMPLE = Path(__file__).parents[3] / "examples" / "gnuradio_link"


@pytest.fixture
def peer(addresses):
    """Runs a graph whose ZMQ source is fed these messages."""
    with zmq.Context() as context, context.socket(zmq.PUSH) as socket:
        socket.linger, socket.sndtimeo = 0, 5000
        socket.bind(addresses[0])

        def feed(messages, frames=3, **options):
            graph = Flowgraph(frame_length=100)
            graph.connect(ZmqSource(address=addresses[0], **{"timeout": 2, **options}), blocks.Probe(name="probe"))
            with graph:
                graph.check()
                graph.open()
                for message in messages:
                    socket.send(message)
                return [graph.step() for _ in range(frames)]

        yield feed


def ramp(first, stop, channels=1):
    return np.repeat(np.arange(first, stop, dtype=np.complex64), channels).tobytes()


def header(offset):
    return struct.pack("<HBQQ", 0x5FF0, 1, offset, 0)


def first_samples(frames):
    return [None if frame.lost else frame.blocks["probe"]["samples"][0].real.tolist() for frame in frames]


def test_messages_of_any_size_are_cut_into_frames(peer):
    frames = peer([ramp(0, 1, 3), ramp(1, 250, 3), b"", ramp(250, 300, 3)], channels=3)
    assert first_samples(frames) == np.arange(300).reshape(3, 100).tolist()


def test_a_jump_in_the_offsets_loses_that_frame_only(peer):
    frames = peer([header(7000) + ramp(0, 120), header(7150) + ramp(150, 300)], tags=True)
    assert first_samples(frames) == [list(range(100)), None, list(range(200, 300))]
    assert frames[1].lost_samples == 30


def test_frame_tags_show_a_loss_that_the_offsets_hide(peer):
    tags = [_tags.Tag(offset, "frame", number) for number, offset in enumerate((5, 105, 190))]
    frames = peer([_tags.pack(0, tags) + ramp(-5, 185) + ramp(200, 300)], tags=True)
    assert first_samples(frames) == [list(range(100)), None, list(range(200, 300))]
    assert frames[1].lost_samples == 15


@pytest.mark.parametrize(
    ("messages", "options", "cause"),
    [
        ([header(0) + ramp(0, 300)], {}, "sends a tagged stream"),
        ([ramp(0, 300)], {"tags": True}, "untagged stream"),
        ([ramp(0, 301, 2)], {"channels": 3}, "wrong vector length"),
        ([header(n) + ramp(0, 10, 4) for n in (0, 10)], {"channels": 2, "tags": True}, "vectors of length 4"),
        (
            [header(n) + ramp(0, 100) for n in (0, 100, 200)],
            {"channels": 2, "tags": True},
            "vectors of length 1",
        ),
        ([header(0)[:-8] + b"\x05" + bytes(9)], {"tags": True}, "damaged tag header"),
    ],
)
def test_a_mismatched_stream_is_named(peer, messages, options, cause):
    with pytest.raises(InputError, match=cause):
        peer(messages, **options)


def test_silence_times_out_with_the_address(peer, addresses):
    with pytest.raises(DeviceError, match=addresses[0]):
        peer([ramp(0, 150)], timeout=0.2)
    for pattern in ("push-pull", "pub-sub"):
        with (
            pytest.raises(DeviceError, match=addresses[1]),
            ZmqSink(address=addresses[1], timeout=0.1, pattern=pattern) as sink,
        ):
            sink([1])


RELAY = """
import json, sys, time, numpy, pmt
from gnuradio import blocks, gr, zeromq
listen, answer, pattern = sys.argv[1:]
top, seen = gr.top_block(), blocks.vector_sink_c(3)
values = [pmt.to_pmt(v) for v in ({"a": 1.5, "b": (True, None)}, 1j, 2**40, numpy.ones(3, "c8"), [1, "x"])]
extra = [gr.tag_utils.python_to_tag((n, pmt.intern("junk"), v, pmt.PMT_F)) for n, v in enumerate(values)]
if pattern == "pub-sub":
    source, sink = zeromq.sub_source(8, 3, listen, 10, True, -1, "k"), zeromq.pub_sink(8, 3, answer, 10, True, -1, "k")
else:
    source, sink = zeromq.pull_source(8, 3, listen, 10, True), zeromq.push_sink(8, 3, answer, 10, True)
add = blocks.add_cc(3)
top.connect(source, add, sink)
top.connect(blocks.vector_source_c([0j] * 3000, True, 3, extra), (add, 1))
top.connect(source, seen)
top.start()
sys.stdin.readline()
top.stop()
top.wait()
print(json.dumps([(t.offset, str(t.key), numpy.array(pmt.to_python(t.value)).tolist()) for t in seen.tags()]))
"""


@pytest.mark.parametrize("pattern", ["push-pull", "pub-sub"])
def test_gnu_radio_reads_our_tags_and_we_read_its(gnuradio, spawn, addresses, pattern):
    relay = spawn(gnuradio, "-c", RELAY, *addresses, pattern, stdin=-1)
    options = {"pattern": pattern, "tags": True, "timeout": 30, "key": "k" if pattern == "pub-sub" else ""}
    sender, receiver = Flowgraph(frame_length=20_000), Flowgraph(frame_length=20_000)
    sent, heard = blocks.VectorSink(), blocks.VectorSink()
    sender.connect(
        blocks.SymbolSource(streams=3),
        dac := blocks.Dac(bits=[1, 4, 16]),
        ZmqSink(address=addresses[0], **options),
    )
    sender.connect(dac, sent)
    receiver.connect(source := ZmqSource(address=addresses[1], channels=3, **options), heard)
    with receiver:
        receiver.check()
        receiver.open()
        source.await_peer()
        sender.run(2)
        receiver.step(), receiver.step()
    np.testing.assert_array_equal(heard.data, sent.data)
    tags = json.loads(relay.communicate("\n", timeout=30)[0].splitlines()[-1])
    assert [20_000, "frame", 1] in tags
    assert [0, "bits", [1, 4, 16]] in tags


@pytest.mark.parametrize(
    "flags", [[], ["--tags", "--pub-sub", "--samples-per-symbol=2", "--delay=137.4", "--ppm=-20", "--offset=1.5e-3"]]
)
def test_a_link_through_gnu_radio_comes_within_1_db_of_in_process(
    gnuradio, spawn, addresses, gaussian, tmp_path, flags
):
    np.save(tmp_path / "h.npy", h := gaussian(4, 8))
    spawn(gnuradio, EXAMPLE / "channel.py", "h.npy", "--listen", addresses[0], "--answer", addresses[1], *flags)
    settings = {"radio.tags": True, "radio.pattern": "pub-sub", "samples_per_symbol": 2} if flags else {}
    outside = load(EXAMPLE / "link.yaml", settings, tx_address=addresses[0], rx_address=addresses[1]).run(12)
    channel = {"blocks.channel": {"type": "matrix_channel", "matrix": h}}
    sizes = {"tx_antennas": 8, "tx_chains": 3, "rx_chains": 2, "streams": 2}
    inside = load("link", channel, csi="pilots", modulation="16qam", oscillators="free", **sizes).run(12)
    assert not outside.notes()
    assert outside.evm_db == pytest.approx(inside.evm_db, abs=1)
    assert outside.evm_db < -10
    assert outside.adc_bits == pytest.approx(inside.adc_bits, abs=0.5)


def test_a_peer_that_dies_leaves_the_finished_frames(gnuradio, spawn, addresses, gaussian, tmp_path):
    np.save(tmp_path / "h.npy", gaussian(4, 8))
    peer = spawn(gnuradio, EXAMPLE / "channel.py", "h.npy", "--listen", addresses[0], "--answer", addresses[1])
    settings = [
        f"--set=tx_address={addresses[0]}",
        f"--set=rx_address={addresses[1]}",
        "--set=radio.timeout=4",
    ]
    run = spawn(
        sys.executable,
        "-m",
        "beambits",
        "run",
        EXAMPLE / "link.yaml",
        *settings,
        "--frames=99999",
        "--json",
        "--out=out",
    )
    while "frames" not in (line := run.stderr.readline()):
        assert line
    peer.kill()
    output, errors = run.communicate(timeout=60)
    assert run.returncode == 1
    assert "timed out" in errors
    assert any(address in errors for address in addresses)
    summary = json.loads(output)
    assert summary["frames"] >= 1
    assert (
        len((tmp_path / "out" / "frames.csv").read_text().splitlines())
        == 1 + summary["frames"] + summary["lost_frames"]
    )
