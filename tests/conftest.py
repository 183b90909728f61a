import importlib.util
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of outside data and tools beside the checkout."""
    if not SHARED.is_dir():
        pytest.skip("the shared data folder is not beside the checkout")
    return SHARED


@pytest.fixture(scope="session")
def judge(shared):
    """The independent NumPy scorer, as a module."""
    spec = importlib.util.spec_from_file_location("judge", shared / "tools" / "judge.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.fixture
def rng():
    return np.random.default_rng(2024)


@pytest.fixture
def gaussian(rng):
    """Draws unit-power complex Gaussians of a shape."""
    return lambda *shape: (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


@pytest.fixture
def cli(tmp_path):
    """Runs the command in a scratch folder, and checks its exit status."""

    def run(*arguments, status=0, **options):
        command = [sys.executable, "-m", "beambits", *map(str, arguments)]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300, **options)
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr
        return done

    return run


@pytest.fixture
def spawn(tmp_path):
    """Starts a process in the scratch folder that ends with the test."""
    children = []

    def start(*command, **options):
        pipes = {
            "stdout": subprocess.PIPE,
            "stderr": subprocess.PIPE,
            "text": True,
            "start_new_session": True,
        }
        children.append(subprocess.Popen(list(map(str, command)), **{"cwd": tmp_path, **pipes, **options}))
        return children[-1]

    yield start
    for child in children:
        with suppress(ProcessLookupError):
            os.killpg(child.pid, signal.SIGKILL)
        with suppress(ValueError):
            child.communicate()


@pytest.fixture
def wait_until():
    def wait(condition, seconds=200):
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, "the awaited state never came"
            time.sleep(0.02)

    return wait


@pytest.fixture
def addresses():
    """Two free loopback addresses."""
    with socket.socket() as first, socket.socket() as second:
        for probe in (first, second):
            probe.bind(("127.0.0.1", 0))
        return tuple(f"tcp://127.0.0.1:{probe.getsockname()[1]}" for probe in (first, second))


@pytest.fixture(scope="session")
def gnuradio():
    """An interpreter that has GNU Radio."""
    for python in (sys.executable, "/usr/bin/python3"):
        if Path(python).exists():
            check = subprocess.run([python, "-c", "import gnuradio.zeromq"], capture_output=True)
            if not check.returncode:
                return python
    return pytest.skip("GNU Radio is not installed")


@pytest.fixture(scope="session")
def judge_ofdm(shared, judge):
    """The independent scorer of wideband designs, as a module."""
    spec = importlib.util.spec_from_file_location("judge_ofdm", shared / "tools" / "judge_ofdm.py")
    module = importlib.util.module_from_spec(spec)
    sys.modules["judge"] = judge
    spec.loader.exec_module(module)
    return module
