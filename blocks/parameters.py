"""Types and helpers for declaring a block's parameters."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, Field, PlainValidator

from beambits.blocks._validation import MAX_WIDTH, Real, Whole
from beambits.blocks.errors import InputError, unknown
from beambits.blocks.quantizers import MAX_BITS


def param(default: Any = ..., doc: str = "", **limits: Any) -> Any:
    """Declare a parameter: its default (`...` if required), one line of help, and limits such as `ge=0`."""
    return Field(default, description=doc, **limits)


def _numbers(value: Any, dtype: type, dimensions: tuple[int, ...]) -> NDArray[Any]:
    def parse(entry: Any) -> Any:
        if isinstance(entry, list | tuple):
            return [parse(item) for item in entry]
        if isinstance(entry, str):
            return complex(entry.replace(" ", "").replace("i", "j"))
        return entry

    try:
        array = np.array(parse(value))
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "iufc" or array.ndim not in dimensions or not array.size:
        raise ValueError("should be a list of equally long rows of numbers")
    if not np.isfinite(array).all():
        raise ValueError("holds NaN or infinity")
    if dtype is float and np.any(array.imag):
        raise ValueError("should hold real numbers")
    array = np.array(array.real if dtype is float else array, dtype, order="C", ndmin=2)
    array.flags.writeable = False  # An edit in place would go unnoticed; assigning a new array does not.
    return array


Width = Annotated[Whole, Field(ge=1, le=MAX_WIDTH)]
Bits = Annotated[Whole, Field(ge=0, le=MAX_BITS)]
PhaseBits = Annotated[Whole, Field(ge=1, le=MAX_BITS)]
Positive = Annotated[Real, Field(gt=0)]
Decibels = Annotated[Real, Field(ge=-200, le=200)]
ComplexMatrix = Annotated[NDArray[Any], PlainValidator(lambda value: _numbers(value, complex, (2,)))]
RealMatrix = Annotated[NDArray[Any], PlainValidator(lambda value: _numbers(value, float, (2,)))]
Signal = Annotated[NDArray[Any], PlainValidator(lambda value: _numbers(value, np.complex64, (1, 2)))]
FilePath = Annotated[Path, AfterValidator(lambda path: path.expanduser().absolute())]


def per_channel(value: Any, width: int, name: str, unit: str = "chain") -> list[Any]:
    """One value for each of `width` channels, from one value for all or a list."""
    if not isinstance(value, list):
        return [value] * width
    if len(value) != width:
        raise InputError(f"{name} lists {len(value)} values for {width} {unit}s", (name,))
    return value


def matrix_width(block: Any, matrix: str, count: str, width: int, input_axis: int) -> int:
    """The output width of a block that has a matrix, or a count and a training stage to set the matrix."""
    array, declared = getattr(block, matrix), getattr(block, count)
    if matrix in block._driven:
        if declared is None:
            raise InputError(f"{count} is required, so that the solver knows the size", (count,))
        return int(declared)
    if array is None:
        raise InputError(f"{matrix} is required unless a training stage sets it", (matrix,))
    if array.shape[input_axis] != width:
        side = "columns" if input_axis else "rows"
        raise InputError(
            f"width mismatch: {matrix} has {array.shape[input_axis]} {side} but {width} channels arrive",
            (matrix,),
        )
    if declared not in (None, array.shape[1 - input_axis]):
        raise InputError(f"{count} is {declared} but {matrix} has shape {array.shape}", (count,))
    return int(array.shape[1 - input_axis])


def spelled(*choices: str) -> Callable[[Any], str]:
    """A validator for one of `choices` that overlooks case, spaces, hyphens and underscores."""
    known = {re.sub(r"[\W_]", "", choice): choice for choice in choices}

    def check(value: Any) -> str:
        try:
            return known[re.sub(r"[\W_]", "", str(value).lower())]
        except KeyError:
            raise ValueError(unknown("choice", value, choices)) from None

    return check
