"""A device's pulse: symbols to samples, and samples to symbols at any instants."""

import math
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from beambits.blocks.filters.pulses import pulse_taps
from beambits.blocks.io.radios.bursts import spin
from beambits.core.arrays import Matrix, Reals, Samples

ROLL_OFF = 0.25
_SPAN = 32
"""Symbols that a pulse lasts."""

_PHASES = 512
"""Instants between two samples at which the pulse is tabulated. The nearest is wrong by less than −60 dB."""


class Pulse:
    """A root-raised cosine that keeps the power of a sample at that of a symbol.

    At one sample per symbol nothing is shaped, and the receiver interpolates with a windowed sinc.
    """

    def __init__(self, samples_per_symbol: int) -> None:
        self.step = samples_per_symbol
        self.reach = _SPAN // 2 * samples_per_symbol
        """Samples on each side of the pulse's peak."""
        self._table = _table(samples_per_symbol)

    def shape(self, symbols: Samples | Matrix) -> Samples:
        """Symbol n peaks at sample `reach` + n · `step`."""
        from scipy.signal import upfirdn

        return upfirdn((self.step * self._table[0]).astype(np.float32), symbols, self.step).astype(np.complex64)

    def matched(self, samples: Matrix) -> Matrix:
        """The matched filter's output at every sample."""
        from scipy.signal import oaconvolve

        return oaconvolve(samples, self._table[:1], "same", axes=1) if self.step > 1 else samples

    def symbols_at(self, samples: Samples, instants: Reals, offset: float) -> Matrix:
        """y(t) = Σ_k x[k] · exp(−j2π·offset·k) · p(k − t) for each instant t, which is in samples."""
        whole, phase = np.divmod(np.rint(instants * _PHASES).astype(int), _PHASES)
        windows = sliding_window_view(samples, 2 * self.reach + 1, axis=1)
        first = np.clip(whole - self.reach, 0, windows.shape[1] - 1)
        table = (self._table * spin(-offset, np.arange(2 * self.reach + 1))).astype(np.complex64)
        symbols, batch = np.empty((len(samples), len(instants)), complex), (1 << 16) // self.reach
        for begin in range(0, len(instants), batch):
            part = slice(begin, begin + batch)
            weights = table[phase[part]]
            for port, row in enumerate(windows):
                symbols[port, part] = np.einsum("nk,nk->n", row[first[part]], weights)
        return symbols * spin(-offset, first)

    def slope(self, frequencies: Reals) -> Reals:
        """The symbols' derivative with respect to their instant is j·slope times their spectrum.

        In the roll-off, the neighbouring alias pulls the other way.
        """
        into_roll_off = np.clip((abs(frequencies) - (1 - ROLL_OFF) / 2) / ROLL_OFF, 0, 1)
        alias = np.sin(math.pi / 2 * into_roll_off) ** 2 * (self.step > 1)
        return math.tau * (frequencies - np.sign(frequencies) * alias)


@cache
def _table(step: int) -> Reals:
    """Row i holds p(k − i / phases) for k from −reach to reach. A row sums to 1."""
    if step > 1:
        fine = pulse_taps(step * _PHASES, ROLL_OFF, _SPAN)
        fine = fine / math.sqrt(step * np.sum(fine[::_PHASES] ** 2))
    else:
        fine = np.sinc(np.arange(_SPAN * _PHASES + 1) / _PHASES - _SPAN / 2) * np.kaiser(_SPAN * _PHASES + 1, 6)
    return np.pad(fine, (_PHASES, 0))[_PHASES + np.arange(0, len(fine), _PHASES) - np.arange(_PHASES)[:, None]]
