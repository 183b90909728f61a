"""A link through a GNU Radio flowgraph in another process, beside the same channel simulated in this one.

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
python = sys.argv[1] if len(sys.argv) > 1 else "/usr/bin/python3"
h = ClusteredChannel(name="example", tx_antennas=8, rx_antennas=4, clusters=6).realization(seed=1, frame=0)

with socket.socket() as first, socket.socket() as second:  # Two free ports.
    for probe in (first, second):
        probe.bind(("127.0.0.1", 0))
    tx_address, rx_address = (f"tcp://127.0.0.1:{probe.getsockname()[1]}" for probe in (first, second))

with tempfile.TemporaryDirectory() as folder:
    np.save(f"{folder}/h.npy", h)
    command = [python, HERE / "channel.py", f"{folder}/h.npy", "--listen", tx_address, "--answer", rx_address]
    with subprocess.Popen(command) as gnuradio:
        try:
            outside = beambits.load(HERE / "link.yaml", tx_address=tx_address, rx_address=rx_address).run()
        finally:
            gnuradio.kill()

sizes = {"tx_antennas": 8, "tx_chains": 3, "rx_chains": 2, "streams": 2}
channel = {"blocks.channel": {"type": "matrix_channel", "matrix": h}}
inside = beambits.load("link", channel, csi="pilots", oscillators="free", modulation="16qam", **sizes).run(20)

for name, result in (("GNU Radio", outside), ("in-process", inside)):
    bits = result.last.blocks["dac"]["bits"], result.last.blocks["adc"]["bits"]
    print(f"{name:11} EVM {result.evm_db:6.2f} dB, rate {result.rate:.2f} bit/s/Hz, DAC and ADC bits {bits}")
