"""The OFDM benchmark link in NumPy: ofdm_with_numpy.py WORK.npz VECTORS. Prints CPU seconds and EVM as JSON.

The analog path is multiplied out and applied on each carrier, the noise is drawn for the chains and not for the
antennas, and the cyclic prefix is never made. The best of several batch sizes counts.
"""

import json
import sys
import time

import numpy as np
from scipy.fft import fft, ifft

BATCHES = (2048, 4096, 8192, 16384, 32768, 65536)  # Vectors at a time.


def convert(spectrum, step):
    """A bank of 4-bit converters between two FFTs, on (carriers, chains, symbols)."""
    samples = ifft(spectrum, axis=0, norm="ortho", overwrite_x=True)
    rails = samples.view(np.float32)
    rails *= 1 / step
    np.floor(rails, out=rails)
    np.clip(rails, -8, 7, out=rails)
    rails += 0.5
    rails *= step
    return fft(samples, axis=0, norm="ortho", overwrite_x=True)


def run(work, vectors, batch):
    f_bb, h, w_bb = (np.fft.ifftshift(work[name], 0) for name in ("f_bb", "h", "w_bb"))
    through = work["w_rf"] @ h @ work["f_rf"]
    shaping = np.linalg.cholesky(work["w_rf"] @ work["w_rf"].conj().T) * np.float32(work["deviation"] / np.sqrt(2))
    dac, adc, points = work["dac_steps"][:, None], work["adc_steps"][:, None], work["points"]
    carriers, _, streams = f_bb.shape
    symbols, rng, error = batch // carriers, np.random.Generator(np.random.SFC64(0)), 0.0
    began = time.process_time()
    for _ in range(vectors // batch):
        x = points.take(rng.integers(16, size=(carriers, streams, symbols), dtype=np.uint8))
        y = through @ convert(f_bb @ x, dac)
        y += shaping @ rng.standard_normal((carriers, len(shaping), 2 * symbols), np.float32).view(np.complex64)
        miss = w_bb @ convert(y, adc)
        miss -= x
        error += float(np.vdot(miss, miss).real)
    return {"seconds": time.process_time() - began, "evm": error / (vectors * streams)}


work, vectors = dict(np.load(sys.argv[1])), int(sys.argv[2])
print(json.dumps(run(work, vectors, min(BATCHES, key=lambda batch: run(work, 2 * BATCHES[-1], batch)["seconds"]))))
