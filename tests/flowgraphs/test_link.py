import numpy as np
import pytest
from scipy.stats import norm

from beambits import Design, Flowgraph, InputError, load
from beambits.blocks import Adder, Combiner, LinkMeter, Precoder, Probe, SymbolSource, VectorSource
from beambits.solver.design import ARRAYS

HYBRID = ("ee", "admm", "admm-printed", "brute-force", "omp", "altmin")
UNEQUAL = {"tx_antennas": 12, "rx_antennas": 7, "tx_chains": 4, "rx_chains": 3, "streams": 2}


@pytest.mark.parametrize("sizes", [{}, UNEQUAL])
@pytest.mark.parametrize(
    "solver",
    [*({"solver": "uniform", "bits": bits} for bits in (1, 3, 8)), *({"solver": name} for name in HYBRID)],
)
def test_the_measured_rate_agrees_with_the_judge(judge, solver, sizes):
    result = load("link", **solver, **sizes).run(12, keep_designs=True)
    arrays = {key: [getattr(frame.design, key) for frame in result.frames] for key in ARRAYS}
    scored = judge.score({"h": [frame.h for frame in result.frames], **arrays})
    assert result.rate == pytest.approx(scored["rate"], rel=0.01)
    assert result.power == pytest.approx(scored["power"])


@pytest.mark.parametrize("modulation", ["gaussian", "bpsk", "qpsk", "8psk", "16qam", "64qam", "256qam", "auto"])
@pytest.mark.parametrize(
    "solver", [{"solver": "uniform", "bits": 1}, {"solver": "omp", "bits": 2}, {"solver": "digital"}, {}]
)
def test_one_watt_is_radiated_for_every_modulation(modulation, solver):
    """Read by a probe at the antennas, apart from the figure that the array reports."""
    graph = load("link", modulation=modulation, **solver)
    graph.connect("tx_array", Probe(name="air"))
    result = graph.run(8)
    assert np.mean([frame.blocks["air"]["power"].sum() for frame in result.frames]) == pytest.approx(1, rel=0.015)
    assert result.last.radiated_power == pytest.approx(result.last.blocks["air"]["power"].sum(), rel=1e-4)


@pytest.mark.filterwarnings("ignore:setting .x_chains has no effect")
def test_the_digital_link_measures_its_bussgang_rate():
    result = load("link", solver="digital", **UNEQUAL).run(8)
    assert result.rate == pytest.approx(result.bussgang_rate, rel=0.01)
    assert (result.tx_chains_on, result.rx_chains_on) == (12, 7)


def test_the_aqnm_mode_measures_the_aqnm_model():
    result = load("link", {"dac.mode": "aqnm", "adc.mode": "aqnm"}, solver="altmin", bits=1, **UNEQUAL).run(20)
    assert result.rate == pytest.approx(result.aqnm_rate, rel=0.01)


def test_an_equalized_fine_link_has_the_closed_form_ber():
    sizes = {"tx_antennas": 4, "rx_antennas": 2, "tx_chains": 1, "rx_chains": 1, "streams": 1}
    result = load("link", solver="uniform", bits=12, modulation="qpsk", snr_db=-2, **sizes).run(100)
    assert result.ber == pytest.approx(
        np.mean([norm.sf(np.sqrt(2**frame.bussgang_rate - 1)) for frame in result.frames]), rel=0.02
    )


@pytest.mark.parametrize("solver", ["ee", "altmin", "digital"])
def test_auto_meets_its_target_and_a_looser_one_carries_more(solver):
    strict, loose = (
        load("link", {"source.target_ber": ber}, modulation="auto", solver=solver).run(25) for ber in (1e-4, 1e-2)
    )
    assert strict.ber < 1e-4
    assert loose.ber < 1e-2
    assert loose.rate > strict.rate > 2


def test_auto_says_when_it_cannot():
    assert "target_ber cannot be met" in load("link", modulation="auto", snr_db=-25).run(2).notes()[0]


def test_solvers_under_one_seed_meet_the_same_channels():
    first, second = (load("link", solver=name).step() for name in ("omp", "admm"))
    np.testing.assert_array_equal(first.h, second.h)
    assert not np.array_equal(first.h, load("link", seed=1).step().h)


def test_a_script_steps_reads_and_changes_settings():
    graph = load("link", solver="uniform", bits=2)
    assert graph.step().blocks["adc"]["bits"] == (2,) * 5
    graph.set(bits=5, snr_db=20, rx_chains=4, streams=3)
    with pytest.raises(InputError, match="cannot exceed"):
        graph.set(snr_db=0, streams=5)
    fresh = load("link", solver="uniform", bits=5, snr_db=20, rx_chains=4, streams=3)
    assert graph.step().rate == fresh.run(1, start=1).rate
    for solver in ("digital", "admm"):
        graph.set(solver=solver)
        assert graph.step().design.digital == (solver == "digital")
    assert graph.variables["snr_db"] == 20


def test_any_function_of_the_channel_is_a_solver_and_dead_chains_are_harmless():
    def toggling(h):
        on = [4, 4 * (len(seen) % 2)]
        seen.append(h)
        left, _, right = np.linalg.svd(h)
        f_rf, w_rf = (np.exp(1j * np.angle(m[:, :2])) for m in (right.conj().T, left))
        return Design(f_rf, np.eye(2), on, w_rf, np.eye(2), on)

    seen, graph = [], load("link", {"adc.agc": 100}, tx_chains=2, rx_chains=2, streams=2, modulation="qpsk")
    graph.train(toggling)
    frames = graph.run(4).frames
    assert [frame.bits_sent // 8192 for frame in frames] == [1, 2, 1, 2]
    assert all(frame.sinr[0] > 10 and np.isfinite(frame.evm) for frame in frames)


def test_pilots_keep_most_of_the_efficiency_and_are_charged_for():
    perfect, piloted = load("link").run(40), load("link", csi="pilots").run(40)
    assert piloted.training_samples < 0.1 * 4096
    assert piloted.energy_efficiency > 0.9 * perfect.energy_efficiency
    assert piloted.net_rate == pytest.approx(piloted.rate * 4096 / (4096 + piloted.training_samples))
    assert piloted.net_energy_efficiency < piloted.energy_efficiency * piloted.net_rate / piloted.rate


def test_least_squares_has_its_textbook_error():
    settings = {"pilots.length": 768, "pilots.bits": 10, "csi": "pilots", "solver": "omp", "rx_antennas": 6}
    graph = load("link", UNEQUAL | settings)
    errors = [frame.estimation_nmse * np.mean(abs(frame.h) ** 2) for frame in graph.run(60, keep_designs=True).frames]
    assert np.mean(errors) == pytest.approx(
        0.1 * 12 / (768 / 2), rel=0.06
    )  # σ²·Nt over the pilots per receive setting.


def test_the_sparse_estimator_needs_fewer_beams_than_antennas():
    settings = {"pilots.estimator": "sparse", "pilots.tx_beams": 20, "pilots.length": 120}
    assert load("link", settings, csi="pilots", solver="omp").run(20).estimation_nmse_db < -13


def test_pilots_see_the_air_and_not_the_channel_block():
    """A block after the channel that reverses the antennas spoils perfect knowledge, but not pilots."""
    rates = {}
    for csi in ("perfect", "pilots"):
        graph = load("link", csi=csi, rx_antennas=8, rx_chains=1, tx_chains=1, streams=1)
        graph.definition.chains[0].insert(
            graph.definition.chains[0].index("noise"), graph.add("reverse", lambda y: y[::-1]).name
        )
        rates[csi] = graph.run(10).rate
    assert rates["pilots"] > 1.3 * rates["perfect"]


def test_a_meter_follows_its_source_and_refuses_to_contradict_it():
    stated = load("link", {"meter.modulation": "qpsk"}, modulation="qpsk").run(3)
    assert stated.summary() == load("link", modulation="qpsk").run(3).summary()
    with pytest.raises(InputError, match="sends 16qam"):
        load("link", {"meter.modulation": "qpsk"}, modulation="16qam")


def test_each_equalizer_learns_the_symbols_that_its_meter_expects():
    graph = Flowgraph()
    graph.connect(
        SymbolSource(name="other"),
        Precoder(matrix=[[0.05]]),
        Adder(name="sum"),
        Combiner(matrix=[[2j]], equalize=True),
        LinkMeter(name="first"),
    )
    graph.connect(SymbolSource(name="wanted"), "sum.other")
    graph.connect("wanted -> first.reference")
    graph.connect("other", Combiner(matrix=[[3]], equalize=True), LinkMeter(name="second"))
    graph.connect("other -> second.reference")
    frame = graph.step()
    assert frame.evm == pytest.approx(0.05**2, rel=0.01)
    assert frame.blocks["second"]["evm"] < 1e-10


def test_ee_does_not_align_converters_that_cannot_be_aligned_and_a_missed_floor_is_reported():
    floor = {"solver.min_rate": 9, "solver.objective": "power"}
    result = load("link", floor | {"adc.quantizer": "lloyd-max"}).run(4)
    assert min(frame.rate for frame in result.frames) > 8.85
    assert not result.notes()
    assert "cannot be met" in load("link", floor, modulation="bpsk").run(2).notes()[0]
    unknown = {"blocks.jammer": {"type": "awgn", "snr_db": 0, "after": "noise"}, "training.blocks.noise": "noise"}
    assert "was missed" in load("link", floor | unknown).run(2).notes()[0]


def test_pilots_put_no_streams_into_the_estimates_noise():
    assert np.nanmin([frame.sinr for frame in load("link", csi="pilots").run(60).frames]) > 0.1


def test_figures_that_deserve_doubt_come_with_a_note():
    assert "undefined" in load("link", frame_length=3).run(2).notes()[0]
    assert "so short" in load("awgn", {"frame.length": 200}, modulation="256qam").run(2).notes()[0]
    rare = {"solver": "uniform", "modulation": "qpsk", "streams": 1, "snr_db": -5}
    assert "few frames hold" in load("link", **rare).run(100).notes()[0]
    assert not load("awgn").run(3).notes()


def test_a_short_last_frame_counts_for_its_length():
    graph = Flowgraph(frame_length=900)
    graph.connect(VectorSource(data=np.repeat([1, 3], [900, 100])), Probe(name="probe"))
    assert graph.run().estimates()["probe.power_0"].value == pytest.approx(1.8)


def test_trying_a_block_alone_does_not_hide_an_edit_from_its_graph():
    graph = load("link", solver="omp")
    graph["noise"].snr_db = -10
    graph["noise"](np.zeros((2, 10)))
    assert graph.run(2).summary() == load("link", solver="omp", snr_db=-10).run(2).summary()
