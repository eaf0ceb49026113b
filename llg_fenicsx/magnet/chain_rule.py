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
    np.hypot: (lambda a, b: a / np.hypot(a, b), lambda a, b: b / np.hypot(a, b)),
    np.arctan2: (lambda a, b: b / (a**2 + b**2), lambda a, b: -a / (a**2 + b**2)),
    np.maximum: (lambda a, b: np.heaviside(a - b, 0.5), lambda a, b: np.heaviside(b - a, 0.5)),
    np.minimum: (lambda a, b: np.heaviside(b - a, 0.5), lambda a, b: np.heaviside(a - b, 0.5)),
    np.negative: (lambda a: -1.0,),
    np.positive: (lambda a: 1.0,),
    np.absolute: (np.sign,),
    np.fabs: (np.sign,),
    np.reciprocal: (lambda a: -1 / a**2,),
    np.square: (lambda a: 2 * a,),
    np.sqrt: (lambda a: 0.5 / np.sqrt(a),),
    np.cbrt: (lambda a: 1 / (3 * np.cbrt(a) ** 2),),
    np.exp: (np.exp,),
    np.expm1: (np.exp,),
    np.exp2: (lambda a: np.log(2) * 2**a,),
    np.log1p: (lambda a: 1 / (1 + a),),
    np.log2: (lambda a: 1 / (a * np.log(2)),),
    np.log10: (lambda a: 1 / (a * np.log(10)),),
    np.log: (lambda a: 1 / a,),
    np.sin: (np.cos,),
    np.cos: (lambda a: -np.sin(a),),
    np.tan: (lambda a: 1 / np.cos(a) ** 2,),
    np.arcsin: (lambda a: 1 / np.sqrt(1 - a**2),),
    np.arccos: (lambda a: -1 / np.sqrt(1 - a**2),),
    np.arctan: (lambda a: 1 / (1 + a**2),),
    np.sinh: (np.cosh,),
    np.cosh: (np.sinh,),
    np.arcsinh: (lambda a: 1 / np.sqrt(a**2 + 1),),
    np.arccosh: (lambda a: 1 / np.sqrt(a**2 - 1),),
    np.arctanh: (lambda a: 1 / (1 - a**2),),
    np.tanh: (lambda a: 1 - np.tanh(a) ** 2,),
    np.radians: (lambda a: np.pi / 180,),
    np.deg2rad: (lambda a: np.pi / 180,),
    np.degrees: (lambda a: 180 / np.pi,),
    np.rad2deg: (lambda a: 180 / np.pi,),
}


def is_linear(function: Any, varying: Sequence[bool]) -> bool:
    """Whether a function is linear in the arguments that are marked."""
    if function in (np.multiply, np.divide):
        return sum(varying) < 2 and not (function is np.divide and varying[1])
    of_angles = np.radians, np.deg2rad, np.degrees, np.rad2deg
    return function in (np.add, np.subtract, np.negative, np.positive, *of_angles)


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
