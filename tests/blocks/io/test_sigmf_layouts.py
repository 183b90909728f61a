"""SigMF recordings as other programs lay them out, and the files that a sink must spare."""

import hashlib
import io
import json
import shutil
import tarfile
import warnings
import wave
import zipfile
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from beambits import BeambitsWarning, Flowgraph, InputError, blocks, load
from beambits.blocks.io import FileChannel, FileSink, SigmfSource

CASES = Path(__file__).parent / "cases"
X = (np.arange(24) + 100j).astype(np.complex64)


def metadata(captures=None, **overall):
    def core(fields):
        return {f"core:{key}": value for key, value in fields.items()}

    captures = captures or [{"sample_start": 0}]
    overall = {"datatype": "cf32_le", "version": "1.2.0", **overall}
    return json.dumps({"global": core(overall), "captures": list(map(core, captures)), "annotations": []}).encode()


def recording(folder, data=None, **fields):
    (folder / "x.sigmf-meta").write_bytes(metadata(**fields))
    (folder / fields.get("dataset", "x.sigmf-data")).write_bytes(data or X.tobytes())
    return SigmfSource(path=folder / "x")


def archive(path, members):
    if path.suffix == ".zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as zipped:
            for name, data in members.items():
                zipped.writestr(name, data)
        return
    with tarfile.open(path, {".gz": "w:gz", ".xz": "w:xz"}.get(path.suffix, "w")) as tar:
        for name, data in members.items():
            (entry := tarfile.TarInfo(name)).size = len(data)
            tar.addfile(entry, io.BytesIO(data))


def test_header_bytes_of_a_later_capture_are_no_samples():
    assert SigmfSource(path=CASES / "ncd_two.sigmf-meta")(99).real.tolist() == [[1, 2, 3, 4, 5, 6, 7, 8]]


@pytest.mark.parametrize("offset", [0, 1000])
def test_any_headers_and_trailer_are_skipped_in_any_chunks(rng, tmp_path, offset):
    samples, starts, headers = X.reshape(12, 2), [0, 1, 5, 11], [3, 0, 21, 7]
    parts = zip(headers, np.split(samples, starts[1:]), strict=True)
    data = b"".join(b"\xff" * header + part.tobytes() for header, part in parts) + b"\xff" * 19
    captures = [{"sample_start": offset + s, "header_bytes": h} for s, h in zip(starts, headers, strict=True)]
    fields = {"dataset": "x.bin", "num_channels": 2, "trailing_bytes": 19, "offset": offset}
    with warnings.catch_warnings(action="error"):
        source = recording(tmp_path, data, captures=captures, sha512=hashlib.sha512(data).hexdigest().upper(), **fields)
        assert_array_equal(np.hstack([source(int(count)) for count in rng.integers(1, 5, 20)]), samples.T)


def test_each_recording_of_an_archive_has_its_own_type():
    path = CASES / "two_recordings.sigmf"
    with tarfile.open(path) as tar:
        first, second = (tar.extractfile(f"{name}/{name}.sigmf-data").read() for name in ("first", "second"))
    expected = {"first": np.frombuffer(first, "<i2") / 2**15, "second": np.frombuffer(second, "u1") / 128 - 1}
    for name, rails in expected.items():
        assert_array_equal(SigmfSource(path=path, recording=name)(99)[0], rails.view(complex))
    with pytest.raises(InputError, match="recordings first, second; choose one with recording"):
        SigmfSource(path=path)(1)
    with pytest.raises(InputError, match="did you mean 'second'"):
        SigmfSource(path=path, recording="secnd")(1)


@pytest.mark.parametrize("suffix", [".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"])
def test_archives_of_any_packing_with_twin_names_and_headers(tmp_path, suffix):
    data = b"head" + X[::-1].tobytes()
    described = {"captures": [{"sample_start": 0, "header_bytes": 4}], "sha512": hashlib.sha512(data).hexdigest()}
    members = {
        "./a/x.sigmf-meta": metadata(),
        "./a/._x.sigmf-meta": b"\0\5\x16\7",
        "./a/x.sigmf-data": X.tobytes(),
        "./b/raw.bin": data,
        "./b/x.sigmf-meta": metadata(dataset="raw.bin", **described),
    }
    archive(path := tmp_path / f"both{suffix}", members)
    assert_array_equal(SigmfSource(path=path, recording="a/x")(99)[0], X)
    assert_array_equal(SigmfSource(path=path, recording="b/x")(99)[0], X[::-1])
    with pytest.raises(InputError, match="recordings a/x, b/x;"):
        SigmfSource(path=path)(1)


def test_a_wav_file_is_described_by_the_sigmf_package(tmp_path):
    pytest.importorskip("sigmf.convert.wav")
    with wave.open(str(tmp_path / "tone.wav"), "wb") as file:
        file.setparams((1, 2, 8000, 0, "NONE", ""))
        file.writeframes(np.array([0, 16384, -8192], "<i2").tobytes())
    assert SigmfSource(path=tmp_path / "tone.wav")(9).tolist() == [[0, 0.5, -0.25]]


@pytest.mark.parametrize(
    ("first", "second", "warning"),
    [
        ({"frequency": 1e9}, {"frequency": 1.5e9}, "retune at sample 10 .from 1000000000 to 1500000000 Hz"),
        ({"global_index": 500}, {"global_index": 530}, "gap at sample 10 .*by 20 samples"),
        ({}, {"global_index": 15}, "gap at sample 10 .*by 5 samples"),
        ({"datetime": "2024-01-01T00:00:00Z"}, {"datetime": "2024-01-01T00:00:02Z"}, "gap at sample 10 .*by 2 s"),
        ({"datetime": "2024-01-01T00:00:00.0000000Z"}, {"datetime": "2024-01-01T00:00:00.000000400Z"}, "by 3e-07 s"),
        ({"datetime": "2024-01-01T23:59:59.99999995Z"}, {"datetime": "2024-01-02T00:00:00.00000005Z"}, None),
        ({"frequency": 1e9, "global_index": 7}, {"frequency": 1e9, "global_index": 17}, None),
        ({"global_index": 7}, {}, None),
    ],
)
def test_gaps_and_retunes_draw_a_warning_and_unbroken_captures_none(tmp_path, first, second, warning):
    captures = [{"sample_start": 0, **first}, {"sample_start": 10, **second}]
    with pytest.warns(BeambitsWarning, match=warning) if warning else warnings.catch_warnings(action="error"):
        assert_array_equal(recording(tmp_path, captures=captures, sample_rate=1e8)(99)[0], X)


def test_a_recording_that_was_cut_short_says_so(tmp_path):
    captures = [{"sample_start": start, "header_bytes": 8} for start in (0, 10, 20)]
    with pytest.warns(BeambitsWarning, match="describe 20 samples, but only 6"):
        assert_array_equal(recording(tmp_path, bytes(8) + X[:6].tobytes(), captures=captures)(99)[0], X[:6])


@pytest.mark.parametrize("route", ["dataset", "symlink", "hard link", "archive", "external link"])
def test_a_sink_spares_a_file_that_its_graph_reads_by_any_route(tmp_path, route):
    for name in ("ncd_two.sigmf-meta", "ncd_two.dat", "two_recordings.sigmf"):
        shutil.copy(CASES / name, tmp_path)
    chain, target = [SigmfSource(path=tmp_path / "ncd_two")], tmp_path / "ncd_two.dat"
    if route in ("symlink", "hard link"):
        target = tmp_path / "alias"
        (target.symlink_to if route == "symlink" else target.hardlink_to)(tmp_path / "ncd_two.dat")
    elif route == "archive":
        archive(target := tmp_path / "one.sigmf.gz", {"x.sigmf-meta": metadata(), "x.sigmf-data": X.tobytes()})
        chain = [SigmfSource(path=target)]
    elif route == "external link":
        h5py, target = pytest.importorskip("h5py"), tmp_path / "far.h5"
        with h5py.File(target, "w") as far, h5py.File(tmp_path / "near.h5", "w") as near:
            far["h"], near["h"] = [[1j]], h5py.ExternalLink("far.h5", "h")
        chain = [blocks.VectorSource(data=X), FileChannel(path=tmp_path / "near.h5")]
    before, graph = target.read_bytes(), Flowgraph()
    graph.connect(*chain, FileSink(path=target, overwrite=True))
    with pytest.raises(InputError, match="would overwrite"):
        graph.run()
    assert target.read_bytes() == before


def test_the_outputs_of_a_run_spare_its_inputs(cli, tmp_path):
    (tmp_path / "frames.csv").write_text("1+1i,2\n")
    recording(tmp_path, dataset="summary.json")
    for blocks_ in (
        "a: {type: symbol_source, streams: 2}, b: {type: file_channel, path: frames.csv}",
        "a: {type: sigmf_source, path: x}, b: {type: awgn, snr_db: 0}",
    ):
        (tmp_path / "g.yaml").write_text(f"blocks: {{{blocks_}, c: {{type: null_sink}}}}\nconnections: [a -> b -> c]")
        assert "--out would replace" in cli("run", "g.yaml", "--out", ".", status=2).stderr
    assert (tmp_path / "frames.csv").read_text() == "1+1i,2\n"


def test_a_sink_spares_the_flowgraphs_own_file(tmp_path):
    (path := tmp_path / "g.yaml").write_text(
        "blocks: {a: {type: symbol_source}, b: {type: file_sink, path: g.yaml, overwrite: true}}\nconnections: [a -> b]"
    )
    with pytest.raises(InputError, match="flowgraph's own file"):
        load(path)


def test_a_sink_spares_a_plugin(tmp_path, cli):
    (tmp_path / "mine.py").write_text("GAIN = 2\n")
    (tmp_path / "g.yaml").write_text(
        "blocks: {a: {type: symbol_source}, b: {type: file_sink, path: mine.py, overwrite: true}}\n"
        "connections: [a -> b]"
    )
    assert "would overwrite the plugin" in cli("run", "g.yaml", "--plugin", "mine.py", status=2).stderr
    assert (tmp_path / "mine.py").read_text() == "GAIN = 2\n"
