"""What a study's folder keeps, reuses and gives away."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat, savemat

from beambits import BeambitsWarning, Block, InputError, load, sweep
from beambits.core.measurements import Measurement
from beambits.plots import plot_sweep
from beambits.studies import jobs, read_results
from beambits.studies.study import Study

AWGN = {"flowgraph": "awgn", "variables": {"frame.length": 200}, "plots": []}
V1 = Path(__file__).parents[1] / "formats" / "1" / "study"


def stored(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("batches/*.npy")}


def frames_in(names):
    return sum(int(name.removesuffix(".npy").rpartition("-")[2]) for name in names)


@pytest.mark.parametrize(
    ("first", "then", "new_frames"),
    [
        ({"stop": {"frames": 30}}, {"stop": {"frames": 130}}, 200),
        ({"stop": {"frames": 30}}, {"stop": {"frames": 30}, "grid": {"snr_db": [-3, 0, 1]}}, 30),
        ({"stop": {"frames": 30}}, {"stop": {"frames": 60, "width": 1e-9}}, 60),
        ({"stop": {"frames": 40, "errors": 9}}, {"stop": {"frames": 40, "errors": 9000}}, None),
    ],
)
def test_a_larger_study_reuses_the_batches_and_gives_a_fresh_runs_table(tmp_path, first, then, new_frames):
    study = AWGN | {"grid": {"snr_db": [0, 1]}}
    sweep(study | first, tmp_path / "a", workers=1)
    before = stored(tmp_path / "a")
    sweep(study | then, tmp_path / "a", workers=1)
    sweep(study | then, tmp_path / "b", workers=1)
    assert (tmp_path / "a" / "results.csv").read_bytes() == (tmp_path / "b" / "results.csv").read_bytes()
    assert before.items() <= stored(tmp_path / "a").items()
    assert new_frames in (None, frames_in(stored(tmp_path / "a").keys() - before.keys()))
    with pytest.raises(InputError, match="different study"):
        sweep(study | first, tmp_path / "a", workers=1)


class Memory(Block, type="test_memory"):
    """It counts the frames that it has seen, so its figure depends on where a batch began."""

    measurements = (Measurement("seen", "=Frames seen", "frames"),)
    _seen = 0

    def process(self, x):
        return x

    def measure(self):
        self._seen += 1
        return {"seen": self._seen}


def test_frames_with_memory_are_not_pieced_together_and_declared_labels_reach_every_file(tmp_path):
    study = AWGN | {"variables": {"blocks.m": {"type": "test_memory", "after": "noise"}}, "grid": {"snr_db": [0]}}
    sweep(study | {"stop": {"frames": 3}}, tmp_path, workers=1)
    assert sweep(study | {"stop": {"frames": 7}}, tmp_path, workers=1)["m.seen"][0] == 4
    assert plot_sweep(read_results(tmp_path), y="m.seen").axes[0].get_ylabel() == "=Frames seen, m (frames)"
    assert loadmat(tmp_path / "results.mat", simplify_cells=True)["labels"]["m_seen"] == "=Frames seen, m (frames)"
    assert 'm.seen,"\'=Frames seen, m",frames,mean' in (tmp_path / "columns.csv").read_text()


def test_a_block_that_was_edited_in_place_does_not_get_the_old_batches(tmp_path, monkeypatch):
    study = AWGN | {"variables": {"blocks.m": {"type": "test_memory", "after": "noise"}}, "stop": {"frames": 2}}
    sweep(study, tmp_path, workers=1)
    monkeypatch.setattr(Memory, "process", lambda _, x: 2 * x)
    with pytest.raises(InputError, match="different study"):
        sweep(study, tmp_path, workers=1)


def test_a_damaged_or_swapped_batch_of_the_same_length_alone_is_run_again(tmp_path):
    study = AWGN | {"stop": {"frames": 20, "batch": 4}}
    table = sweep(study, tmp_path, workers=1)
    flipped, swapped, other = sorted(tmp_path.glob("batches/*.npy"))[:3]
    content = bytearray(flipped.read_bytes())
    content[-200:-40] = bytes(160)
    flipped.write_bytes(content)
    swapped.write_bytes(other.read_bytes())
    before = stored(tmp_path)
    pd.testing.assert_frame_equal(sweep(study, tmp_path, workers=1), table, check_exact=True)
    assert {name for name, _ in stored(tmp_path).items() - before.items()} == {flipped.name, swapped.name}


def test_the_same_command_leaves_a_finished_folder_of_the_release_as_it_is(tmp_path):
    folder = shutil.copytree(V1, tmp_path / "old")
    study = {"flowgraph": "awgn", "variables": {"bits": 8}, "grid": {"snr_db": [0, 20]}, "stop": {"frames": 2}}
    for source in (study, folder / "resolved-study.yaml"):
        with pytest.warns(BeambitsWarning, match="0.1.0 finished it"):
            assert sweep(source, folder)["ber"].equals(read_results(V1)["ber"])
    with pytest.raises(InputError, match=r"different study.*0\.1\.0"):
        sweep(study | {"stop": {"frames": 9}}, folder)
    assert all((folder / path.name).read_bytes() == path.read_bytes() for path in V1.iterdir())


def test_published_files_name_no_folder_of_this_machine_and_run_after_a_move(tmp_path, gaussian):
    (home := tmp_path / "my project").mkdir()
    np.save(home / "h.npy", gaussian(3, 1, 1))
    channel = {"type": "file_channel", "path": str(home / "h.npy"), "after": "source"}
    grid = {"channel.path": [str(home / "h.npy"), str(home / "missing.npy")]}
    study = {"flowgraph": "awgn", "variables": {"blocks.channel": channel}, "grid": grid, "plots": []}
    (home / "study.yaml").write_text(json.dumps(study))
    table = sweep(home / "study.yaml", home / "out", workers=1)
    assert "missing.npy" in table["error"][1]
    graph = load("awgn", study["variables"])
    graph.save(home / "out" / "graph.yaml")
    rate = graph.run().rate
    for path in (home / "out").glob("*.*"):
        assert not any(word in path.read_bytes() for word in (tmp_path.name.encode(), b"project", b"bundled")), path
    moved = home.rename(tmp_path / "elsewhere")
    pd.testing.assert_frame_equal(sweep(moved / "out" / "resolved-study.yaml", moved / "out", workers=1), table)
    assert load(moved / "out" / "graph.yaml").run().rate == rate


def test_every_file_that_a_block_reads_travels_and_counts(tmp_path):
    h5py = pytest.importorskip("h5py")
    (home := tmp_path / "home" / "links").mkdir(parents=True)

    def write(scale):
        with h5py.File(home.parent / "data.h5", "w") as file:
            file["h"] = np.full((3, 1, 1), scale + 0j)

    write(1)
    with h5py.File(home / "index.h5", "w") as file:
        file["h"] = h5py.ExternalLink("../data.h5", "h")
    channel = {"type": "file_channel", "path": str(home / "index.h5"), "axes": "frame,rx,tx", "after": "source"}
    study = Study(AWGN | {"variables": {"blocks.channel": channel}})
    before = jobs.plan(study, study.points[0])
    write(1.1)
    job = jobs.plan(study, study.points[0])
    assert job.key != before.key
    luggage, here = jobs.pack([job]), jobs.run_batch(job, 0, 3)
    shutil.rmtree(home.parent)
    assert jobs.run_batch(job, 0, 3, luggage)["rate"].tolist() == here["rate"].tolist()


def test_a_recordings_dataset_travels_and_counts(tmp_path):
    (home := tmp_path / "home").mkdir()
    described = {"global": {"core:datatype": "cf32_le", "core:dataset": "capture.bin"}}
    (home / "air.sigmf-meta").write_text(json.dumps(described))
    blocks = {"air": {"type": "sigmf_source", "path": "air"}, "adc": {"type": "adc", "bits": 4, "full_scale": 2}}
    blocks["end"] = {"type": "null_sink"}
    (home / "g.yaml").write_text(
        json.dumps({"frame": {"length": 4}, "blocks": blocks, "connections": ["air -> adc -> end"]})
    )
    study, planned = Study({"flowgraph": str(home / "g.yaml"), "plots": []}), []
    for level in (1, 3):
        np.full(8, level, np.complex64).tofile(home / "capture.bin")
        planned.append(jobs.plan(study, study.points[0]))
    assert planned[0].key != planned[1].key
    luggage = jobs.pack(planned[1:])
    shutil.rmtree(home)
    records = jobs.run_batch(planned[1], 0, 2, luggage)
    (clipped,) = (name for name in records.dtype.names if name.startswith("adc.clipped"))
    assert len(records) == 2 and records[clipped].all()


def test_a_study_does_not_replace_a_file_that_it_reads(tmp_path):
    savemat(path := tmp_path / "results.mat", {"h": 1j})
    channel = {"type": "file_channel", "path": str(path), "after": "source"}
    with pytest.raises(InputError, match=r"would replace .*results\.mat"):
        sweep(AWGN | {"variables": {"blocks.channel": channel}}, tmp_path, workers=1)
    assert loadmat(path)["h"] == 1j


def test_a_sweep_counts_outages(tmp_path):
    np.save(tmp_path / "h.npy", np.array([1, 1, 0, 1], complex).reshape(4, 1, 1))
    channel = {"type": "file_channel", "path": str(tmp_path / "h.npy"), "after": "source"}
    variables = {"blocks.channel": channel, "bits": 12, "snr_db": 15}
    (row,) = sweep({"flowgraph": "awgn", "variables": variables, "stop": {"batch": 2}}, workers=1).itertuples()
    assert (row.frames, row.outages) == (4, 1)
    assert (row.rate, row.evm_db, row.ber) == pytest.approx((0.75 * 2, -15, 0.25 * 0.5), rel=0.04)
    assert row.notes.startswith("1 of 4 frames had a channel of all zeros")
