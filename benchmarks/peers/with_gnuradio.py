"""The benchmark link in GNU Radio's C++ blocks: with_gnuradio.py WORK.npz SAMPLES. Prints JSON."""

import json
import sys
import time

import numpy as np
from gnuradio import analog, blocks, digital, gr


def main(work, samples):
    top, held = gr.top_block(), []

    def chain(port, *steps):
        held.extend(steps)
        top.connect(port, *steps)
        return steps[-1]

    def matrix(ports, weights):
        block = blocks.multiply_matrix_cc([[complex(w) for w in row] for row in weights], gr.TPP_DONT)
        held.append(block)
        for number, port in enumerate(ports):
            top.connect(port, (block, number))
        return [(block, number) for number in range(len(weights))]

    def join(block, first, second):
        held.append(block)
        top.connect(first, (block, 0))
        top.connect(second, (block, 1))
        return block

    def quantize(port):
        """To codes: the steps are multiplied into the matrices on both sides. The cast rounds to nearest."""
        rails = chain(port, blocks.add_const_cc(-0.5 - 0.5j), blocks.complex_to_interleaved_short(False))
        cells = chain(rails, blocks.short_to_float(), analog.rail_ff(-8, 7), blocks.float_to_short())
        return chain(cells, blocks.interleaved_short_to_complex(False), blocks.add_const_cc(0.5 + 0.5j))

    dac, adc, streams = work["dac_steps"], work["adc_steps"], work["f_bb"].shape[1]
    mapper = [complex(point) for point in work["points"]]
    symbols = [
        chain(
            analog.random_uniform_source_b(0, 16, n + 1),
            blocks.head(1, samples),
            digital.chunks_to_symbols_bc(mapper),
        )
        for n in range(streams)
    ]
    sent = [quantize(port) for port in matrix(symbols, work["f_bb"] / dac[:, None])]
    heard = [
        join(
            blocks.add_cc(),
            port,
            analog.noise_source_c(analog.GR_GAUSSIAN, float(work["deviation"]), 100 + n),
        )
        for n, port in enumerate(matrix(matrix(sent, work["f_rf"] * dac), work["h"]))
    ]
    codes = [quantize(port) for port in matrix(heard, work["w_rf"] / adc[:, None])]
    sinks = [
        chain(
            join(blocks.sub_cc(), port, x),
            blocks.complex_to_mag_squared(),
            blocks.integrate_ff(1024),
            blocks.vector_sink_f(),
        )
        for port, x in zip(matrix(codes, work["w_bb"] * adc), symbols, strict=True)
    ]
    began = time.perf_counter()
    top.run()
    return {
        "seconds": time.perf_counter() - began,
        "evm": float(np.mean([sink.data() for sink in sinks]) / 1024),
    }


print(json.dumps(main(dict(np.load(sys.argv[1])), int(sys.argv[2]))))
