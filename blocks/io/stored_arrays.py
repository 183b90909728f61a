"""The named arrays in .npy, .npz, .mat and HDF5 files. A file is known by its content. Nothing is unpickled."""

import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from beambits.core.errors import InputError
from beambits.core.files import optional

_HDF5 = b"\x89HDF\r\n\x1a\n"
_MATLAB_NUMBERS = {
    "double",
    "single",
    *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
}


class Stored(NamedTuple):
    shape: tuple[int, ...]
    numeric: bool
    read: Callable[[tuple[Any, ...]], Any]
    """Takes one index or slice per axis."""
    labels: tuple[str, ...] = ()
    """The axes' names, if the file has them."""


@contextmanager
def stored_arrays(path: Path) -> Iterator[tuple[str, dict[str, Stored]]]:
    """The kind of file (`numpy`, `matlab` or `hdf5`), and its arrays. MATLAB's keep MATLAB's axis order."""
    try:
        with open(path, "rb") as file:
            head = file.read(520)
    except OSError as error:
        raise InputError(error.strerror or str(error)) from None
    try:
        if head.startswith(b"\x93NUMPY"):
            array = np.load(path, mmap_mode="r", allow_pickle=False)
            yield "numpy", {path.stem: Stored(array.shape, array.dtype.kind in "iufc", array.__getitem__)}
        elif head.startswith(b"PK"):
            with np.load(path, allow_pickle=False) as archive:
                yield "numpy", {name: _archived(archive, name) for name in archive.files}
        elif _HDF5 in (head[:8], head[512:]):
            matlab = head.startswith(b"MATLAB")
            with optional("h5py", "hdf5", "an HDF5 or MATLAB v7.3 file").File(path, "r") as root:
                yield "matlab" if matlab else "hdf5", _datasets(root, matlab)
        elif head.startswith(b"MATLAB") or (path.suffix.lower() == ".mat" and head):
            yield "matlab", _matlab_variables(path)
        else:
            raise InputError("not an .npy, .npz, .mat or HDF5 file" if head else "the file is empty")
    except InputError:
        raise
    except Exception as error:  # Each reader has its own ways to say that a file is damaged.
        if "object" in str(error).lower() and "dtype" in str(error):
            raise InputError("holds Python objects, which are never unpickled; save a numeric array") from None
        raise InputError(f"cannot be read; it may be damaged or cut short ({error})") from None


def _archived(archive: Any, name: str) -> Stored:
    members: zipfile.ZipFile = archive.zip
    with members.open(f"{name}.npy") as member:
        old = np.lib.format.read_magic(member) == (1, 0)
        shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(member)
    return Stored(shape, dtype.kind in "iufc", lambda index: archive[name][index])


def _matlab_variables(path: Path) -> dict[str, Stored]:
    from scipy.io import loadmat, whosmat

    def read(name: str, index: tuple[Any, ...]) -> Any:
        return loadmat(path, variable_names=[name], appendmat=False)[name][index]

    listing = whosmat(path, appendmat=False)
    return {name: Stored(shape, kind in _MATLAB_NUMBERS, partial(read, name)) for name, shape, kind in listing}


def _datasets(root: Any, matlab: bool) -> dict[str, Stored]:
    found = {}

    def read(dataset: Any, index: tuple[Any, ...]) -> Any:
        # MATLAB stores its arrays with the axes reversed.
        values = np.asarray(dataset[index[::-1]]).T if matlab else np.asarray(dataset[index])
        return values[values.dtype.names[0]] + 1j * values[values.dtype.names[1]] if values.dtype.names else values

    def visit(name: str, node: Any) -> None:
        if getattr(node, "shape", None) is not None and not name.startswith("#"):
            parts = tuple(part.lower() for part in node.dtype.names or ())
            kind = node.attrs.get("MATLAB_class", b"double")
            numeric = node.dtype.kind in "iufc" or parts in (("real", "imag"), ("re", "im"), ("r", "i"))
            numeric &= (kind.decode() if isinstance(kind, bytes) else kind) in _MATLAB_NUMBERS
            shape, labels = (
                node.shape[::-1] if matlab else node.shape,
                tuple(axis.label for axis in node.dims),
            )
            found[name] = Stored(shape, numeric, partial(read, node), labels if all(labels) else ())

    root.visititems(visit)
    return found
