"""Attempts to reach the paper's mean bit counts with its algorithm as printed, over all that it leaves open."""

import numpy as np
from solvers import draws, square

from beambits import PowerModel, System
from beambits.solver import Solver

GAMMAS = (0.001, 0.01, 0.1)
CHANNELS = draws(32, 5, 100)


def row(name, bits):
    tx, rx = np.transpose([np.mean([bits(h, gamma) for h in CHANNELS], axis=0) for gamma in GAMMAS])
    print(f"{name:52}", " / ".join(f"{b:.1f}" for b in tx), "   ", " / ".join(f"{b:.1f}" for b in rx))


def built_in(name, system=None, **options):
    solvers = {gamma: Solver(name, gamma_tx=gamma, gamma_rx=gamma, **options) for gamma in GAMMAS}

    def bits(h, gamma):
        design = solvers[gamma](h, system or square(5))
        return design.dac_bits.mean(), design.adc_bits.mean()

    return bits


if __name__ == "__main__":
    print(f"{'Mean bits at γ = 0.001 / 0.01 / 0.1':52} DAC                 ADC")
    print(f"{'The paper':52} 6   / 5   / 4       5   / 4   / 3")
    for options in (
        {},
        {"start": "max-bits"},
        {"start": "svd"},
        {"start": "svd", "alpha": 10},
        {"start": "svd", "alpha": 0.1},
        {"start": "svd", "iterations": 200},
        {"start": "svd", "iterations": 1},
    ):
        name = " ".join(f"{key}={value}" for key, value in options.items())
        row(f"As printed {name}", built_in("admm-printed", delta_step="numba", **options))
    cheap = System(tx_chains=5, rx_chains=5, streams=5, snr_db=10, power=PowerModel(dac=1e-4, adc=1e-4))
    row(
        "As printed start=svd, converters 1,000 times cheaper",
        built_in("admm-printed", cheap, delta_step="numba", start="svd"),
    )
    row("Repaired (admm)", built_in("admm"))
