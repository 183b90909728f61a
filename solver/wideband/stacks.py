"""Algebra for kernels on stacks, which hold one small complex matrix for each carrier.

A stack is a real array of shape (real or imaginary, rows, columns, carriers). Every inner loop runs over the
carriers, so the processor works on several of them at once.
"""

import math

import numpy as np

from beambits.core.arrays import Matrix, Reals
from beambits.core.compiled.jit import helper, out_of_line, reordering

Stack = Reals


def to_stack(matrices: Matrix) -> Stack:
    """From an array of shape (carriers, rows, columns)."""
    moved = matrices.transpose(1, 2, 0)
    return np.array([moved.real, moved.imag], order="C")


def from_stack(stack: Stack) -> Matrix:
    return np.ascontiguousarray((stack[0] + 1j * stack[1]).transpose(2, 0, 1))


@helper
def times(a: Stack, b: Stack) -> Stack:
    """a · b on each carrier."""
    out_of_line()
    out = np.zeros((2, a.shape[1], b.shape[2], a.shape[3]))
    for i in range(a.shape[1]):
        for k in range(a.shape[2]):
            for j in range(b.shape[2]):
                for c in range(a.shape[3]):
                    ar, ai, br, bi = a[0, i, k, c], a[1, i, k, c], b[0, k, j, c], b[1, k, j, c]
                    out[0, i, j, c] += ar * br - ai * bi
                    out[1, i, j, c] += ar * bi + ai * br
    return out


@helper
def mixed(matrix: Matrix, stack: Stack) -> Stack:
    """matrix · stack, with one matrix for all the carriers."""
    out_of_line()
    length = stack.shape[2] * stack.shape[3]
    rows, out = stack.reshape(2, stack.shape[1], length), np.zeros((2, len(matrix), length))
    for k in range(matrix.shape[1]):
        for i in range(len(matrix)):
            real, imag = matrix[i, k].real, matrix[i, k].imag
            for n in range(length if real or imag else 0):
                br, bi = rows[0, k, n], rows[1, k, n]
                out[0, i, n] += real * br - imag * bi
                out[1, i, n] += real * bi + imag * br
    return out.reshape(2, len(matrix), stack.shape[2], stack.shape[3])


@reordering
def mean_outer(a: Stack, b: Stack) -> Matrix:
    """The mean of a · bᴴ over the carriers."""
    out_of_line()
    length = a.shape[2] * a.shape[3]
    left, right = a.reshape(2, a.shape[1], length), b.reshape(2, b.shape[1], length)
    out = np.empty((a.shape[1], b.shape[1]), np.complex128)
    for i in range(a.shape[1]):
        for j in range(b.shape[1]):
            real = imag = 0.0
            for n in range(length):
                real += left[0, i, n] * right[0, j, n] + left[1, i, n] * right[1, j, n]
                imag += left[1, i, n] * right[0, j, n] - left[0, i, n] * right[1, j, n]
            out[i, j] = complex(real / a.shape[3], imag / a.shape[3])
    return out


@helper
def _swapped(a: Stack, sign: float) -> Stack:
    out_of_line()
    out = np.empty((2, a.shape[2], a.shape[1], a.shape[3]))
    for part in range(2):
        factor = sign if part else 1.0
        for i in range(a.shape[1]):
            for j in range(a.shape[2]):
                for c in range(a.shape[3]):
                    out[part, j, i, c] = factor * a[part, i, j, c]
    return out


@helper
def transposed(a: Stack) -> Stack:
    """aᵀ on each carrier."""
    return _swapped(a, 1.0)


@helper
def adjoint(a: Stack) -> Stack:
    """aᴴ on each carrier."""
    return _swapped(a, -1.0)


@helper
def scale_and_shift(a: Stack, weight: float, matrix: Matrix) -> None:
    """a = weight · a + matrix, on each carrier."""
    out_of_line()
    for part in range(2):
        for i in range(a.shape[1]):
            for j in range(a.shape[2]):
                shift = matrix[i, j].imag if part else matrix[i, j].real
                for c in range(a.shape[3]):
                    a[part, i, j, c] = weight * a[part, i, j, c] + shift


@helper
def invert(a: Stack) -> float:
    """Replace positive definite matrices by their inverses, by Gauss-Jordan. Returns the mean of ln det."""
    out_of_line()
    size, carriers = a.shape[2], a.shape[3]
    log_det, factors = 0.0, np.empty((2, carriers))
    for k in range(size):
        for c in range(carriers):
            log_det += math.log(a[0, k, k, c])
            factors[0, c], a[0, k, k, c], a[1, k, k, c] = 1 / a[0, k, k, c], 1.0, 0.0
        for part in range(2):
            for j in range(size):
                for c in range(carriers):
                    a[part, k, j, c] *= factors[0, c]
        for i in range(size):
            if i == k:
                continue
            for part in range(2):
                for c in range(carriers):
                    factors[part, c], a[part, i, k, c] = a[part, i, k, c], 0.0
            for j in range(size):
                for c in range(carriers):
                    real, imag = a[0, k, j, c], a[1, k, j, c]
                    a[0, i, j, c] -= factors[0, c] * real - factors[1, c] * imag
                    a[1, i, j, c] -= factors[0, c] * imag + factors[1, c] * real
    return log_det / carriers
