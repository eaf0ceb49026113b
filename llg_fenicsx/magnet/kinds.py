"""The kinds of value that a parameter may have: a number, a direction, crystal axes and so on."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..support import checks
from ..support.errors import InputError
from ..support.functions import as_array, dependence
from ..support.types import Floats, Vec
from ..support.units import Quantity
from .variable import Variable, as_variable

_SKEW = 1e-3  # the largest cosine between two crystal axes


@dataclass(frozen=True)
class Kind:
    """The rule for the values of one parameter.

    Attributes:
        shape: The shape of one value, or None if any will do.
        check: Takes a name and one value. Returns its plain form, or raises `InputError`.
        quantity: What is plausible for its size.
        tidy: The same for an array of values, with NaN in place of those that `check` refuses.
        through_tidy: The chain rule through `tidy`, which normalises a direction. It takes such
            values and a gradient by their tidy form, and returns the gradient by the values.
    """

    shape: tuple[int, ...] | None
    check: Callable[[str, Any], Any]
    tidy: Callable[[Floats], Floats] = lambda values: values
    quantity: Quantity | None = None
    through_tidy: Callable[[Floats, Floats], Floats] = lambda values, gradient: gradient

    def of(self, quantity: Quantity) -> "Kind":
        return dataclasses.replace(self, quantity=quantity)

    def checked(self, name: str, value: Any) -> Any:
        """A constant, a function, or a dict of these by region, with its constants checked."""
        if isinstance(value, Mapping):
            entries = {r: self._entry(f"{name} of region {r!r}", v) for r, v in value.items()}
            return checks.ReadOnlyDict(entries)
        return self._entry(name, value)

    def _entry(self, name: str, value: Any) -> Any:
        if variable := as_variable(value):
            return self._variable(name, variable)
        if not callable(value):
            return self.check(name, value)
        dependence(name, value)
        return value

    def _variable(self, name: str, variable: Variable) -> Variable:
        """One with cells or times is held to the rule only once it is known where it acts."""
        if not variable.has_rows:
            self.check(name, variable.read().array.tolist())
        if (self.shape, variable.shape) == ((2, 3), (3, 3)):  # two crystal axes give the third
            return variable[:2]
        if self.shape not in (None, variable.shape):
            raise InputError(
                f"{name} needs values of shape {self.shape}, but its Variable has values of shape "
                f"{variable.shape}."
            )
        return variable

    def require_rows(self, values: Floats, name_of: Callable[[int], str]) -> None:
        """Refuse the first of some values that breaks the rule, by the name for its number."""
        tidy = self.tidy(values)
        for row in np.flatnonzero(~np.isfinite(tidy).all(axis=tuple(range(1, tidy.ndim))))[:1]:
            self.check(name_of(row), values[row].tolist())


def _unit_vectors(values: Floats) -> Floats:
    lengths = np.linalg.norm(values, axis=-1, keepdims=True)
    return values / np.where(lengths > 0, lengths, np.nan)


def _by_vectors(values: Floats, gradient: Floats) -> Floats:
    """From the gradient by `_unit_vectors`."""
    units, lengths = _unit_vectors(values), np.linalg.norm(values, axis=-1, keepdims=True)
    return (gradient - _dots(units, gradient) * units) / lengths


def _dots(a: Floats, b: Floats) -> Floats:
    return (a * b).sum(axis=-1, keepdims=True)


def _crystal_axes(name: str, value: Any) -> tuple[Vec, Vec]:
    if not isinstance(value, Sequence | np.ndarray) or len(value) not in (2, 3):
        raise InputError(f"{name} must be two or three perpendicular vectors, but is {value!r}.")
    axes = np.array([checks.direction(f"each of {name}", axis) for axis in value])
    if not np.allclose(axes @ axes.T, np.eye(len(axes)), rtol=0, atol=_SKEW):
        raise InputError(f"{name} must be perpendicular to each other, but are {value!r}.")
    second = axes[1] - (axes[0] @ axes[1]) * axes[0]
    return checks.direction(name, axes[0]), checks.direction(name, second)


def _perpendicular_pairs(values: Floats) -> Floats:
    first, second = _unit_vectors(values).swapaxes(0, 1)
    cosines = (first * second).sum(axis=1, keepdims=True)
    second = np.where(abs(cosines) <= _SKEW, second - cosines * first, np.nan)
    return np.stack([first, _unit_vectors(second)], axis=1)


def _by_pairs(values: Floats, gradient: Floats) -> Floats:
    """From the gradient by `_perpendicular_pairs`."""
    first, second = _unit_vectors(values).swapaxes(0, 1)
    cosines = _dots(first, second)
    by_rest = _by_vectors(second - cosines * first, gradient[:, 1])
    along = _dots(by_rest, first)
    by_first = gradient[:, 0] - cosines * by_rest - along * second
    return _by_vectors(values, np.stack([by_first, by_rest - along * first], axis=1))


def _tensor(name: str, value: Any) -> Any:
    try:
        array = as_array(name, value)
    except InputError:
        array = np.empty(0)
    if not array.size or not np.isfinite(array).all():
        raise InputError(
            f"{name} must be a finite number, vector or matrix, a function of x or t, or a dict of "
            f"these by region, but is {value!r:.80}."
        )
    return array.tolist()


def between(low: float, high: float) -> Kind:
    return Kind(
        (),
        lambda name, value: checks.between(name, value, low, high),
        lambda values: np.where((low <= values) & (values <= high), values, np.nan),
    )


NUMBER = Kind((), checks.finite)
POSITIVE = Kind((), checks.positive, lambda values: np.where(values > 0, values, np.nan))
NON_NEGATIVE = Kind((), checks.non_negative, lambda values: np.where(values >= 0, values, np.nan))
VECTOR = Kind((3,), checks.vector)
DIRECTION = Kind((3,), checks.direction, _unit_vectors, through_tidy=_by_vectors)
AXES = Kind((2, 3), _crystal_axes, _perpendicular_pairs, through_tidy=_by_pairs)
TENSOR = Kind(None, _tensor)
