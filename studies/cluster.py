"""Batches on a Dask cluster, and one plain message for each way that a cluster can be unfit."""

import logging
import pkgutil
import threading
import time
import warnings
from collections.abc import Collection, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from importlib.metadata import version
from typing import TYPE_CHECKING, Generic, TypeVar

from beambits.core.errors import BeambitsError, BeambitsWarning, InputError
from beambits.core.files import optional
from beambits.studies.jobs import Job, Luggage, Outcome, attempt, pack

if TYPE_CHECKING:
    from distributed import Future

_CONNECT_SECONDS = 10
_ONE_AT_A_TIME = threading.Lock()
_ASK_VERSION = (pkgutil.resolve_name, "beambits:__version__")
"""A call from the standard library, so that a process without beambits can still make it."""

Value = TypeVar("Value")


class Cluster:
    """Files and plugins travel with the tasks. Dask runs a dead worker's batches again elsewhere."""

    def __init__(self, address: str, jobs: list[Job]) -> None:
        self._distributed, self.address = optional("distributed", "cluster", "--scheduler"), address
        self._threads: dict[str, int] = {}
        self._told_of_waiting = False
        self._jobs = jobs
        self._luggage: Future | None = None
        with ExitStack() as stack:
            stack.enter_context(_without_dask_logs())
            try:
                self._client = self._distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError) as error:
                raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
            stack.callback(self._disconnect)
            with self._connected():
                self._check_scheduler()
                self._check_workers()
            self._resources = stack.pop_all()

    def _check_scheduler(self) -> None:
        try:
            self._client.run_on_scheduler(*_ASK_VERSION)
        except (ImportError, AttributeError) as error:
            raise BeambitsError(_unfit(f"scheduler at {self.address}", error)) from None

    def _check_workers(self) -> None:
        """Workers may come and go at any time."""
        threads = self._client.nthreads()
        if arrived := sorted(threads.keys() - self._threads.keys()):
            for worker, answer in self._client.run(*_ASK_VERSION, workers=arrived, on_error="return").items():
                if answer != version("beambits") and not isinstance(answer, OSError):  # That one has just died.
                    raise BeambitsError(_unfit(f"worker at {worker}", answer))
        if not threads and not self._told_of_waiting:
            message = (
                f"the Dask scheduler at {self.address} has no workers; waiting for one: dask worker {self.address}"
            )
            warnings.warn(message, BeambitsWarning, stacklevel=2)
        self._threads, self._told_of_waiting = threads, not threads

    @contextmanager
    def _connected(self) -> Iterator[None]:
        lost = BeambitsError(
            f"lost the Dask scheduler at {self.address}; what is finished is kept, and the same command resumes"
        )
        if self._client.status != "running":
            raise lost
        try:
            yield
        except (OSError, CancelledError) as error:
            if getattr(error, "filename", None):
                raise
            raise lost from None
        except Exception:
            if self._client.status != "running":
                raise lost from None
            raise

    def capacity(self) -> int:
        """Nothing is sent before a worker has been checked, since a task can kill one that lacks beambits."""
        return 2 * sum(self._threads.values())

    def submit(self, job: Job, first: int, count: int) -> "Future":
        with self._connected():
            if self._luggage is None:  # As a task, unlike scattered data, it can be made again when its worker dies.
                self._luggage = self._client.submit(_hold, _Opaque(pack(self._jobs)), pure=False)
            return self._client.submit(_attempt_here, _Opaque(job), first, count, self._luggage, pure=False)

    def finished(self, futures: Collection["Future"]) -> Iterator[tuple["Future", Outcome]]:
        deadline = time.monotonic() + 1
        while not any(future.done() for future in futures) and time.monotonic() < deadline:
            time.sleep(0.01)
        with self._connected():
            self._check_workers()
            outcomes = [(future, self._outcome(future)) for future in futures if future.done()]
        yield from outcomes

    def _outcome(self, future: "Future") -> Outcome:
        try:
            return future.result()
        except self._distributed.KilledWorker:
            return "it killed every worker that ran it"
        except ImportError as error:
            raise BeambitsError(_unfit("worker that ran a batch", error)) from None

    def _disconnect(self) -> None:
        with suppress(OSError, CancelledError):
            self._client.close(timeout=3)

    def close(self) -> None:
        self._resources.close()


def _unfit(who: str, answer: object) -> str:
    state = f"has beambits {answer}" if isinstance(answer, str) else f"cannot import beambits ({answer})"
    return f"the Dask {who} {state}; install beambits {version('beambits')} for the scheduler and every worker"


@contextmanager
def _without_dask_logs() -> Iterator[None]:
    """Dask's client logs a traceback for each failure that we go on to explain."""
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client", "tornado.application")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


class _Opaque(Generic[Value]):
    """Dask looks for tasks and keys inside tuples and dicts; it leaves other objects alone."""

    def __init__(self, value: Value) -> None:
        self.value = value


def _hold(luggage: _Opaque[Luggage]) -> _Opaque[Luggage]:
    return luggage


def _attempt_here(job: _Opaque[Job], first: int, count: int, luggage: _Opaque[Luggage]) -> Outcome:
    with _ONE_AT_A_TIME:  # The kernels hold the GIL anyway, and thread limits and warnings are per process.
        return attempt(job.value, first, count, luggage.value)
