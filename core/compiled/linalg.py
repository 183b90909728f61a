"""Small dense algebra for kernels. At these sizes plain loops beat LAPACK's call overhead."""

import math

import numpy as np

from beambits.core.arrays import Matrix, Reals
from beambits.core.compiled.jit import helper, out_of_line, reordering


def conjugate_transpose(a: Matrix) -> Matrix:
    """aᴴ in C order, for Python callers."""
    return np.conjugate(a.T, order="C")


@helper
def product(a: Matrix, b: Matrix) -> Matrix:
    """a · b"""
    out_of_line()
    out = np.zeros((a.shape[0], b.shape[1]), np.complex128)
    for i in range(a.shape[0]):
        for k in range(a.shape[1]):
            weight = a[i, k]
            for j in range(b.shape[1] if weight != 0 else 0):
                out[i, j] += weight * b[k, j]
    return out


@helper
def adjoint(a: Matrix) -> Matrix:
    """aᴴ"""
    out_of_line()
    out = np.empty((a.shape[1], a.shape[0]), np.complex128)
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            out[j, i] = a[i, j].conjugate()
    return out


@helper
def power(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@helper
def cholesky(a: Matrix, tolerance: float) -> Matrix:
    """Lower L with L·Lᴴ = a, for a Hermitian `a` that may be singular. Only its lower half is read.

    A row that the earlier ones explain to within `tolerance` of its own power gets a zero column.
    """
    out_of_line()
    n = len(a)
    lower = np.zeros((n, n), np.complex128)
    for j in range(n):
        pivot = a[j, j].real
        for k in range(j):
            pivot -= power(lower[j, k])
        if pivot > tolerance * a[j, j].real and pivot > 0:
            root = math.sqrt(pivot)
            lower[j, j] = root
            for i in range(j + 1, n):
                entry = a[i, j]
                for k in range(j):
                    entry -= lower[i, k] * lower[j, k].conjugate()
                lower[i, j] = entry * (1 / root)
    return lower


@helper
def solve(lower: Matrix, b: Matrix) -> Matrix:
    """x with L·Lᴴ·x = b. The rows that `cholesky` dropped stay zero."""
    out_of_line()
    n, columns = b.shape
    x = np.zeros((n, columns), np.complex128)
    for i in range(n):
        if lower[i, i].real > 0:
            scale = 1 / lower[i, i].real
            for j in range(columns):
                entry = b[i, j]
                for k in range(i):
                    entry -= lower[i, k] * x[k, j]
                x[i, j] = entry * scale
    for i in range(n - 1, -1, -1):
        if lower[i, i].real > 0:
            scale = 1 / lower[i, i].real
            for j in range(columns):
                entry = x[i, j]
                for k in range(i + 1, n):
                    entry -= lower[k, i].conjugate() * x[k, j]
                x[i, j] = entry * scale
    return x


@helper
def inner(a: Matrix, b: Matrix) -> Matrix:
    """aᴴ · b"""
    out_of_line()
    out = np.zeros((a.shape[1], b.shape[1]), np.complex128)
    for k in range(a.shape[0]):
        for i in range(a.shape[1]):
            weight = a[k, i].conjugate()
            for j in range(b.shape[1] if weight != 0 else 0):
                out[i, j] += weight * b[k, j]
    return out


@reordering
def outer(a: Matrix, b: Matrix) -> Matrix:
    """a · bᴴ"""
    out_of_line()
    out = np.empty((a.shape[0], b.shape[0]), np.complex128)
    for i in range(a.shape[0]):
        for j in range(b.shape[0]):
            entry = 0j
            for k in range(a.shape[1]):
                entry += a[i, k] * b[j, k].conjugate()
            out[i, j] = entry
    return out


@helper
def plus(a: Matrix, weight: float, b: Matrix) -> Matrix:
    """a + weight · b"""
    out_of_line()
    out = np.empty(a.shape, np.complex128)
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            out[i, j] = complex(a[i, j].real + weight * b[i, j].real, a[i, j].imag + weight * b[i, j].imag)
    return out


@helper
def overlap(a: Matrix, b: Matrix) -> float:
    """Re tr(aᴴ · b)"""
    out_of_line()
    value = 0.0
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            value += a[i, j].real * b[i, j].real + a[i, j].imag * b[i, j].imag
    return value


@helper
def scale_rows(weights: Reals, a: Matrix) -> Matrix:
    """diag(weights) · a, for real weights."""
    out_of_line()
    out = np.empty(a.shape, np.complex128)
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            out[i, j] = complex(weights[i] * a[i, j].real, weights[i] * a[i, j].imag)
    return out


@helper
def diagonal(values: Reals) -> Matrix:
    out_of_line()
    out = np.zeros((len(values), len(values)), np.complex128)
    for i in range(len(values)):
        out[i, i] = values[i]
    return out
