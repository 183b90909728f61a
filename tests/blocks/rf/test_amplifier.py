import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import erfc, ndtri

import beambits
from beambits.blocks import Amplifier
from beambits.core.errors import InputError

RAYLEIGH = np.sqrt(-np.log((np.arange(100_000) + 0.5) / 100_000))
"""The quantiles of the amplitude of a complex Gaussian of unit power: a sample without sampling error."""


def rapp(a, p=2, turn=0, knee=1, exponent=2):
    v = (a / knee) ** exponent
    return a / (1 + a ** (2 * p)) ** (1 / (2 * p)) * np.exp(1j * np.radians(turn) * v / (1 + v))


def bussgang_gain(**options):
    x = 7 * RAYLEIGH * np.exp(1j * np.arange(len(RAYLEIGH)))
    return np.vdot(x, Amplifier(**options)(x)) / np.vdot(x, x)


@pytest.mark.parametrize("backoff_db", [-5, 0, 3, 8])
def test_bussgang_gains_match_the_closed_forms(backoff_db):
    g = 10 ** (backoff_db / 20)
    limiter = 1 - np.exp(-(g**2)) + np.sqrt(np.pi) / 2 * g * erfc(g)
    smoothest = g * (g + np.sqrt(np.pi) / 2 * (1 - 2 * g**2) * np.exp(g**2) * erfc(g))
    assert bussgang_gain(backoff_db=backoff_db, smoothness=1e4) == pytest.approx(limiter, abs=1e-4)
    assert bussgang_gain(backoff_db=backoff_db, smoothness=1) == pytest.approx(smoothest, abs=1e-4)
    turned = quad(lambda r: 2 * r**2 * np.exp(-(r**2)) * g * rapp(r / g, 3, -25, 0.8, 3.7), 0, 7, complex_func=True)[0]
    options = {"smoothness": 3, "am_pm_deg": -25, "am_pm_knee": 0.8, "am_pm_exponent": 3.7}
    assert bussgang_gain(backoff_db=backoff_db, **options) == pytest.approx(turned, abs=1e-4)


@pytest.mark.parametrize("p", [0.5, 0.81, 2, 10])
def test_the_curve_is_rapps_over_eight_decades(p):
    a = np.r_[0, np.geomspace(1e-4, 1e4, 999)]
    out = Amplifier(saturation=3, smoothness=p, am_pm_deg=15)(3j * a)
    np.testing.assert_allclose(out, 3j * rapp(a, p, 15), rtol=3e-4)
    np.testing.assert_allclose(out[a < 10], 3j * rapp(a[a < 10], p, 15), rtol=1e-5)


def test_a_measured_table_gives_the_curve_that_it_was_taken_from(tmp_path):
    inputs_db = np.arange(-30, 21.0)
    curve = rapp(10 ** (inputs_db / 20), turn=20)
    table = np.c_[inputs_db - 7, 20 * np.log10(abs(curve)) + 23, np.degrees(np.angle(curve))]  # 30 dB of gain
    np.savetxt(tmp_path / "pa.csv", table[::-1], delimiter=",", header="Pin,Pout,Phase", comments="")
    a = np.geomspace(1e-3, 1e2, 300)
    for given in (table, tmp_path / "pa.csv"):
        np.testing.assert_allclose(Amplifier(table=given, saturation=1)(a), rapp(a, turn=20), rtol=4e-3)


@pytest.mark.parametrize(("kind", "peak"), [("A", None), ("B", None), ("b", 0.3)])
def test_efficiency_of_a_limiter_with_a_gaussian_signal(kind, peak):
    g = 10 ** (4 / 20)
    amplifier = Amplifier(backoff_db=4, smoothness=1e4, amplifier_class=kind, peak_efficiency=peak)
    amplifier(np.outer([1, 0, 1j], RAYLEIGH))  # The silent channel's amplifier is off.
    output = 1 - np.exp(-(g**2))
    drawn = 2 * g**2 if kind == "A" else g * np.sqrt(np.pi) / 2 * (1 - erfc(g)) / (peak or np.pi / 4)
    expected = {"output_power": 2 * output, "amplifier_power": 2 * drawn, "efficiency": output / drawn}
    assert amplifier.measure() == pytest.approx(expected | {"output_backoff": g**2 / output}, rel=1e-3)


def test_keep_power_makes_up_for_the_compression():
    x = ndtri(np.linspace(0.001, 0.999, 999)) * np.array([[1], [3]])
    plain, kept = (Amplifier(backoff_db=0, keep_power=keep) for keep in (False, True))
    assert np.sum(abs(plain(x)) ** 2) < 0.6 * np.sum(x**2)
    assert np.sum(abs(kept(x)) ** 2) == pytest.approx(np.sum(x**2), rel=1e-5)
    assert kept.measure()["efficiency"] == pytest.approx(plain.measure()["efficiency"], rel=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"saturation": 1, "backoff_db": 3}, "backoff_db cannot apply"),
        ({"table": [[0, 0], [1, 1]], "smoothness": 3}, "smoothness cannot apply"),
        ({"table": [[-20, 30], [-10, 29.9], [0, 25]]}, "not the gain"),
        ({"table": [[10, -20], [20, -10], [25, 0]]}, "first column"),
        ({"table": [[0, 0], [0, 1]]}, "two rows for the input 0"),
        ({"table": [0, 1]}, "two or more rows"),
    ],
)
def test_bad_settings_are_named(options, message):
    with pytest.raises(InputError, match=message):
        Amplifier(**options)([1])


@pytest.mark.parametrize("csi", ["perfect", "pilots"])
@pytest.mark.parametrize("after", ["dac", "tx_array"])
def test_the_link_is_charged_what_the_amplifiers_draw(after, csi):
    sizes = {"tx_antennas": 8, "rx_antennas": 4, "tx_chains": 3, "rx_chains": 2, "streams": 2, "solver": "omp"}
    amplifier = {"type": "amplifier", "after": after, "backoff_db": 10, "amplifier_class": "A", "keep_power": True}
    plain = beambits.load("link", sizes, csi=csi).run(4)
    result = beambits.load("link", {"blocks.pa": amplifier, **sizes}, csi=csi).run(4)
    efficiency = result.estimates()["pa.efficiency"].value
    assert 0.047 < efficiency < 0.051  # Half of a tenth, less what compression takes.
    assert result.radiated_power == pytest.approx(1, abs=0.03)
    assert result.power == pytest.approx(plain.power - 1 + result.radiated_power / efficiency, rel=1e-3)
    assert result.last.energy_efficiency == pytest.approx(result.last.rate / result.last.power)


@pytest.mark.parametrize("inline", [True, False])
def test_a_graph_with_a_table_saves_and_loads_from_another_folder(tmp_path, monkeypatch, inline):
    rows = [[-20, 10], [-10, 20], [0, 27], [5, 28]]
    np.savetxt(tmp_path / "pa.txt", rows)
    monkeypatch.chdir(tmp_path)
    amplifier = {"type": "amplifier", "after": "source", "backoff_db": 1, "table": rows if inline else "pa.txt"}
    graph = beambits.load("awgn", {"blocks.pa": amplifier}, modulation="64qam", snr_db=60)
    graph.save(tmp_path / "graph.yaml")
    monkeypatch.chdir(tmp_path.parent)
    assert beambits.load(tmp_path / "graph.yaml").run(1).evm_db == graph.run(1).evm_db > -25
