"""The sum of two streams."""

import numpy as np

from beambits.blocks.contract.block import Block
from beambits.core.arrays import Planes
from beambits.core.errors import InputError


class Adder(Block, type="adder"):
    """Adds two streams of equal width, such as a signal and an interferer.

    >>> Adder()([1, 2], [1j, 1j])
    array([1.+1.j, 2.+1.j], dtype=complex64)
    """

    inputs = ("in", "other")
    independent_frames = True

    def shape(self, width: int, other: int) -> tuple[int, ...]:
        if width != other:
            raise InputError(f"width mismatch: {width} channels arrive at `in` and {other} at `other`")
        return (width,)

    def process_planes(self, inputs: list[Planes], outputs: list[Planes], start: int, count: int) -> None:  # noqa: ARG002
        np.add(inputs[0][:, :, :count], inputs[1][:, :, :count], out=outputs[0][:, :, :count])
