"""The usual wideband baseline: analog beams from the band's spatial covariances."""

from beambits.core.arrays import Matrix
from beambits.core.matrices import hermitian, inverse_root, mean_outer
from beambits.solver.analog import Beamformer, dominant_beams, nearest_analog, with_fixed_bits
from beambits.solver.design import Design, System
from beambits.solver.options import FixedBits, bits_by_end
from beambits.solver.rates.band import couple
from beambits.solver.water_filling import digital_beamformers


def covariance(
    h: Matrix,
    system: System,
    *,
    bits: FixedBits = 4,
    dac_bits: FixedBits | None = None,
    adc_bits: FixedBits | None = None,
    water_filling: bool = False,
) -> Design:
    """The phases of the strongest eigenvectors of the band's covariances, and an SVD for each carrier behind them.

    The transmitter's covariance is Σ Hᴴ·H over the carriers, and the receiver's is that of H·F_RF.
    The SVD is that of the link between the chains, once the overlap of the analog beams is undone.
    """
    tx, rx = system.ends(h.shape)
    f_rf = nearest_analog(tx, dominant_beams(tx, mean_outer(hermitian(h))))
    w_rf = nearest_analog(rx, dominant_beams(rx, mean_outer(h @ f_rf)))
    link, tx_gram, rx_gram = couple(h, f_rf, w_rf)
    before, after = inverse_root(tx_gram), inverse_root(rx_gram)
    combiner, precoder = digital_beamformers(after @ link @ before, system.streams, system.noise, water_filling)
    ends = Beamformer(f_rf, before @ precoder), Beamformer(w_rf, after @ combiner)
    return with_fixed_bits(system, *ends, *bits_by_end(bits, dac_bits, adc_bits))
