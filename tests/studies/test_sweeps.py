import csv
import errno
import os
import signal
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat
from scipy.stats import norm

from beambits import BeambitsWarning, InputError, load, sweep
from beambits.studies import read_results

STUDY = {
    "flowgraph": "link",
    "variables": {"frame_length": 300, "modulation": "qpsk"},
    "grid": {"snr_db": {"from": -10, "to": 0, "step": 10}},
    "solvers": {"admm": None, "=1+$2$": {"solver": "uniform", "bits": 3}},
    "stop": {"frames": 12, "batch": 5},
    "seed": 4,
}
LONG = """
flowgraph: link
grid: {snr_db: [0, 10, 20]}
solvers: [admm, omp]
stop: {frames: 300, width: 0.025, batch: 10}
plots: []
"""
AWGN = {"flowgraph": "awgn", "variables": {"bits": 14, "frame.length": 1000}, "plots": []}


def test_a_study_is_its_runs_in_a_tidy_table(tmp_path):
    table = sweep(STUDY, tmp_path)
    runs = [
        load("link", STUDY["variables"], seed=4, snr_db=0, **s).run(12)
        for s in ({"solver": "admm"}, {"solver": "uniform", "bits": 3})
    ]
    row = table.iloc[3]
    assert (row["ber"], row["ber_low"], row["ber_high"]) == pytest.approx(runs[1].estimates()["ber"], rel=1e-12)
    assert row["rate_diff"] == pytest.approx(runs[1].rate - runs[0].rate)
    assert row["rate_diff_high"] - row["rate_diff_low"] < row["rate_high"] - row["rate_low"]
    pd.testing.assert_frame_equal(read_results(tmp_path), table, check_dtype=False)
    with open(tmp_path / "results.csv") as file:
        assert [r["solver"] for r in csv.DictReader(file)][:2] == ["admm", "'=1+$2$"]
    stored = loadmat(tmp_path / "results.mat", simplify_cells=True)
    np.testing.assert_array_equal(stored["results"]["rate"], table["rate"])
    assert (stored["results"]["solver"][1], stored["seed"]) == ("=1+$2$", 4)
    assert {"ber.png", "ber.pdf", "rate.png", "energy_efficiency.pdf"} <= {path.name for path in tmp_path.iterdir()}
    pd.testing.assert_frame_equal(sweep(tmp_path / "resolved-study.yaml", workers=1), table)


def test_stopping_rules_and_the_bound_for_no_errors():
    table = sweep(AWGN | {"grid": {"snr_db": [0, 9, 20]}, "stop": {"frames": 200, "errors": 500, "min_frames": 10}})
    assert table["stopped_by"].tolist() == ["errors", "errors", "frames"]
    assert table["frames"][0] == 10
    assert 500 <= table["bit_errors"][1] < 600
    assert table["ber_low"][1] < norm.sf(10**0.45) < table["ber_high"][1]
    assert np.isnan(table["ber"][2])
    assert table["ber_high"][2] == pytest.approx(3 / 200_000, rel=0.01)
    (row,) = sweep(AWGN | {"stop": {"frames": 9999, "width": 0.2, "metric": "ber"}}).itertuples()
    assert row.stopped_by == "width"
    assert 0.25 * row.ber < row.ber_high - row.ber_low <= 0.4 * row.ber


def test_a_different_study_is_refused_but_other_plots_are_not(tmp_path):
    study = AWGN | {"grid": {"snr_db": [0, 1]}, "stop": {"frames": 2}}
    sweep(study, tmp_path)
    before = (tmp_path / "results.csv").read_bytes()
    for change in ({"seed": 1}, {"grid": {"snr_db": [0, 2]}}, {"stop": {"frames": 1}}):
        with pytest.raises(InputError, match="different study"):
            sweep(study | change, tmp_path)
    sweep(study | {"plots": [{"x": "snr_db", "y": "evm_db", "name": "evm"}]}, tmp_path)
    assert (tmp_path / "results.csv").read_bytes() == before
    assert (tmp_path / "evm.pdf").exists()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"grid": {"snr": [1]}}, "did you mean 'snr_db'"),
        ({"grid": {"snr_db": []}}, "list of values"),
        ({"grid": {"snr_db": [1, 1]}}, "twice"),
        ({"grid": {"snr_db": {"from": 0, "to": 1e9}}}, "fewer than"),
        ({"grid": {"modulation": ["qpsk"]}}, "under both"),
        ({"grid": {"streams": [6, 7]}}, "no point can run"),
        ({"solvers": ["amm"]}, "did you mean 'admm'"),
        ({"stop": {"errors": 5}}, "needs frames"),
        ({"plots": [{"x": "snr", "y": "rate"}]}, "did you mean 'snr_db'"),
    ],
)
def test_a_bad_study_is_named(change, cause):
    with pytest.raises(InputError, match=cause):
        sweep(STUDY | change)


def test_an_axis_that_changes_nothing_draws_a_warning():
    with pytest.warns(BeambitsWarning, match="bits changes nothing"):
        sweep(STUDY | {"grid": {"bits": [1, 2]}, "solvers": ["admm"]})


def test_an_axis_that_one_solver_ignores_draws_one_warning():
    with pytest.warns(BeambitsWarning, match="^bits has no effect on solver admm;") as caught:
        sweep(STUDY | {"grid": {"bits": [1, 2]}, "solvers": ["omp", "admm"], "stop": {"frames": 2}}, workers=1)
    assert len(caught) == 1


PLUGIN = """
import os, beambits
class Fragile(beambits.Block, type="fragile"):
    fault: str = "none"
    def process(self, x):
        if self.fault == "crash":
            os._exit(9)
        return x * (1 // (self.fault != "raise"))
"""


def test_failing_points_are_reported_and_cost_no_others(cli, tmp_path):
    (tmp_path / "fragile.py").write_text(PLUGIN)
    (tmp_path / "study.yaml").write_text(
        "flowgraph: awgn\nvariables: {blocks.noise: {type: fragile}}\nstop: {frames: 4}\n"
        "grid: {noise.fault: [crash, raise, [1], none, other]}\n"
    )
    errors = cli("sweep", "study.yaml", "--out=out", "--plugin=fragile.py", status=1).stderr
    assert all(cause in errors for cause in ("worker process died", "ZeroDivisionError", "valid string"))
    assert read_results(tmp_path / "out")["frames"].tolist() == [0, 0, 0, 4, 4]


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    (folder / "long.yaml").write_text(LONG)
    sweep(folder / "long.yaml", folder / "out", workers=1)
    return folder / "long.yaml", (folder / "out" / "results.csv").read_bytes()


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_it_resumes_to_the_same_table(unbroken, cli, spawn, wait_until, tmp_path, stop):
    run = spawn(sys.executable, "-m", "beambits", "sweep", unbroken[0], "--out=out")
    wait_until(lambda: len(list(tmp_path.glob("out/batches/*.npy"))) > 5)
    run.send_signal(stop)
    assert "Traceback" not in run.communicate(timeout=60)[1]  # It returns only once the workers are gone too.
    assert not (tmp_path / "out" / "results.csv").exists()
    damaged, kept, *_ = sorted(tmp_path.glob("out/batches/*-0-*.npy"), reverse=True)
    damaged.write_bytes(damaged.read_bytes()[:-9])
    written = kept.stat().st_mtime_ns
    cli("sweep", unbroken[0], "--out=out")
    assert (tmp_path / "out" / "results.csv").read_bytes() == unbroken[1]
    assert kept.stat().st_mtime_ns == written


def test_it_resumes_after_a_full_disk(unbroken, tmp_path, monkeypatch):
    def filling(_, room=iter(range(9))):  # noqa: B008
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", filling)
        with pytest.raises(OSError, match="No space"):
            sweep(unbroken[0], tmp_path)
    sweep(unbroken[0], tmp_path)
    assert (tmp_path / "results.csv").read_bytes() == unbroken[1]


def test_a_cluster_gives_the_same_numbers_without_our_files_and_survives_a_worker(
    cli, spawn, wait_until, addresses, tmp_path, gaussian
):
    distributed = pytest.importorskip("distributed")
    (away := tmp_path / "away").mkdir()
    np.save(tmp_path / "h.npy", gaussian(7, 5, 32))
    (tmp_path / "fragile.py").write_text(PLUGIN)
    (tmp_path / "study.yaml").write_text(
        "flowgraph: link\ngrid: {pilots.bits: [2, 4]}\nsolvers: [admm, omp]\nstop: {frames: 300, batch: 10}\n"
        "plots: []\nvariables:\n  csi: pilots\n  blocks.noise: {type: fragile}\n"
        "  blocks.channel: {type: file_channel, path: h.npy, repeat: true}\n"
    )
    command = ("sweep", "study.yaml", "--plugin=fragile.py")
    cli(*command, "--out=local")

    quiet = {"cwd": away, "stdout": -3, "stderr": -3}
    local_only = ("--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0")
    spawn(
        sys.executable,
        "-m",
        "distributed.cli.dask_scheduler",
        f"--port={addresses[0].rpartition(':')[2]}",
        *local_only,
        **quiet,
    )
    worker = (
        sys.executable,
        "-m",
        "distributed.cli.dask_worker",
        addresses[0],
        "--nthreads=1",
        "--no-nanny",
        *local_only,
    )
    workers = [spawn(*worker, **quiet) for _ in range(2)]
    with distributed.Client(addresses[0], timeout=60) as client:
        client.wait_for_workers(2, timeout=60)
    run = spawn(sys.executable, "-m", "beambits", *command, "--out=far", "--scheduler", addresses[0])
    wait_until(lambda: len(list(tmp_path.glob("far/batches/*.npy"))) > 5 or run.poll() is not None)
    for name in ("h.npy", "fragile.py"):
        (tmp_path / name).unlink()
    assert run.poll() is None, run.communicate()[1]
    workers[0].kill()
    errors = run.communicate(timeout=200)[1]
    assert run.returncode == 0, errors
    assert (tmp_path / "far" / "results.csv").read_bytes() == (tmp_path / "local" / "results.csv").read_bytes()
