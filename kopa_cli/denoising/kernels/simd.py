"""Explicit float32 vectors for numba.

The compiler's own vectoriser will not keep a tile of sums in registers, which is where most of
the speed is. These are LLVM's portable vectors: each processor splits them to its own width.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

# Values that exist only inside compiled code.
Pointer: TypeAlias = Any
Vector: TypeAlias = Any
Lowering: TypeAlias = tuple[Any, Callable[..., Any]] | None

LANES = 8
WIDE = 16

_FLOAT, _INT = ir.FloatType(), ir.IntType(32)


class VectorType(types.Type):
    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        super().__init__(name=f"float32x{lanes}")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: VectorType) -> None:
        super().__init__(manager, vector, ir.VectorType(_FLOAT, vector.lanes))


def _integers(values: Any) -> ir.Constant:
    values = list(values)
    return ir.Constant(ir.VectorType(_INT, len(values)), values)


def _repeat(builder: Any, scalar: Any, lanes: int) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, lanes), ir.Undefined)
    first = builder.insert_element(empty, scalar, _INT(0))
    return builder.shuffle_vector(first, empty, _integers([0] * lanes))


def _address(builder: Any, start: Any, index: Any, vector: ir.VectorType) -> Any:
    return builder.bitcast(builder.gep(start, [index]), vector.as_pointer())


@intrinsic
def pointer(_: Any, array: Any) -> Lowering:
    """The first element of a contiguous array."""

    def lower(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return context.make_array(array)(context, builder, args[0]).data

    return types.CPointer(array.dtype)(array), lower


@intrinsic
def shift(_: Any, start: Any, index: Any) -> Lowering:
    """The pointer `index` elements on."""
    return start(start, types.intp), lambda _, builder, __, args: builder.gep(args[0], [args[1]])


@intrinsic(prefer_literal=True)
def splat(_: Any, value: Any, lanes: Any) -> Lowering:
    """A vector with `value` in each of a constant number of lanes."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    count = lanes.literal_value
    signature = VectorType(count)(types.float32, lanes)
    return signature, lambda _, builder, __, args: _repeat(builder, args[0], count)


@intrinsic
def load(_: Any, start: Any, index: Any, like: Any) -> Lowering:
    """A vector as wide as `like`, read from `start[index]` on."""

    def lower(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.load(_address(builder, args[0], args[1], args[2].type), align=4)

    return like(start, types.intp, like), lower


@intrinsic
def store(_: Any, start: Any, index: Any, vector: Any) -> Lowering:
    def lower(context: Any, builder: Any, _: Any, args: Any) -> None:
        builder.store(args[2], _address(builder, args[0], args[1], args[2].type), align=4)

    return types.void(start, types.intp, vector), lower


@intrinsic
def total(_: Any, vector: Any) -> Lowering:
    """The sum of the lanes, whose number is a power of two."""

    def lower(context: Any, builder: Any, _: Any, args: Any) -> Any:
        sums, half = args[0], vector.lanes
        while half := half // 2:
            low = builder.shuffle_vector(sums, sums, _integers(range(half)))
            high = builder.shuffle_vector(sums, sums, _integers(range(half, 2 * half)))
            sums = builder.fadd(low, high)
        return builder.extract_element(sums, _INT(0))

    return types.float32(vector), lower


@intrinsic
def transpose_square(_: Any, source: Any, pitch: Any, target: Any, target_pitch: Any) -> Lowering:
    """Copy a square of LANES x LANES, transposed."""
    row_type, half = ir.VectorType(_FLOAT, LANES), LANES // 2
    weaves = [[first + i // 2 + i % 2 * LANES for i in range(LANES)] for first in (0, half)]

    def lower(context: Any, builder: Any, _: Any, args: Any) -> None:
        def row(start: Any, step: Any, i: int) -> Any:
            return _address(builder, start, builder.mul(step, step.type(i)), row_type)

        rows = [builder.load(row(args[0], args[1], i), align=4) for i in range(LANES)]
        for _ in range(half.bit_length()):
            rows = [
                builder.shuffle_vector(rows[i], rows[i + half], _integers(weave))
                for i in range(half)
                for weave in weaves
            ]
        for i, values in enumerate(rows):
            builder.store(values, row(args[2], args[3], i), align=4)

    return types.void(source, types.intp, target, types.intp), lower


@intrinsic
def store_keys(_: Any, keys: Any, index: Any, vector: Any, index_mask: Any) -> Lowering:
    """Store floats' magnitudes as integers that sort alike, each with its index in the low bits.

    Dropping the sign keeps even a NaN's key positive, so that a group can never overflow.
    """
    lanes = vector.lanes

    def lower(context: Any, builder: Any, _: Any, args: Any) -> None:
        bits = builder.bitcast(args[2], ir.VectorType(_INT, lanes))
        high = builder.and_(bits, _repeat(builder, builder.xor(args[3], _INT(2**31 - 1)), lanes))
        first = _repeat(builder, builder.trunc(args[1], _INT), lanes)
        packed = builder.or_(high, builder.add(first, _integers(range(lanes))))
        builder.store(packed, _address(builder, args[0], args[1], bits.type), align=4)

    return types.void(keys, types.intp, vector, types.int32), lower


@intrinsic
def keys_below(_: Any, keys: Any, index: Any, limit: Any) -> Lowering:
    """One bit for each of the 64 keys from `keys[index]` on, set where it is under `limit`."""

    def lower(context: Any, builder: Any, _: Any, args: Any) -> Any:
        values = builder.load(_address(builder, args[0], args[1], ir.VectorType(_INT, 64)), align=4)
        below = builder.icmp_signed("<", values, _repeat(builder, args[2], 64))
        return builder.bitcast(below, ir.IntType(64))

    return types.int64(keys, types.intp, types.int32), lower


@intrinsic
def count_bits(_: Any, bits: Any) -> Lowering:
    return bits(bits), lambda _, builder, __, args: builder.ctpop(args[0])


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Lowering:
    return bits(bits), lambda _, builder, __, args: builder.cttz(args[0], cgutils.true_bit)


def _define_operator(function: Any, instruction: str) -> None:
    """Let `function` take two vectors, or a vector and then a number."""

    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Lowering:
        is_scalar = not isinstance(right, VectorType)

        def lower(context: Any, builder: Any, _: Any, args: Any) -> Any:
            other = _repeat(builder, args[1], left.lanes) if is_scalar else args[1]
            return getattr(builder, instruction)(args[0], other, flags=["contract"])

        return left(left, types.float32 if is_scalar else right), lower

    @overload(function)
    def _(left: Any, right: Any) -> Any:
        if isinstance(left, VectorType):

            def implementation(left: Any, right: Any) -> Any:
                return apply(left, right)

            return implementation
        return None


for _function, _instruction in (
    (operator.add, "fadd"),
    (operator.iadd, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
    (operator.truediv, "fdiv"),
):
    _define_operator(_function, _instruction)
