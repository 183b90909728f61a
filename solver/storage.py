"""Designs in an .npz file."""

import zipfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from beambits.core.arrays import Matrix
from beambits.core.errors import InputError
from beambits.core.files import replacing
from beambits.solver.design import ARRAYS, Design

FORMAT = 1


def save_designs(path: str | Path, channels: ArrayLike, designs: Sequence[Design]) -> None:
    """Write `h` and each array of the designs, stacked along a first axis of frames."""
    h = np.asarray(channels, complex)
    if not designs or h.shape != (len(designs), len(designs[0].w_rf), len(designs[0].f_rf)):
        raise InputError(f"{len(designs)} designs need as many channels of their size, not shape {h.shape}")
    if len({(design.f_rf.shape, design.w_rf.shape, design.f_bb.shape) for design in designs}) > 1:
        raise InputError("designs of different sizes cannot share a file")
    arrays = {name: np.array([getattr(design, name) for design in designs]) for name in ARRAYS}
    arrays["digital"] = np.array([design.digital for design in designs])
    arrays["unmet"] = np.array(["\n".join(design.unmet) for design in designs])
    with replacing(path) as file:
        np.savez(file, format=FORMAT, h=h, allow_pickle=False, **arrays)


def load_designs(path: str | Path) -> tuple[Matrix, list[Design]]:
    """The channels, (frame, rx, tx), and the designs of a file."""
    try:
        with np.load(path, allow_pickle=False) as file:
            arrays = dict(file)
    except (OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile) as error:
        reason = getattr(error, "strerror", None) or "not an .npz file of plain arrays"
        raise InputError(f"{path}: {reason}") from None
    if arrays.get("format", FORMAT) != FORMAT:
        raise InputError(f"{path}: design format {arrays['format']} needs a newer beambits")
    if missing := [name for name in ("h", *ARRAYS) if name not in arrays]:
        raise InputError(f"{path}: not a file of designs; it lacks {', '.join(missing)}")
    frames = arrays["h"].shape[:1]
    columns = [arrays[name] for name in ARRAYS]
    if arrays["h"].ndim != 3 or any(column.shape[:1] != frames for column in columns):
        raise InputError(f"{path}: the arrays do not share a first axis of frames")
    digital = arrays.get("digital", np.zeros(frames, bool)).tolist()
    unmet = [tuple(text.splitlines()) for text in arrays.get("unmet", np.full(frames, "")).tolist()]
    try:
        return arrays["h"], [Design(*fields) for fields in zip(*columns, digital, unmet, strict=True)]
    except InputError as error:
        raise error.under(label=str(path)) from None
