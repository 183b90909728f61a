"""A MIMO channel in GNU Radio, with delay, frequency offset and noise, behind two ZMQ sockets.

Run it with the Python that has GNU Radio. It needs nothing from beambits, and runs until it is stopped.
"""

import argparse
import cmath
import math

import numpy as np
from gnuradio import analog, blocks, gr, zeromq

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("matrix", help="an .npy file of shape (rx antennas, tx antennas)")
parser.add_argument("--listen", default="tcp://127.0.0.1:5555", help="where beambits sends")
parser.add_argument("--answer", default="tcp://127.0.0.1:5556", help="where beambits receives")
parser.add_argument("--snr-db", type=float, default=10)
parser.add_argument("--delay", type=int, default=137, help="samples")
parser.add_argument("--offset", type=float, default=4e-4, help="cycles per sample")
parser.add_argument("--tags", action="store_true")
parser.add_argument("--pub-sub", action="store_true")
options = parser.parse_args()

h = np.load(options.matrix)
rx, tx = h.shape
size, gain = gr.sizeof_gr_complex, cmath.rect(0.05, 2.0)  # The receiver knows neither the gain nor its phase.
source, sink = (zeromq.sub_source, zeromq.pub_sink) if options.pub_sub else (zeromq.pull_source, zeromq.push_sink)

top = gr.top_block()
split, join = blocks.vector_to_streams(size, tx), blocks.streams_to_vector(size, rx)
matrix = blocks.multiply_matrix_cc((gain * h).tolist(), gr.TPP_ALL_TO_ALL)
top.connect(source(size, tx, options.listen, 10, options.tags), split)
for antenna in range(tx):
    top.connect((split, antenna), (matrix, antenna))
for antenna in range(rx):
    add = blocks.add_cc()
    top.connect(
        (matrix, antenna),
        blocks.delay(size, options.delay),
        blocks.rotator_cc(math.tau * options.offset),
        add,
    )
    top.connect(
        analog.noise_source_c(analog.GR_GAUSSIAN, abs(gain) * 10 ** (-options.snr_db / 20), antenna + 1),
        (add, 1),
    )
    top.connect(add, (join, antenna))
top.connect(join, sink(size, rx, options.answer, 10, options.tags))
top.run()
