"""The paper's exhaustive search over bits."""

import itertools

import numpy as np

from beambits.core.arrays import Integers, Matrix, Reals
from beambits.core.errors import InputError
from beambits.solver.design import Design, System
from beambits.solver.options import Resolution
from beambits.solver.paper.admm import admm, bit_bounds
from beambits.solver.rates.models import paper_gain, paper_rho

MAX_ALLOCATIONS = 8**8
MAX_CHAINS = 14


def brute_force(h: Matrix, system: System, *, min_bits: Resolution = 1, max_bits: Resolution = 8) -> Design:
    """Every allocation at the transmitter, then at the receiver, for the best EE in the paper's model.

    The beamformers are those of `admm`. The transmitter's search assumes an ideal receiver, as the paper's
    split does. Like that model, it is meant for channels of unit mean power.
    """
    bit_bounds(min_bits, max_bits)
    choices = np.arange(min_bits, max_bits + 1)
    chains = max(system.tx_chains, system.rx_chains)
    if len(choices) ** chains > MAX_ALLOCATIONS or chains > MAX_CHAINS:
        raise InputError(
            f"brute-force would try {len(choices)}^{chains} ≈ 10^{chains * np.log10(len(choices)):.1f} "
            f"allocations at one end; it stops at {MAX_ALLOCATIONS:,} allocations and {MAX_CHAINS} chains. "
            "Narrow min_bits and max_bits, or use the solver ee"
        )
    base, rho = admm(h, system, min_bits=min_bits, max_bits=max_bits), paper_rho(choices)
    dac_watts, adc_watts = (
        np.array([system.power.converter(side, b) for b in choices.tolist()]) for side in ("tx", "rx")
    )
    watts = system.power.total(base.with_arrays(dac_bits=0 * base.dac_bits, adc_bits=0 * base.adc_bits))

    tx_mixer = paper_gain(base.dac_bits) * base.f_bb
    beams = h @ base.f_rf
    seen = beams @ tx_mixer / max(float(np.linalg.norm(base.f_rf @ tx_mixer)), 1e-300)
    signal: Matrix = seen @ seen.conj().T
    noise = np.diag(np.full(len(h), system.noise, complex))
    dac = _search(signal, noise, beams, rho * (1 - rho), watts, dac_watts)

    rx_mixer = paper_gain(base.adc_bits) * base.w_bb
    watts += dac_watts[dac].sum()
    noise = noise + (beams * (rho * (1 - rho))[dac]) @ beams.conj().T
    # Only the combiner's column space matters. Behind Δ⁻¹, an ADC's noise ρ(1−ρ) becomes ρ.
    vectors, values, _ = np.linalg.svd(rx_mixer, full_matrices=False)
    basis = vectors[:, values >= 1e-6 * values[0]]
    combiner = base.w_rf @ basis
    signal, noise = (combiner.conj().T @ matrix @ combiner for matrix in (signal, noise))
    adc = _search(signal, noise, basis.conj().T, rho, watts, adc_watts)

    dac, adc = choices[dac], choices[adc]
    return Design(base.f_rf, tx_mixer / paper_gain(dac), dac, base.w_rf, rx_mixer / paper_gain(adc), adc)


def _search(signal: Matrix, noise: Matrix, paths: Matrix, variances: Reals, watts: float, costs: Reals) -> Integers:
    """The best choice for each chain, whose converter adds noise of `variances[choice]` along its path."""
    chains = paths.shape[1]
    # The lowest choice is counted in beforehand, which keeps both matrices invertible.
    noise = noise + variances.min() * paths @ paths.conj().T
    noise = noise + 1e-13 * np.trace(noise + signal).real * np.eye(len(noise))
    extra = variances - variances.min()
    rates = _log_dets(signal + noise, paths, extra) - _log_dets(noise, paths, extra)
    powers = watts + sum(np.ix_(*[costs] * chains))
    # Equal rates, as on a dead channel, go to the cheapest allocation.
    return np.array(np.unravel_index(np.argmax((rates + 1e-9) / powers), rates.shape))


def _log_dets(base: Matrix, paths: Matrix, variances: Reals) -> Reals:
    """log det(base + paths·diag(v)·pathsᴴ) for every v whose entries are among `variances`.

    The determinant is linear in each entry of v, with principal minors as its coefficients, so all of them
    cost a few operations each.
    """
    chains = paths.shape[1]
    coupling = paths.conj().T @ np.linalg.solve(base, paths)
    subsets = np.array(list(itertools.product((False, True), repeat=chains)))
    minors = np.linalg.det(np.where(subsets[:, :, None] & subsets[:, None, :], coupling, np.eye(chains)))
    values = np.maximum(minors.real, 0.0)
    terms = np.stack([np.ones_like(variances), variances])
    for _ in range(chains):
        values = values.reshape(2, -1).T @ terms
    return np.linalg.slogdet(base)[1] + np.log(values).reshape((len(variances),) * chains)
