import os
import subprocess
import sys

import pytest

SCRIPT = """
import logging, beambits
logging.basicConfig(level="INFO")
beambits.__path__.append(".")
from beambits.outer import answer
print(answer())
"""
HEAD = "from beambits.core.compiled.jit import helper, kernel\n"
OUTER = HEAD + "from beambits.middle import relay\n@kernel\ndef answer():\n    return relay()\n"
MIDDLE = HEAD + "from beambits import inner\n@helper\ndef relay():\n    return inner.value()\n"
INNER = HEAD + "@helper\ndef value():\n    return {}\n"


def run(folder, first="", **environment):
    environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": "1", "NUMBA_CACHE_DIR": "", **environment}
    done = subprocess.run(
        [sys.executable, "-c", first + SCRIPT], cwd=folder, env=environment, capture_output=True, text=True
    )
    return done.stdout.strip() or done.stderr, "Compiling" in done.stderr


def write(folder, value):
    for name, text in (("outer", OUTER), ("middle", MIDDLE), ("inner", INNER.format(value))):
        (folder / f"{name}.py").write_text(text)


def test_editing_a_helper_two_files_away_recompiles(tmp_path):
    write(tmp_path, 1)
    assert [run(tmp_path), run(tmp_path)] == [("1", True), ("1", False)]
    write(tmp_path, 2)
    assert run(tmp_path) == ("2", True)
    for index in tmp_path.glob("__pycache__/*.nb?"):
        index.write_bytes(index.read_bytes()[:40])
    assert [run(tmp_path), run(tmp_path)] == [("2", True), ("2", False)]


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    write(tmp_path, 3)
    (tmp_path / "__pycache__").touch()  # A file in the folder's place stops root too.
    blocked = str(tmp_path / "__pycache__" / "home")
    for _ in range(2):
        assert run(tmp_path, HOME=blocked, XDG_CACHE_HOME=blocked) == ("3", True)


@pytest.mark.parametrize(
    "damage",
    [
        "del caching.CompileResultCacheImpl",
        "del caching.InTreeCacheLocator",
        "del caching.Cache._load_overload",
        "del caching.Cache._save_overload",
    ],
)
def test_a_numba_without_its_private_names_loses_the_cache_and_not_the_run(damage, tmp_path):
    write(tmp_path, 4)
    assert run(tmp_path, f"from numba.core import caching; {damage}")[0] == "4"


def test_a_run_without_the_jit_says_why_it_cannot(cli):
    done = cli("run", "awgn", status=1, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert "cannot run with NUMBA_DISABLE_JIT" in done.stderr
