"""The flaws of a bank of converters, as a data sheet states them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from beambits.blocks.converters.conversion import Table
from beambits.blocks.converters.imperfections import drawn_errors, excess_noise, measured_errors
from beambits.core.arrays import Reals
from beambits.core.errors import InputError
from beambits.core.quantizers import IDEAL, MAX_BITS


@dataclass(frozen=True)
class DataSheet:
    """The static flaws. An ADC's move its thresholds, and a DAC's the levels that it puts out."""

    is_adc: bool
    inl: float | None
    dnl: float | None
    enob: float | None
    levels: Reals | None

    @property
    def bits(self) -> int | None:
        """What the measured levels imply."""
        return None if self.levels is None else len(self.levels).bit_length() - 1

    def check(self, resolutions: Sequence[float], owner: str) -> None:
        """Raise `InputError` unless the sheet can describe converters of these bits."""
        if IDEAL in resolutions:
            raise InputError(f"an ideal converter has no steps, so {owner!r} can have no inl, dnl, enob or levels")
        if self.bits and (others := set(resolutions) - {0, self.bits}):
            raise InputError(
                f"the levels of {owner!r} are those of {self.bits} bits, and it is to run at {min(others)}; "
                "in a link, fix the bits of the solver and of the pilots to match"
            )

    def draw(self, nominal: Table, rng: np.random.Generator) -> tuple[Table, Reals]:
        """One bank's table, and the deviation of the complex noise that each chain adds, in the table's units."""
        edges, levels, deviations = [np.zeros((2, 0))], [np.zeros((2, 0))], np.zeros(len(nominal.counts))
        for chain in np.flatnonzero(nominal.counts):
            size, first, step = int(nominal.counts[chain]), nominal.firsts[chain], nominal.steps[chain]
            edges.append(nominal.edges[:, first : first + size].copy())
            levels.append(nominal.levels[:, first : first + size].copy())
            errors = np.array([self._errors(size, rng) for _ in "IQ"])
            if self.is_adc:  # A threshold that falls below the one before leaves a code missing.
                edges[-1][:, :-1] = np.maximum.accumulate(edges[-1][:, :-1] + step * errors, axis=1)
            else:
                levels[-1] += step * errors
            if self.enob is not None:
                deviations[chain] = step * math.sqrt(2 * excess_noise(size.bit_length() - 1, self.enob, errors))
        firsts = np.cumsum(nominal.counts) - nominal.counts
        return nominal._replace(edges=np.hstack(edges), levels=np.hstack(levels), firsts=firsts), deviations

    @property
    def moves_levels(self) -> bool:
        return bool(self.inl or self.dnl) or self.levels is not None

    def _errors(self, size: int, rng: np.random.Generator) -> Reals:
        if self.levels is not None:
            errors = measured_errors(self.levels)
            return (errors[1:] + errors[:-1]) / 2 if self.is_adc else errors
        points = size - self.is_adc
        return drawn_errors(rng, points, self.inl, self.dnl) if self.moves_levels else np.zeros(points)


def level_list(rows: Reals) -> Reals:
    """The levels in a table: one row of them, one column, or a column of consecutive codes and a column of levels."""
    key = ("levels",)
    if len(rows) > 1 and rows.shape[1] == 2 and (np.diff(np.sort(rows[:, 0])) == 1).all():
        rows = rows[np.argsort(rows[:, 0]), 1:]
    if 1 not in rows.shape:
        raise InputError("levels should be one list of numbers, or rows of a code and its level", key)
    levels = rows.ravel()
    if len(levels).bit_count() != 1 or not 2 <= len(levels) <= 2**MAX_BITS:
        raise InputError(f"levels needs one entry for each of 2^bits codes, and {len(levels)} is no such number", key)
    if levels[-1] <= levels[0]:
        raise InputError("levels should run from the lowest code to the highest", key)
    return levels
