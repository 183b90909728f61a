"""The three textbook precoders and combiners, at fixed bits."""

from dataclasses import replace

import numpy as np

from beambits.core.arrays import Matrix, Reals
from beambits.core.errors import InputError
from beambits.core.matrices import hermitian
from beambits.core.parameters import per_channel, resolution
from beambits.solver.design import Design
from beambits.solver.multiuser.cell import Cell, make_cell
from beambits.solver.multiuser.dual import DualUplink, distortion_ratios
from beambits.solver.multiuser.rates import behind_adcs
from beambits.solver.options import FixedBits
from beambits.solver.system import System

EachBits = FixedBits | list[FixedBits] | None
"""One resolution for all the converters of an end, or one for each."""


def mrt(
    h: Matrix,
    system: System,
    *,
    bits: FixedBits = 4,
    dac_bits: EachBits = None,
    adc_bits: EachBits = None,
    equal_power: bool | None = None,
) -> Design:
    """Maximum-ratio transmission, or combining in the uplink: each beam is matched to its user, Γ⁻¹·G.

    `bits` is the resolution of the array's converters, and the users' are ideal. `dac_bits` and `adc_bits`
    override either. With `equal_power`, every DAC of the array gives out the same power. That is the default
    for a digital array of 1-bit DACs, whose antennas then all have the same constant envelope.
    """
    cell = make_cell(h, system)
    beams = np.asarray(np.linalg.solve(cell.gram, cell.gains), complex)
    return _finish(cell, beams, *_bits(cell, bits, dac_bits, adc_bits), equal_power)


def zf(
    h: Matrix,
    system: System,
    *,
    bits: FixedBits = 4,
    dac_bits: EachBits = None,
    adc_bits: EachBits = None,
    equal_power: bool | None = None,
) -> Design:
    """Zero forcing: the shortest beams that no other user hears, Γ⁻¹·G·(Gᴴ·Γ⁻¹·G)⁻¹. Options are those of `mrt`."""
    cell = make_cell(h, system)
    whitening = np.linalg.inv(np.linalg.cholesky(cell.gram))
    beams = hermitian(np.linalg.pinv(whitening @ cell.gains, rcond=1e-12) @ whitening)
    return _finish(cell, beams, *_bits(cell, bits, dac_bits, adc_bits), equal_power)


def mmse(
    h: Matrix,
    system: System,
    *,
    bits: FixedBits = 4,
    dac_bits: EachBits = None,
    adc_bits: EachBits = None,
    equal_power: bool | None = None,
) -> Design:
    """The least mean squared error, with quantization noise counted. Options are those of `mrt`.

    The downlink takes N⁻¹·G·(K·I + Gᴴ·N⁻¹·G)⁻¹ for K users, with the noise and AQNM's distortion in N.
    The uplink counts the distortion's whole covariance.
    """
    cell = make_cell(h, system)
    return mmse_design(cell, *_bits(cell, bits, dac_bits, adc_bits), equal_power)


def mmse_design(cell: Cell, array_bits: Reals, user_bits: Reals, equal_power: bool | None = None) -> Design:
    if cell.downlink:
        beams = DualUplink(cell).solve(distortion_ratios(array_bits), np.full(cell.users, 1 / cell.users)).beams
    else:
        beams = bussgang_combiner(cell, array_bits, user_bits)
    return _finish(cell, beams, array_bits, user_bits, equal_power)


def bussgang_combiner(cell: Cell, array_bits: Reals, user_bits: Reals) -> Matrix:
    """The uplink's LMMSE combiner N⁻¹·P·(I + Pᴴ·N⁻¹·P)⁻¹, for the path P and the noise N behind the ADCs."""
    path, noise = behind_adcs(cell.h, cell.design(cell.gains, array_bits, user_bits), cell.system, True)
    live, beams = np.flatnonzero(array_bits), np.zeros_like(path)
    path, noise = path[:, live], noise[:, live[:, None], live]
    ridge = 1e-12 * (np.max(abs(noise)) + np.max(abs(path)) ** 2)
    matched = np.linalg.solve(noise + ridge * np.eye(len(live)), path)
    beams[:, live] = matched @ np.linalg.inv(np.eye(cell.users) + hermitian(path) @ matched)
    return beams


def each_converter(bits: EachBits, count: int, name: str, unit: str) -> Reals:
    """The resolutions of an end as numbers. None is ideal."""
    return np.array([resolution(each) for each in per_channel(bits or "ideal", count, name, unit)], float)


def _bits(cell: Cell, bits: FixedBits, dac_bits: EachBits, adc_bits: EachBits) -> tuple[Reals, Reals]:
    """The resolutions of the array's converters and of the users'."""
    given = [("dac_bits", dac_bits), ("adc_bits", adc_bits)]
    (array_name, array), (user_name, user) = given if cell.downlink else given[::-1]
    array_bits = each_converter(array or bits, cell.array.chains, array_name, "chain")
    return array_bits, each_converter(user, cell.users, user_name, "user")


def _finish(cell: Cell, beams: Matrix, array_bits: Reals, user_bits: Reals, equal_power: bool | None) -> Design:
    if equal_power and not cell.downlink:
        raise InputError("equal_power is for the array's DACs, so for the downlink only", ("equal_power",))
    if equal_power is None:
        equal_power = cell.downlink and cell.array.architecture == "digital" and bool(np.all(array_bits == 1))
    design = cell.design(beams, array_bits, user_bits)
    if not equal_power:
        return design
    outputs = np.mean(np.sum(abs(design.f_bb.reshape(beams.shape)) ** 2, axis=2), axis=0)
    outputs *= len(outputs) / (1 + distortion_ratios(array_bits))
    return replace(design, f_bb=design.f_bb / np.sqrt(np.where(outputs > 0, outputs, 1.0))[:, None])
