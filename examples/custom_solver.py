"""A solver of your own. Run this file, or: beambits run link --plugin custom_solver.py --set solver=eigenphases"""

import numpy as np

import beambits


@beambits.register_solver("eigenphases")
def eigenphases(h, system, *, bits: int = 4):
    """Steer each chain along the phases of a singular vector, and leave the baseband alone."""
    left, _, right = np.linalg.svd(h)
    return beambits.Design(
        f_rf=np.exp(-1j * np.angle(right[: system.tx_chains].T)),
        f_bb=np.eye(system.tx_chains, system.streams),
        dac_bits=bits,
        w_rf=np.exp(1j * np.angle(left[:, : system.rx_chains])),
        w_bb=np.eye(system.rx_chains, system.streams),
        adc_bits=bits,
    )


if __name__ == "__main__":
    for solver in ("eigenphases", "ee"):
        result = beambits.load("link", solver=solver).run(50)
        print(f"{solver:12} {result.energy_efficiency:.3f} bit/Hz/J")
