"""This checkout beside an earlier release, in one run: long frames, short frames, and the first run's compiling.

    pip install --no-deps --target released "git+file://$PWD@4d9b5e6"
    python benchmarks/release.py released

Both run in processes of their own that take turns. The times are medians of CPU time, and the ratio is the median
over the turns.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile

import numpy as np
from common import machine

CASES = {
    "Frames of 2^22 samples, 16-QAM, uniform": ("dict(solver='uniform', modulation='16qam', frame_length=1 << 22)", 2),
    "Frames of 2^22 samples, Gaussian, uniform": ("dict(solver='uniform', frame_length=1 << 22)", 1),
    "Frames of 4,096 samples, 16-QAM, admm": ("dict(solver='admm', modulation='16qam')", 200),
    "Frames of 4,096 samples, Gaussian, admm": ("dict(solver='admm')", 200),
    "Frames of 4,096 samples, the default link": ("dict()", 50),
}
ROUNDS, COLD_ROUNDS = 40, 3

WORKER = """
import sys, time, beambits
graph = beambits.load("link", **{settings})
graph.run(1).summary()
for _ in sys.stdin:
    began = time.process_time()
    graph.run({frames}).summary()
    print(time.process_time() - began, flush=True)
"""


def warm(environments, settings, frames):
    """Seconds per frame, (turns, environments)."""
    command = [sys.executable, "-c", WORKER.format(settings=settings, frames=frames)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    workers = [subprocess.Popen(command, env=environment, **pipes) for environment in environments]

    def once(worker):
        print(file=worker.stdin, flush=True)
        return float(worker.stdout.readline())

    timings = [[once(worker) for worker in workers] for _ in range(ROUNDS)]
    for worker in workers:
        worker.communicate()
    return np.array(timings) / frames


def cold(environment):
    """CPU seconds of a first run, with an empty cache."""
    with tempfile.TemporaryDirectory() as cache:
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        command = [sys.executable, "-m", "beambits", "run", "link", "--frames", "1"]
        subprocess.run(command, env=environment | {"NUMBA_CACHE_DIR": cache}, check=True, capture_output=True)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def show(name, timings):
    released, ours = 1e3 * np.median(timings, axis=0)
    print(f"{name:44}{released:12.2f}{ours:12.2f}{np.median(timings[:, 1] / timings[:, 0]):8.3f}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("released", help="the folder that holds the release's package")
    parser.add_argument("--warm-only", action="store_true", help="leave out the first runs, which take minutes")
    arguments = parser.parse_args()
    ours = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    both = [ours | {"PYTHONPATH": os.path.abspath(arguments.released)}, ours]
    print(f"{machine()}\n{'ms per frame':44}{'Release':>12}{'This':>12}{'Ratio':>8}")
    for name, case in CASES.items():
        show(name, warm(both, *case))
    if not arguments.warm_only:
        rounds = [[cold(environment) for environment in both] for _ in range(COLD_ROUNDS)]
        show("The first run, compiling", np.array(rounds))
