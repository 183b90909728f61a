"""The sizes of blocks that hold a matrix."""

import math

from beambits.blocks.contract.block import Block
from beambits.core.errors import InputError


def matrix_width(block: Block, matrix: str, count: str, width: int, input_axis: int) -> int:
    """The output width of a block that has a matrix, or a count and a training stage to set the matrix."""
    array, declared = getattr(block, matrix), getattr(block, count)
    declared = math.prod(declared) if isinstance(declared, tuple) else declared
    if matrix in block.handed_over:
        if declared is None:
            raise InputError(f"{count} is required, so that the solver knows the size", (count,))
        return int(declared)
    if array is None:
        raise InputError(f"{matrix} is required unless a training stage sets it", (matrix,))
    sizes = array.shape[-2:]  # With OFDM a first axis runs over the carriers.
    if sizes[input_axis] != width:
        side = "columns" if input_axis else "rows"
        raise InputError(
            f"width mismatch: {matrix} has {sizes[input_axis]} {side} but {width} channels arrive",
            (matrix,),
        )
    if declared not in (None, sizes[1 - input_axis]):
        raise InputError(f"{count} is {declared} but {matrix} has shape {array.shape}", (count,))
    return int(sizes[1 - input_axis])
