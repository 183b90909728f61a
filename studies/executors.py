"""Where batches run: local processes, or a Dask cluster."""

import concurrent.futures
import threading
import time
from collections.abc import Collection, Iterator
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from typing import Any

from numpy.typing import NDArray

from beambits.core.errors import BeambitsError, InputError
from beambits.core.files import optional
from beambits.flowgraphs.files import plugins
from beambits.flowgraphs.running.workers import cores, worker_pool
from beambits.studies.jobs import Job, Luggage, pack, run_batch

Outcome = NDArray[Any] | str
"""A batch's records, or why it failed."""

_CONNECT_SECONDS = 10
_ONE_AT_A_TIME = threading.Lock()


def attempt(job: Job, first: int, count: int, luggage: Luggage | None = None) -> Outcome:
    try:
        return run_batch(job, first, count, luggage)
    except Exception as error:
        return str(error) if isinstance(error, BeambitsError) else f"{type(error).__name__}: {error}"


class Local:
    """Worker processes. If one dies, its batch and those beside it are run again one at a time."""

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self._stack = ExitStack()
        self._pool: Any = None
        self._tasks: dict[Any, tuple[Job, int, int]] = {}

    def capacity(self) -> int:
        return 2 * self.workers

    def submit(self, *task: Any) -> Any:
        self._pool = self._pool or self._stack.enter_context(worker_pool(self.workers))
        try:
            future = self._pool.submit(_attempt_with, dict(plugins.loaded), *task)
        except BrokenProcessPool as error:
            future = concurrent.futures.Future()
            future.set_exception(error)
        self._tasks[future] = task
        return future

    def finished(self, futures: Collection[Any]) -> Iterator[tuple[Any, Outcome]]:
        done = concurrent.futures.wait(futures, 1, concurrent.futures.FIRST_COMPLETED).done
        if any(future.exception() for future in done):
            done = concurrent.futures.wait(futures).done
            self.close()
        for future in done:
            task = self._tasks.pop(future)
            yield future, self._alone(task) if future.exception() else future.result()

    @staticmethod
    def _alone(task: tuple[Job, int, int]) -> Outcome:
        try:
            with worker_pool(1) as pool:
                return pool.submit(_attempt_with, dict(plugins.loaded), *task).result()
        except BeambitsError as error:
            return str(error)

    def close(self) -> None:
        self._pool = None
        self._stack.close()


def _attempt_with(code: dict[str, bytes | None], job: Job, first: int, count: int) -> Outcome:
    plugins.restore(code)
    return attempt(job, first, count)


class Cluster:
    """Files and plugins travel with the tasks. Dask runs a dead worker's batches again elsewhere."""

    def __init__(self, address: str, jobs: list[Job]) -> None:
        self._distributed, self.address = optional("distributed", "cluster", "--scheduler"), address
        try:
            self._client = self._distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
        # As a task, unlike scattered data, the luggage can be made again when its worker dies.
        self._luggage = self._client.submit(_hold, _Opaque(pack(jobs)), pure=False)

    def capacity(self) -> int:
        return max(2 * sum(self._client.nthreads().values()), 2)

    def submit(self, job: Job, first: int, count: int) -> Any:
        return self._client.submit(
            _attempt_as, version("beambits"), _Opaque(job), first, count, self._luggage, pure=False
        )

    def finished(self, futures: Collection[Any]) -> Iterator[tuple[Any, Outcome]]:
        deadline = time.monotonic() + 1
        while not any(future.done() for future in futures) and time.monotonic() < deadline:
            time.sleep(0.01)
        if self._client.status != "running" or any(future.cancelled() for future in futures):
            raise BeambitsError(f"lost the Dask scheduler at {self.address}; the same command resumes")
        for future in [future for future in futures if future.done()]:
            try:
                yield future, future.result()
            except self._distributed.KilledWorker:
                yield future, "it killed every worker that ran it"

    def close(self) -> None:
        self._client.close()


class _Opaque:
    """Dask looks for tasks and keys inside tuples and dicts; it leaves other objects alone."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _hold(luggage: _Opaque) -> _Opaque:
    return luggage


def _attempt_as(release: str, job: _Opaque, first: int, count: int, luggage: _Opaque) -> Outcome:
    if version("beambits") != release:
        return f"a worker has beambits {version('beambits')}, and this study runs {release}"
    with _ONE_AT_A_TIME:  # The kernels hold the GIL anyway, and thread limits and warnings are per process.
        return attempt(job.value, first, count, luggage.value)


@contextmanager
def executor(workers: int | None, scheduler: str | None, jobs: list[Job]) -> Iterator[Local | Cluster]:
    exclusive = any(job.exclusive for job in jobs)
    if scheduler and exclusive:
        raise InputError("a study that drives a device cannot run on a cluster")
    chosen = Cluster(scheduler, jobs) if scheduler else Local(1 if exclusive else workers or cores())
    try:
        yield chosen
    finally:
        chosen.close()
