"""Running studies: plan the points, run what is missing, write the tables."""

import logging
import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from beambits.core.errors import BeambitsWarning, InputError
from beambits.flowgraphs.files.saving import versions
from beambits.studies import store, tables
from beambits.studies.executors import executor
from beambits.studies.jobs import Job, fingerprint, plan
from beambits.studies.study import Study, idle_warning
from beambits.studies.tally import Tally

if TYPE_CHECKING:
    import pandas as pd

Progress = Callable[[int, int], object]


def sweep(
    study: str | Path | Mapping[str, Any],
    out: str | Path | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> "pd.DataFrame":
    """Run a study, given as a file, a bundled name or a dict, and return one row per point.

    With `out`, the tables and plots are written there, and a second call resumes where the first stopped.
    `workers` is the number of local processes, by default one per core; `scheduler` is the address of a Dask
    scheduler to use instead. `progress` is called with the frames done and the most there can be. A point that
    fails has the reason in its `error` column.
    """
    checked = Study(study)
    with tempfile.TemporaryDirectory() if out is None else nullcontext(out) as place:
        (results,) = run_studies([(checked, Path(place))], Path(place), workers, scheduler, progress)
        if out is not None:
            from beambits.studies.plots import plot_study

            plot_study(checked, results, Path(place))
    return results


def run_studies(
    studies: Sequence[tuple[Study, Path]],
    root: Path,
    workers: int | None,
    scheduler: str | None,
    progress: Progress | None,
) -> list["pd.DataFrame"]:
    """Run studies that share the batches under `root`, each with a folder for its own table."""
    if workers is not None and (scheduler or not isinstance(workers, int) or workers < 1):
        raise InputError("workers counts local processes: 1 or more, and not together with a scheduler")
    with _each_notice_once():
        plans = [_plan(study) for study, _ in studies]
    tallies: dict[str, Tally] = {}
    points: list[list[Tally | str]] = []
    for (study, _), jobs in zip(studies, plans, strict=True):
        rule = study.stop.model_dump()
        points.append(
            [
                j
                if isinstance(j, str)
                else tallies.setdefault(fingerprint([j.key, j.frames, rule]), Tally(j, study.stop))
                for j in jobs
            ]
        )
    with store.locked(root):
        batches = store.Batches(root)
        identities = [_identity(study, jobs) for (study, _), jobs in zip(studies, plans, strict=True)]
        earlier = [store.earlier_versions(folder, i) for (_, folder), i in zip(studies, identities, strict=True)]
        for tally in tallies.values():
            _resume(tally, batches)
        pending = [tally for tally in tallies.values() if tally.row is None]
        for (study, folder), jobs, identity, made in zip(studies, plans, identities, earlier, strict=True):
            if made and pending and str(made.get("beambits")) != versions()["beambits"]:
                raise InputError(
                    f"{folder} was begun with beambits {made.get('beambits')}; finish it with that version"
                )
            seed = next(job.graph["seed"] for job in jobs if isinstance(job, Job))
            store.claim(folder, {"seed": seed, **study.resolved()}, made or {**versions(), "fingerprint": identity})
        if pending:
            _run(list(tallies.values()), batches, workers, scheduler, progress or (lambda *_: None))
        return [
            tables.write(study, outcomes, folder) for (study, folder), outcomes in zip(studies, points, strict=True)
        ]


@contextmanager
def _each_notice_once() -> Iterator[None]:
    seen: set[str] = set()

    def fresh(record: logging.LogRecord) -> bool:
        return record.getMessage() not in seen and not seen.add(record.getMessage())  # type: ignore[func-returns-value]

    logging.getLogger("beambits").addFilter(fresh)
    try:
        yield
    finally:
        logging.getLogger("beambits").removeFilter(fresh)


def _plan(study: Study) -> list[Job | str]:
    jobs: list[Job | str] = []
    for point in study.points:
        try:
            jobs.append(plan(study, point))
        except InputError as error:
            jobs.append(str(error))
    if all(isinstance(job, str) for job in jobs):
        culprit = next(
            (key for name, key in study.origins.items() if f"the setting {name})" in jobs[0]), ("flowgraph",)
        )
        raise study.document.locate(InputError(f"no point can run: {jobs[0]}", culprit))
    _warn_of_idle_axes(study, jobs)
    return jobs


def _warn_of_idle_axes(study: Study, jobs: list[Job | str]) -> None:
    """An axis is idle for a solver if moving along it never leads to another link."""
    for axis in study.axes:
        links: dict[object, dict[str, list[str]]] = {}
        for point, job in zip(study.points, jobs, strict=True):
            if isinstance(job, Job):
                rows = links.setdefault(None if axis == "solver" else point.labels.get("solver"), {})
                rows.setdefault(repr({**point.labels, axis: None}), []).append(job.key)
        idle = [
            solver
            for solver, rows in links.items()
            if any(len(keys) > 1 for keys in rows.values()) and all(len(set(keys)) == 1 for keys in rows.values())
        ]
        for solver in [None] if len(idle) == len(links) else idle:
            warnings.warn(idle_warning(axis, solver), BeambitsWarning, stacklevel=2)


def _identity(study: Study, jobs: list[Job | str]) -> str:
    """The same for the same points and rule, wherever the files lie and whatever is plotted."""
    keys = [None if isinstance(job, str) else (job.key, job.frames) for job in jobs]
    return "v1-" + fingerprint(
        [[point.labels for point in study.points], keys, study.stop.model_dump(exclude={"frames"})]
    )


def _resume(tally: Tally, batches: store.Batches) -> None:
    while tally.row is None:
        first, count = tally.next_batch()
        if (records := batches.load(tally.job.key, first, count)) is None:
            return
        tally.handed_out += count
        tally.add(first, records)


def _run(
    tallies: list[Tally],
    batches: store.Batches,
    workers: int | None,
    scheduler: str | None,
    progress: Progress,
) -> None:
    waiting = [tally for tally in tallies if tally.row is None]
    if not scheduler:
        _compile([tally.job for tally in waiting])
    flying: dict[Any, tuple[Tally, int, int]] = {}
    with executor(workers, scheduler, [tally.job for tally in waiting]) as pool:
        while waiting := [tally for tally in waiting if tally.row is None]:
            progress(sum(t.frames for t in tallies), sum(t.frames if t.row else t.job.frames for t in tallies))
            for _ in range(pool.capacity() - len(flying)):
                # A batch beyond an undecided rule may be wasted, so it runs only when nothing else can.
                ready = (tally for tally in waiting if tally.handed_out < tally.job.frames)
                if (tally := min(ready, key=lambda t: t.running * t.adaptive, default=None)) is None:
                    break
                first, count = tally.next_batch()
                flying[pool.submit(tally.job, first, count)] = (tally, first, count)
                tally.handed_out, tally.running = first + count, tally.running + 1
            for future, outcome in pool.finished(list(flying)):
                tally, first, count = flying.pop(future)
                if not isinstance(outcome, str):
                    batches.save(tally.job.key, first, count, outcome)
                tally.running -= 1
                tally.add(first, outcome)
    progress(*[sum(tally.frames for tally in tallies)] * 2)


def _compile(jobs: list[Job]) -> None:
    """Run one short frame of the bundled link for each built-in solver in use, so that the workers inherit
    the kernels instead of each compiling them. Users' code runs in workers only, where a crash costs little."""
    from beambits.flowgraphs import load
    from beambits.solver.registry import BUILT_IN

    solvers = {job.graph.get("training", {}).get("solver") for job in jobs}
    load("awgn", modulation="16qam").step()
    for solver in sorted(solvers & BUILT_IN.keys()):
        load("link", solver=solver).step()
