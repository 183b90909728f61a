import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from beambits import InputError, System, load, solve
from beambits.blocks import ClusteredChannel, Dac, SymbolSource
from beambits.core.modulation import BITS
from beambits.solver import Solver
from beambits.solver.ee.constellations import aligned_pair, information

CHANNELS = [ClusteredChannel(name="h", tx_antennas=12, rx_antennas=6).realization(0, k) for k in range(3)]
SMALL = {"tx_antennas": 12, "rx_antennas": 6, "tx_chains": 4, "rx_chains": 3, "streams": 3, "oscillators": "free"}


def system(**settings):
    return System(**{"tx_chains": 4, "rx_chains": 3, "streams": 3, "snr_db": 10, **settings})


@pytest.mark.parametrize("sinr", [0.003, 0.7, 6.0])
def test_the_information_of_bpsk_and_qpsk_matches_integration(sinr):
    def antipodal(snr):
        return 1 - quad(lambda z: norm.pdf(z) * np.log2(1 + np.exp(-2 * snr - 2 * np.sqrt(snr) * z)), -9, 9)[0]

    assert information(1, sinr)[0] == pytest.approx(antipodal(2 * sinr), rel=1e-3)
    assert information(2, sinr)[0] == pytest.approx(2 * antipodal(sinr), rel=1e-3)


def test_the_information_of_16qam_has_its_known_value_and_all_saturate():
    assert information(4, 0.01)[0] == pytest.approx(0.01152, rel=1e-3)
    assert [float(information(order, 1e6)[0]) for order in (1, 2, 3, 4, 6, 8)] == pytest.approx([1, 2, 3, 4, 6, 8])


def test_qpsk_into_an_aligned_one_bit_adc_is_a_binary_symmetric_channel():
    sinr = np.array([0.2, 3.0, 9.0])
    pair, p = aligned_pair(2, 1, sinr), norm.sf(np.sqrt(sinr))
    np.testing.assert_allclose(pair.ber, p)
    np.testing.assert_allclose(pair.information, 2 * (1 + p * np.log2(p) + (1 - p) * np.log2(1 - p)))


@pytest.mark.parametrize(("modulation", "bits"), [("qpsk", 1), ("16qam", 2), ("64qam", 3), ("256qam", 4), ("64qam", 5)])
def test_a_matched_dac_sends_square_qam_exactly(modulation, bits):
    symbols, dac = 3 * SymbolSource(modulation=modulation, streams=2)(2000), Dac(bits=[bits, 0], matched=True)
    dac.train(symbols)
    np.testing.assert_allclose(dac(symbols), symbols * [[1], [0]], atol=1e-5)


def test_a_matched_dac_refuses_other_ways_to_set_its_levels():
    with pytest.raises(InputError, match="backoff_db cannot apply"):
        Dac(bits=2, matched=True, backoff_db=3)
    with pytest.raises(InputError, match="quantizer cannot apply"):
        load("link", {"dac.quantizer": "mid-tread", "solver.matched_dacs": True}, modulation="qpsk", **SMALL).run(1)


def test_other_dacs_get_designs_that_do_not_count_on_matching():
    result = load("link", {"dac.quantizer": "mid-tread"}, modulation="qpsk", **SMALL).run(1, keep_designs=True)
    assert not result.frames[0].design.matched_dacs


@pytest.mark.parametrize(("modulation", "target"), [("qpsk", 0.185), ("16qam", 0.293)])
def test_the_link_measures_the_targets_with_free_oscillators(shared, modulation, target):
    channel = {"blocks.channel": {"type": "file_channel", "path": str(shared / "data" / "clustered_32x5.npy")}}
    graph = load("link", channel, modulation=modulation, oscillators="free")
    assert graph.run(100).energy_efficiency > target


@pytest.mark.parametrize(
    ("modulation", "snr_db", "settings"),
    [
        ("bpsk", -5, {}),
        ("qpsk", 25, {}),
        ("8psk", 5, {}),
        ("16qam", 15, {"oscillators": "locked"}),
        ("64qam", 20, {}),
        ("256qam", 0, {}),
        ("auto", 15, {}),
        (["qpsk", "off", "64qam"], 15, {}),
    ],
)
def test_the_link_measures_what_it_predicts(modulation, snr_db, settings):
    result = load("link", modulation=modulation, snr_db=snr_db, **SMALL | settings).run(4, keep_designs=True)
    assert result.rate == pytest.approx(np.mean([frame.design.info["rate"] for frame in result.frames]), rel=0.04)


@pytest.mark.parametrize(("modulation", "snr_db"), [("qpsk", 20), ("16qam", -10), ("64qam", 30), ("auto", 10)])
def test_no_baseline_measures_a_higher_efficiency(modulation, snr_db):
    def measured(settings=None, **variables):
        return load("link", settings, modulation=modulation, snr_db=snr_db, **SMALL, **variables).run(4)

    others = [measured(solver="omp", bits=bits) for bits in (2, 3, 5)]
    others += [measured({"solver.water_filling": True}, solver="altmin", bits=bits) for bits in (2, 3, 5)]
    assert measured().energy_efficiency > max(other.energy_efficiency for other in others)


@pytest.mark.parametrize("oscillators", ["free", "locked"])
def test_auto_chooses_orders_that_calibration_keeps(oscillators):
    graph = load("link", modulation="auto", snr_db=12, **SMALL | {"oscillators": oscillators})
    result = graph.run(6, keep_designs=True)
    planned = sum(BITS[name] for frame in result.frames for name in frame.design.modulation)
    assert result.rate * 6 > 0.95 * planned
    assert result.ber < 1e-3


def test_a_stricter_target_lowers_the_orders():
    lax, strict = (solve(CHANNELS[0], system(modulation="auto", target_ber=ber, snr_db=0)) for ber in (1e-2, 1e-8))
    assert sum(map(BITS.get, lax.modulation)) > sum(map(BITS.get, strict.modulation))


def test_a_list_gives_the_strongest_beam_to_the_largest_constellation():
    design = solve(CHANNELS[0], system(modulation=["qpsk", "off", "64qam"], snr_db=-15))
    assert design.used_streams.tolist() == [False, False, True]
    with pytest.raises(InputError, match="off for every stream"):
        solve(CHANNELS[0], system(modulation="off"))


@pytest.mark.parametrize("modulation", ["16qam", "auto"])
def test_constraints_coarse_shifters_and_warm_starts_serve_constellations(modulation):
    h, asked = CHANNELS[1], system(modulation=modulation, snr_db=0)
    free = solve(h, asked, align=False)
    thrifty = solve(h, asked, align=False, objective="power", min_rate=0.4 * free.info["rate"])
    assert not thrifty.unmet
    assert asked.power.total(thrifty) < asked.power.total(free)
    warm = Solver("ee", align=False, warm_start=True, restarts=1)(h, asked, free)
    assert warm.info["rate"] / asked.power.total(warm) > 0.98 * free.info["rate"] / asked.power.total(free)
    coarse = solve(h, system(modulation=modulation, snr_db=0, tx_phase_bits=2, rx_phase_bits=3), align=False)
    np.testing.assert_allclose(coarse.f_rf**4, 1, atol=1e-9)
    assert coarse.info["rate"] > 0.7 * free.info["rate"]
