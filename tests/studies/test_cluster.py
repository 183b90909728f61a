"""Clusters that cannot do the work. Each gets one message."""

import os
import sys

import pytest

pytest.importorskip("distributed")

LOCAL_ONLY = ("--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0")


@pytest.fixture
def dask(spawn, addresses, tmp_path):
    """Starts a scheduler or a worker. In a `bare` one, importing beambits fails."""
    (hiding := tmp_path / "hiding").mkdir()
    (hiding / "beambits.py").write_text("raise ModuleNotFoundError(\"No module named 'beambits'\")")
    (tmp_path / "study.yaml").write_text("flowgraph: awgn\nstop: {frames: 8}\nplots: []")

    def start(role, bare=False):
        own = [f"--port={addresses[0].rpartition(':')[2]}"] if role == "scheduler" else [addresses[0], "--no-nanny"]
        environment = os.environ | ({"PYTHONPATH": str(hiding)} if bare else {})
        command = (sys.executable, "-m", f"distributed.cli.dask_{role}", *own, *LOCAL_ONLY)
        return spawn(*command, env=environment, stdout=-3, stderr=-3)

    return start


def waiting_sweep(spawn, address):
    run = spawn(sys.executable, "-m", "beambits", "sweep", "study.yaml", "--out=out", "--scheduler", address)
    assert "has no workers; waiting for one" in run.stderr.readline()
    return run


def complaints(text):
    return [line for line in text.splitlines() if not line.startswith("study: 0 of 8")]


def test_a_scheduler_without_beambits(dask, cli, addresses):
    dask("scheduler", bare=True)
    (line,) = complaints(cli("sweep", "study.yaml", "--out=out", "--scheduler", addresses[0], status=1).stderr)
    assert f"scheduler at {addresses[0]} cannot import beambits" in line


def test_no_workers_then_one_without_beambits_then_a_killed_scheduler(dask, spawn, addresses):
    scheduler = dask("scheduler")
    run = waiting_sweep(spawn, addresses[0])
    worker = dask("worker", bare=True)
    (line,) = complaints(run.communicate(timeout=60)[1])
    assert run.wait() == 1
    assert "worker" in line
    assert "cannot import beambits" in line
    worker.terminate()
    worker.wait()

    run = waiting_sweep(spawn, addresses[0])
    scheduler.kill()
    (line,) = complaints(run.communicate(timeout=60)[1])
    assert run.wait() == 1
    assert "lost the Dask scheduler" in line
