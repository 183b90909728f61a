"""The benchmark link in NumPy: with_numpy.py WORK.npz SAMPLES [folded]. Prints seconds and EVM as JSON."""

import json
import sys
import time

import numpy as np

CHUNK = 2048  # The fastest of 512 to 65,536 here.


def quantize(x, step):
    rails = x.view(np.float32)
    rails *= 1 / step
    np.floor(rails, out=rails)
    np.clip(rails, -8, 7, out=rails)
    rails += 0.5
    rails *= step
    return x


def main(work, samples, folded):
    f_bb, f_rf, h, w_rf, w_bb = (work[name] for name in ("f_bb", "f_rf", "h", "w_rf", "w_bb"))
    dac, adc = work["dac_steps"][:, None], work["adc_steps"][:, None]
    points, deviation = work["points"], np.float32(work["deviation"] / np.sqrt(2))
    through, rng, error = h @ f_rf, np.random.Generator(np.random.SFC64(0)), 0.0
    began = time.perf_counter()
    for _ in range(samples // CHUNK):
        x = points.take(rng.integers(16, size=(f_bb.shape[1], CHUNK), dtype=np.uint8))
        sent = quantize(f_bb @ x, dac)
        y = through @ sent if folded else h @ (f_rf @ sent)
        noise = rng.standard_normal((len(h), 2 * CHUNK), np.float32)
        noise *= deviation
        y += noise.view(np.complex64)
        miss = w_bb @ quantize(w_rf @ y, adc)
        miss -= x
        error += float(np.vdot(miss, miss).real)
    return {"seconds": time.perf_counter() - began, "evm": error / (samples * f_bb.shape[1])}


print(json.dumps(main(dict(np.load(sys.argv[1])), int(sys.argv[2]), "folded" in sys.argv[3:])))
