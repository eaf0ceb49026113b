"""Arithmetic on the values of variables, each operation with its derivative.

An array here has a first axis for the cells or the times of its variable, which has the length 1
for a variable that has neither. The other axes are those of one value, and are broadcast.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..support.types import Floats

# For each of NumPy's functions: its derivative by each of its arguments.
SLOPES: dict[Any, tuple[Callable[..., Any], ...]] = {
    np.add: (lambda a, b: 1.0, lambda a, b: 1.0),
    np.subtract: (lambda a, b: 1.0, lambda a, b: -1.0),
    np.multiply: (lambda a, b: b, lambda a, b: a),
    np.divide: (lambda a, b: 1 / b, lambda a, b: -a / b**2),
    np.power: (lambda a, b: b * a ** (b - 1), lambda a, b: np.log(a) * a**b),
    np.negative: (lambda a: -1.0,),
    np.positive: (lambda a: 1.0,),
    np.absolute: (np.sign,),
    np.square: (lambda a: 2 * a,),
    np.sqrt: (lambda a: 0.5 / np.sqrt(a),),
    np.exp: (np.exp,),
    np.log: (lambda a: 1 / a,),
    np.sin: (np.cos,),
    np.cos: (lambda a: -np.sin(a),),
    np.tanh: (lambda a: 1 - np.tanh(a) ** 2,),
    np.radians: (lambda a: np.pi / 180,),
    np.deg2rad: (lambda a: np.pi / 180,),
}


def is_linear(function: Any, varying: Sequence[bool]) -> bool:
    """Whether a function is linear in the arguments that are marked."""
    if function in (np.multiply, np.divide):
        return sum(varying) < 2 and not (function is np.divide and varying[1])
    return function in (np.add, np.subtract, np.negative, np.positive, np.radians, np.deg2rad)


def aligned(arrays: Sequence[Floats]) -> list[Floats]:
    """The arrays with more axes after their first, so that they broadcast."""
    count = max(array.ndim for array in arrays)
    return [np.expand_dims(array, tuple(range(1, 1 + count - array.ndim))) for array in arrays]


def summed_to(shape: tuple[int, ...], array: Floats) -> Floats:
    """The transpose of broadcasting from this shape, which has as many axes as the array."""
    return array.sum(axis=tuple(i for i, n in enumerate(shape) if n == 1), keepdims=True)


def pulled_back(function: Any, gradient: Floats, arrays: Sequence[Floats]) -> list[Floats]:
    """From the gradient by a function's result to those by its arguments."""
    arguments = aligned(arrays)
    with np.errstate(all="ignore"):  # the slope by a constant exponent need not exist
        slopes = [gradient * slope(*arguments) for slope in SLOPES[function]]
    return [summed_to(each.shape, slope) for each, slope in zip(arguments, slopes, strict=True)]
