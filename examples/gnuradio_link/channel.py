"""A MIMO channel in GNU Radio behind two ZMQ sockets: a matrix, and GNU Radio's own channel model at each antenna.

Run it with the Python that has GNU Radio. It needs nothing from beambits, and runs until it is stopped.
"""

import argparse
import cmath

import numpy as np
from gnuradio import blocks, channels, filter, gr, zeromq

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("matrix", help="an .npy file of shape (rx antennas, tx antennas)")
parser.add_argument("--listen", default="tcp://127.0.0.1:5555", help="where beambits sends")
parser.add_argument("--answer", default="tcp://127.0.0.1:5556", help="where beambits receives")
parser.add_argument("--snr-db", type=float, default=10, help="within the band of the symbols")
parser.add_argument("--samples-per-symbol", type=int, default=1, help="as in the device")
parser.add_argument("--delay", type=float, default=137, help="samples, with a fraction")
parser.add_argument("--offset", type=float, default=4e-4, help="of the carrier, in cycles per sample")
parser.add_argument("--ppm", type=float, default=0, help="by how much the receiver's sample clock is faster")
parser.add_argument("--taps", type=complex, nargs="+", default=[1], help="of the multipath, one symbol apart")
parser.add_argument("--tags", action="store_true")
parser.add_argument("--pub-sub", action="store_true")
options = parser.parse_args()

h = np.load(options.matrix)
rx, tx = h.shape
size, gain = gr.sizeof_gr_complex, cmath.rect(0.05, 2.0)  # The receiver knows neither the gain nor its phase.
source, sink = (zeromq.sub_source, zeromq.pub_sink) if options.pub_sub else (zeromq.pull_source, zeromq.push_sink)
taps = np.kron(options.taps, np.eye(options.samples_per_symbol)[0]).tolist()
# The noise fills the whole sampled band, and only the symbols' share of that passes the matched filter.
noise = abs(gain) * 10 ** (-options.snr_db / 20) * options.samples_per_symbol**0.5
whole = int(np.ceil(options.delay))

top = gr.top_block()
split, join = blocks.vector_to_streams(size, tx), blocks.streams_to_vector(size, rx)
matrix = blocks.multiply_matrix_cc((gain * h).tolist(), gr.TPP_ALL_TO_ALL)
top.connect(source(size, tx, options.listen, 10, options.tags), split)
for antenna in range(tx):
    top.connect((split, antenna), (matrix, antenna))
for antenna in range(rx):
    top.connect(
        (matrix, antenna),
        blocks.delay(size, whole + 6),  # Each of the two resamplers that follow skips three samples.
        filter.mmse_resampler_cc(whole - options.delay, 1.0),
        channels.channel_model(noise, options.offset, 1 / (1 + 1e-6 * options.ppm), taps, antenna + 1),
        (join, antenna),
    )
top.connect(join, sink(size, rx, options.answer, 10, options.tags))
top.run()
