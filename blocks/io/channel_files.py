"""Channel matrices from a file."""

import logging
import math
import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from beambits.blocks.channels.channel import Channel
from beambits.blocks.io.stored_arrays import Stored, stored_arrays
from beambits.core.arrays import Matrix
from beambits.core.errors import BeambitsWarning, InputError, unknown
from beambits.core.parameters import FilePath, param
from beambits.core.validation import MAX_WIDTH, Whole

MAX_ENTRIES = 1 << 28
_FAR_DB = 6.0
_KNOWN = ("frame", "rx", "tx", "iq")


def read_channels(
    path: str | Path,
    *,
    variable: str | None = None,
    axes: str | Sequence[str] | None = None,
    select: Mapping[str, int] | None = None,
    normalize: bool = False,
) -> Matrix:
    """Channels of shape (frame, rx, tx) from an .npy, .npz, .mat or HDF5 file.

    The arguments are the parameters of `FileChannel`.
    """
    try:
        with stored_arrays(Path(path)) as (kind, arrays):
            name = _choose(arrays, variable)
            names = _axis_names(kind, name, arrays[name], axes)
            channels = _arrange(arrays[name], names, select or {})
        if not np.isfinite(channels).all():
            frame = np.argmin(np.isfinite(channels).all(axis=(1, 2)))
            raise InputError(f"frame {frame} of {name!r} holds NaN or infinity")
        power = float(np.vdot(channels, channels).real / channels.size)
        if normalize and not power:
            raise InputError("every entry is zero, so there is nothing to normalize", ("normalize",))
    except InputError as error:
        raise InputError(f"{path}: {error}", error.key or ("path",)) from None
    if axes is None:
        logging.getLogger("beambits").info(
            f"{path}: read {name!r} of shape {arrays[name].shape} as {', '.join(names)}; set axes if that is wrong."
        )
    level = 10 * math.log10(power) if power else -math.inf
    if not normalize and abs(level) > _FAR_DB:
        warnings.warn(
            f"{path}: the mean entry power is {level:.1f} dB, which shifts the SNR by as much; "
            "use normalize to scale it to 0 dB",
            BeambitsWarning,
            stacklevel=2,
        )
    return channels / math.sqrt(power) if normalize else channels


def _choose(arrays: dict[str, Stored], variable: str | None) -> str:
    holds = ", ".join(f"{name} {array.shape}" for name, array in list(arrays.items())[:20]) or "nothing"
    if variable is not None:
        variable = variable.lstrip("/")
        if variable not in arrays:
            raise InputError(f"{unknown('variable', variable, arrays)} (the file holds {holds})", ("variable",))
        if not arrays[variable].numeric:
            raise InputError(f"{variable!r} is not an array of numbers; objects are never unpickled", ("variable",))
        return variable
    if {"h", "f_rf", "w_rf"} <= arrays.keys():  # A file of designs.
        return "h"
    usable = [name for name, array in arrays.items() if array.numeric and len(array.shape) > 1]
    if len(usable) > 1:  # MATLAB makes matrices of scalars and vectors too.
        usable = [name for name in usable if sum(size > 1 for size in arrays[name].shape) > 1] or usable
    if not usable:
        raise InputError(f"no numeric array of two or more axes (objects are never unpickled); it holds {holds}")
    if len(usable) > 1:
        raise InputError(f"it holds {holds}; choose one with variable (--variable {usable[0]})")
    return usable[0]


def _axis_names(kind: str, name: str, array: Stored, axes: str | Sequence[str] | None) -> list[str]:
    shape = array.shape
    if axes is None and {"rx", "tx"} <= set(array.labels):
        axes = array.labels
    if axes is None:
        if len(shape) == 2 or (len(shape) == 3 and kind == "numpy"):
            return ["frame", "rx", "tx"][-len(shape) :]
        extra = [f"extra{n}" for n in range(1, len(shape) - 2)]
        guess = ["rx", "tx", *extra, "frame"] if kind == "matlab" else ["frame", "rx", "tx", *extra]
        raise InputError(
            f"{name!r} has shape {shape} and the file does not say which axis is which; "
            f"name them with axes, such as --axes {','.join(guess)}"
        )
    names = [word.strip().lower() for word in (re.split(r"[,;\s]+", axes.strip()) if isinstance(axes, str) else axes)]
    # MATLAB drops trailing axes of length 1.
    if len(names) < len(shape) or (len(names) > len(shape) and kind != "matlab"):
        raise InputError(f"axes names {len(names)} axes, but {name!r} has shape {shape}", ("axes",))
    if not {"rx", "tx"} <= set(names) or any(names.count(word) > 1 for word in names if word != "frame"):
        raise InputError(f"axes must name rx and tx, and only frame may repeat; got {','.join(names)}", ("axes",))
    return names


def _arrange(array: Stored, names: list[str], select: Mapping[str, int]) -> Matrix:
    chosen = {axis.lower(): position for axis, position in select.items()}
    for axis in chosen:
        if axis not in names or axis == "iq":
            raise InputError(unknown("axis", axis, set(names) - {"iq"}), ("select",))
    sizes, index, entries = [*array.shape, *[1] * len(names)], [], 1
    for axis, size in zip(names, sizes, strict=False):
        if axis in chosen and not -size <= chosen[axis] < size:
            raise InputError(f"select {axis}={chosen[axis]} is outside 0 to {size - 1}", ("select",))
        if axis not in chosen and axis not in _KNOWN and size > 1:
            raise InputError(
                f"axis {axis!r} has {size} entries; pick one with select (--select {axis}=0), or call it frame",
                ("axes",),
            )
        if not size or (axis in ("rx", "tx") and size > MAX_WIDTH) or (axis == "iq" and size != 2):
            due = "2" if axis == "iq" else f"1 to {MAX_WIDTH}" if size else "at least 1"
            raise InputError(f"axis {axis!r} of shape {array.shape} should have {due} entries", ("axes",))
        index.append(slice(chosen[axis] % size, chosen[axis] % size + 1) if axis in chosen else slice(None))
        entries *= 1 if axis in chosen else size
    if entries > MAX_ENTRIES:
        raise InputError(f"{entries:,} entries are more than the limit of {MAX_ENTRIES:,}; select a part")
    values = np.asarray(array.read(tuple(index[: len(array.shape)])))
    values = values.reshape(values.shape + (1,) * (len(names) - values.ndim))
    if "iq" in names:
        real, imaginary = np.split(values, 2, axis=names.index("iq"))
        values = real + 1j * imaginary
    values = np.moveaxis(values, (names.index("rx"), names.index("tx")), (-2, -1))
    return np.array(values.reshape(-1, *values.shape[-2:]), complex, order="C")


class FileChannel(Channel, type="file_channel"):
    """One channel per frame from an .npy, .npz, .mat (v5 or v7.3) or HDF5 file.

    `axes` names the array's axes in the file's order: `rx`, `tx`, `frame`, `iq` for real and imaginary parts,
    and any name for an axis to `select` from. Without it, a matrix is read as rx, tx and a NumPy file of three
    axes as frame, rx, tx, and a message says so; anything else is refused.
    """

    path: FilePath = param(..., "The file")
    variable: str | None = param(None, "The array's name, if the file holds several")
    axes: str | list[str] | None = param(None, "The name of each axis, such as `rx,tx,frame`")
    select: dict[str, Whole] | None = param(None, "The index to take along each other axis, from 0")
    normalize: bool = param(False, "Scale all frames by one factor to unit mean entry power")
    repeat: bool = param(False, "Start again after the last channel; otherwise the run ends there")

    _loaded: tuple[Any, Matrix] | None = None

    def channels(self) -> Matrix:
        """All that the file holds, (frame, rx, tx)."""
        options: dict[str, Any] = {name: getattr(self, name) for name in ("variable", "axes", "select", "normalize")}
        if self._loaded is None or self._loaded[0] != (self.path, options):
            self._loaded = ((self.path, options), read_channels(self.path, **options))
        return self._loaded[1]

    def shape(self, width: int) -> tuple[int, ...]:
        _, rx, tx = self.channels().shape
        self._expect(tx, width)
        return (rx,)

    def realization(self, seed: int, frame: int) -> Matrix:  # noqa: ARG002
        channels = self.channels()
        if frame >= len(channels) and not self.repeat:
            raise InputError(f"{self.path} holds {len(channels)} channels, and frame {frame} needs another")
        return channels[frame % len(channels)]

    def frames_available(self, frame_length: int) -> int | None:  # noqa: ARG002
        return None if self.repeat else len(self.channels())
