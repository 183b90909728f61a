"""Eigenmode transmission with a chain behind every antenna."""

import numpy as np

from beambits.core.arrays import Matrix
from beambits.solver.design import Design, System
from beambits.solver.options import FixedBits, bits_by_end
from beambits.solver.water_filling import digital_beamformers


def digital(
    h: Matrix,
    system: System,
    *,
    bits: FixedBits = 8,
    dac_bits: FixedBits | None = None,
    adc_bits: FixedBits | None = None,
    water_filling: bool = True,
) -> Design:
    """A chain behind every antenna and no phase shifters: the singular vectors of each carrier."""
    combiner, precoder = digital_beamformers(h, system.streams, system.noise, water_filling)
    (rx, tx), (dac, adc) = h.shape[-2:], bits_by_end(bits, dac_bits, adc_bits)
    f_rf, w_rf = np.eye(tx, dtype=complex), np.eye(rx, dtype=complex)
    return Design(f_rf, precoder, np.full(tx, dac), w_rf, combiner, np.full(rx, adc), digital=True)
