"""Checks of users' arguments. Each returns the value in a plain form, or raises `InputError`."""

import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np

from .errors import InputError
from .types import Vec


def finite(name: str, value: Any) -> float:
    if hasattr(value, "__array__") and np.ndim(value) == 0:  # which may be a Variable
        value = np.asarray(value).item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, but is {value!r}.")
    return float(value)


def positive(name: str, value: Any) -> float:
    if finite(name, value) <= 0:
        raise InputError(f"{name} must be positive, but is {value!r}.")
    return float(value)


def non_negative(name: str, value: Any) -> float:
    if finite(name, value) < 0:
        raise InputError(f"{name} must not be negative, but is {value!r}.")
    return float(value)


def between(name: str, value: Any, low: float, high: float) -> float:
    if not low <= finite(name, value) <= high:
        raise InputError(f"{name} must lie in [{low:g}, {high:g}], but is {value!r}.")
    return float(value)


def tolerance(name: str, value: Any) -> float:
    if positive(name, value) >= 1:
        raise InputError(f"{name} must be below 1, but is {value!r}.")
    return float(value)


def whole(name: str, value: Any, least: float = -math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        bound = f" of at least {least}" if least > -math.inf else ""
        raise InputError(f"{name} must be a whole number{bound}, but is {value!r}.")
    return int(value)


def one_of(name: str, value: Any, choices: Collection[Any]) -> Any:
    if not any(type(value) is type(choice) and value == choice for choice in choices):
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def vector(name: str, value: Any) -> Vec:
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.empty(0)
    if array.shape != (3,) or array.dtype.kind not in "iuf":
        raise InputError(f"{name} must be three numbers, of shape (3,), but is {value!r}.")
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, but {value!r} has NaN or infinity.")
    return float(array[0]), float(array[1]), float(array[2])


def direction(name: str, value: Any) -> Vec:
    x, y, z = vector(name, value)
    length = math.hypot(x, y, z)
    if length == 0:
        raise InputError(f"{name} is the zero vector, which has no direction.")
    return x / length, y / length, z / length


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, but is {value!r}.")
    return bool(value)


def points(name: str, value: Any) -> Any:
    try:
        array = np.ascontiguousarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers, of shape (n, 3).") from None
    if array.ndim != 2 or array.shape[1] != 3:
        raise InputError(f"{name} must have shape (n, 3), but has shape {array.shape}.")
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, but has NaN or infinity.")
    return array


def place(x: Any) -> str:
    """A point, for a message."""
    return "({:.4g}, {:.4g}, {:.4g})".format(*x)


class ReadOnlyDict(dict[Any, Any]):
    """For parameters by region, where a later change would be ignored."""

    def _refuse(self, *_: Any, **__: Any) -> Any:
        raise InputError(
            "These parameters cannot be changed in place. Make a new term, or assign new materials "
            "to sim.material."
        )

    __setitem__ = __delitem__ = update = pop = popitem = clear = setdefault = _refuse

    def __reduce__(self) -> Any:
        return type(self), (dict(self),)
