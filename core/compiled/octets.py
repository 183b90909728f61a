"""Vectors of eight floats, for kernels that hold more values at once than full-width vectors leave registers for.

They add, subtract and multiply with each other. A scalar must be `spread` first.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from beambits.core.compiled.simd import Vector

WIDTH = 8

_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_MASK = ir.VectorType(ir.IntType(32), WIDTH)


class Octet(Vector):
    def __init__(self) -> None:
        super().__init__(types.float32)
        self.name = "Octet"


@register_model(Octet)
class _OctetModel(models.PrimitiveModel):
    def __init__(self, manager: Any, octet: Octet) -> None:
        super().__init__(manager, octet, _FLOATS)


_OCTET = Octet()
_SQUARE = types.UniTuple(_OCTET, WIDTH)


def _pointer(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    offset = context.cast(builder, args[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [offset]), _FLOATS.as_pointer())


@intrinsic
def fetch(_: Any, array: Any, offset: Any) -> Any:
    """`array.flat[offset : offset + 8]` of a C-ordered float32 array, unchecked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, args), align=4, typ=_FLOATS)

    return _OCTET(array, offset), emit


@intrinsic
def put(_: Any, array: Any, offset: Any, value: Any) -> Any:
    """Set `array.flat[offset : offset + 8]` of a C-ordered float32 array, unchecked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _pointer(context, builder, signature, args), align=4)

    return types.none(array, offset, value), emit


@intrinsic
def spread(_: Any, x: Any) -> Any:
    """A scalar in every lane."""

    def emit(context: Any, builder: Any, _s: Any, args: Any) -> Any:
        blank = ir.Constant(_FLOATS, ir.Undefined)
        first = builder.insert_element(blank, context.cast(builder, args[0], x, types.float32), ir.IntType(32)(0))
        return builder.shuffle_vector(first, blank, ir.Constant(_MASK, None))

    return _OCTET(x), emit


@intrinsic
def transpose(_: Any, rows: Any) -> Any:
    """A tuple of eight octets, with rows and lanes exchanged. It takes 24 shuffles, each one instruction in AVX."""

    def emit(context: Any, builder: Any, _s: Any, args: Any) -> Any:
        def shuffled(values: list[Any], pairs: list[tuple[int, int]], *masks: list[int]) -> list[Any]:
            return [
                builder.shuffle_vector(values[a], values[b], ir.Constant(_MASK, mask))
                for a, b in pairs
                for mask in masks
            ]

        values = [builder.extract_value(args[0], n) for n in range(WIDTH)]
        singles = [0, 8, 1, 9, 4, 12, 5, 13], [2, 10, 3, 11, 6, 14, 7, 15]
        doubles = [0, 1, 8, 9, 4, 5, 12, 13], [2, 3, 10, 11, 6, 7, 14, 15]
        halves = [0, 1, 2, 3, 8, 9, 10, 11], [4, 5, 6, 7, 12, 13, 14, 15]
        values = shuffled(values, [(0, 1), (2, 3), (4, 5), (6, 7)], *singles)
        values = shuffled(values, [(0, 2), (1, 3), (4, 6), (5, 7)], *doubles)
        values = shuffled(values, [(0, 4), (1, 5), (2, 6), (3, 7)], *halves)
        return context.make_tuple(builder, _SQUARE, values[::2] + values[1::2])

    return _SQUARE(rows), emit
