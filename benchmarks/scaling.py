"""How time and memory grow, what the framework adds to its kernels, and how fast the command starts."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from common import fixed_link, in_turns, machine, seconds
from numba.core.dispatcher import Dispatcher

import beambits
from beambits.solver import Solver


def antennas(folder):
    print("Data phase, ns per vector")
    sizes, graphs = ((32, 5), (1024, 5), (1024, 1024)), []
    for tx, rx in sizes:
        (place := Path(folder) / f"{tx}x{rx}").mkdir()
        graphs.append(fixed_link(place, tx, rx, frame_length=1 << 22))
    folded = in_turns([lambda graph=graph: graph.run(1) for graph in graphs], 15) / 2**22
    for (tx, rx), graph, spent in zip(sizes, graphs, folded, strict=True):
        graph.set({"fold": False, "frame.length": 1 << 14, "frame.calibration": 256})
        plain = seconds(lambda graph=graph: graph.run(1), 2) / 2**14
        print(f"  {tx:5} x {rx:<5} antennas: {1e9 * spent:6.1f} folded, {1e9 * plain:9.0f} unfolded")


def stages(folder):
    graph = fixed_link(folder)
    graph.run(1)
    schedule = graph.definition.checked().schedule
    print("Steps of the 32 x 5 link, ns per vector")
    for names, step in zip(schedule.groups, schedule.steps, strict=True):
        spent = seconds(lambda step=step: [step.run(0, schedule.chunk, schedule.chunk) for _ in range(50)], 15)
        print(f"  {1e9 * spent / 50 / schedule.chunk:5.1f}  {' -> '.join(names)}")


class Stopwatch:
    """Time inside solvers and compiled kernels. A kernel that a solver calls counts once."""

    def __init__(self):
        self.spent, self.inside = {"solver": 0.0, "kernels": 0.0}, False

    def wrap(self, function, account):
        def timed(*arguments):
            if self.inside:
                return function(*arguments)
            self.inside, began = True, time.perf_counter()
            result = function(*arguments)
            self.spent[account] += time.perf_counter() - began
            self.inside = False
            return result

        return timed


@contextmanager
def stopwatch():
    watch, originals = Stopwatch(), [(Solver, "__call__", Solver.__call__)]
    for name, module in list(sys.modules.items()):
        if name.startswith("beambits."):
            originals += [(module, key, value) for key, value in vars(module).items() if isinstance(value, Dispatcher)]
    for owner, key, value in originals:
        setattr(owner, key, watch.wrap(value, "solver" if owner is Solver else "kernels"))
    yield watch
    for owner, key, value in originals:
        setattr(owner, key, value)


def overhead():
    """All else is overhead: the framework's Python and NumPy, and the summary.

    The stopwatch costs time itself, so runs with and without it take turns, and the median pair counts.
    """
    print("A 4,096-sample frame with admm")
    for modulation in ("gaussian", "16qam"):
        graph, pairs = beambits.load("link", solver="admm", modulation=modulation), []
        graph.run(50).summary()
        for _ in range(25):
            total = seconds(lambda graph=graph: graph.run(300).summary(), 1)
            with stopwatch() as watch:
                graph.run(300).summary()
            pairs.append([1e3 * total / 300, *(100 * spent / total for spent in watch.spent.values())])
        total, solver, kernels = np.median(pairs, axis=0)
        rest = np.median([100 - pair[1] - pair[2] for pair in pairs])
        print(f"  {modulation:9}{total:.2f} ms: solver {solver:.0f} %, kernels {kernels:.0f} %, overhead {rest:.0f} %")


def command(*arguments, **environment):
    """Seconds and peak MiB of one command, and what it said."""
    with tempfile.TemporaryFile("w+") as said:
        began = time.perf_counter()
        child = subprocess.Popen(
            [sys.executable, "-m", "beambits", *arguments],
            stdout=subprocess.DEVNULL,
            stderr=said,
            env=os.environ | environment,
        )
        peak = 0
        while child.poll() is None:  # The kernel's own figure for a child would start from this process's.
            status = Path(f"/proc/{child.pid}/status").read_text()
            peak = int(status.partition("VmHWM:")[2].split()[0]) if "VmHWM" in status else peak
            time.sleep(0.005)
        said.seek(0)
        if child.returncode:
            sys.exit(said.read())
        return time.perf_counter() - began, peak / 1024, said.read()


def commands(folder):
    cold, _, said = command("run", "link", "--frames", "1", NUMBA_CACHE_DIR=f"{folder}/cache")
    print(f"First run: {cold:.1f} s, and it {'says' if 'Compiling' in said else 'does NOT say'} that it compiles")
    for arguments in (["--help"], ["run", "link", "--frames", "1"]):
        best = min(command(*arguments, NUMBA_CACHE_DIR=f"{folder}/cache")[0] for _ in range(5))
        print(f"beambits {' '.join(arguments)}: {best:.2f} s")
    for length in ("1e5", "1e8"):
        peak = command(
            "run",
            "link",
            "--frames",
            "1",
            "--set",
            f"frame_length={length}",
            NUMBA_CACHE_DIR=f"{folder}/cache",
        )[1]
        print(f"Peak memory with a frame of {length} samples: {peak:.1f} MiB")


def frames():
    graph = beambits.load("link", solver="admm")
    spent = {n: seconds(lambda n=n: [graph.run(n) for _ in range(10_000 // n)], 1) for n in (100, 1000, 10_000)}
    timings = (f"{total / 10:.2f} at {n}" for n, total in spent.items())
    print("ms per frame, by number of frames:", ", ".join(timings))


if __name__ == "__main__":
    print(machine())
    with tempfile.TemporaryDirectory() as scratch:
        antennas(scratch)
        stages(scratch)
        overhead()
        frames()
        commands(scratch)
