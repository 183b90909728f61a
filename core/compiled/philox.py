"""The ten rounds of Philox4x32 (Salmon et al., 2011) on SIMD vectors."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from beambits.core.compiled.simd import LANES, Vector

_MULTIPLIERS = 0xD2511F53, 0xCD9E8D57
_KEY_STEPS = 0x9E3779B9, 0xBB67AE85
_WORDS = Vector(types.int32)


def _pick(builder: Any, first: Any, second: Any, lanes: range) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), list(lanes)))


@intrinsic
def ten_rounds(_: Any, counter: Any, key: Any) -> Any:
    """Four int32 vectors, from a `counter` of four int64 vectors and a `key` of two.

    A word rides in the low half of a 64-bit lane, where one instruction gives the whole product. The state of all
    lanes would not fit the registers, so the rounds are written out for a few lanes at a time.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        width = 16 if "+avx512f" in context.codegen().magic_tuple()[2] else 8

        def same(value: int) -> Any:
            return ir.Constant(ir.VectorType(ir.IntType(64), width), [value] * width)

        def part(vectors: Any, count: int, first: int) -> list[Any]:
            whole = [builder.extract_value(vectors, n) for n in range(count)]
            return [_pick(builder, vector, vector, range(first, first + width)) for vector in whole]

        keys = [
            [builder.add(word, same(turn * step)) for word, step in zip(part(args[1], 2, 0), _KEY_STEPS, strict=True)]
            for turn in range(10)
        ]
        pieces = []
        for first in range(0, LANES, width):
            a, b, c, d = part(args[0], 4, first)
            for k0, k1 in keys:
                low = [builder.and_(word, same(0xFFFFFFFF)) for word in (a, c)]
                one, two = (builder.mul(word, same(factor)) for word, factor in zip(low, _MULTIPLIERS, strict=True))
                a, b = builder.xor(builder.lshr(two, same(32)), builder.xor(b, k0)), two
                c, d = builder.xor(builder.lshr(one, same(32)), builder.xor(d, k1)), one
            pieces.append([builder.trunc(word, ir.VectorType(ir.IntType(32), width)) for word in (a, b, c, d)])
        while len(pieces) > 1:
            both = range(2 * LANES // len(pieces))
            pairs = zip(pieces[::2], pieces[1::2], strict=True)
            pieces = [[_pick(builder, x, y, both) for x, y in zip(*pair, strict=True)] for pair in pairs]
        return context.make_tuple(builder, signature.return_type, pieces[0])

    return types.UniTuple(_WORDS, 4)(counter, key), emit
