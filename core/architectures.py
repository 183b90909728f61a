"""The ways in which one end of a link joins its RF chains to its antennas."""

from typing import Annotated, Literal, get_args

import numpy as np
from pydantic import BeforeValidator

from beambits.core.arrays import Flags
from beambits.core.errors import InputError
from beambits.core.parameters import spelled

Architecture = Literal["fully-connected", "sub-connected", "analog", "digital"]
"""- fully-connected: every chain reaches every antenna, each through a phase shifter.
- sub-connected: chain i reaches the i-th of equal groups of neighbouring antennas.
- analog: a single chain reaches every antenna.
- digital: every antenna has a chain of its own, and there are no phase shifters.
"""

ARCHITECTURES: tuple[Architecture, ...] = get_args(Architecture)
architecture_named = spelled(*ARCHITECTURES)
TypedArchitecture = Annotated[Architecture, BeforeValidator(architecture_named)]
"""An `Architecture` as a setting, whatever its case, spaces and hyphens."""


def chain_count(architecture: Architecture, antennas: int, chains: int) -> int:
    """The chains that an end really has when `chains` are asked for."""
    return antennas if architecture == "digital" else 1 if architecture == "analog" else chains


def shifter_count(architecture: Architecture, antennas: int, chains: int) -> int:
    """How many phase shifters an end has."""
    return 0 if architecture == "digital" else antennas * chains if architecture == "fully-connected" else antennas


def connections(architecture: Architecture, antennas: int, chains: int) -> Flags:
    """Which entries of the analog matrix, (antennas, chains), are wired. The others are zero.

    >>> connections("sub-connected", 4, 2).astype(int).T
    array([[1, 1, 0, 0],
           [0, 0, 1, 1]])
    """
    if chains != (due := chain_count(architecture, antennas, chains)):
        raise InputError(f"the {architecture} architecture has {due} chain{'s' * (due > 1)} here, not {chains}")
    if architecture in ("fully-connected", "analog"):
        return np.ones((antennas, chains), bool)
    if antennas % chains:
        raise InputError(f"a sub-connected array cannot split {antennas} antennas equally among {chains} chains")
    return np.repeat(np.eye(chains, dtype=bool), antennas // chains, axis=0)
