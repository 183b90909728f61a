"""A fully digital solver of your own. Run this file, or give it to --plugin."""

import numpy as np

import beambits


@beambits.register_solver("strongest-antennas", digital=True)
def strongest_antennas(h, system, *, keep: int = 8, bits: int = 4):
    """Switch off all but the strongest transmit antennas, and send along the singular vectors of the rest."""
    rx, tx = h.shape
    on = np.argsort(np.argsort(-np.linalg.norm(h, axis=0))) < keep
    left, _, right = np.linalg.svd(h * on)
    precoder, combiner = right[: system.streams].conj().T, left[:, : system.streams]
    return beambits.Design(np.eye(tx), precoder, bits * on, np.eye(rx), combiner, bits, digital=True)


if __name__ == "__main__":
    study = {
        "flowgraph": "link",
        "variables": {"solver": "strongest-antennas", "streams": 2, "oscillators": "free"},
        "grid": {"solver.keep": [4, 8, 32]},
        "stop": {"frames": 20},
    }
    print(beambits.sweep(study)[["solver.keep", "rate", "power", "energy_efficiency"]])
