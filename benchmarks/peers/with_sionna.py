"""The benchmark link in Sionna on the CPU: with_sionna.py WORK.npz SAMPLES. Prints seconds and EVM as JSON."""

import json
import sys
import time

import numpy as np
import torch
from sionna.phy.channel import AWGN
from sionna.phy.mapping import QAMSource

CHUNK = 8192


def quantize(x, step):
    """Sionna has no converter block."""
    rails = torch.view_as_real(x)
    return torch.view_as_complex(rails.div_(step).floor_().clamp_(-8, 7).add_(0.5).mul_(step))


@torch.no_grad()
def main(work, samples):
    torch.set_num_threads(1)
    f_bb, f_rf, h, w_rf, w_bb = (torch.from_numpy(work[name]) for name in ("f_bb", "f_rf", "h", "w_rf", "w_bb"))
    dac, adc = (torch.from_numpy(work[name])[:, None, None] for name in ("dac_steps", "adc_steps"))
    source, awgn, variance = QAMSource(4), AWGN(), torch.tensor(float(work["deviation"]) ** 2)

    def chunk():
        x = source([f_bb.shape[1], CHUNK])
        y = awgn(h @ (f_rf @ quantize(f_bb @ x, dac)), variance)
        return float(torch.view_as_real(w_bb @ quantize(w_rf @ y, adc) - x).square().sum())

    chunk()
    began = time.perf_counter()
    error = sum(chunk() for _ in range(samples // CHUNK))
    return {"seconds": time.perf_counter() - began, "evm": error / (samples * f_bb.shape[1])}


print(json.dumps(main(dict(np.load(sys.argv[1])), int(sys.argv[2]))))
