import itertools

import numpy as np
import pytest

from beambits import Design, InputError, PowerModel, System, solve
from beambits.blocks import ClusteredChannel
from beambits.solver import Solver, predict_rates
from beambits.solver.design import ARRAYS
from beambits.solver.paper import delta_step
from beambits.solver.rates.models import paper_gain
from beambits.solver.registry import BUILT_IN

TABLE_I = System(tx_chains=5, rx_chains=5, streams=5, snr_db=10)
CHANNELS = [ClusteredChannel(name="h", tx_antennas=32, rx_antennas=5).realization(0, k) for k in range(40)]
VARIANTS = [
    *((name, {}) for name in BUILT_IN),
    ("admm", {"gamma": "auto"}),
    ("admm-printed", {"delta_step": "numba", "start": "svd"}),
    ("omp", {"water_filling": True}),
    ("altmin", {"water_filling": True}),
    ("ee", {"align": False, "restarts": 8}),
]


@pytest.mark.filterwarnings("ignore:.*assumes a channel of unit mean power")
@pytest.mark.parametrize(("name", "options"), VARIANTS)
@pytest.mark.parametrize(
    ("tx", "rx", "chains", "streams"),
    [(7, 5, (4, 3), 2), (6, 4, (2, 4), 1), (1, 1, (1, 1), 1), (1, 3, (1, 2), 1), (3, 3, (3, 3), 3)],
)
def test_every_solver_survives_hard_channels(name, options, tx, rx, chains, streams, gaussian):
    h, solver = gaussian(rx, tx), Solver(name, **options)
    for number, channel in enumerate((h, np.outer(h[:, 0], h[0]), np.ones_like(h), 0 * h, 1e-6 * h, 1e6 * h)):
        grid = 2 if number == 1 else None
        system = System(tx_chains=chains[0], rx_chains=chains[1], streams=streams, snr_db=10, tx_phase_bits=grid)
        design = solver(channel, system)  # Design itself refuses NaN, bad bits and gains on the phase shifters.
        assert design.used_streams.any()
        assert design.adc_bits.any()
        assert max(*design.dac_bits, *design.adc_bits) <= 8
        rates = predict_rates(channel, design, 10)
        assert np.isfinite(list(rates.values())).all()
        assert (rates["bussgang"] > 0.05) == (number not in (3, 4))
        if grid and not design.digital:
            np.testing.assert_allclose(design.f_rf**4, 1, atol=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_the_numba_delta_step_agrees_with_cvxpy(seed):
    rng = np.random.default_rng(seed)
    size, price = rng.integers(1, 7), 10 ** rng.uniform(-6, 0)
    root = rng.standard_normal((rng.integers(1, 9), size))
    quadratic = root.T @ root
    problem = (quadratic, quadratic @ rng.uniform(0.3, 1.2, size), price, *paper_gain([1, 8]).ravel())

    def cost(delta):
        return delta @ quadratic @ delta - 2 * problem[1] @ delta + price * np.sum((1 - delta**2) ** -0.5)

    ours, theirs = cost(delta_step.with_numba(*problem)), cost(delta_step.with_cvxpy(*problem))
    assert ours == pytest.approx(theirs, abs=1e-5 * quadratic.max())


def test_both_delta_steps_give_the_printed_algorithm_the_same_few_bits():
    for h in CHANNELS[:3]:
        slow, fast = (solve(h, TABLE_I, "admm-printed", delta_step=step) for step in ("cvxpy", "numba"))
        np.testing.assert_allclose(slow.info["tx_nmse"], fast.info["tx_nmse"], rtol=0.05)
        assert slow.dac_bits.tolist() == fast.dac_bits.tolist()
        assert slow.dac_bits.mean() < 2.5


@pytest.mark.parametrize(("name", "options"), [("admm", {}), ("admm-printed", {"delta_step": "numba"})])
def test_admm_converges_and_its_tests_stop_it(name, options):
    traces = [solve(h, TABLE_I, name, tolerance=0, **options).info["tx_nmse"] for h in CHANNELS]
    assert np.mean(traces, axis=0)[-1] < min(0.1, np.mean(traces, axis=0)[0] / 3)
    assert len(solve(CHANNELS[0], TABLE_I, name, tolerance=0.5, **options).info["tx_nmse"]) < 20


def test_repaired_bits_fall_by_about_one_per_decade_of_gamma():
    bits = [np.mean([solve(h, TABLE_I, "admm", gamma=g).dac_bits for h in CHANNELS]) for g in (1e-3, 1e-2, 1e-1)]
    assert -np.diff(bits) == pytest.approx(np.log2(10) / 3, abs=0.4)


def test_the_line_search_beats_the_papers_weights():
    def efficiency(h, **options):
        design = solve(h, TABLE_I, "admm", **options)
        return predict_rates(h, design, 10)["bussgang"] / TABLE_I.power.total(design)

    assert all(efficiency(h, gamma="auto") > 1.1 * efficiency(h) for h in CHANNELS[:5])


def test_brute_force_finds_what_a_plain_loop_finds(gaussian):
    h, system = 3 * gaussian(4, 6), System(tx_chains=3, rx_chains=3, streams=2, snr_db=10)
    best = solve(h, system, "brute-force", max_bits=6)

    def efficiency(dac, adc, ideal):
        f_bb = best.f_bb * paper_gain(best.dac_bits) / paper_gain(dac)
        design = Design(best.f_rf, f_bb, dac, best.w_rf, best.w_bb * paper_gain(best.adc_bits) / paper_gain(adc), adc)
        if not ideal:
            return predict_rates(h, design, 10)["paper"] / system.power.total(design)
        f, rho = h @ best.f_rf @ (paper_gain(dac) * f_bb), 1 - paper_gain(dac).ravel() ** 2
        noise = (h @ best.f_rf * rho * (1 - rho)) @ (h @ best.f_rf).conj().T + 0.1 * np.eye(4)
        rate = np.linalg.slogdet(np.eye(4) + np.linalg.solve(noise, f @ f.conj().T) / 2)[1]
        return rate / (system.power.total(design) - 0.1 * np.sum(2.0 ** np.array(adc)))

    choices = list(itertools.product(range(1, 7), repeat=3))
    assert max(choices, key=lambda dac: efficiency(dac, choices[0], True)) == tuple(best.dac_bits)
    assert max(choices, key=lambda adc: efficiency(best.dac_bits, adc, False)) == tuple(best.adc_bits)


def test_brute_force_refuses_a_search_that_would_not_end(gaussian):
    with pytest.raises(InputError, match=r"8\^12"):
        solve(gaussian(12, 16), System(tx_chains=12, rx_chains=4, streams=2, snr_db=0), "brute-force")


@pytest.mark.parametrize(("name", "share"), [("digital", 0.999), ("omp", 0.999), ("altmin", 0.999), ("uniform", 0.999)])
def test_fine_baselines_reach_capacity_on_one_ray(name, share):
    h = np.outer(np.exp(0.5j * np.pi * np.arange(4)), np.exp(-0.375j * np.pi * np.arange(16)))
    design = solve(h, System(tx_chains=1, rx_chains=1, streams=1, snr_db=0), name, bits=12)
    assert share < predict_rates(h, design, 0)["bussgang"] / np.log2(1 + 64) <= 1


def test_omp_finds_rays_on_its_grid_and_altmin_keeps_its_baseband_unitary(gaussian):
    rays = np.exp(2j * np.pi * np.outer(np.arange(16), [2, 9, 13]) / 16)
    h, system = gaussian(5, 3) @ rays.conj().T, System(tx_chains=3, rx_chains=4, streams=2, snr_db=0)
    picked = solve(h, system, "omp", oversampling=1).f_rf
    assert abs(picked.conj().T @ rays).max(axis=0) == pytest.approx(16)
    gram = (f_bb := solve(h, system, "altmin").f_bb).conj().T @ f_bb
    np.testing.assert_allclose(gram / gram[0, 0], np.eye(2), atol=1e-9)


def test_the_cross_checks_of_the_method_hold(shared, judge):
    h = np.load(shared / "data" / "clustered_32x5.npy")
    for options, expected in (({}, 0.173), ({"gamma_tx": 0.01, "gamma_rx": 0.1}, 0.269)):
        designs = [Solver("admm", **options)(channel, TABLE_I) for channel in h]
        scored = judge.score({"h": h} | {key: [getattr(d, key) for d in designs] for key in ARRAYS}, samples=3000)
        assert scored["energy_efficiency"] == pytest.approx(expected, rel=0.04)
    # The printed form's rate depends on its random start, which the paper leaves open. Its bits hardly do.
    printed = [solve(channel, TABLE_I, "admm-printed", delta_step="numba") for channel in h]
    assert np.mean([(d.dac_bits, d.adc_bits) for d in printed], axis=(0, 2)) == pytest.approx([1.2, 1.1], abs=0.1)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Solver("adm"), "did you mean 'admm'"),
        (lambda: Solver("admm", gama=1), "did you mean 'gamma'"),
        (lambda: Solver("uniform", bits=0), "bits"),
        (lambda: System(tx_chains=2, rx_chains=3, streams=3, snr_db=0), "cannot exceed tx_chains"),
        (lambda: System(tx_chains=2, rx_chains=2, streams=1, snr_db=np.nan), "finite"),
        (lambda: PowerModel(dac=-1), "dac"),
        (lambda: solve(np.ones((2, 32)), TABLE_I), "2 rx antennas"),
        (lambda: solve(CHANNELS[0] * np.nan, TABLE_I), "NaN"),
        (lambda: solve(CHANNELS[0], TABLE_I, lambda h: h), "not a Design"),
    ],
)
def test_bad_requests_name_their_cause(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
