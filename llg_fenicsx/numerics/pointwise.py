"""Loops that call a compiled UFL expression at many points, with no mesh.

The expression reads all its inputs from one coefficient, a row of numbers. That row begins with two
three-vectors, which are taken from the arrays m and v. Some other columns differ from point to
point, and are taken from a table. The rest keep the values that the caller gave them.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ..support.types import Floats, Ints
from .arrays import kernel


@intrinsic
def _call(_: Any, address: Any, result: Any, row: Any) -> Any:
    """Call FFCx's tabulate_tensor, which adds to the result. It needs no geometry here."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        arrays = [
            context.make_array(kind)(context, builder, value).data
            for kind, value in zip(signature.args[1:], arguments[1:], strict=True)
        ]
        pointer = arrays[0].type
        function = ir.FunctionType(ir.VoidType(), [pointer] * 7).as_pointer()
        builder.call(builder.inttoptr(arguments[0], function), arrays + [pointer(None)] * 5)

    return types.none(address, result, row), emit


@kernel
def add_at_points(
    address: int,
    places: Ints,
    weights: Floats,
    row: Floats,
    columns: Ints,
    table: Floats,
    m: Floats,
    v: Floats,
    out: Floats,
) -> None:
    """For each point p, add ``weights[p]`` times the expression to ``out[places[p]]``."""
    result = np.zeros(3)
    for point in range(len(places)):
        i = np.uint64(places[point])
        for axis in range(3):
            row[axis], row[3 + axis], result[axis] = m[i, axis], v[i, axis], 0.0
        for column in range(len(columns)):
            row[np.uint64(columns[column])] = table[point, column]
        _call(address, result, row)
        for axis in range(out.shape[1]):
            out[i, axis] += weights[point] * result[axis]


@kernel
def values_at_points(
    address: int,
    places: Ints,
    weights: Floats,
    row: Floats,
    columns: Ints,
    table: Floats,
    vectors: Floats,
    out: Floats,
) -> None:
    """Set ``out[p]``, which must be zero, to ``weights[p]`` times the expression at the point p.

    Here the row begins with any number of three-vectors, ``vectors[:, places[p]]``.
    """
    for point in range(len(places)):
        i = np.uint64(places[point])
        for number in range(len(vectors)):
            for axis in range(3):
                row[3 * number + axis] = vectors[number, i, axis]
        for column in range(len(columns)):
            row[np.uint64(columns[column])] = table[point, column]
        _call(address, out[point], row)
        for entry in range(out.shape[1]):
            out[point, entry] *= weights[point]
