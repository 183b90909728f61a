import itertools
import math

import numpy as np
import pytest

from beambits import PowerModel, System, solve
from beambits.blocks import ClusteredChannel
from beambits.core.architectures import ARCHITECTURES
from beambits.solver import Solver, predict_rates
from beambits.solver.design import ARRAYS

CHANNELS = [ClusteredChannel(name="h", tx_antennas=12, rx_antennas=6).realization(0, k) for k in range(3)]


def system(tx="fully-connected", rx="fully-connected", **settings):
    sizes = {"tx_chains": 4, "rx_chains": 3, "streams": 2, "snr_db": 5}
    return System(tx_architecture=tx, rx_architecture=rx, **sizes | settings)


def judged(judge, designs, snr_db):
    arrays = {name: [getattr(design, name) for design in designs] for name in ARRAYS}
    return judge.score({"h": CHANNELS} | arrays, snr_db)


@pytest.mark.parametrize(("tx", "rx"), list(itertools.product(ARCHITECTURES, repeat=2)))
def test_real_quantizers_deliver_its_rate_for_every_pair_of_ends(judge, tx, rx):
    design = solve(CHANNELS[0], system(tx, rx, tx_phase_bits=4))
    measured = judge.rate(CHANNELS[0], *(getattr(design, name) for name in ARRAYS), 5, 30_000, np.random.default_rng(0))
    assert (design.tx_architecture, design.rx_architecture) == (tx, rx)
    assert 0.98 < measured / design.info["rate"] < 1.05
    np.testing.assert_allclose(design.f_rf**16, design.f_rf != 0, atol=1e-9)


@pytest.mark.parametrize("snr_db", [-15, 5, 30])
def test_the_judge_puts_its_digital_designs_ahead_of_any_fixed_bits(judge, snr_db):
    asked = system("digital", "digital", snr_db=snr_db)
    designs = [solve(h, asked) for h in CHANNELS]
    ours = judged(judge, designs, snr_db)
    assert ours["power"] == pytest.approx(np.mean([asked.power.total(design) for design in designs]))
    assert ours["rate"] == pytest.approx(np.mean([design.info["rate"] for design in designs]), rel=0.03)
    for bits in (1, 2, 3, 4):
        fixed = judged(judge, [solve(h, asked, "digital", bits=bits) for h in CHANNELS], snr_db)
        assert ours["energy_efficiency"] > fixed["energy_efficiency"]


@pytest.mark.parametrize("snr_db", [-20, 10])
def test_ideal_digital_ends_reach_the_water_filling_capacity(snr_db):
    h, asked = CHANNELS[1], system("digital", "digital", streams=4, snr_db=snr_db)
    design = solve(h, asked, dac_bits="ideal", adc_bits="ideal")
    gains = np.linalg.svd(h, compute_uv=False)[:4] ** 2 / asked.noise
    levels = (1 + np.cumsum(1 / gains)) / np.arange(1, 5)
    streams = np.count_nonzero(levels > 1 / gains)
    assert design.info["rate"] == pytest.approx(np.log2(levels[streams - 1] * gains[:streams]).sum(), rel=1e-3)
    assert design.used_streams.sum() == streams
    assert (design.dac_bits == math.inf).all()


def test_ideal_is_chosen_when_it_costs_little():
    allowed = {"adc_bits": [0, 2, 3, "ideal"], "align": False}
    assert solve(CHANNELS[0], system(), **allowed).adc_bits.max() == 3
    assert solve(CHANNELS[0], system(power=PowerModel(ideal_bits=2)), **allowed).adc_bits.max() == math.inf


def test_oversampling_is_counted():
    plain, oversampled = (
        solve(CHANNELS[0], system(sampling=s), dac_bits=[0, 3], adc_bits=[0, 3], align=False) for s in (1, 4)
    )
    assert oversampled.info["rate"] > 1.1 * plain.info["rate"]
    assert oversampled.info["rate"] == pytest.approx(
        predict_rates(CHANNELS[0], oversampled, 5, sampling=4)["aqnm"], rel=0.05
    )


@pytest.mark.parametrize("modulation", ["gaussian", "qpsk"])
@pytest.mark.parametrize("ends", [("digital", "sub-connected"), ("sub-connected", "digital")])
def test_a_warm_start_keeps_the_antennas_that_were_chosen(ends, modulation):
    asked = system(*ends, modulation=modulation)
    first = solve(CHANNELS[2], asked)
    again = Solver("ee", warm_start=True)(CHANNELS[2], asked, first)
    assert again.info["rate"] / asked.power.total(again) > 0.99 * first.info["rate"] / asked.power.total(first)


@pytest.mark.parametrize("modulation", ["gaussian", "8psk", "auto"])
@pytest.mark.parametrize("kind", ["fully-connected", "sub-connected", "digital"])
@pytest.mark.parametrize(("h", "snr_db"), [(np.zeros((3, 4)), 0), (np.ones((3, 4)), 150), (np.eye(3, 4), -150)])
def test_degenerate_channels_give_valid_designs(h, snr_db, kind, modulation):
    design = solve(h, system(kind, kind, snr_db=snr_db, modulation=modulation))
    assert 0 <= design.info["rate"] < 20
    assert design.used_streams.any()
