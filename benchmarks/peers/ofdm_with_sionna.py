"""The OFDM benchmark link in Sionna on the CPU: ofdm_with_sionna.py WORK.npz VECTORS [folded].

Sionna makes the symbols, the OFDM signal with its prefix and the noise, and the channel is a product on each carrier.
With `folded`, H · F_RF is multiplied out and the prefix has no length. It prints CPU seconds and EVM as JSON, for
the best of several batch sizes.
"""

import json
import sys
import time

import numpy as np
import torch
from sionna.phy.channel import AWGN
from sionna.phy.mapping import QAMSource
from sionna.phy.ofdm import OFDMDemodulator, OFDMModulator

BATCHES = (4096, 16384, 65536)  # Vectors at a time.


@torch.no_grad()
def run(work, vectors, batch, folded):
    f_bb, f_rf, h, w_rf, w_bb = (torch.from_numpy(work[name]) for name in ("f_bb", "f_rf", "h", "w_rf", "w_bb"))
    dac, adc = (torch.from_numpy(work[name])[:, None, None] for name in ("dac_steps", "adc_steps"))
    (carriers, _, streams), through = f_bb.shape, h @ f_rf
    source, awgn, variance = QAMSource(4), AWGN(), torch.tensor(float(work["deviation"]) ** 2)
    prefix = 0 if folded else carriers // 4
    modulate, demodulate = OFDMModulator(prefix), OFDMDemodulator(carriers, 0, prefix)

    def convert(spectrum, step):
        """Sionna has no converter block. `spectrum` is (carriers, chains, symbols)."""
        rails = torch.view_as_real(modulate(spectrum.permute(1, 2, 0)))
        samples = torch.view_as_complex(rails.div_(step).floor_().clamp_(-8, 7).add_(0.5).mul_(step))
        return demodulate(samples).permute(2, 0, 1).contiguous()

    def chunk():
        x = source([carriers, streams, batch // carriers])
        sent = convert(f_bb @ x, dac)
        y = awgn(through @ sent if folded else h @ (f_rf @ sent), variance)
        return float(torch.view_as_real(w_bb @ convert(w_rf @ y, adc) - x).square().sum())

    chunk()
    began = time.process_time()
    error = sum(chunk() for _ in range(vectors // batch))
    return {"seconds": time.process_time() - began, "evm": error / (vectors * streams)}


torch.set_num_threads(1)
work, vectors, folded = dict(np.load(sys.argv[1])), int(sys.argv[2]), "folded" in sys.argv[3:]
best = min(BATCHES, key=lambda batch: run(work, BATCHES[-1], batch, folded)["seconds"])
print(json.dumps(run(work, vectors, best, folded)))
