"""Vector registers for Numba kernels.

Left to itself, LLVM turns short sparse loops into slow gather instructions. These few operations
say what is meant, and compile on any processor. They check no bounds: an index counts the numbers
of a contiguous array, whatever its shape, and the array must be padded to whole registers.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

_DOUBLE, _INDEX = ir.DoubleType(), ir.IntType(32)
_FLAGS = ["contract"]


def aligned_zeros(count: int, dtype: Any = float) -> Any:
    """Zeros that start on a cache line, so that no load of a whole register spans two."""
    memory = np.zeros(count * np.dtype(dtype).itemsize + 64, dtype=np.uint8)
    return memory[-memory.ctypes.data % 64 :][: len(memory) - 64].view(dtype)


class Lanes(types.Type):
    """Some doubles that are added and multiplied side by side, with each other or with a number."""

    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(f"Lanes({count})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(_DOUBLE, lanes.count))


def _address(context: Any, builder: Any, signature: Any, arguments: Any, pointee: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [index]), pointee.as_pointer())


def _shuffle(builder: Any, vector: Any, order: Any) -> Any:
    order = ir.Constant(ir.VectorType(_INDEX, len(order)), list(order))
    return builder.shuffle_vector(vector, vector, order)


def _loader(count: int) -> Any:
    @intrinsic
    def load(_: Any, array: Any, index: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            stored = ir.VectorType(context.get_data_type(array.dtype), count)
            value = builder.load(_address(context, builder, signature, arguments, stored), align=2)
            doubles = ir.VectorType(_DOUBLE, count)
            widen = builder.sitofp if isinstance(array.dtype, types.Integer) else builder.fpext
            return value if stored == doubles else widen(value, doubles)

        return (Lanes(count)(array, index), emit) if array.layout == "C" else None

    return load


def _zeros(count: int) -> Any:
    @intrinsic
    def zeros(_: Any) -> Any:
        return Lanes(count)(), lambda *_: ir.Constant(ir.VectorType(_DOUBLE, count), [0.0] * count)

    return zeros


def _permutation(*order: int) -> Any:
    @intrinsic
    def permute(_: Any, lanes: Any) -> Any:
        return lanes(lanes), lambda _, builder, __, arguments: _shuffle(
            builder, arguments[0], order
        )

    return permute


load4, load8 = _loader(4), _loader(8)
zeros4, zeros8 = _zeros(4), _zeros(8)
roll3 = _permutation(1, 2, 0, 3)  # the axes of a three-vector
swap_pairs = _permutation(1, 0, 3, 2, 5, 4, 7, 6)  # the parts of four complex numbers


@intrinsic
def put(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments, arguments[2].type)
        builder.store(arguments[2], address, align=8)

    fits = array.dtype == types.float64 and array.layout == "C"
    return (types.none(array, index, lanes), emit) if fits else None


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to bring a cache line in. The index may lie beyond the array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments, ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INDEX, _INDEX, _INDEX])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _INDEX(0), _INDEX(3), _INDEX(1)])

    return types.none(array, index), emit


@intrinsic
def lane_sum(_: Any, lanes: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        value = arguments[0]
        while (half := value.type.count // 2) > 0:
            low, high = (
                _shuffle(builder, value, range(start, start + half)) for start in (0, half)
            )
            value = builder.fadd(low, high)
        return builder.extract_element(value, _INDEX(0))

    return types.float64(lanes), emit


@intrinsic
def four_sums(_: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """The `lane_sum` of each of four registers of four."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def fold(x: Any, y: Any, *orders: list[int]) -> Any:
            masks = (ir.Constant(ir.VectorType(_INDEX, 4), order) for order in orders)
            return builder.fadd(*(builder.shuffle_vector(x, y, mask) for mask in masks))

        pairs = (fold(*arguments[i : i + 2], [0, 4, 2, 6], [1, 5, 3, 7]) for i in (0, 2))
        sums = fold(next(pairs), next(pairs), [0, 1, 4, 5], [2, 3, 6, 7])
        parts = [builder.extract_element(sums, _INDEX(lane)) for lane in range(4)]
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(types.float64, 4)(a, b, c, d), emit


@intrinsic
def first_three(_: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        parts = [builder.extract_element(arguments[0], _INDEX(lane)) for lane in range(3)]
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(types.float64, 3)(lanes), emit


def _define(operation: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def combine(_: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            left, right = arguments
            if not isinstance(a, Lanes):
                number = context.cast(builder, left, a, types.float64)
                left = _shuffle(
                    builder, builder.insert_element(right, number, _INDEX(0)), [0] * b.count
                )
            return getattr(builder, instruction)(left, right, flags=_FLAGS)

        return b(a, b), emit

    @overload(operation)
    def implementation(a, b):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        # Numba wants this signature and the lambda's to be the same, annotations included.
        return (lambda a, b: combine(a, b)) if isinstance(b, Lanes) else None


for _operation, _instruction in (
    (operator.add, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
):
    _define(_operation, _instruction)
