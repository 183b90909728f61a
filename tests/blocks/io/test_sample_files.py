import io
import json
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest

from beambits import BeambitsWarning, Flowgraph, FrameLost, InputError, blocks
from beambits.blocks.io import FileSink, FileSource, SigmfSink, SigmfSource

sigmf = pytest.importorskip("sigmf")


def record(sink, x, function=lambda chunk: chunk):
    graph = Flowgraph(frame_length=100)
    graph.connect(blocks.VectorSource(data=x), graph.add("function", function), sink)
    return graph.run()


def play(source, length=100):
    graph, sink = Flowgraph(frame_length=length), blocks.VectorSink()
    graph.connect(source, sink)
    return graph.run(), sink.data


def test_raw_files_have_gnu_radios_layout(gaussian, tmp_path):
    x = gaussian(3, 250).astype(np.complex64)
    record(FileSink(path=tmp_path / "x"), x)
    np.testing.assert_array_equal(np.fromfile(tmp_path / "x", np.complex64).reshape(-1, 3).T, x)
    np.testing.assert_array_equal(play(FileSource(path=tmp_path / "x", channels=3))[1], x)
    with pytest.raises(InputError, match="exists"):
        record(FileSink(path=tmp_path / "x"), x)
    with pytest.warns(BeambitsWarning, match="left over"):
        play(FileSource(path=tmp_path / "x", channels=4))


def test_dac_codes_reach_the_file_as_integers(tmp_path):
    graph = Flowgraph()
    graph.connect(
        blocks.VectorSource(data=[-9 + 9j, 0.1 - 0.1j]),
        blocks.Dac(name="dac", bits=12, full_scale=1, codes=True),
        blocks.NullSink(),
    )
    graph.connect("dac.codes", FileSink(path=tmp_path / "codes", datatype="ci16_le", full_scale=32768))
    graph.run()
    assert np.fromfile(tmp_path / "codes", "<i2").tolist() == [-2048, 2047, 204, -205]


@pytest.mark.parametrize(
    ("datatype", "error"),
    [
        ("cf32_le", 1e-7),
        ("cf64_be", 1e-7),
        ("ci32_le", 1e-7),
        ("ci16_be", 3e-5),
        ("cu16_le", 3e-5),
        ("ci8", 6e-3),
        ("cu8", 6e-3),
    ],
)
def test_our_recordings_validate_and_read_back_in_the_sigmf_package(gaussian, tmp_path, datatype, error):
    x = gaussian(3, 250) / 8
    record(SigmfSink(path=tmp_path / "run.1", datatype=datatype, sample_rate=1e6, frequency=28e9), x)
    recording = sigmf.fromfile(tmp_path / "run.1.sigmf-meta")
    recording.validate()
    np.testing.assert_allclose(recording.read_samples().T, x, atol=error)
    assert [(n["core:sample_start"], n["core:sample_count"]) for n in recording.get_annotations()] == [
        (0, 100),
        (100, 100),
        (200, 50),
    ]
    np.testing.assert_array_equal(play(SigmfSource(path=tmp_path / "run.1"))[1], recording.read_samples().T)


def test_the_nb_iot_recording_reads_as_the_sigmf_package_reads_it(shared):
    path = shared / "data" / "V16-beacon-NB-IoT-uplink.sigmf-meta"
    np.testing.assert_array_equal(play(SigmfSource(path=path), 30_000)[1][0], sigmf.fromfile(path).read_samples())


def test_a_lost_frame_keeps_its_place_and_is_lost_again_on_replay(gaussian, tmp_path):
    def flaky(chunk, calls=iter(range(9))):  # noqa: B008
        if next(calls) == 1:
            raise FrameLost("gone")
        return chunk

    record(SigmfSink(path=tmp_path / "x"), x := gaussian(1, 300).astype(np.complex64), flaky)
    result, y = play(SigmfSource(path=tmp_path / "x"))
    assert [bool(frame.lost) for frame in result.frames] == [False, True, False]
    np.testing.assert_array_equal(y, np.delete(x, slice(100, 200), axis=1))


def test_damage_and_overload_are_named(gaussian, tmp_path):
    with pytest.warns(BeambitsWarning, match="did not fit ci8"):
        record(SigmfSink(path=tmp_path / "x", datatype="ci8"), 5 * gaussian(1, 100))
    (tmp_path / "x.sigmf-data").write_bytes(bytes(200))
    with pytest.raises(InputError, match="hash"):
        play(SigmfSource(path=tmp_path / "x"))
    (tmp_path / "x.sigmf-meta").write_text("{")
    with pytest.raises(InputError, match="not a readable SigMF"):
        play(SigmfSource(path=tmp_path / "x"))


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_recording_is_valid_after_an_interrupt(spawn, wait_until, tmp_path, stop):
    (tmp_path / "record.yaml").write_text(
        "frame: {length: 50000, count: 5000}\nconnections: [a -> b]\n"
        "blocks: {a: {type: symbol_source, streams: 3}, b: {type: sigmf_sink, path: air, datatype: ci8}}"
    )
    run, meta = spawn(sys.executable, "-m", "beambits", "run", "record.yaml"), tmp_path / "air.sigmf-meta"
    wait_until(lambda: meta.exists() and json.loads(meta.read_text())["annotations"])
    run.send_signal(stop)
    run.wait(60)
    assert not subprocess.run([sys.executable, "-m", "sigmf.validate", meta]).returncode
    recording = sigmf.fromfile(meta)
    assert stop == signal.SIGKILL or recording.sample_count == 50_000 * len(recording.get_annotations())


@pytest.mark.parametrize("part", [0, 8])
def test_a_write_that_is_cut_inside_a_sample_leaves_a_valid_recording(gaussian, monkeypatch, tmp_path, part):
    class Failing(io.FileIO):
        def write(self, data):
            if not self.tell():
                return super().write(data)
            super().write(data[:part])
            shutil.copytree(tmp_path / "closed", tmp_path / "killed")
            raise OSError("the disk is full")

    monkeypatch.setattr("beambits.blocks.io.raw.FileIO", Failing)
    graph, x = Flowgraph(frame_length=100), gaussian(3, 200)
    graph.connect(blocks.VectorSource(data=x), SigmfSink(path=tmp_path / "closed" / "x"))
    with pytest.raises(OSError, match="disk is full"):
        graph.run()
    closed, killed = (sigmf.fromfile(tmp_path / name / "x.sigmf-meta").read_samples() for name in ("closed", "killed"))
    np.testing.assert_allclose(closed.T, x[:, :100], rtol=1e-6)
    np.testing.assert_array_equal(killed[:100], closed)
    with pytest.warns(BeambitsWarning, match="never closed"):
        SigmfSource(path=tmp_path / "killed" / "x")(100)


def test_a_sink_spares_its_graphs_own_files_and_waits_for_its_first_samples(gaussian, tmp_path):
    record(SigmfSink(path=tmp_path / "x"), x := gaussian(1, 100))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    graph = Flowgraph()
    graph.connect(SigmfSource(path=tmp_path / "x.sigmf-meta"), FileSink(path=tmp_path / "x.sigmf-data", overwrite=True))
    with pytest.raises(InputError, match="would overwrite"):
        graph.run()
    with pytest.raises(ZeroDivisionError):
        record(SigmfSink(path=tmp_path / "x", overwrite=True), x, lambda _: 1 / 0)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
