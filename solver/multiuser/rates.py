"""What each user gets, when none of them hears or helps another."""

import numpy as np

from beambits.core.arrays import Matrix, Reals
from beambits.core.errors import InputError
from beambits.core.matrices import hermitian
from beambits.solver.design import Design
from beambits.solver.multiuser.cell import distortion_shares
from beambits.solver.rates.band import Reception, couple, reception
from beambits.solver.rates.distortion import table_rows
from beambits.solver.system import System

_SLICES = 16
"""An oversampled flat link is modelled as this many equal carriers."""


def check_apart(design: Design, system: System) -> None:
    """Refuse a design whose matrix at the users' end mixes them."""
    name = "w_bb" if system.users == "downlink" else "f_bb"
    matrix = getattr(design, name)
    if matrix.shape[-2] != matrix.shape[-1] or (matrix * ~np.eye(matrix.shape[-1], dtype=bool)).any():
        raise InputError(f"users cannot cooperate, so {name} of the {system.users} must be a diagonal matrix")


def behind_adcs(h: Matrix, design: Design, system: System, correlated: bool) -> Reception:
    """`band.reception` for the powers of this direction: 1 W from the array, or 1 W from each user."""
    coupling = couple(h.reshape(-1, *h.shape[-2:]), design.f_rf, design.w_rf)
    f_bb, noise = design.f_bb.reshape(-1, *design.f_bb.shape[-2:]), system.noise
    if system.users == "uplink":
        radiated = (1 - distortion_shares(design.dac_bits)) * np.mean(np.sum(abs(f_bb) ** 2, axis=2), axis=0)
        f_bb = f_bb / np.sqrt(np.where(radiated > 0, radiated, np.inf))[:, None]
        noise /= int(np.count_nonzero(radiated)) or 1
    if h.ndim == 2 and system.sampling > 1:
        coupling, f_bb = coupling._replace(link=coupling.link.repeat(_SLICES, 0)), f_bb.repeat(_SLICES, 0)
    dac, adc = table_rows(design.dac_bits), table_rows(design.adc_bits)
    path, rest = reception(coupling, f_bb, dac, adc, noise, system.sampling, correlated)
    return Reception(path[:1], rest.mean(axis=0, keepdims=True)) if h.ndim == 2 else Reception(path, rest)


def user_sinrs(h: Matrix, design: Design, system: System, correlated: bool = True) -> Reals:
    """The SINR of each user, (carriers, users), under `bussgang` if `correlated` and else under `aqnm`.

    With the path P and the noise N behind the ADCs, and user k's column w of the combiner,
    SINRₖ = |wᴴ·pₖ|² / (Σ over j ≠ k of |wᴴ·pⱼ|² + wᴴ·N·w).
    """
    path, noise = behind_adcs(h, design, system, correlated)
    combiner = (1 - distortion_shares(design.adc_bits))[:, None] * design.w_bb
    heard = abs(hermitian(combiner) @ path) ** 2
    signal = heard.diagonal(axis1=1, axis2=2)
    others = np.sum(heard * ~np.eye(heard.shape[1], dtype=bool), axis=2)
    rest = others + np.sum(combiner.conj() * (noise @ combiner), axis=1).real
    return np.divide(signal, rest, out=np.zeros(signal.shape), where=rest > 0)


def user_rates(h: Matrix, design: Design, system: System, correlated: bool = True) -> Reals:
    """log₂(1 + SINR) of each user in bit/s/Hz, as the mean over the carriers."""
    return np.mean(np.log2(1 + user_sinrs(h, design, system, correlated)), axis=0)
