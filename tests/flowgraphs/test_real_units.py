import numpy as np
import pytest
from scipy.stats import norm

from beambits import BeambitsWarning, InputError, load
from beambits.solver import BasePowerModel

LINK = {"solver": "altmin", "tx_antennas": 12, "rx_antennas": 6, "tx_chains": 4, "rx_chains": 3, "streams": 2}
BUDGET = {"noise.transmit_power_dbm": "20 dBm", "noise.path_loss_db": 90, "noise.noise_figure_db": 6}


@pytest.mark.parametrize(("modulation", "streams"), [("bpsk", 1), ("qpsk", 3)])
def test_ebn0_gives_the_textbook_ber(modulation, streams):
    graph = load("awgn", {"noise.ebn0_db": 4, "source.streams": streams}, modulation=modulation, bits="ideal")
    assert graph.run(40).ber == pytest.approx(norm.sf(np.sqrt(2 * 10**0.4)), rel=0.06)


def test_ebn0_follows_the_modulation_and_shares_a_links_watt_among_its_bits():
    graph = load("link", LINK | {"noise.ebn0_db": 0}, modulation="qpsk")
    for modulation, bits in (("qpsk", 4), ("16qam", 8)):
        graph.set(modulation=modulation)
        same = load("link", LINK, modulation=modulation, snr_db=10 * np.log10(bits))
        frame = graph.step()
        assert frame.rate == pytest.approx(same.run(frame.number + 1).last.rate, rel=1e-4)


@pytest.mark.parametrize("where", ["power.bandwidth", "noise.bandwidth", "source.symbol_rate"])
def test_a_link_budget_sets_the_snr_the_watts_and_the_bits_per_joule(where):
    frame = load("link", LINK | BUDGET | {where: 4e8, "power.model": "components"}).step()
    same = load("link", LINK, snr_db=20 - 90 - (-173.975 + 86.021 + 6)).step()
    assert frame.rate == pytest.approx(same.rate, rel=1e-3)
    assert frame.radiated_power == pytest.approx(0.1, rel=0.05)
    tx = 0.1 / 0.4 + 12 * 0.06 + 48 * 0.023 + 16 * 0.0195 + 4 * (0.043 + 2 * 0.13)
    rx = 6 * 0.025 + 18 * 0.023 + 9 * 0.0195 + 3 * (0.043 + 2 * 494e-15 * 4e8 * 16)
    assert (frame.tx_power, frame.rx_power) == pytest.approx((tx, rx))
    assert (frame.data_rate, frame.bits_per_joule) == pytest.approx((4e8 * frame.rate, 4e8 * frame.rate / (tx + rx)))


def test_a_model_of_ones_own_needs_no_name_in_python():
    class Flat(BasePowerModel):
        def converter_watts(self, side, bits):
            return bits**2 if side == "tx" else bits

        def circuit_watts(self, end):
            return end.chains

        def amplifier_watts(self, radiated):
            return 5 * radiated

    graph = load("link", LINK)
    graph.train("ee", power=Flat())
    frame = graph.step()
    assert frame.power == pytest.approx(5 + 7 + sum(frame.design.dac_bits**2) + sum(frame.design.adc_bits))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"power.model": "components"}, "needs power.bandwidth"),
        (BUDGET, "needs a bandwidth"),
        ({"noise.path_loss_db": 90}, "needs transmit_power_dbm too"),
        (BUDGET | {"noise.ebn0_db": 3}, "give one of them"),
        ({"noise.ebn0_db": 3}, "fixed QAM or PSK"),
        ({"power.bandwidth": "1 GHz", "source.symbol_rate": 1e8}, "leave it out"),
    ],
)
def test_what_is_missing_or_said_twice_is_refused(settings, words):
    with pytest.raises(InputError, match=words):
        load("link", LINK | settings)


def test_an_snr_that_another_setting_replaces_draws_a_warning():
    with pytest.warns(BeambitsWarning, match="with ebn0_db"):
        load("awgn", {"noise.ebn0_db": 4}, snr_db=3)
