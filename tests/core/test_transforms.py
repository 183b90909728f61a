"""The FFT kernels and the per-carrier product against NumPy."""

import numpy as np
import pytest

from beambits.core.compiled import planes as layout
from beambits.core.compiled.carrier_matrices import CarrierMatrices
from beambits.core.compiled.transforms import BlockFilter, BlockTransform

RNG = np.random.default_rng(5)


def gaussian(*shape):
    return RNG.standard_normal((*shape, 2)).view(complex)[..., 0]


@pytest.mark.parametrize("size", [1, 2, 4, 8, 12, 32, 64, 128, 1001, 2048])
@pytest.mark.parametrize("blocks", [1, 11])
def test_a_transform_is_the_sum_that_it_states(size, blocks):
    inputs, outputs = RNG.permutation(size)[: max(size - 3, 1)], RNG.integers(-size, size, min(size + 5, 77))
    x, out = gaussian(3, blocks, size + 2), layout.allocate(3, blocks * len(outputs))
    BlockTransform(size, inputs, outputs, 0.5, 2, size + 2).apply(layout.from_samples(x.reshape(3, -1)), out, blocks)
    due = 0.5 * x[:, :, 2 : 2 + len(inputs)] @ np.exp(-2j * np.pi * np.outer(inputs, outputs) / size)
    np.testing.assert_allclose(layout.to_samples(out, due[0].size), due.reshape(3, -1), atol=2e-6 * size**0.5)


@pytest.mark.parametrize("size", [2, 16, 24, 128])
def test_a_filter_is_a_circular_convolution(size):
    taps, x, kept = gaussian(2, 2, 3), gaussian(3, 9, size + 1), np.arange(-1, size)
    out = layout.allocate(2, 9 * len(kept))
    BlockFilter(np.fft.fft(taps, size, axis=0), kept, 1, size + 1).apply(layout.from_samples(x.reshape(3, -1)), out, 9)
    due = sum(np.tensordot(tap, np.roll(x[:, :, 1:], lag, axis=2), 1) for lag, tap in enumerate(taps))[:, :, kept]
    np.testing.assert_allclose(layout.to_samples(out, due[0].size), due.reshape(2, -1), atol=1e-5)


@pytest.mark.parametrize("carriers", [1, 5, 16, 52])
def test_each_sample_meets_its_carriers_matrix(carriers):
    matrices, x, out = gaussian(carriers, 2, 3), gaussian(3, 150), layout.allocate(2, 150)
    CarrierMatrices(matrices).apply(layout.from_samples(x), out, 7, 150)
    due = np.einsum("tij,jt->it", matrices[(7 + np.arange(150)) % carriers], x)
    np.testing.assert_allclose(layout.to_samples(out, 150), due, atol=1e-5)
