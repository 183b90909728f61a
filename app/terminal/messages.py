"""Errors, warnings and notices as single lines on standard error."""

import logging
import os
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


def tell(message: object, label: str = "") -> None:
    print(f"{label}: {message}" if label else message, file=sys.stderr)


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(record.getMessage())


@contextmanager
def explained() -> Iterator[None]:
    """End a known failure with one message and its exit status. Anything else keeps its traceback."""
    shown: set[str] = set()

    def show_warning(message: Any, *_: Any, **_more: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            tell(message, "warning")

    logger = logging.getLogger("beambits")
    logger.handlers, logger.level, logger.propagate = [_Notices()], logging.INFO, False
    warnings.showwarning = show_warning
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    try:
        yield
    except KeyboardInterrupt:
        sys.exit(130)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except OSError as error:
        tell(f"{error.filename}: {error.strerror}" if error.filename else error, "error")
        sys.exit(1)
    except MemoryError as error:
        tell(f"out of memory. {error}", "error")
        sys.exit(1)
    except Exception as error:
        from beambits.core.errors import BeambitsError, InputError

        if not isinstance(error, BeambitsError):
            raise
        tell(error, "error")
        sys.exit(2 if isinstance(error, InputError) else 1)
