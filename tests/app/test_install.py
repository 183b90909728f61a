import json
import os
import shutil
import site
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_a_wheel_runs_outside_the_checkout_with_nowhere_to_cache(tmp_path):
    source, target, blocked = tmp_path / "source", tmp_path / "site", tmp_path / "blocked"
    shutil.copytree(
        ROOT, source, symlinks=True, ignore=shutil.ignore_patterns(".*", "build", "__pycache__", "*.egg-info")
    )
    install = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "-q",
        "--no-deps",
        "--no-compile",
        "--no-build-isolation",
    ]
    subprocess.run([*install, "--target", target, source], check=True, capture_output=True)
    shutil.rmtree(source)
    # Permissions do not stop root, but a file in a folder's place does.
    for folder in (target / "beambits").glob("**/"):
        (folder / "__pycache__").touch()
    blocked.touch()
    environment = {"HOME": blocked, "XDG_CACHE_HOME": blocked, "NUMBA_CACHE_DIR": ""}
    environment["PYTHONPATH"] = os.pathsep.join([str(target), *site.getsitepackages()])

    def run(*arguments):
        # -S leaves out the hook of the editable install, so the checkout cannot stand in for a missing file.
        command = [sys.executable, "-S", "-m", "beambits", *arguments]
        done = subprocess.run(command, cwd=tmp_path, env=os.environ | environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done

    done = run("run", "link", "--frames=2", "--set=solver=omp", "--json")
    assert json.loads(done.stdout)["frames"] == 2
    assert "No cache folder is writable" in done.stderr
    assert "paper-snr" in run("new").stdout
