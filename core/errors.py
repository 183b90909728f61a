"""The errors and warnings that beambits raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any


class BeambitsError(Exception):
    """A failure that one message explains. The command line shows it without a traceback."""


class InputError(BeambitsError, ValueError):
    """A file, setting or array cannot be used.

    `key` is the path of the offending entry, such as ``("blocks", "adc", "bits")``. The loader turns
    it into a file and line.
    """

    def __init__(self, message: str, key: tuple[str | int, ...] = ()) -> None:
        super().__init__(message)
        self.key = key

    def under(self, *parents: str | int, label: str = "") -> "InputError":
        """The same error, seen from the section that contains the entry."""
        return InputError(f"{label}: {self}" if label else str(self), (*parents, *self.key))


class DeviceError(BeambitsError):
    """A radio or network peer failed or fell silent. A run stops and keeps its finished frames."""


class FrameLost(BeambitsError):
    """Samples of this frame went missing. A run counts the frame as lost and goes on."""

    def __init__(self, message: str, samples: int = 0) -> None:
        super().__init__(message)
        self.samples = samples


class BeambitsWarning(UserWarning):
    """The run goes on, but its numbers may not mean what the user thinks."""


def unknown(kind: str, name: Any, choices: Iterable[str]) -> str:
    """The message for a name that is not among `choices`, with the nearest one if any is near."""
    known = {choice.lower(): choice for choice in choices}
    if near := get_close_matches(str(name).lower(), known, n=1):
        return f"unknown {kind} {name!r}; did you mean {known[near[0]]!r}?"
    names = sorted(known.values())
    listing = f"choose from {', '.join(names[:40])}{', …' * (len(names) > 40)}" if names else "there are none"
    return f"unknown {kind} {name!r}; {listing}"
