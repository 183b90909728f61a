"""The complex gain of an amplifier against its input amplitude, as the table that the kernel reads.

Amplitudes are in units of saturation, and the gain of a small signal has a magnitude of 1.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from beambits.core.arrays import Complexes, Reals
from beambits.core.errors import InputError

Segments = NDArray[np.float32]

_PARTS = 4096


def rapp(smoothness: float, am_pm: float, knee: float, exponent: float) -> Segments:
    """g(a) = (1 + a^2p)^(−1/2p) · exp(j · am_pm · v / (1 + v)), with p the smoothness and v = (a / knee)^exponent."""

    def gain(amplitudes: Reals) -> Complexes:
        logs = np.log(amplitudes)
        magnitude = np.exp(-np.logaddexp(0, 2 * smoothness * logs) / (2 * smoothness))
        return magnitude * np.exp(1j * am_pm * (1 + np.tanh(exponent * (logs - np.log(knee)) / 2)) / 2)

    return _segments(gain)


def measured(table: Reals, parameter: str) -> Segments:
    """From rows of input in dB, output in dB and, optionally, phase in degrees.

    The first row gives the small-signal gain, and the largest output is saturation. Below the table the amplifier
    is linear, and above it the output stays as in the last row.
    """
    from scipy.interpolate import PchipInterpolator

    if table.shape[1] not in (2, 3) or len(table) < 2:
        raise InputError(
            f"{parameter} needs two or more rows of input in dB, output in dB and, optionally, phase in degrees, "
            f"not {len(table)} rows of {table.shape[1]} numbers",
            (parameter,),
        )
    table = table[np.argsort(table[:, 0])]
    inputs, outputs = table[:, 0], table[:, 1]
    if not np.diff(inputs).all():
        raise InputError(f"{parameter} has two rows for the input {inputs[np.diff(inputs).argmin()]:g}", (parameter,))
    if not 0.5 < (slope := (outputs[1] - outputs[0]) / (inputs[1] - inputs[0])) < 1.5:
        raise InputError(
            f"{parameter} must begin where the amplifier is linear, but its output rises by {slope:.2g} dB for each "
            "dB of input there; the second column is the output power in dB or dBm, not the gain",
            (parameter,),
        )
    if (expansion := np.max(outputs - inputs) - (outputs[0] - inputs[0])) > 3:
        raise InputError(
            f"{parameter} has a gain that grows by {expansion:.3g} dB; the input is its first column, and the output "
            "its second",
            (parameter,),
        )
    phases = np.unwrap(np.radians(table[:, 2])) if table.shape[1] == 3 else np.zeros(len(table))
    outputs = outputs - outputs.max()
    inputs = inputs - inputs[0] + outputs[0]
    curves = PchipInterpolator(inputs, np.c_[outputs - inputs, phases])

    def gain(amplitudes: Reals) -> Complexes:
        decibels = 20 * np.log10(amplitudes)
        gain_db, phase = curves(np.clip(decibels, inputs[0], inputs[-1])).T
        return 10 ** ((gain_db - np.maximum(decibels - inputs[-1], 0)) / 20) * np.exp(1j * phase)

    return _segments(gain)


def _segments(gain: Callable[[Reals], Complexes]) -> Segments:
    positions = np.clip(np.linspace(0, 1, _PARTS + 1), 1e-15, 1 - 1e-15)
    gains = gain(1 / positions - 1)
    return np.c_[gains[:-1], np.diff(gains)].astype(np.complex64).view(np.float32)
