"""Phase shifters of finite resolution."""

import math

import numpy as np

from beambits.core.arrays import Integers, Matrix


def phase_words(weights: Matrix, bits: int) -> Integers:
    """The nearest of the 2^bits phases 2π·word/2^bits to each weight, as its word."""
    return np.rint(np.angle(weights) * (2**bits / math.tau)).astype(np.int64) % 2**bits


def snap(weights: Matrix, bits: int | None) -> Matrix:
    """What shifters of `bits` make of unit-modulus weights. None is a continuous shifter."""
    return weights if bits is None else np.exp(phase_words(weights, bits) * (1j * math.tau / 2**bits))
