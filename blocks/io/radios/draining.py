"""A thread that empties a radio's receive buffer all the time, whatever the simulation is doing."""

import threading
from collections import deque
from collections.abc import Callable
from itertools import islice, takewhile

import numpy as np

from beambits.core.arrays import Samples
from beambits.core.errors import DeviceError, FrameLost

PARTS = 8
"""Reads that are handed over at a time, since each handing costs a search for the preamble."""


class Drain:
    """Calls `read` without pause, and keeps only as many samples as `keep` last asked for.

    `read` returns samples, or None after a short wait. It raises `FrameLost` for a gap, which `take` raises in its
    place among the samples. Any other error ends the thread, and `take` raises it once the samples are used up.
    """

    def __init__(self, read: Callable[[], Samples | None]) -> None:
        self._read, self._changed, self._stopping = read, threading.Condition(), threading.Event()
        self._kept: deque[Samples | FrameLost] = deque()
        self._room = 0
        self._failure: Exception | None = None
        self._thread = threading.Thread(target=self._run, name="beambits receiver", daemon=True)
        self._thread.start()

    def keep(self, count: int) -> None:
        """Forget what has come so far, and keep the next `count` samples."""
        with self._changed:
            self._kept.clear()
            self._room = count

    def take(self, timeout: float) -> Samples | None:
        """The oldest samples that were kept, or None if there are none in time."""
        with self._changed:
            self._changed.wait_for(lambda: self._kept or self._failure, timeout)
            if not self._kept:
                if self._failure:
                    raise self._failure
                return None
            parts = list(takewhile(lambda item: not isinstance(item, FrameLost), islice(self._kept, PARTS)))
            for _ in range(max(len(parts), 1)):
                oldest = self._kept.popleft()
        if isinstance(oldest, FrameLost):
            raise oldest
        return np.hstack(parts)  # type: ignore[arg-type]

    def stop(self, timeout: float) -> bool:
        """False if the driver still holds the thread."""
        self._stopping.set()
        self._thread.join(timeout)
        return not self._thread.is_alive()

    def _run(self) -> None:
        while not self._stopping.is_set() and not self._failure:
            try:
                if (samples := self._read()) is None:
                    self._stopping.wait(0.0005)  # Some drivers return at once, whatever the time-out.
                else:
                    self._put(samples, samples.shape[1])
            except FrameLost as gap:
                self._put(gap, 0)
            except Exception as error:
                with self._changed:
                    self._failure = error if isinstance(error, DeviceError) else DeviceError(f"receiving: {error!r}")
                    self._changed.notify()

    def _put(self, item: Samples | FrameLost, count: int) -> None:
        with self._changed:
            repeated = isinstance(item, FrameLost) and bool(self._kept) and isinstance(self._kept[-1], FrameLost)
            if self._room > 0 and not repeated:
                self._kept.append(item)
                self._room -= count
                self._changed.notify()
