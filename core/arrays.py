"""Names for the kinds of array that pass between functions."""

import numpy as np
from numpy.typing import NDArray

Matrix = NDArray[np.complex128]
"""A channel, a beamformer or a covariance. In a wideband link a first axis runs over the carriers."""

Complexes = NDArray[np.complex128]
Reals = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]

Samples = NDArray[np.complex64]
"""A chunk of a stream, (channels, samples)."""

Planes = NDArray[np.float32]
"""A chunk of a stream as kernels hold it, (I or Q, channels, padded samples)."""
