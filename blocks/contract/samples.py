"""Arrays from users' code, checked before they enter a stream."""

import numpy as np
from numpy.typing import ArrayLike

from beambits.core.arrays import Samples
from beambits.core.errors import InputError


def as_samples(signal: ArrayLike, owner: str) -> Samples:
    """(channels, samples) in single precision. `owner` says in a message whose array it is."""
    array = np.asarray(signal)
    if array.dtype.kind not in "biufc" or array.ndim not in (1, 2) or (array.ndim == 2 and not len(array)):
        raise InputError(
            f"{owner}: expected numbers of shape (channels, samples), not {array.dtype} of shape {array.shape}"
        )
    with np.errstate(over="ignore"):
        array = np.atleast_2d(array).astype(np.complex64, copy=False)
    if not np.isfinite(array).all():
        raise InputError(f"{owner}: the samples hold NaN or infinity")
    return array
