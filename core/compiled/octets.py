"""Vectors of eight floats or eight complex numbers, for kernels that hold many values at once.

Those of one kind add, subtract and multiply with each other, float by float. A scalar must be spread first.
"""

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from beambits.core.compiled.simd import Ir, NumbaType, Vector

WIDTH = 8

_MASK = ir.VectorType(ir.IntType(32), WIDTH)


class Floats(Vector):
    def __init__(self, count: int) -> None:
        super().__init__(types.float32)
        self.name, self.count = f"Floats({count})", count


@register_model(Floats)
class _FloatsModel(models.PrimitiveModel):
    def __init__(self, manager: Ir, floats: Floats) -> None:
        super().__init__(manager, floats, ir.VectorType(ir.FloatType(), floats.count))


_OCTET = Floats(WIDTH)
_POINT = Floats(2 * WIDTH)
"""Eight I values, then eight Q values."""
_SQUARE = types.UniTuple(_OCTET, WIDTH)


def _pointer(context: Ir, builder: Ir, signature: Ir, args: Ir, kind: Floats) -> Ir:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    offset = context.cast(builder, args[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [offset]), context.get_value_type(kind).as_pointer())


def _fetching(kind: Floats) -> Ir:
    @intrinsic
    def function(_: NumbaType, array: NumbaType, offset: NumbaType) -> Ir:
        def emit(context: Ir, builder: Ir, signature: Ir, args: Ir) -> Ir:
            address = _pointer(context, builder, signature, args, kind)
            return builder.load(address, align=4, typ=context.get_value_type(kind))

        return kind(array, offset), emit

    return function


def _spreading(kind: Floats) -> Ir:
    @intrinsic
    def function(_: NumbaType, x: NumbaType) -> Ir:
        def emit(context: Ir, builder: Ir, _s: Ir, args: Ir) -> Ir:
            blank = ir.Constant(context.get_value_type(kind), ir.Undefined)
            first = builder.insert_element(blank, context.cast(builder, args[0], x, types.float32), ir.IntType(32)(0))
            return builder.shuffle_vector(first, blank, ir.Constant(ir.VectorType(ir.IntType(32), kind.count), None))

        return kind(x), emit

    return function


fetch, fetch_point = _fetching(_OCTET), _fetching(_POINT)
"""(array, offset): the floats from `array.flat[offset]` on, of a C-ordered float32 array, unchecked."""

spread, spread_point = _spreading(_OCTET), _spreading(_POINT)
"""(x): a real scalar in every place."""


@intrinsic
def put(_: NumbaType, array: NumbaType, offset: NumbaType, value: NumbaType) -> Ir:
    """Set the floats from `array.flat[offset]` on, of a C-ordered float32 array, unchecked."""

    def emit(context: Ir, builder: Ir, signature: Ir, args: Ir) -> None:
        builder.store(args[2], _pointer(context, builder, signature, args, value), align=4)

    return types.none(array, offset, value), emit


@intrinsic
def turned(_: NumbaType, point: NumbaType, factor: NumbaType) -> Ir:
    """j · factor · point, for a `factor` from `spread_point`."""

    def emit(context: Ir, builder: Ir, _s: Ir, args: Ir) -> Ir:
        order = ir.Constant(ir.VectorType(ir.IntType(32), 2 * WIDTH), [*range(WIDTH, 2 * WIDTH), *range(WIDTH)])
        signs = ir.Constant(context.get_value_type(_POINT), [-1.0] * WIDTH + [1.0] * WIDTH)
        exchanged = builder.shuffle_vector(args[0], args[0], order)
        return builder.fmul(exchanged, builder.fmul(args[1], signs), flags=("contract",))

    return _POINT(point, factor), emit


@intrinsic
def transpose(_: NumbaType, rows: NumbaType) -> Ir:
    """A tuple of eight octets, with rows and lanes exchanged. It takes 24 shuffles, each one instruction in AVX."""

    def emit(context: Ir, builder: Ir, _s: Ir, args: Ir) -> Ir:
        def shuffled(values: list[Ir], pairs: list[tuple[int, int]], *masks: list[int]) -> list[Ir]:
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
