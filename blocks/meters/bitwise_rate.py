"""The rate of QAM and PSK: Σ I(bit; soft value) over the bits of a symbol, without the bias of short frames.

It is counted from histograms, which assumes no noise law. A weak signal leaves so little information in a frame
that chance in the bins would swamp it, so where the noise proves to be Gaussian, the SINR gives the same
quantity with far less scatter. docs/conventions.md states the accuracy.
"""

import math
from functools import cache

import numpy as np

from beambits.blocks.meters import figures, slicer
from beambits.blocks.meters.figures import digamma, enter_fit
from beambits.blocks.meters.slicer import BINS
from beambits.core.arrays import Complexes, Integers, Planes, Reals
from beambits.core.compiled.jit import helper, kernel
from beambits.core.compiled.linalg import power
from beambits.core.modulation import BITS

_WEAK = 0.1
"""The SINR below which three terms of a series give the rate in Gaussian noise, to within 0.3 %."""

_TAIL = 16
"""The outermost bins are pooled until they hold this many soft values."""


@cache
def weak_signal_series() -> Reals:
    """Row b holds a₁, a₂, a₃ of I = Σ aₖ·SINRᵏ nats, for the constellation of b bits in Gaussian noise.

    A weak input carries what a Gaussian one of the same covariance C would, ½·log det(1 + 2·SINR·C) over I and
    Q. Each bit's share is that of all the points less that of the half which the bit leaves.
    """
    series, orders = np.zeros((max(BITS.values()) + 1, 3)), np.arange(1, 4)

    def terms(points: Complexes) -> Reals:
        spread = 2 * np.linalg.eigvalsh(np.cov(points.real, points.imag, bias=True))
        return -np.sum((-spread[:, None]) ** orders, axis=0) / (2 * orders)

    for bits in (bits for bits in BITS.values() if bits > 0):
        index = np.arange(1 << bits)
        if bits % 2:
            points, labels = np.exp(2j * np.pi * index / len(index)), index ^ index >> 1
        else:
            i, q = np.divmod(index, 1 << bits // 2)
            points, labels = i - i.mean() + 1j * (q - q.mean()), (i ^ i >> 1) << bits // 2 | q ^ q >> 1
            points /= points.std()
        halves = [points[labels >> bit & 1 == value] for bit in range(bits) for value in (0, 1)]
        series[bits] = bits * terms(points) - sum(map(terms, halves)) / 2
    return series


@helper
def _equivocation(histogram: Integers, levels: int, merge: int) -> float:
    """Σ H(bit | bin) in bits, over the Gray bits of `levels` labels. `histogram[label · BINS + bin]` counts.

    Bins are taken `merge` at a time. One with n values, k of them ones, adds n·ψ(n) − k·ψ(k) − (n − k)·ψ(n − k),
    whose bias falls as 2⁻ⁿ where the bit is in doubt (Schürmann, 2004). Pooling the tails keeps n large.
    """
    shift = -(BINS // 2) % merge  # An edge stays at zero, between the two sides of a hard decision.
    cells = (BINS + shift + merge - 1) // merge
    counts, sizes, seen = np.zeros((levels, cells), np.int64), np.zeros(cells, np.int64), 0
    for label in range(levels):
        for cell in range(cells):
            n = 0
            for fine in range(max(cell * merge - shift, 0), min((cell + 1) * merge - shift, BINS)):
                n += histogram[np.uint64(label * BINS + fine)]
            counts[label, cell] = n
            sizes[cell] += n
            seen += n
    for step in range(-1, 2, 2):
        cell = 0 if step > 0 else cells - 1
        while sizes[cell] < min(_TAIL, seen // (4 * levels)):
            for label in range(levels):
                counts[label, cell + step] += counts[label, cell]
            sizes[cell + step], sizes[cell] = sizes[cell + step] + sizes[cell], 0
            cell += step
    nats = 0.0
    for cell in range(cells):
        n, bit = sizes[cell], 1
        while n and bit < levels:
            ones = 0
            for label in range(levels):
                ones += counts[label, cell] if (label ^ label >> 1) & bit else 0
            if 0 < ones < n:
                nats += n * digamma(float(n)) - ones * digamma(float(ones)) - (n - ones) * digamma(float(n - ones))
            bit *= 2
    return nats / (seen * math.log(2))


@helper
def _counted_rate(bits: int, histogram: Integers, merge: int) -> float:
    """The bits sent less their equivocation. QAM's two rails share one histogram; 8PSK has one for each bit."""
    lost = 0.0
    for part in range(3 if bits == 3 else 1):
        lost += _equivocation(histogram[2 * part * BINS :], 2 if bits <= 3 else 1 << bits // 2, merge)
    return bits - lost * (1 if bits % 2 else 2)


@helper
def _looks_gaussian(received: Planes, stream: int, count: int) -> bool:
    """Whether the samples pass for circular Gaussian noise of zero mean. 99 % of such frames do.

    The statistic adds the squared standard scores of the mean, the pseudo-variance, the skewness and the
    kurtosis, and is χ² with 6 degrees of freedom. It does not look at the symbols, so it biases no rate.
    """
    mean = pseudo = 0j
    second = third = fourth = 0.0
    for t in range(count):
        i, q = float(received[0, stream, t]), float(received[1, stream, t])
        mean, pseudo = mean + complex(i, q), pseudo + complex(i * i - q * q, 2 * i * q)
        second, third, fourth = second + i * i + q * q, third + i**3 + q**3, fourth + i**4 + q**4
    values, variance = 2 * count, second / (2 * count)
    skewness = (third - 3 * variance * (mean.real + mean.imag)) / (values * variance**1.5)
    kurtosis = fourth / (values * variance**2) - 3
    shape = values * (skewness**2 / 6 + kurtosis**2 / 24)
    return power(mean) / (count * variance) + count * power(pseudo) / second**2 + shape < 16.8


@helper
def _weak_rate(series: Reals, sinr: float, count: int) -> float:
    """Σ aₖ·SINRᵏ in bits. The square of the estimate exceeds SINR² by its variance, which is taken off."""
    square = sinr * sinr - (2 * sinr + 1 / count) / count
    return (series[0] * sinr + series[1] * square + series[2] * sinr * square) / math.log(2)


@kernel
def enter_discrete(
    codes: Integers,
    gains: Complexes,
    densities: Reals,
    sums: Reals,
    histograms: Integers,
    head: Planes,
    head_count: int,
    count: int,
    series: Reals,
    table: Reals,
) -> None:
    """Fill the columns of the QAM and PSK streams from what `slicer` has gathered over `count` samples.

    `gains` and `densities` were fitted to the first `head_count` received samples, which `head` holds.
    """
    for stream in range(len(codes)):
        bits, row, column = codes[stream], sums[stream], table[:, stream]
        energy = row[slicer.SYMBOL_POWER]
        if bits <= 0 or not energy:  # A silent reference is a stream that is off, whatever the meter was told.
            continue
        cross = complex(row[slicer.CROSS_REAL], row[slicer.CROSS_IMAGINARY])
        spread = max(row[slicer.ERROR_POWER] - power(cross) / energy, 0.0)
        drift = 1 + cross * (1 / energy)  # The whole frame's gain over the one that the soft values used.
        enter_fit(column, gains[stream] * drift, energy, spread * power(gains[stream]), count)
        column[figures.BIT_ERRORS], column[figures.BITS_SENT] = row[slicer.BIT_ERRORS], count * bits
        column[figures.SYMBOL_ERRORS], column[figures.SYMBOLS_SENT] = row[slicer.SYMBOL_ERRORS], count
        column[figures.BER] = row[slicer.BIT_ERRORS] / (count * bits)
        sinr = column[figures.SINR]
        if sinr == 0:  # Nothing arrived at all.
            continue

        # Bins of a quarter of the noise deviation lose under 0.5 %. With few values in a deviation they are
        # widened, since thinly filled bins gain more than wide ones lose.
        deviation = math.sqrt(spread / (2 * count)) * densities[stream]
        filling = 2 * count * deviation / (BINS / 8)
        width = deviation * min(max(0.25, 7 / math.sqrt(filling + 1)), 1.0)
        rate = _counted_rate(bits, histograms[stream], int(min(max(width + 0.5, 1.0), BINS / 2)))
        if spread > figures.NOISELESS * energy and count > 2:
            # A phase fitted to these samples flatters them by ½ nat in all, and one left unfitted costs its
            # squared standard score, less the ½ nat that chance explains. Larger turns are not the fit's doing.
            turn = min(drift.imag**2 * energy / spread, 12.5 / head_count) - 0.5 / count
            rate += min(turn * series[bits, 0] / math.log(2), bits) * (1 - rate / bits)
        if sinr < _WEAK and _looks_gaussian(head, stream, head_count):
            weak = _weak_rate(series[bits], sinr, count)
            scatter = 7 * math.sqrt(bits) / count  # Of the counted rate, by chance in some 20 bins for each bit.
            rate = weak if abs(rate - weak) < 6 * scatter else rate
        column[figures.RATE] += rate
