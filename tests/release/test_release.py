"""Release 0.1.0, as `surface.py` recorded it. The record is never edited."""

import importlib
import json
import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

import beambits

HERE = Path(__file__).parent
RECORD = json.loads((HERE / "0.1.0.json").read_text())
surface = SimpleNamespace(**runpy.run_path(HERE / "surface.py"))


@pytest.mark.parametrize("module", RECORD["names"])
def test_every_name_still_imports_from_its_module(module):
    assert [name for name in RECORD["names"][module] if not hasattr(importlib.import_module(module), name)] == []


def test_every_call_still_binds_with_the_same_defaults():
    now = surface.signatures()
    for path, released in RECORD["signatures"].items():
        assert path in now
        for name, (kind, default) in released.items():
            assert now[path][name][0] == kind, (path, name)
            assert default in ("required", now[path][name][1]), (path, name)
        by_position = [name for name, (kind, _) in released.items() if kind.startswith("POSITIONAL")]
        assert list(now[path])[: len(by_position)] == by_position, path
        added = (now[path][name] for name in now[path].keys() - released.keys())
        assert all(default != "required" or kind.startswith("VAR") for kind, default in added), path


def test_blocks_keep_their_parameters_and_defaults():
    now = surface.block_defaults()
    for kind, released in RECORD["blocks"].items():
        assert all(default in ("required", now[kind][name]) for name, default in released.items()), kind
        assert all(now[kind][name] != "required" for name in now[kind].keys() - released.keys()), kind


def test_commands_keep_their_flags_and_flowgraphs_their_variables():
    now = surface.flags()
    for command, released in RECORD["flags"].items():
        assert set(released) <= set(now[command])
    for name, released in RECORD["variables"].items():
        assert released.items() <= beambits.load(name).variables.items()


@pytest.mark.parametrize("run", RECORD["numbers"])
def test_seeded_runs_keep_their_numbers(run):
    released, now = RECORD["numbers"][run], surface.numbers(run)
    if run.startswith("ee"):  # A solver may get better at its own objective.
        assert now["energy_efficiency"] > 0.997 * released["energy_efficiency"]
        return
    for name, value in released.items():
        # The rate of QAM and PSK was biased in this release, by under 1 % in these runs.
        corrected = "ber" in released and name in ("rate", "energy_efficiency")
        assert now[name] == pytest.approx(value, rel=0.01 if corrected else 5e-4), name
