"""SIMD vectors for Numba kernels.

A vector holds `LANES` consecutive samples and takes the usual operators; a scalar operand is spread over
the lanes. LLVM maps it to the registers of the machine at hand. Every sample meets the same instructions
wherever a chunk begins or ends, which makes outputs identical to the bit under any chunking. An
auto-vectorized loop with a scalar remainder cannot promise that.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 32

Lanes: TypeAlias = Any
"""A vector inside a kernel. It exists in compiled code only, so Python has no class for it."""

NumbaType: TypeAlias = Any
Ir: TypeAlias = Any
"""An object of Numba's or llvmlite's code generation: a context, a builder, a signature or a value."""

_INDEX = ir.IntType(32)


class Vector(types.Type):
    def __init__(self, dtype: NumbaType) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Ir, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, LANES))


def _spread(context: Ir, builder: Ir, value: Ir, source: NumbaType, vector: Vector) -> Ir:
    if isinstance(source, Vector):
        return value
    blank = ir.Constant(context.get_value_type(vector), ir.Undefined)
    first = builder.insert_element(blank, context.cast(builder, value, source, vector.dtype), _INDEX(0))
    return builder.shuffle_vector(first, blank, ir.Constant(ir.VectorType(_INDEX, LANES), None))


def _common(*operands: NumbaType) -> Vector | None:
    vectors = {operand for operand in operands if isinstance(operand, Vector)}
    return vectors.pop() if len(vectors) == 1 else None


def _operands(context: Ir, builder: Ir, kinds: NumbaType, values: Ir) -> list[Ir]:
    vector = _common(*kinds)
    assert vector is not None
    return [_spread(context, builder, *pair, vector) for pair in zip(values, kinds, strict=True)]


def _binary(function: object, emit: Callable[..., Ir], result: Vector | None = None) -> None:
    """Teach Numba `function` for vector and scalar operands; `emit(builder, is_float, a, b)` does it."""

    def typer(a: NumbaType, b: NumbaType) -> Vector | None:
        return _common(a, b) and (result or _common(a, b))

    def lower(context: Ir, builder: Ir, signature: Ir, args: Ir) -> Ir:
        a, b = _operands(context, builder, signature.args, args)
        return emit(builder, not isinstance(a.type.element, ir.IntType), a, b)

    type_callable(function)(lambda _: typer)
    for pair in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(function, *pair)(lower)


def _arithmetic(for_floats: str, for_integers: str) -> Callable[..., Ir]:
    def emit(builder: Ir, is_float: bool, a: Ir, b: Ir) -> Ir:
        if is_float:
            return getattr(builder, for_floats)(a, b, flags=("contract",))
        return getattr(builder, for_integers)(a, b)

    return emit


def _comparison(symbol: str) -> Callable[..., Ir]:
    return lambda builder, is_float, a, b: (builder.fcmp_ordered if is_float else builder.icmp_signed)(symbol, a, b)


def _extreme(symbol: str) -> Callable[..., Ir]:
    """The first operand if it compares so to the second, else the second: NaN never gets through."""
    return lambda builder, is_float, a, b: builder.select(_comparison(symbol)(builder, is_float, a, b), a, b)


for _name, _for_floats, _for_integers in (
    ("add", "fadd", "add"),
    ("sub", "fsub", "sub"),
    ("mul", "fmul", "mul"),
    ("truediv", "fdiv", ""),
    ("and", "", "and_"),
    ("or", "", "or_"),
    ("xor", "", "xor"),
    ("lshift", "", "shl"),
    ("rshift", "", "lshr"),
):
    _binary(getattr(operator, f"__{_name}__"), _arithmetic(_for_floats, _for_integers))
    _binary(getattr(operator, f"__i{_name}__"), _arithmetic(_for_floats, _for_integers))
for _function, _symbol in ((operator.lt, "<"), (operator.gt, ">"), (operator.ne, "!=")):
    _binary(_function, _comparison(_symbol), Vector(types.boolean))


def maximum(a: Lanes, b: Lanes) -> Lanes:
    """The larger value of each lane; `b` where `a` is NaN. For kernels only."""


def minimum(a: Lanes, b: Lanes) -> Lanes:
    """The smaller value of each lane; `b` where `a` is NaN. For kernels only."""


_binary(maximum, _extreme(">"))
_binary(minimum, _extreme("<"))


def _call(builder: Ir, name: str, result: Ir, *args: Ir, **options: Ir) -> Ir:
    element = args[-1].type.element
    suffix = {"float": "f32", "double": "f64"}.get(str(element), str(element))
    kind = ir.FunctionType(result, [arg.type for arg in args])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}{suffix}")
    return builder.call(function, args, **options)


def _unary(name: str) -> Ir:
    @intrinsic
    def function(_: NumbaType, x: NumbaType) -> Ir:
        return x(x), lambda _c, builder, _s, args: _call(builder, name, args[0].type, args[0])

    return function


floor, sqrt, absolute, popcount = map(_unary, ("floor", "sqrt", "fabs", "ctpop"))


@intrinsic
def total(_: NumbaType, x: NumbaType) -> Ir:
    """The sum over the lanes."""

    def emit(_c: Ir, builder: Ir, _s: Ir, args: Ir) -> Ir:
        element = args[0].type.element
        if isinstance(element, ir.IntType):
            return _call(builder, "vector.reduce.add", element, args[0])
        return _call(builder, "vector.reduce.fadd", element, element(0.0), args[0], fastmath=("reassoc",))

    return x.dtype(x), emit


@intrinsic
def where(_: NumbaType, mask: NumbaType, a: NumbaType, b: NumbaType) -> Ir:
    """`a` in the lanes where `mask` holds and `b` elsewhere. One of the two must be a vector."""

    def emit(context: Ir, builder: Ir, signature: Ir, args: Ir) -> Ir:
        return builder.select(args[0], *_operands(context, builder, signature.args[1:], args[1:]))

    vector = _common(a, b)
    return vector and (vector(mask, a, b), emit)


@intrinsic
def lanes(_: NumbaType, dtype: NumbaType) -> Ir:
    """The integer vector 0, 1, 2, …"""
    vector = Vector(dtype.dtype)
    return vector(dtype), lambda context, *_: ir.Constant(context.get_value_type(vector), list(range(LANES)))


@intrinsic
def cast(_: NumbaType, x: NumbaType, dtype: NumbaType) -> Ir:
    """A scalar or vector as a vector of `dtype`. Floats truncate; integers convert to floats as signed."""
    vector = Vector(dtype.dtype)

    def emit(context: Ir, builder: Ir, _s: Ir, args: Ir) -> Ir:
        if not isinstance(x, Vector) or x == vector:
            return _spread(context, builder, args[0], x, vector)
        floats = isinstance(x.dtype, types.Float), isinstance(vector.dtype, types.Float)
        wider = getattr(x.dtype, "bitwidth", 1) < vector.dtype.bitwidth
        instruction = {
            (True, True): builder.fpext if wider else builder.fptrunc,
            (True, False): builder.fptosi,
            (False, True): builder.sitofp,
            (False, False): builder.zext if wider else builder.trunc,
        }[floats]
        return instruction(args[0], context.get_value_type(vector))

    return vector(x, dtype), emit


@intrinsic
def view(_: NumbaType, x: NumbaType, dtype: NumbaType) -> Ir:
    """The same bits as another type of equal width."""
    vector = Vector(dtype.dtype)
    return vector(x, dtype), lambda context, builder, _s, args: builder.bitcast(args[0], context.get_value_type(vector))


def _address(context: Ir, builder: Ir, signature: Ir, args: Ir) -> Ir:
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, args[0])
    index = [context.cast(builder, args[i], signature.args[i], types.intp) for i in (1, 2, 3)]
    pointer = cgutils.get_item_pointer(context, builder, kind, array, index)
    return builder.bitcast(pointer, context.get_value_type(Vector(kind.dtype)).as_pointer())


@intrinsic
def read(_: NumbaType, array: NumbaType, i: NumbaType, j: NumbaType, k: NumbaType) -> Ir:
    """`array[i, j, k : k + LANES]` of a C-ordered array, unchecked."""

    def emit(context: Ir, builder: Ir, signature: Ir, args: Ir) -> Ir:
        address = _address(context, builder, signature, args)
        return builder.load(address, align=4, typ=context.get_value_type(signature.return_type))

    return Vector(array.dtype)(array, i, j, k), emit


@intrinsic
def write(_: NumbaType, array: NumbaType, i: NumbaType, j: NumbaType, k: NumbaType, value: NumbaType) -> Ir:
    """Set `array[i, j, k : k + LANES]` of a C-ordered array, unchecked."""

    def emit(context: Ir, builder: Ir, signature: Ir, args: Ir) -> None:
        builder.store(args[4], _address(context, builder, signature, args), align=4)

    return (types.none(array, i, j, k, value), emit) if value == Vector(array.dtype) else None
