"""Three-vectors as tuples, which kernels keep in registers."""

import math

from ..support.types import Floats, Vec
from .arrays import inlined


@inlined
def load(array: Floats, row: int) -> Vec:
    return array[row, 0], array[row, 1], array[row, 2]


@inlined
def store(array: Floats, row: int, a: Vec) -> None:
    array[row, 0], array[row, 1], array[row, 2] = a


@inlined
def add(a: Vec, b: Vec) -> Vec:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@inlined
def sub(a: Vec, b: Vec) -> Vec:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inlined
def scale(factor: float, a: Vec) -> Vec:
    return factor * a[0], factor * a[1], factor * a[2]


@inlined
def mix(s: float, a: Vec, t: float, b: Vec) -> Vec:
    """s a + t b."""
    return s * a[0] + t * b[0], s * a[1] + t * b[1], s * a[2] + t * b[2]


@inlined
def dot(a: Vec, b: Vec) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def cross(a: Vec, b: Vec) -> Vec:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def norm(a: Vec) -> float:
    return math.sqrt(dot(a, a))


@inlined
def times(matrices: Floats, index: int, a: Vec) -> Vec:
    """The product of ``matrices[index]`` with a."""
    return (
        dot((matrices[index, 0, 0], matrices[index, 0, 1], matrices[index, 0, 2]), a),
        dot((matrices[index, 1, 0], matrices[index, 1, 1], matrices[index, 1, 2]), a),
        dot((matrices[index, 2, 0], matrices[index, 2, 1], matrices[index, 2, 2]), a),
    )
