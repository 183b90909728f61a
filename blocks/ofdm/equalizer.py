"""The equalizer of each carrier, from a burst that may hold few OFDM symbols.

Carrier c follows x = A[c] · s + rest, with a rest of covariance R[c]. Fitted to n symbols of Ns streams on its own,
each carrier would lose about 2·Ns / n of its SINR. So A leans on what the design predicts and R on the neighbouring
carriers, each only as far as the burst agrees with them.
"""

import numpy as np

from beambits.core.arrays import Matrix, Reals

_POOLED = 1024
"""Neighbouring carriers are pooled until their noise covariance rests on this many samples."""


def _adjoint(matrices: Matrix) -> Matrix:
    return matrices.conj().swapaxes(-1, -2)


def _diagonals(matrices: Matrix) -> Reals:
    return matrices.diagonal(axis1=-2, axis2=-1).real


def _solve(hermitian: Matrix, right: Matrix, ridge: float = 0.0) -> Matrix:
    """(hermitian + ridge · I)⁻¹ · right. A singular matrix gets a solution that is zero along its empty rows."""
    diagonals = _diagonals(hermitian)
    loading = np.where(diagonals > 0, 1e-12 * diagonals, 1.0) + ridge
    return np.asarray(np.linalg.solve(hermitian + loading[..., None] * np.eye(hermitian.shape[-1]), right), complex)


def fit_carriers(moments: Matrix, streams: int, symbols: int, predicted: Matrix | None) -> tuple[Matrix, Matrix]:
    """A, (C, chains, streams), and R, (C, chains, chains), from Σ z·zᴴ of z = [s; x] over `symbols` OFDM symbols.

    `predicted` is A up to one complex factor for each chain.
    """
    gram, cross, received = (
        moments[:, :streams, :streams],
        moments[:, streams:, :streams],
        moments[:, streams:, streams:],
    )
    gain = _adjoint(_solve(gram, _adjoint(cross)))
    sent = _diagonals(gram) > 0
    freedom = symbols - int(sent.any(axis=0).sum())
    rest = _pool_neighbours((received - gain @ _adjoint(cross)) / freedom, freedom)
    if predicted is not None:
        gain = _lean_on(predicted * sent[:, None, :], gain, gram, _diagonals(rest))
    return gain, rest


def _lean_on(predicted: Matrix, fitted: Matrix, gram: Matrix, noise: Reals) -> Matrix:
    """The posterior mean of A, taking the prediction's error variance from how far the fit lies from it."""
    weighted = (predicted @ gram).conj()
    scale = np.sum(predicted * weighted, axis=(0, 2)).real
    predicted = predicted * (np.sum(fitted * weighted, axis=(0, 2)) / np.where(scale > 0, scale, 1))[:, None]
    pull = (fitted - predicted) @ gram
    # Chance alone puts one noise variance into this distance for each stream that was sent.
    distances = np.sum(pull * (fitted - predicted).conj(), axis=2).real
    live, energies = noise > 0, _diagonals(gram)
    excess = np.sum(distances[live] / noise[live]) - live.sum(axis=1) @ np.count_nonzero(energies, axis=1)
    if excess > 0 or not live.any():
        ridge = live.sum(axis=1) @ energies.sum(axis=1) / excess if excess > 0 else 0.0
        return (predicted + _adjoint(_solve(gram, _adjoint(pull), ridge))) * weighted.any(axis=1, keepdims=True)
    return predicted


def _pool_neighbours(samples: Matrix, freedom: int) -> Matrix:
    """Each carrier's sample covariance, shrunk towards its neighbours' mean by the share that chance explains."""
    carriers = len(samples)
    width = min(carriers, -(-_POOLED // freedom))
    running = np.concatenate([np.zeros_like(samples[:1]), np.cumsum(samples, axis=0)])
    first = np.clip(np.arange(carriers) - width // 2, 0, carriers - width)
    pooled = (running[first + width] - running[first]) / width
    powers = _diagonals(pooled)
    weights = np.divide(1, powers, out=np.zeros(powers.shape), where=powers > 0)
    spread = np.einsum("ci,cij,cj->", weights, abs(samples - pooled) ** 2, weights)
    chance = np.sum(np.count_nonzero(weights, axis=1) ** 2) * (1 - 1 / width) / freedom
    return pooled + (1 - chance / spread if spread > chance else 0.0) * (samples - pooled)


def equalize(front: Matrix, gain: Matrix, rest: Matrix) -> Matrix:
    """For each carrier, the rows that estimate each symbol from front · x with least error, scaled to unit gain."""
    seen = front @ gain
    weights = _solve(seen @ _adjoint(seen) + front @ rest @ _adjoint(front), seen)
    bias = np.sum(weights.conj() * seen, axis=1).real
    return _adjoint(weights) @ front * np.divide(1, bias, out=np.zeros(bias.shape), where=bias > 1e-30)[..., None]


def scale_alone(front: Matrix, gain: Matrix) -> Matrix:
    """For each carrier, the rows of `front`, each scaled to unit gain for its own symbol."""
    own = (front @ gain).diagonal(axis1=1, axis2=2)
    return front * np.divide(1, own, out=np.zeros(own.shape, complex), where=abs(own) > 1e-30)[..., None]
