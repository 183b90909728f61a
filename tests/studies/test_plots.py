"""What a sweep's figure holds, read back from its artists."""

import itertools

import pandas as pd
import pytest

from beambits import BeambitsWarning, InputError
from beambits.plots import plot_sweep
from beambits.studies.study import Study


def table(solvers=("omp", "altmin", "ee")):
    """`ee` chooses its own bits."""
    rows = []
    for snr_db, bits, (n, solver) in itertools.product((0, 10, 20), (2, 4, 6), enumerate(solvers)):
        used = 3.3 if solver == "ee" else bits
        rate = snr_db / 3 + used + n / 2
        figures = {"frames": 9, "rate": rate, "energy_efficiency": rate / (20 + 2**used)}
        rows.append({"snr_db": snr_db, "bits": bits, "solver": solver, **figures})
    results = pd.DataFrame(rows)
    results.attrs = {"axes": ["snr_db", "bits", "solver"]}
    return results


def curves(figure):
    return {line.get_label(): line for line in figure.axes[0].lines if not line.get_label().startswith("_")}


def test_nine_curves_have_nine_looks():
    drawn = curves(plot_sweep(table(("omp", "altmin", "_$a$")), "snr_db", "rate")).values()
    assert len({(line.get_color(), line.get_marker()) for line in drawn}) == len(drawn) == 9


def test_a_solver_that_ignores_a_setting_gets_one_curve_and_a_warning():
    with pytest.warns(BeambitsWarning, match="bits has no effect on solver ee") as caught:
        drawn = curves(plot_sweep(table(), "snr_db", "rate"))
    assert len(caught) == 1
    assert [name for name in drawn if "ee" in name] == ["ee"]
    assert len(drawn) == 7


@pytest.mark.filterwarnings("ignore:bits has no effect")
def test_one_measurement_against_another_with_a_single_marked_point():
    figure = plot_sweep(table().query("snr_db == 0"), "rate", "energy_efficiency")
    drawn = curves(figure)
    assert list(drawn["omp"].get_xdata()) == [2, 4, 6]
    assert list(drawn["omp"].get_ydata()) == [2 / 24, 4 / 36, 6 / 84]
    assert list(drawn["ee"].get_xdata()) == [4.3]
    assert figure.axes[0].get_xlabel() == "Rate, measured (bit/s/Hz)"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [({"y": "rat"}, "did you mean 'rate'"), ({"y": "ber"}, "Gaussian"), ({"x": "bits", "along": "snr_db"}, "along")],
)
def test_a_plot_that_cannot_be_drawn_says_why(arguments, cause):
    with pytest.raises(InputError, match=cause):
        plot_sweep(table(), **arguments)


@pytest.mark.parametrize(
    ("typed", "labels"),
    [
        ("-10:5:5", [-10, -5, 0, 5]),
        (["1:3", 8], [1, 2, 3, 8]),
        ("0.3 : -0.1 : 0", [0.3, 0.2, 0.1, 0]),
        ("0:10:25 dB", [0, 10, 20]),
        (["0 dB", "2.5dB"], [0, 2.5]),
        ({"from": "10 ns", "to": "0.03 us", "step": "10 ns"}, [1e-8, 2e-8, 3e-8]),
        (["/data/a/h.npy", "/data/b/h.npy"], ["a/h.npy", "b/h.npy"]),
    ],
)
def test_a_grid_takes_what_people_type(typed, labels):
    assert [
        point.labels["snr_db"] for point in Study({"flowgraph": "awgn", "grid": {"snr_db": typed}}).points
    ] == labels


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"grid": {"snr_db": {"start": 0, "stop": 9}}}, "keys from, to and step, not start, stop"),
        ({"grid": {"snr_db": {"from": "1 ns", "to": 5, "step": "1 ns"}}}, "to needs a unit"),
        ({"grid": {"snr_db": {"from": "1 dB", "to": "5 Hz"}}}, "to should be a number in dB"),
        ({"grid": {"snr_db": "5:1"}}, "should lead from 5 to 1"),
        ({"grid": {"snr_db": [10, "10 dB"]}}, "twice"),
        ({"plots": [{"x": "rate", "y": "ber", "name": "../a"}]}, "a file name of letters"),
    ],
)
def test_a_bad_range_or_plot_name_is_refused_in_words(change, cause):
    with pytest.raises(InputError, match=cause):
        Study({"flowgraph": "awgn", **change})
