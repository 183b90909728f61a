"""Two links through GNU Radio in another process, each beside the same channel simulated in this one.

GNU Radio adds a fractional delay, a clock that is 20 ppm off, a frequency offset and noise. The OFDM link gets
three taps as well. In this process there are only the taps and the noise.

python run.py [PYTHON_WITH_GNU_RADIO]
"""

import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import beambits
from beambits.blocks import ClusteredChannel

HERE = Path(__file__).parent
PYTHON = sys.argv[1] if len(sys.argv) > 1 else "/usr/bin/python3"
H = ClusteredChannel(name="example", tx_antennas=8, rx_antennas=4, clusters=6).realization(seed=1, frame=0)
SNR_DB = 10


def through_gnu_radio(flowgraph, taps):
    with socket.socket() as first, socket.socket() as second:  # Two free ports.
        for probe in (first, second):
            probe.bind(("127.0.0.1", 0))
        tx_address, rx_address = (f"tcp://127.0.0.1:{probe.getsockname()[1]}" for probe in (first, second))
    graph = beambits.load(flowgraph, tx_address=tx_address, rx_address=rx_address, samples_per_symbol=2)
    air = ["--samples-per-symbol=2", "--delay=137.4", "--ppm=20", "--offset=4e-4", f"--snr-db={SNR_DB}"]
    air += ["--listen", tx_address, "--answer", rx_address, "--taps", *(f"({tap})" for tap in taps)]
    with tempfile.TemporaryDirectory() as folder:
        np.save(f"{folder}/h.npy", H)
        with subprocess.Popen([PYTHON, HERE / "channel.py", f"{folder}/h.npy", *air]) as gnuradio:
            try:
                return graph.run()
            finally:
                gnuradio.kill()


def in_process(flowgraph, taps):
    changes = {
        "blocks.radio": {"type": "matrix_channel", "matrix": H},
        "blocks.echoes": {"type": "fir_filter", "taps": taps, "delay": 0, "after": "radio"},
        "blocks.noise": {"type": "awgn", "snr_db": SNR_DB, "after": "echoes"},
        "training.oscillators": "free",
    }
    return beambits.load(flowgraph, changes).run()


for name, taps in (("link", [1]), ("ofdm", [0.8, 0.5j, -0.33])):
    for place, run in (("GNU Radio", through_gnu_radio), ("in-process", in_process)):
        result = run(HERE / f"{name}.yaml", taps)
        print(f"{name} {place:11} EVM {result.evm_db:6.2f} dB, rate {result.rate:.2f} bit/s/Hz", *result.notes())
