"""Whole links through GNU Radio's own channel model, in another process on loopback."""

import re
from pathlib import Path

import numpy as np
import pytest

from beambits import load

pytest.importorskip("zmq")
EXAMPLE = Path(__file__).parents[3] / "examples" / "gnuradio_link"
REAL_AIR = ["--samples-per-symbol=2", "--delay=90.5", "--ppm=20", "--offset=-1.2e-3"]


@pytest.fixture
def channel(gnuradio, spawn, addresses, gaussian, tmp_path):
    """Starts the example's channel with these flags, and returns its matrix."""

    def start(*flags):
        np.save(tmp_path / "h.npy", h := gaussian(4, 8))
        spawn(gnuradio, EXAMPLE / "channel.py", "h.npy", "--listen", addresses[0], "--answer", addresses[1], *flags)
        return h

    return start


@pytest.mark.parametrize(
    ("name", "taps", "snr_db", "frames", "length"),
    [("link", [1], 25, 6, 4096), ("link", [1], 15, 1, 70_000), ("ofdm", [0.8, 0.5j, -0.33], 20, 6, 4096)],
)
def test_delay_drift_offset_and_taps_cost_less_than_1_db(channel, addresses, name, taps, snr_db, frames, length):
    """The converters are fine, so that their distortion cannot hide the receiver's."""
    h = channel(*REAL_AIR, f"--snr-db={snr_db}", "--taps", *taps)
    common = {"solver": "altmin", "training.options": {"bits": 10}, "training.pilots.bits": 10, "frame.length": length}
    ends = {"tx_address": addresses[0], "rx_address": addresses[1], "samples_per_symbol": 2}
    outside = load(EXAMPLE / f"{name}.yaml", common, **ends).run(frames)
    simulated = {
        "blocks.radio": {"type": "matrix_channel", "matrix": h},
        "blocks.echoes": {"type": "fir_filter", "taps": taps, "delay": 0, "after": "radio"},
        "blocks.noise": {"type": "awgn", "snr_db": snr_db, "after": "echoes"},
    }
    inside = load(EXAMPLE / f"{name}.yaml", common | simulated).run(frames)
    assert not any(frame.lost or frame.notes for frame in outside.frames)
    assert outside.evm_db == pytest.approx(inside.evm_db, abs=1)
    assert outside.evm_db < -snr_db
    assert outside.last.blocks["radio"]["clock_offset"] == pytest.approx(20, abs=2)


def test_check_reports_on_one_burst(channel, addresses, cli):
    channel(*REAL_AIR, "--offset=0.004")
    settings = [f"tx_address={addresses[0]}", f"rx_address={addresses[1]}", "samples_per_symbol=2"]
    printed = cli("check", EXAMPLE / "link.yaml", "--burst", *(f"--set={item}" for item in settings)).stdout
    assert float(re.search(r"Delay +(\S+) samples", printed)[1]) == pytest.approx(90.5, abs=0.05)
    assert re.search(r"offset +\+0\.004000 cycles.*\n.*ppm.*\nSNR at each port( +\d+\.\d){4} dB", printed)
    assert "Advice: raise max_frequency_offset from 0.002 to 0.006" in printed


def test_a_burst_needs_a_device(cli):
    assert "--burst needs a device" in cli("check", "link", "--burst", status=2).stderr
