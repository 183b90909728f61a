"""The solvers with fixed bits, on every architecture and across a band."""

import itertools
import warnings

import numpy as np
import pytest

from beambits import BeambitsWarning, InputError, System, solve
from beambits.blocks import ClusteredChannel
from beambits.core.architectures import ARCHITECTURES
from beambits.core.geometry import ArrayGeometry
from beambits.solver import Solver, predict_rates, water_fill
from beambits.solver.design import ARRAYS

HYBRID = ("uniform", "omp", "altmin", "covariance")
SIZES = {"tx_chains": 4, "rx_chains": 3, "streams": 2}


def rate(h, system, name, **options):
    return predict_rates(h, solve(h, system, name, **options), system.snr_db)["bussgang"]


def capacity(h, system):
    gains = np.linalg.svd(h, compute_uv=False)[..., : system.streams] ** 2 / system.noise
    carriers = gains.size / system.streams
    return np.log2(1 + gains.ravel() * water_fill(gains.ravel(), carriers)).sum() / carriers


@pytest.mark.filterwarnings("ignore:.*assumes a channel of unit mean power")
@pytest.mark.parametrize("name", [*HYBRID, "admm", "digital"])
@pytest.mark.parametrize("carriers", [(), (1,), (5,)])
def test_every_architecture_and_band_survives_hard_channels(name, carriers, gaussian):
    h, solver = gaussian(*carriers, 6, 8), Solver(name, dac_bits="ideal", adc_bits=3)
    hard = itertools.cycle([h, np.ones_like(h), 0 * h, 1e-6 * h, 1e6 * h])
    for tx, rx in itertools.product(ARCHITECTURES, repeat=2):
        system = System(**SIZES, snr_db=5, tx_architecture=tx, rx_architecture=rx, rx_phase_bits=2)
        design = solver(channel := next(hard), system)  # Design and Solver check the wiring and the shapes.
        assert (set(design.dac_bits), set(design.adc_bits)) == ({np.inf}, {3})
        np.testing.assert_allclose(design.w_rf**4, abs(design.w_rf), atol=1e-9)
        assert (predict_rates(channel, design, 5)["bussgang"] > 1) == (abs(channel).max() > 0.1)


@pytest.mark.parametrize("name", [*HYBRID, "digital"])
def test_with_digital_ends_and_water_filling_each_reaches_the_capacity_of_the_band(name, gaussian):
    h = gaussian(7, 3, 5) * np.geomspace(0.1, 2, 7)[:, None, None]
    system = System(**SIZES, snr_db=-5, tx_architecture="digital", rx_architecture="digital")
    assert rate(h, system, name, bits="ideal", water_filling=True) == pytest.approx(capacity(h, system))
    even = np.log2(1 + np.linalg.svd(h, compute_uv=False)[:, :2] ** 2 / system.noise / 2).sum() / 7
    assert rate(h, system, name, bits="ideal", water_filling=False) == pytest.approx(even)


@pytest.mark.parametrize("name", HYBRID)
@pytest.mark.parametrize("kind", ["sub-connected", "analog"])
def test_on_one_ray_few_phase_shifters_reach_capacity(name, kind, gaussian):
    ray = np.outer(np.exp(0.5j * np.pi * np.arange(6)), np.exp(-0.375j * np.pi * np.arange(16)))
    system = System(tx_chains=4, rx_chains=3, streams=1, snr_db=0, tx_architecture=kind, rx_architecture=kind)
    for h in (ray, gaussian(5, 1, 1) * ray):
        assert rate(h, system, name, bits="ideal", water_filling=True) == pytest.approx(capacity(h, system), rel=2e-3)


@pytest.mark.parametrize("name", ["omp", "covariance"])
def test_rays_with_their_own_delays_need_one_beam_each(name):
    departures, arrivals = (np.exp(2j * np.pi * np.outer(np.arange(n), [1, 3, 6]) / n) for n in (16, 8))
    gains = np.exp(2j * np.pi * np.outer(np.arange(12), [0, 1, 5]) / 12) * [0.8, 0.5, 0.3]
    h = (arrivals * gains[:, None, :]) @ departures.conj().T
    system = System(tx_chains=3, rx_chains=3, streams=3, snr_db=0)
    assert rate(h, system, name, bits="ideal", water_filling=True) == pytest.approx(capacity(h, system))


def test_the_covariance_baseline_scores_as_an_independent_prototype_did(shared, judge_ofdm):
    h = np.load(shared / "data" / "cdl_c_32x8.npy")
    designs = [solve(channel, System(tx_chains=4, rx_chains=4, streams=4, snr_db=10), "covariance") for channel in h]
    scored = judge_ofdm.score({"h": h} | {key: [getattr(d, key) for d in designs] for key in ARRAYS}, symbols=700)
    assert scored["energy_efficiency"] == pytest.approx(0.437, rel=0.01)


def test_the_judge_confirms_digital_designs_with_unlike_converters(gaussian, judge, rng):
    h, system = gaussian(4, 7), System(**SIZES, snr_db=10)
    design = solve(h, system, "digital", dac_bits=4, adc_bits=2, water_filling=False)
    measured = judge.rate(h, *(getattr(design, name) for name in ARRAYS), 10, 100_000, rng)
    assert predict_rates(h, design, 10)["bussgang"] == pytest.approx(measured, rel=0.01)
    assert system.power.total(design) == pytest.approx(
        judge.power(design.f_rf, design.dac_bits, design.w_rf, design.adc_bits)
    )


def test_altmin_is_as_near_to_the_digital_rate_as_its_authors_code(rng, gaussian):
    """Yu et al. (2016), 144 × 36 antennas: their code gives 25.59 and 24.57 bit/s/Hz."""

    def responses(side):
        azimuth, zenith = rng.uniform(0, 2 * np.pi, (2, 5, 1)) + rng.laplace(0, np.radians(10) / 2**0.5, (2, 5, 10))
        slopes = np.array([np.sin(azimuth) * np.sin(zenith), np.cos(zenith)]).reshape(2, 50)
        return np.exp(1j * np.pi * np.indices((side, side)).reshape(2, -1).T @ slopes)

    system = System(tx_chains=3, rx_chains=3, streams=3, snr_db=0)
    channels = [responses(6) * gaussian(50) @ responses(12).conj().T / 50**0.5 for _ in range(100)]
    found = np.array([(capacity(h, system), rate(h, system, "altmin", bits="ideal")) for h in channels]).mean(axis=0)
    assert found[0] == pytest.approx(25.59, abs=0.3)
    assert found[0] - found[1] == pytest.approx(25.59 - 24.57, abs=0.06)


def test_omp_takes_planar_arrays_from_the_system_unless_told_otherwise():
    h = ClusteredChannel(name="h", tx_antennas=[6, 6], rx_antennas=[2, 4]).realization(0, 0)
    lines = System(**SIZES, snr_db=0)
    planes = System(**SIZES, snr_db=0, tx_geometry=ArrayGeometry(6, 6), rx_geometry=ArrayGeometry(2, 4))
    assert rate(h, planes, "omp") == rate(h, lines, "omp", tx_rows=6, rx_rows=2) > rate(h, lines, "omp")
    assert rate(h, planes, "omp", tx_rows=1, rx_rows=1) == rate(h, lines, "omp")
    assert Solver("omp", rx_rows=1).all_options(planes).items() >= {"tx_rows": 6, "rx_rows": 1}.items()


def test_the_wideband_admm_allocates_as_the_flat_one_on_equal_carriers(gaussian):
    system, channels = System(**SIZES, snr_db=10), gaussian(12, 6, 16)
    flat, wide = (
        np.mean([solve(band(h), system, "admm", gamma=0.01).dac_bits for h in channels])
        for band in (lambda h: h, lambda h: [h] * 6)
    )
    assert wide == pytest.approx(flat, abs=0.25)


@pytest.mark.parametrize(
    ("name", "options", "depends"),
    [
        ("brute-force", {}, True),
        ("admm", {"gamma": "auto", "model": "paper"}, True),
        ("admm", {"gamma": "auto"}, False),
        ("admm-printed", {"delta_step": "numba"}, False),
        *((name, {}, False) for name in (*HYBRID, "digital")),
    ],
)
def test_a_solver_either_ignores_the_channels_scale_or_says_that_it_does_not(name, options, depends, gaussian):
    h, solver = gaussian(4, 8), Solver(name, **options)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        weak, _ = (solver(h / 16, System(**SIZES, snr_db=10 + 20 * np.log10(16))) for _ in range(2))
    assert [warning.category for warning in caught] == [BeambitsWarning] * depends
    same = [predict_rates(h, d, 10)["bussgang"] for d in (weak, solve(h, System(**SIZES, snr_db=10), name, **options))]
    assert (same[0] != pytest.approx(same[1], rel=1e-4)) == depends


def test_options_that_contradict_each_other_are_refused(gaussian):
    with pytest.raises(InputError, match="give only one"):
        solve(gaussian(4, 8), System(**SIZES, snr_db=0), "admm", gamma_tx=0.1, dac_bits=3)
    with pytest.raises(InputError, match="adc_bits should be from 1 to 16, or ideal"):
        Solver("omp", adc_bits=0)
