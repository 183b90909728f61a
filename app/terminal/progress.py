"""Progress with the time left, on standard error."""

import sys
import time
from datetime import timedelta
from typing import Any, Self

from beambits.terminal.messages import tell


class Progress:
    """A bar on a terminal, and a line now and then in a log. It starts no thread, so forking stays safe."""

    def __init__(self, label: str) -> None:
        self.label = label
        self._bar: Any = None
        self._first: tuple[float, int] | None = None
        self._due = 0.0

    def __enter__(self) -> Self:
        if sys.stderr.isatty():
            from rich import progress
            from rich.console import Console

            columns = progress.BarColumn(), progress.TextColumn("{task.description}", markup=False)
            console = Console(stderr=True)
            self._bar = progress.Progress(
                *columns, console=console, auto_refresh=False, transient=True, redirect_stdout=False
            )
            self._task = self._bar.add_task(self.label, total=None)
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()

    def __call__(self, done: int, total: int) -> None:
        now = time.monotonic()
        if now < self._due and done < total:
            return
        self._due = now + (0.1 if self._bar else 5.0)
        # The pace counts from the first report, which leaves out compiling and whatever was resumed.
        since, before = self._first = self._first or (now, done)
        text = f"{self.label}: {done:,} of {total:,} frames"
        if before < done < total:
            text += f", {timedelta(seconds=round((now - since) * (total - done) / (done - before)))} left"
        if self._bar:
            self._bar.update(self._task, completed=done, total=total, description=text, refresh=True)
        else:
            tell(text)
