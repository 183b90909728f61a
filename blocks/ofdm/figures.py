"""From a frame's sums to the table of `meters.figures`, with its columns laid out as (carriers, streams)."""

import numpy as np

from beambits.blocks.meters import figures as rows
from beambits.blocks.meters.gaussian_rate import enter_gaussian
from beambits.blocks.ofdm import sums
from beambits.blocks.ofdm.information import energy_variance, measured_information
from beambits.core.arrays import Integers, Matrix, Reals


def blank_table(carriers: int, streams: int) -> Reals:
    table = np.zeros((rows.ROWS, carriers, streams))
    table[rows.SINR :] = np.nan
    return table


def enter_moments(table: Reals, codes: Integers, moments: Matrix, count: int, joint: bool) -> None:
    """Fill in the Gaussian streams. `moments` is Σ z·zᴴ of z = [sent; received] on each carrier, of `count` symbols."""
    _, carriers, streams = table.shape
    if not joint:
        pairs = np.arange(2 * streams).reshape(2, streams).T
        moments = moments[:, pairs[:, :, None], pairs[:, None, :]].reshape(-1, 2, 2)
    enter_gaussian(np.tile(codes, carriers), np.ascontiguousarray(moments), count, table.reshape(rows.ROWS, -1))


def enter_decisions(table: Reals, codes: Integers, totals: Reals, count: int) -> None:
    """Fill in the QAM and PSK streams from the `totals` of `CarrierDecisions` over `count` OFDM symbols."""
    for bits in set(codes[codes > 0].tolist()):
        cells = (codes == bits) & (totals[sums.SYMBOL_POWER] > 0)  # A silent reference is a stream that is off.
        own, found = totals[:, cells], table[:, cells]
        energy, errors = own[sums.SYMBOL_POWER], own[sums.ERROR_POWER]
        found[rows.ERROR_ENERGY], found[rows.SYMBOL_ENERGY] = errors, energy
        found[rows.BIT_ERRORS], found[rows.BITS_SENT] = own[sums.BIT_ERRORS], bits * count
        found[rows.SYMBOL_ERRORS], found[rows.SYMBOLS_SENT] = own[sums.SYMBOL_ERRORS], count
        if count > 2:  # The least-squares fit of received = gain · sent + rest.
            cross = own[sums.CROSS_REAL] + 1j * own[sums.CROSS_IMAGINARY]
            received, explained = own[sums.RECEIVED_POWER], abs(cross) ** 2 / energy
            # Two forms of the rest's energy. The one with the smaller terms loses less to rounding.
            left = np.where(errors < received, errors - abs(cross - energy) ** 2 / energy, received - explained)
            heard = received > 0
            ratio = explained / np.where(heard, np.maximum(left, rows.NOISELESS * received), 1)
            found[rows.SINR] = heard * ((count - 2) * ratio - 1) / count
            found[rows.RATE] += heard * measured_information(bits, ratio, count)
        else:
            found[rows.RATE] = np.nan
        table[:, cells] = found


def over_the_band(table: Reals, codes: Integers, count: int) -> Reals:
    """One column for each stream. Rates are means over the carriers, and energies and errors are sums.

    The SINR is the one whose least squared error, 1 / (1 + SINR), is the mean of the carriers' own.
    """
    pooled = table.sum(axis=1)
    pooled[rows.RATE] /= table.shape[1]
    with np.errstate(divide="ignore", invalid="ignore"):
        # The scatter of a carrier's measured SINR raises its squared error, by the factor that is divided out here.
        errors = 1 / (1 + table[rows.SINR])
        spreads = np.array([energy_variance(bits) for bits in codes.tolist()])
        errors /= 1 + (1 - errors**2 + spreads * (1 - errors) ** 2) / max(count - 2, 1)
        pooled[rows.SINR] = np.sum(~np.isnan(errors), axis=0) / np.nansum(errors, axis=0) - 1
        pooled[rows.BER] = pooled[rows.BIT_ERRORS] / pooled[rows.BITS_SENT]
    return pooled
