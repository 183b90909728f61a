"""The uplink with an MMSE combiner under AQNM. It also describes the best linear downlink.

A downlink that radiates 1 W through coarse DACs reaches the same SINRs as its dual: an uplink through as coarse
ADCs whose users share 1 W. So one model serves both directions. For users' powers q, and a ratio r = ρ/(1−ρ) of
distortion to signal at each chain, with the noise variance as the unit:

    N = Γ + diag(r·T),  T = diag(Γ) + mean over carriers of |G|²·q / sampling
    E = (I + Q^½·Gᴴ·N⁻¹·G·Q^½)⁻¹,  SINRₖ = 1/Eₖₖ − 1
"""

from typing import NamedTuple

import numpy as np

from beambits.core.arrays import Matrix, Reals
from beambits.core.matrices import hermitian
from beambits.solver.multiuser.cell import Cell, distortion_shares

_OFF = 1e7
"""The ratio of distortion to signal that stands for a chain that is off."""


def distortion_ratios(bits: Reals) -> Reals:
    """r = ρ/(1−ρ) of each converter."""
    shares = distortion_shares(bits)
    return shares / np.maximum(1 - shares, 1 / _OFF)


class Solution(NamedTuple):
    """The MMSE combiner for one choice of bits and powers."""

    ratios: Reals
    """r, (chains,)"""
    powers: Reals
    """q, (users,) or (carriers, users)"""
    loads: Reals
    """T, (chains,): the distortion in the signal's band is r·T."""
    precisions: Reals
    """The diagonal of N⁻¹."""
    matched: Matrix
    """N⁻¹·G·Q^½, (carriers, chains, users)"""
    errors: Matrix
    """E, (carriers, users, users)"""
    beams: Matrix
    """The combiner N⁻¹·G·Q^½·E, (carriers, chains, users)."""

    @property
    def mse(self) -> Reals:
        """Eₖₖ, (carriers, users)"""
        return self.errors.diagonal(axis1=1, axis2=2).real


class DualUplink:
    """One cell's model, on at most `carriers` evenly spread carriers if that is given."""

    def __init__(self, cell: Cell, carriers: int | None = None) -> None:
        # Beyond an SNR of 120 dB only rounding would change.
        noise = max(cell.system.noise, 1e-12 * float(np.max(abs(cell.gains))) ** 2)
        gains, count = cell.gains / np.sqrt(noise), min(carriers or len(cell.gains), len(cell.gains))
        self._cell, self._gains = cell, gains[(2 * np.arange(count) + 1) * len(gains) // (2 * count)]
        self._spread = np.mean(abs(gains) ** 2, axis=0) / cell.system.sampling
        self._weights = cell.gram.diagonal().real

    def solve(self, ratios: Reals, powers: Reals) -> Solution:
        gains = self._gains * np.sqrt(powers)[..., None, :]
        if powers.ndim == 1:
            loads = self._weights + self._spread @ powers
        else:
            loads = self._weights + np.sum(abs(gains) ** 2, axis=2).mean(axis=0) / self._cell.system.sampling
        if self._cell.array.architecture == "digital":
            precisions = 1 / (1 + ratios * loads)
            matched = precisions[:, None] * gains
        else:
            inverse = np.linalg.inv(self._cell.gram + np.diag(ratios * loads))
            precisions, matched = inverse.diagonal().real, inverse @ gains
        errors = np.linalg.inv(np.eye(self._cell.users) + hermitian(gains) @ matched)
        return Solution(ratios, powers, loads, precisions, matched, errors, matched @ errors)

    def mse_after_moves(self, at: Solution, ratios: Reals) -> Reals:
        """Eₖₖ if one chain alone took another of `ratios`: (ratios, chains, carriers, users).

        That adds δ = (r′ − r)·T to one entry of N, so by the Sherman-Morrison formula Eₖₖ grows by
        δ·|Wₗₖ|² / (1 + δ·(N⁻¹ − W·Q^½·Gᴴ·N⁻¹)ₗₗ), where W is the combiner.
        """
        steps = ((ratios[:, None] - at.ratios) * at.loads)[:, :, None]
        remaining = (at.precisions - np.sum(at.beams * at.matched.conj(), axis=2).real).T
        weights = steps / np.maximum(1 + steps * remaining, 1e-15)
        return at.mse + weights[..., None] * abs(at.beams.transpose(1, 0, 2)) ** 2

    def by_log_powers(self, at: Solution, by_mse: Reals) -> Reals:
        """Turn a gradient by Eₖₖ, (carriers, users), into one by ln q.

        ∂Eₖₖ/∂ln qⱼ = |Eₖⱼ|² − δₖⱼ·Eₖₖ, and the distortion adds Σ over chains of |Wₗₖ|²·rₗ·∂Tₗ/∂ln qⱼ.
        """
        direct = np.einsum("ck,ckj->j", by_mse, abs(at.errors) ** 2) - np.sum(by_mse * at.mse, axis=0)
        by_noise = np.einsum("ck,clk->l", by_mse, abs(at.beams) ** 2)
        return direct + (by_noise * at.ratios) @ self._spread * at.powers

    def downlink(self, at: Solution) -> Matrix:
        """The precoder that gives each user the dual's SINR γ: the combiner's beams, with other powers p.

        On each carrier pₖ·aₖₖ/γₖ − Σ over j ≠ k of pⱼ·aₖⱼ = noise + distortion at user k, with aₖⱼ = |gₖᴴ·wⱼ|².
        The distortion depends on the powers of all carriers, so it is found by iteration.
        """
        sinrs, beams = 1 / at.mse - 1, at.beams * (at.ratios < _OFF / 2)[:, None]
        coupling, chain_shares = abs(hermitian(self._gains) @ beams) ** 2, abs(beams) ** 2
        own, index = coupling.diagonal(axis1=1, axis2=2), np.arange(sinrs.shape[1])
        served = (sinrs > 1e-12) & (own > 0)
        balance = -coupling * served[:, :, None] * served[:, None, :]
        balance[:, index, index] = np.where(served, own / np.maximum(sinrs, 1e-12), 1.0)
        inverse, costs = np.linalg.inv(balance), np.sum(beams.conj() * (self._cell.gram @ beams), axis=1).real
        exposure, powers = abs(self._gains) ** 2 / self._cell.system.sampling, 1.0 * served
        for _ in range(60 if served.any() else 0):
            distortion = at.ratios * np.einsum("clk,ck->l", chain_shares, powers) / len(powers)
            radiated = np.vdot(costs, powers) / len(powers) + self._weights @ distortion
            before, powers = powers, np.matvec(inverse, (1 + distortion / radiated @ exposure) * served)
            if np.allclose(powers, before, rtol=1e-5, atol=0):
                break
        return beams * np.sqrt(np.maximum(powers, 0))[:, None, :]
