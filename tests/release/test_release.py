"""Release 0.1.0, as `surface.py` recorded it. The record is never edited."""

import importlib
import io
import json
import runpy
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path
from types import SimpleNamespace

import pytest

import beambits

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
RECORD = json.loads((HERE / "0.1.0.json").read_text())
COMMIT = "4d9b5e6"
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


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    """A folder that holds the release's package, from git's history."""
    archive = shutil.which("git") and subprocess.run(["git", "archive", COMMIT], cwd=ROOT, capture_output=True).stdout
    if not archive:
        pytest.skip("the numbers differ from the record, and without git's history the CPU cannot be ruled out")
    folder = tmp_path_factory.mktemp("release")
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    package = (folder / "app").rename(folder / "beambits")
    for name in ("blocks", "flowgraphs", "solver", "studies"):
        (folder / name).rename(package / name)
    shutil.copy(HERE / "surface.py", folder)
    return folder


def numbers_of(release, run):
    script = f"import json, surface; print(json.dumps([surface.beambits.__version__, surface.numbers({run!r})]))"
    version, numbers = json.loads(subprocess.check_output([sys.executable, "-c", script], cwd=release))
    assert version == "0.1.0"
    return numbers


def changed(run, released, now):
    if run.startswith("ee"):  # A solver may get better at its own objective.
        return [] if now["energy_efficiency"] > 0.997 * released["energy_efficiency"] else ["energy_efficiency"]
    # The rate of QAM and PSK was biased in this release, by under 1 % in these runs.
    corrected = ("rate", "energy_efficiency") if "ber" in released else ()
    close = {name: pytest.approx(value, rel=0.01 if name in corrected else 5e-4) for name, value in released.items()}
    return [name for name in released if now[name] != close[name]]


@pytest.mark.parametrize("run", RECORD["numbers"])
def test_seeded_runs_keep_their_numbers(run, request):
    released, now = RECORD["numbers"][run], surface.numbers(run)
    if changed(run, released, now):
        # Another kind of CPU rounds differently, which can tip a solver's choice. The release then decides, run here.
        released = numbers_of(request.getfixturevalue("release"), run)
    assert changed(run, released, now) == []
