"""Explicit vectors for the few loops that LLVM does not vectorise well by itself.

They are LLVM's portable vector types, which become AVX2 or AVX-512 on x86-64 and NEON on aarch64.
In a kernel, `+ += - * & | ^ >>` work lane by lane on two vectors of one type, and so does `/` on
floats. Integers wrap around, and `>>` shifts zeros in.
"""

import contextlib
import math
import mmap
import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import DTypeLike, NDArray

from receiver.array_types import Float32Vector
from receiver.jit.kernels import helper, intrinsic

_HUGE_PAGE = 1 << 21
_CACHE_LINE = 64
_SPACING = 256  # In floats: what the widest unrolled vector loop takes in one step


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """An array for a table that is read over and over.

    It starts on a cache line, so that no vector load straddles two. A large one asks for huge
    pages, which spare the TLB and spread evenly over the cache.
    """
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size < _HUGE_PAGE // 8 or not hasattr(mmap, "MADV_HUGEPAGE"):
        alignment = _CACHE_LINE
        memory = np.zeros(size + alignment, np.uint8)
    else:
        pages = mmap.mmap(-1, (size // _HUGE_PAGE + 2) * _HUGE_PAGE, mmap.MAP_PRIVATE)
        with contextlib.suppress(OSError):  # Kernels without huge pages refuse the advice.
            pages.madvise(mmap.MADV_HUGEPAGE)
        alignment = _HUGE_PAGE
        memory = np.frombuffer(pages, np.uint8)
    start = -memory.ctypes.data % alignment
    return memory[start : start + size].view(dtype).reshape(shape)


@helper
def spaced_zeros(size: int) -> Float32Vector:
    """An array that has no other near it, for floats that a loop writes and that may be few.

    LLVM gives a loop a vector form and a scalar one, which round differently, and takes the scalar
    one whenever two of its arrays lie within one step of each other. For short arrays, the result
    would therefore depend on where the allocator had put them. It starts on a cache line.
    """
    memory = np.zeros(size + 2 * _SPACING + _CACHE_LINE // 4, np.float32)
    start = _SPACING + -np.int64(memory.ctypes.data) % _CACHE_LINE // 4
    return memory[start : start + size]


@helper
def fast_exp(x: np.float32) -> np.float32:
    """exp(x) for x <= 0, to 3e-6 and no lower than 1e-26. Unlike libm's, it vectorises."""
    twos = max(x, np.float32(-60)) * np.float32(1.442695041)
    whole = np.floor(twos + np.float32(0.5))
    f = twos - whole
    # A polynomial gives 2^f, and 2^whole is written straight into a float's exponent bits.
    series = np.float32(0.0555072) + f * (np.float32(0.0096713) + f * np.float32(0.0013276))
    series = np.float32(1) + f * (np.float32(0.693147) + f * (np.float32(0.2402212) + f * series))
    power_of_two = np.int32((np.int32(whole) + 127) << 23).view(np.float32)
    return np.float32(series * power_of_two)


class SimdVector(types.Type):  # type: ignore[misc]
    """Numba's type for a vector of so many lanes, which lives in registers."""

    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype = dtype
        self.lanes = lanes
        super().__init__(name=f"SimdVector({dtype} x {lanes})")


@register_model(SimdVector)
class _SimdModel(models.PrimitiveModel):  # type: ignore[misc]
    """Tells Numba that a `SimdVector` is one of LLVM's vectors."""

    def __init__(self, manager: Any, vector: SimdVector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _address(context: Any, builder: Any, array: Any, values: Any, vector: Any) -> Any:
    fields = context.make_array(array)(context, builder, values[0])
    at = values[1]
    if numba.config.BOUNDSCHECK:
        for index in (at, builder.add(at, at.type(vector.count - 1))):
            cgutils.do_boundscheck(context, builder, index, fields.nitems)
    return builder.bitcast(builder.gep(fields.data, [at]), vector.as_pointer())


@intrinsic
def load(_: Any, array: Any, at: Any, lanes: Any) -> Any:
    """`lanes` elements of a C-contiguous array, from the flat index `at`."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    result = SimdVector(array.dtype, lanes.literal_value)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        vector = context.get_value_type(result)
        return builder.load(_address(context, builder, array, values, vector), align=1)

    return result(array, types.intp, lanes), generate


@intrinsic
def store(_: Any, array: Any, at: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        address = _address(context, builder, array, values, values[2].type)
        builder.store(values[2], address, align=1)

    return types.none(array, types.intp, SimdVector(array.dtype, vector.lanes)), generate


@intrinsic
def prefetch(_: Any, array: Any, at: Any) -> Any:
    """Start fetching the cache line of the flat index `at`, which may lie past the end."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        data = context.make_array(array)(context, builder, values[0]).data
        address = builder.bitcast(builder.gep(data, [values[1]]), cgutils.voidptr_t)
        read, keep, of_data = map(cgutils.int32_t, (0, 3, 1))
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), [address, read, keep, of_data])

    return types.none(array, types.intp), generate


@intrinsic
def splat(_: Any, value: Any, lanes: Any) -> Any:
    """`value` in every lane."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    result = SimdVector(types.unliteral(value), lanes.literal_value)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        empty = context.get_value_type(result)(ir.Undefined)
        single = builder.insert_element(empty, values[0], ir.IntType(32)(0))
        return _pick(builder, single, [0] * result.lanes)

    return result(result.dtype, lanes), generate


@intrinsic
def convert(_: Any, vector: Any, dtype: Any) -> Any:
    """Integer lanes to floats, or to integers of another width."""
    result = SimdVector(dtype.instance_type, vector.lanes)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        if isinstance(result.dtype, types.Float):
            cast = builder.sitofp
        elif result.dtype.bitwidth < vector.dtype.bitwidth:
            cast = builder.trunc
        else:
            cast = builder.sext if vector.dtype.signed else builder.zext
        return cast(values[0], context.get_value_type(result))

    return result(vector, dtype), generate


@intrinsic
def popcount(_: Any, value: Any) -> Any:
    """The number of set bits in an integer, or in each lane."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        if not isinstance(value, SimdVector):
            return builder.ctpop(values[0])
        name = f"llvm.ctpop.v{value.lanes}i{value.dtype.bitwidth}"
        return _call(builder, name, values[0].type, values)

    return value(value), generate


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of the lanes."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        add = builder.fadd if isinstance(vector.dtype, types.Float) else builder.add
        sums = values[0]
        while half := sums.type.count // 2:
            lanes = list(range(2 * half))
            sums = add(_pick(builder, sums, lanes[:half]), _pick(builder, sums, lanes[half:]))
        return builder.extract_element(sums, ir.IntType(32)(0))

    return vector.dtype(vector), generate


@intrinsic
def swap_lanes(_: Any, vector: Any, distance: Any) -> Any:
    """Lane i takes the value of lane i XOR `distance`."""
    if not isinstance(distance, types.IntegerLiteral):
        return None
    lanes = [lane ^ distance.literal_value for lane in range(vector.lanes)]

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return _pick(builder, values[0], lanes)

    return vector(vector, distance), generate


@intrinsic
def pair_products(_: Any, left: Any, right: Any) -> Any:
    """int16 lanes multiplied, and neighbours added, as int32: `pmaddwd` on x86-64."""
    result = SimdVector(types.int32, left.lanes // 2)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        products = _wide_products(builder, *values)
        lanes = list(range(left.lanes))
        return builder.add(*(_pick(builder, products, lanes[odd::2]) for odd in (0, 1)))

    return result(left, right), generate


@intrinsic
def high_products(_: Any, left: Any, right: Any) -> Any:
    """The upper halves of the products of int16 lanes: left * right // 65536."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        products = _wide_products(builder, *values)
        return builder.trunc(builder.lshr(products, products.type(16)), values[0].type)

    return left(left, right), generate


@intrinsic
def clip(_: Any, vector: Any, low: Any, high: Any) -> Any:
    """Signed integer lanes, limited to those of `low` and `high`."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        value, least, most = values
        value = builder.select(builder.icmp_signed("<", value, least), least, value)
        return builder.select(builder.icmp_signed(">", value, most), most, value)

    return vector(vector, low, high), generate


@intrinsic
def less(_: Any, left: Any, right: Any) -> Any:
    """1 in each signed integer lane where left < right, and 0 elsewhere."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.zext(builder.icmp_signed("<", *values), values[0].type)

    return left(left, right), generate


@intrinsic
def equal_bits(_: Any, left: Any, right: Any) -> Any:
    """A uint64 whose bit i is set where float lane i of the two is equal."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("==", *values), ir.IntType(left.lanes))
        return builder.zext(bits, ir.IntType(64))

    return types.uint64(left, left), generate


def _call(builder: Any, name: str, returns: Any, arguments: Any) -> Any:
    kind = ir.FunctionType(returns, [each.type for each in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _wide_products(builder: Any, left: Any, right: Any) -> Any:
    wide = ir.VectorType(ir.IntType(32), left.type.count)
    return builder.mul(builder.sext(left, wide), builder.sext(right, wide))


def _pick(builder: Any, vector: Any, lanes: list[int]) -> Any:
    indices = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes)
    return builder.shuffle_vector(vector, vector, indices)


def _lane_by_lane(operation: Callable[..., Any], instruction: str) -> None:
    """Lowered directly: an `overload` would compile a function for each operator and type."""

    def result_type(left: Any, right: Any) -> Any:
        return left if isinstance(left, SimdVector) and left == right else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if isinstance(signature.return_type.dtype, types.Float):
            return getattr(builder, f"f{instruction}")(*values, flags=["contract"])
        return getattr(builder, instruction)(*values)

    type_callable(operation)(lambda context: result_type)
    lower_builtin(operation, SimdVector, SimdVector)(generate)


for _name in ("add", "sub", "mul", "and_", "or_", "xor"):
    _lane_by_lane(getattr(operator, _name), _name)
_lane_by_lane(operator.iadd, "add")
_lane_by_lane(operator.truediv, "div")
_lane_by_lane(operator.rshift, "lshr")
