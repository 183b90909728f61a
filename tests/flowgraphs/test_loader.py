import numpy as np
import pytest

from beambits import BeambitsWarning, InputError, load
from beambits.flowgraphs.files.document import dump_yaml, parse_yaml

CLEAN = """\
format: 1  # réglage
variables: {snr_db: 10, bits: 4}
frame: {length: 256, count: 3}
blocks:
  source: {type: symbol_source, streams: 2, modulation: qpsk}
  noise:  {type: awgn, snr_db: $snr_db}
  adc:    {type: adc, bits: $bits}
  meter:  {type: link_meter}
connections:
  - source -> noise -> adc -> meter
  - source -> meter.reference
"""


@pytest.fixture
def write(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "graph.yaml").write_bytes(text.encode(encoding))
        return tmp_path / "graph.yaml"

    return save


@pytest.mark.parametrize(
    ("old", "new", "encoding"),
    [
        *(("", "", name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850")),
        ("réglage", "настройка", "cp1251"),
        ("\n", "\r\n", "utf-8"),
        ("\n", "\t \r", "utf-8"),
        ("  ", "\xa0\xa0", "utf-8"),
        ("->", "→", "utf-8"),
        ("snr_db: 10", "snr_db: 010", "utf-8"),
        ("snr_db: 10", "snr_db: 1e1", "utf-8"),
        ("length: 256", "length: 2.56E2", "utf-8"),
        ("bits: 4", 'bits: "4"', "utf-8"),
        ("qpsk", "QPSK", "utf-8"),
        ("qpsk", "“4-QAM”", "utf-8"),
        ("type: adc", "type: ADC", "utf-8"),
        ("{type: adc,", "{<<: {type: adc, bits: 1},", "utf-8"),
    ],
)
def test_a_file_reads_the_same_however_it_was_typed(write, old, new, encoding):
    expected = load(write(CLEAN)).run().summary()
    assert load(write(CLEAN.replace(old, new), encoding)).run().summary() == expected


@pytest.mark.parametrize("name", ["on", "no", "null", "010", "1e3", "true"])
def test_a_name_is_a_name(write, name):
    assert name in load(write(CLEAN.replace("noise", name))).blocks


def test_scalars_survive_a_round_trip():
    assert parse_yaml("[28e9, 1e-3, 010, −5, 1_000, no, 1:30, 0x10]", "").data == [
        28e9,
        1e-3,
        10,
        -5,
        1000,
        "no",
        "1:30",
        "0x10",
    ]
    data = {"010": ["010", "1e3", "no", "null", "", 1e-30, 28e9, -0.5, None, True, "a: b", "TRUE"]}
    assert parse_yaml(dump_yaml(data), "").data == data


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("  meter: ", "  adc: ", 8, "duplicate key 'adc', first given on line 7"),
        ("frame:", "frames:", 3, "did you mean 'frame'"),
        ("length", "lenght", 3, "did you mean 'length'"),
        ("type: awgn", "type: agwn", 6, "did you mean 'awgn'"),
        ("type: awgn", "tpye: awgn", 6, "did you mean 'type'"),
        ("bits: $bits", "bist: 3", 7, "did you mean 'bits'"),
        ("$snr_db", "$snr", 6, "did you mean 'snr_db'"),
        ("qpsk", "32qam", 5, "unknown modulation"),
        ("snr_db: 10", "snr_db: .nan", 2, "finite"),
        ("snr_db: 10", "snr_db: NaN", 2, "finite"),
        ("snr_db: 10", "snr_db: 10,5", 2, "decimal point"),
        ("snr_db: 10", "snr_db: $snr_db", 2, "without end"),
        ("bits: 4", "bits: [1, 2, 3]", 2, "3 values for 2 chains"),
        ("streams: 2", "streams: 1e9", 5, "4096"),
        ("format: 1", "format: 2", 1, "format 2"),
        ("source -> noise -> adc -> meter", "noise -> adc -> noise\n  - adc -> meter", 10, "cycle"),
        ("source -> meter.reference", "adc -> noise", 11, "cycle"),
        ("source -> meter.reference", "source -> meter", 11, "already fed"),
        ("meter.reference", "meter.ref", 11, "unknown input 'ref'"),
        ("  - source -> meter.reference\n", "", 8, "loose port"),
        ("-> adc", "-> acd", 10, "did you mean 'adc'"),
        ("{type: adc, bits: $bits}", "{type: precoder, matrix: [[1, 1]]}", 8, "width mismatch"),
        ("  adc: ", "\tadc: ", 7, "tab"),
        ("{type: link_meter}", "!!python/object/apply:os.getcwd []", 8, "nothing in a file is run"),
        ("{type: link_meter}", "{type: link_meter", 9, "starts on line 8"),
        ("bits: 4", "bits: " + "[" * 5000 + "]" * 5000, 2, "deeper than the limit"),
        (
            "bits: 4",
            "a0: &a0 [1, 1], " + ", ".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]" for n in range(9)),
            2,
            "limit",
        ),
        (
            "bits: 4",
            "a0: [1, 1], " + ", ".join(f"a{n + 1}: [{f'$a{n}, ' * 9}]" for n in range(9)),
            2,
            "limit",
        ),
        ("bits: 4", "a0: xx, " + ", ".join(f"a{n + 1}: '{f'${{a{n}}}' * 9}'" for n in range(12)), 2, "limit"),
        ("$snr_db", "${snr_db}", 6, "needs quotes"),
        ("frame:", "flowgraph:", 3, "this is a study"),
        (CLEAN, "", 1, "empty"),
        (CLEAN, "- a", 1, "expected sections"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_mistake_gets_its_file_line_and_cause(write, old, new, line, cause):
    with pytest.raises(InputError) as caught:
        load(write(CLEAN.replace(old, new)))
    assert f"graph.yaml:{line}: " in str(caught.value)
    assert cause in str(caught.value)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"snr": 1}, "did you mean 'snr_db'"),
        ({"streams": 6}, r"streams \(6\) cannot exceed"),
        ({"tx_chains": 33}, r"chains \(33\) cannot exceed antennas \(32\)"),
        ({"rx_chains": 6}, r"chains \(6\) cannot exceed antennas \(5\)"),
        ({"solver": "eee"}, "did you mean 'ee'"),
        ({"solver": "uniform", "bits": 17}, "setting bits: .*16"),
        ({"solver.alig": False}, "did you mean 'align'"),
        ({"dac.bits": 3}, "set by the training stage"),
        ({"power.dca": 3}, "did you mean 'dac'"),
        ({"csi": "pilots", "pilots.tx_beams": 8}, "estimator: sparse"),
    ],
)
def test_a_bad_setting_is_named(settings, cause):
    with pytest.raises(InputError, match=cause) as caught:
        load("link", settings)
    assert any(name in str(caught.value) for name in settings)
    assert "link.yaml" not in str(caught.value)


def test_an_oversized_file_is_refused_unread(write):
    with pytest.raises(InputError, match="4 MiB"):
        load(write(CLEAN + "#" * (5 << 20)))


@pytest.mark.parametrize(
    "settings", [{"bits": 3}, {"pilots.bits": 3}, {"source.target_ber": 0.1}, {"training.options.admm.gamma": 1}]
)
def test_a_setting_without_effect_draws_a_warning(settings):
    with pytest.warns(BeambitsWarning, match="no effect"):
        load("link", settings)


def test_paths_are_relative_to_the_file(write, tmp_path, monkeypatch):
    (tmp_path / "data").mkdir()
    np.save(tmp_path / "data" / "h4.npy", np.eye(2))
    path = write(
        CLEAN.replace("{type: awgn, snr_db: $snr_db}", "{type: file_channel, path: 'data\\h${bits}.npy', repeat: yes}")
    )
    monkeypatch.chdir(tmp_path / "data")
    assert load(path).run().ber == 0
    assert load(path, {"noise.path": "h4.npy"}).run().ber == 0


def test_a_saved_graph_runs_the_same(tmp_path):
    graph = load(
        "link",
        {"seed": 7, "adc.backoff_db": 1, "solver.gamma_rx": 0.1},
        solver="admm",
        csi="pilots",
        modulation="auto",
    )
    graph.save(tmp_path / "copy.yaml")
    assert load(tmp_path / "copy.yaml").run(3).summary() == graph.run(3).summary()
