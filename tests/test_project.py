"""Promises about the code base itself."""

import ast
import configparser
import doctest
import importlib
import pkgutil
import subprocess
import sys
from pathlib import Path

import pytest

import beambits

ROOT = Path(__file__).parents[1]
LAYERS = ["core", "solver", "blocks", "flowgraphs", "studies", "app"]


def modules():
    for layer in LAYERS[:-1]:
        package = importlib.import_module(f"beambits.{layer}")
        yield from (found.name for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}."))


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_imports_point_down_only(layer):
    for path in (ROOT / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            for name in [node.module or "beambits"] if isinstance(node, ast.ImportFrom) else names:
                if name.partition(".")[0] == "beambits":
                    assert [*name.split("."), "app"][1] in LAYERS[: LAYERS.index(layer) + 1], f"{path}: {name}"


def test_the_examples_in_docstrings_run():
    outcomes = [doctest.testmod(importlib.import_module(name)) for name in ["beambits", *modules()]]
    assert sum(outcome.failed for outcome in outcomes) == 0
    assert sum(outcome.attempted for outcome in outcomes) > 30


def test_the_public_face_is_lazy_and_whole():
    code = "import sys, beambits.cli; print({'numpy', 'numba', 'pydantic'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
    assert all(callable(getattr(beambits, name)) for name in dir(beambits))


def test_the_block_reference_is_current(cli):
    assert cli("blocks", "--markdown").stdout == (ROOT / "docs" / "blocks.md").read_text("utf-8"), "run make docs"


def test_every_folder_of_source_is_installed():
    folders = (path.parent.relative_to(ROOT) for layer in LAYERS for path in (ROOT / layer).rglob("__init__.py"))
    names = {".".join(["beambits", *(part for part in folder.parts if part != "app")]) for folder in folders}
    settings = configparser.ConfigParser()
    settings.read(ROOT / "setup.cfg")
    assert set(settings["options"]["packages"].split()) == names
