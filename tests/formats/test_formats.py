"""Files as each format version stored them. They must keep opening, so add to them and never edit them."""

import json
import shutil
from pathlib import Path

import pytest

from beambits import load
from beambits.solver import export_designs, load_designs
from beambits.studies import read_results
from beambits.studies.study import Study

V1 = Path(__file__).parent / "1"


def test_a_resolved_flowgraph_repeats_its_summary():
    stored, summary = (
        json.loads((V1 / "summary.json").read_text()),
        load(V1 / "resolved-flowgraph.yaml").run().summary(),
    )
    assert stored.keys() <= summary.keys()
    for key in ("rate", "power", "ber", "evm_db", "predicted_rate"):
        assert summary[key] == pytest.approx(stored[key], rel=0.01)


def test_designs_open_and_export_as_they_did(tmp_path):
    export_designs(tmp_path / "export.json", *load_designs(V1 / "designs.npz"), snr_db=0)
    stored, found = (json.loads((folder / "export.json").read_text())["frames"][1] for folder in (V1, tmp_path))
    assert found["rx"]["phase_words"] == stored["rx"]["phase_words"]
    assert found["rx"]["step"] == pytest.approx(stored["rx"]["step"])


def test_a_studys_folder_opens_anywhere(tmp_path):
    folder = shutil.copytree(V1 / "study", tmp_path / "moved")
    table = read_results(folder)
    assert table["snr_db"].tolist() == [
        point.labels["snr_db"] for point in Study(folder / "resolved-study.yaml").points
    ]
    assert table["ber"][0] == pytest.approx(0.159, rel=0.05)
