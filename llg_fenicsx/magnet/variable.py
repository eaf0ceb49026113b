"""`Variable`: a parameter whose value can be set, and by which results can be differentiated."""

import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import ufl

from ..mesh.columns import Columns, columns_of
from ..mesh.mesh import Mesh
from ..numerics.random import random_rows
from ..support.errors import InputError
from ..support.functions import Depends, at_points, dependence, evaluated
from ..support.types import Floats
from . import chain_rule
from .arrays_of_variables import Call, present_call, warn_if_in_list
from .computed import Computed
from .product import Product
from .readings import Reading, recorded


def _numbers(name: str, value: Any) -> Floats:
    """A new array of finite numbers."""
    try:
        array = np.array(value)
    except ValueError:
        array = np.empty(0)
    if array.dtype.kind not in "iuf" or not array.size:
        raise InputError(f"{name} must be a number or an array of numbers, but is {value!r:.80}.")
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, but has NaN or infinity.")
    return array.astype(float)


def _operator(function: Any, *, reflected: bool = False) -> Callable[..., Any]:
    def method(*operands: Any) -> Any:
        return _applied(function, operands[::-1] if reflected else operands)

    return method


class Variable:
    """Stands for a number or a vector in any parameter of a term or a material.

    Set its `value`, and each simulation that uses it follows at its next call, with no new set-up
    or compilation. `Simulation.gradient` differentiates a result by it.

    It may serve in several places, as an entry of a dict by region, and as a component, as in
    ``B=(0, 0, v)``. The operators ``+ - * / **`` and NumPy's elementary functions, such as
    ``np.sqrt`` and ``np.cos``, give a variable that follows it, and that passes its gradient on. It
    may also multiply a dict by region, or a function of x or t. Anywhere else, as in ``float(v)``
    or ``np.array([v, 0, 0])``, it acts as its present value.

    Args:
        value: A number, a vector or a matrix, in the parameter's SI unit.

    Attributes:
        shape: That of its value in one place and at one time.

    Example:
        >>> B = llg.Variable(0.1)
        >>> sim = llg.Simulation(mesh, permalloy, [llg.Zeeman(B=(B, 0, 0))], m=(1, 0, 0))
        >>> B.value = 0.2
        >>> round(sim.energies()["zeeman"] / mesh.volume)  # −Ms B, in J/m³
        -160000
    """

    # A value has a row for each of these, if there are any. `columns` are the cells of `per_cell`,
    # where the cells above one triangle of a thin layer count as one.
    columns: Columns | None = None
    times: Floats | None = None  # for a pulse, in seconds
    _asked_for_array: Call | None = None

    def __init__(self, value: Any) -> None:
        self._array = _numbers("The value of a Variable", value)
        self.shape: tuple[int, ...] = self._array.shape

    @classmethod
    def per_cell(cls, mesh: Mesh, value: Any) -> "Variable":
        """A value for each cell of a mesh, or for each column of cells in a thin layer.

        Its `value` and its gradient have a row for each of its `points`. They are whole and the
        same on all ranks, in an order that does not depend on the ranks.

        Args:
            mesh: The simulation's mesh. The values in its non-magnetic regions have no effect.
            value: The values to start from: one number or vector, an array with a row for each
                cell or column, or ``f(x)``.

        Example:
            >>> K = llg.Variable.per_cell(mesh, 1e5)
            >>> K.value = 1e5 * (1 + K.points[:, 0] / 8e-9)
            >>> sim = llg.Simulation(mesh, permalloy, [llg.UniaxialAnisotropy(K, (0, 0, 1))])
            >>> round(sim.energies()["anisotropy"] / mesh.volume)
            150000
        """
        if not isinstance(mesh, Mesh):
            raise InputError(f"Variable.per_cell needs a Mesh, but got a {type(mesh).__name__}.")
        columns, name = columns_of(mesh), "The value of Variable.per_cell"
        array = _numbers(name, _at_centres(name, value, columns) if callable(value) else value)
        if array.shape[:1] != (len(columns),):
            if max(array.shape, default=0) > 3:
                raise InputError(
                    f"{name} has shape {array.shape}, but the mesh needs {len(columns)} rows: one "
                    "for each cell, or for each column of a thin layer."
                )
            array = np.broadcast_to(array, (len(columns), *array.shape))
        return cls._with_rows(array, columns, None)

    @classmethod
    def pulse(cls, times: Any, values: Any) -> "Variable":
        """Straight lines through points in time. Before and after them it keeps its end values.

        Its `value` and its gradient have a row for each of its `times`.

        Args:
            times: Two or more rising times, in seconds.
            values: A number or a vector for each time.

        Example:
            >>> B = llg.Variable.pulse([0, 1e-10, 2e-10], [0, 0.1, 0])
            >>> term = llg.Zeeman(B=B * (0, 0, 1))
            >>> print(B.at(0.5e-10))
            0.05
        """
        times = _numbers("times of Variable.pulse", times)
        if times.ndim != 1 or len(times) < 2 or (np.diff(times) <= 0).any():
            raise InputError("times of Variable.pulse must be two or more rising numbers.")
        array = _numbers("values of Variable.pulse", values)
        if array.shape[:1] != times.shape:
            raise InputError(
                f"values of Variable.pulse need a row for each of the {len(times)} times, but have "
                f"shape {array.shape}."
            )
        times.flags.writeable = False
        return cls._with_rows(array, None, times)

    @staticmethod
    def _with_rows(array: Floats, columns: Columns | None, times: Floats | None) -> "Variable":
        variable = Variable(array)
        variable.columns, variable.times, variable.shape = columns, times, array.shape[1:]
        return variable

    @property
    def value(self) -> Any:
        """A float or an array. Set it alike on all ranks, to a value of the same shape."""
        recorded(self.read(), as_number=True)
        return self._array if self._array.ndim else float(self._array)

    @value.setter
    def value(self, value: Any) -> None:
        array, shape = _numbers("The value of a Variable", value), self._array.shape
        if array.shape not in (shape, self.shape):
            raise InputError(
                f"The value of this Variable must have shape {shape}, but has shape {array.shape}."
            )
        self._array = np.array(np.broadcast_to(array, shape))

    def __setattr__(self, name: str, value: Any) -> None:
        if name in ("values", "val"):
            raise AttributeError(f"Setting {name} would change nothing. A Variable has `value`.")
        super().__setattr__(name, value)

    @property
    def points(self) -> Floats:
        """For `per_cell`: the centres of the cells or columns in metres, of shape (n, 3)."""
        return self._columns("points").points

    @property
    def volumes(self) -> Floats:
        """For `per_cell`: the volumes of the cells or columns, in m³."""
        return self._columns("volumes").volumes

    def _columns(self, wanted: str) -> Columns:
        if self.columns is None:
            raise AttributeError(f"Only a Variable.per_cell has {wanted}.")
        return self.columns

    def at(self, t: float) -> Any:
        """The value of a `pulse` at t seconds. Any other variable gives its `value`."""
        if self.times is None:
            return self.value
        (index, share), values = place_in(self.times, t), self.value
        return (1 - share) * values[index] + share * values[index + 1]

    @property
    def has_rows(self) -> bool:
        """Not public. Whether its value has a first axis for cells or times."""
        return self.columns is not None or self.times is not None

    def require_usable(self) -> None:
        """Not public. A subclass may refuse to be a parameter, or to be calculated with."""

    def read(self) -> Reading:
        """Not public. A copy of the present value."""
        return Reading(self, self._array.copy())

    def description(self) -> Any:
        """Not public. The present value as plain JSON, for the checks of a resumed script."""
        array = self.read().array
        if self.times is not None:
            return {"type": "pulse", "times": self.times.tolist(), "values": array.tolist()}
        if self.columns is None:
            return array.tolist()
        weights = np.column_stack([np.ones(len(array)), random_rows(np.arange(len(array)))])
        means = weights.T @ array.reshape(len(array), -1) / len(array)
        return {"type": "per_cell", "values_digest": means.ravel().tolist()}

    def __repr__(self) -> str:
        array = self.read().array
        if not self.has_rows:
            return f"Variable({array.tolist()!r:.200})"
        kind, rows = ("per_cell", "cells") if self.times is None else ("pulse", "times")
        return f"Variable.{kind}({len(array)} {rows}, from {array.min():g} to {array.max():g})"

    def __format__(self, specification: str) -> str:
        is_number = specification and not (self.has_rows or self.shape)
        return format(self.value if is_number else repr(self), specification)

    def __float__(self) -> float:
        warn_if_in_list(self._asked_for_array)
        return float(self.value)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        self._asked_for_array = present_call()
        return np.array(self.value, dtype=dtype)

    def __array_ufunc__(self, function: Any, method: str, *operands: Any, **options: Any) -> Any:
        if method == "__call__" and not options:
            return _applied(function, operands)
        if any(isinstance(each, Variable) for each in options.get("out", ())):
            return NotImplemented
        return getattr(function, method)(*map(_plain, operands), **options)

    def __getitem__(self, index: Any) -> "Variable":
        """A component of a vector, in each cell or at each time."""
        try:
            np.empty(self.shape)[index]
        except IndexError:
            raise InputError(
                f"{self!r} has no component {index!r:.80}, since each of its values has the shape "
                f"{self.shape}. The number for one cell or one time is v.value[i]."
            ) from None
        place: Any = (slice(None),) * self.has_rows + np.index_exp[index]

        def backward(gradient: Floats, array: Floats) -> list[Floats]:
            np.add.at(result := np.zeros_like(array), place, gradient)
            return [result]

        return Derived([self], lambda array: array[place], backward)

    def __setitem__(self, index: Any, value: Any) -> None:
        raise InputError("To set a part of a Variable, write v.value[i] = ...")

    def __eq__(self, other: object) -> Any:
        """Its value is compared with a number. Two variables are equal only if they are one."""
        return self.value == other if isinstance(other, numbers.Real) else NotImplemented

    def __ne__(self, other: object) -> Any:
        return self.value != other if isinstance(other, numbers.Real) else NotImplemented

    __hash__ = object.__hash__

    def __iter__(self) -> Iterator["Variable"]:
        if self.has_rows or not self.shape:
            raise TypeError(f"{self!r} is not a plain vector. Its numbers are in its value.")
        return (self[i] for i in range(self.shape[0]))

    __add__, __radd__ = _operator(np.add), _operator(np.add, reflected=True)
    __sub__, __rsub__ = _operator(np.subtract), _operator(np.subtract, reflected=True)
    __mul__, __rmul__ = _operator(np.multiply), _operator(np.multiply, reflected=True)
    __truediv__, __rtruediv__ = _operator(np.divide), _operator(np.divide, reflected=True)
    __pow__, __rpow__ = _operator(np.power), _operator(np.power, reflected=True)
    __neg__, __pos__, __abs__ = _operator(np.negative), _operator(np.positive), _operator(np.abs)
    __lt__, __le__ = _operator(np.less), _operator(np.less_equal)
    __gt__, __ge__ = _operator(np.greater), _operator(np.greater_equal)


class Derived(Variable):
    """A variable that is computed from others, and passes its gradient on by the chain rule.

    It has the cells or the times that its sources have. The two functions get whole arrays, on all
    ranks alike.

    Args:
        forward: Takes the value of each source, and returns its own.
        backward: Takes the gradient by its own value, and then the value of each source. Returns
            a list with the gradient by each source.
    """

    def __init__(
        self,
        sources: Sequence[Variable],
        forward: Callable[..., Any],
        backward: Callable[..., Sequence[Any]],
    ) -> None:
        self.sources, self._forward, self.backward = tuple(sources), forward, backward
        self.columns, self.times = _common_rows(sources)
        self._last: Reading | None = None
        self.shape = self.read().array.shape[self.has_rows :]

    def read(self) -> Reading:
        readings, last = tuple(source.read() for source in self.sources), self._last
        pairs = zip(last.sources if last else (), readings, strict=False)
        if last is None or not all(np.array_equal(old.array, new.array) for old, new in pairs):
            array = np.array(self._forward(*(each.array for each in readings)), dtype=float)
            array.flags.writeable = False
        else:
            array = last.array
        self._last = Reading(self, array, readings)
        return self._last

    @property
    def value(self) -> Any:
        array = recorded(self.read(), as_number=True).array
        return array if array.ndim else float(array)

    @value.setter
    def value(self, value: Any) -> None:
        raise InputError("This Variable is computed from others. Set the value of those.")


def place_in(times: Floats, t: float) -> tuple[int, float]:
    """The number of the last time before t, and the share of the way from it to the next."""
    index = min(max(int(times.searchsorted(t)) - 1, 0), len(times) - 2)
    return index, min(max((t - times[index]) / (times[index + 1] - times[index]), 0.0), 1.0)


def _at_centres(name: str, function: Callable[..., Any], columns: Columns) -> Floats:
    if dependence(name, function) != Depends.SPACE:
        raise InputError(f"{name} cannot vary in time; a function for it takes x alone.")
    x = columns.points.T
    shape = evaluated(name, function, x).shape
    return at_points(name, function, shape[:-1] if shape[-1:] == x.shape[1:] else shape, x)


def _common_rows(variables: Sequence[Variable]) -> tuple[Columns | None, Floats | None]:
    """The cells or the times of some variables, of which those that have any must agree."""
    first = next((each for each in variables if each.has_rows), variables[0])
    for other in variables:
        a, b = (() if each.times is None else each.times for each in (first, other))
        if other.has_rows and not (other.columns is first.columns and np.array_equal(a, b)):
            raise InputError(
                f"{first!r} and {other!r} cannot be combined, since they do not have the same "
                "cells or the same times. Give each to a term of its own, or both to an Energy as "
                "two parameters. A pulse may also multiply a function of x."
            )
    return first.columns, first.times


def _plain(value: Any) -> Any:
    return value.value if isinstance(value, Variable) else value


def _rows(variable: Variable, array: Floats) -> Floats:
    return array if variable.has_rows else array[None]


def _with_varying(function: Any, operands: Sequence[Any]) -> Any:
    """A variable times a dict by region, or times a user's function."""
    factor, other = operands if isinstance(operands[0], Variable) else operands[::-1]
    if function is not np.multiply:
        raise InputError(
            f"A Variable can multiply a function or a dict, but {function.__name__} does not work. "
            "Give each to a term of its own, or both to an Energy as two parameters."
        )
    if isinstance(other, Mapping):
        return {region: factor * entry for region, entry in other.items()}
    if isinstance(other, Product):
        return other * factor
    if isinstance(other, Computed):
        raise InputError("To scale a current's density by a Variable, give that as its current I.")
    if factor.columns is not None:
        raise InputError(
            "A Variable.per_cell cannot multiply a function. For f(x), write v * f(v.points.T). "
            "Or give both to an Energy as two parameters."
        )
    return Product(factor, other)


def _constant(value: Any, columns: Columns | None) -> Variable:
    """A constant beside variables with these cells. It may have a row for each."""
    array = _numbers("", value)
    if columns and array.shape[:1] == (len(columns),) and set(array.shape) != {3}:
        return Variable._with_rows(array, columns, None)
    return Variable(array)


def _require_one_value(constants: Sequence[Any], times: Floats) -> None:
    """With three times, a number for each could not be told from a vector. So none is taken."""
    if len(times) != 3 and any(np.shape(each)[:1] == times.shape for each in constants):
        raise InputError(
            "An array beside a Variable.pulse is one vector or matrix for all times, but this one "
            "has a row for each time. Put those numbers into the pulse's value, or to add them, "
            "write pulse + Variable.pulse(pulse.times, array)."
        )


def _applied(function: Any, operands: Sequence[Any]) -> Any:
    """One of NumPy's functions of variables and constants, as a variable if its slope is known."""
    if any(isinstance(each, ufl.core.expr.Expr) for each in operands):
        raise InputError(
            "A density cannot use a Variable directly. Give it to Energy as a keyword parameter, "
            "or to gradient in parameters"
        )
    if any(callable(each) or isinstance(each, Mapping) for each in operands):
        return _with_varying(function, operands)
    operands = [as_variable(each) or each for each in operands]
    columns, times = _common_rows([each for each in operands if isinstance(each, Variable)])
    count = len(columns or (() if times is None else times))

    try:
        sources = [v if isinstance(v, Variable) else _constant(v, columns) for v in operands]
    except InputError:  # such as a complex number
        sources = []
    if not sources or function not in chain_rule.SLOPES:
        return function(*map(_plain, operands))
    if times is not None:
        _require_one_value([each for each in operands if not isinstance(each, Variable)], times)
    is_pulse = [isinstance(each, Variable) and each.times is not None for each in operands]
    if any(is_pulse) and not chain_rule.is_linear(function, is_pulse):
        raise InputError(
            f"{function.__name__} of a Variable.pulse would not be made of straight lines. Pulses "
            "can be added and scaled. For the numbers themselves, use the pulse's value."
        )

    def forward(*arrays: Floats) -> Floats:
        result = function(*chain_rule.aligned([*map(_rows, sources, arrays)]))
        return result if count else result[0]

    def backward(gradient: Floats, *arrays: Floats) -> list[Floats]:
        rows = [*map(_rows, sources, arrays)]
        return chain_rule.pulled_back(function, gradient if count else gradient[None], rows)

    return Derived(sources, forward, backward)


def has_variable(value: Any) -> bool:
    """Whether a variable stands anywhere in what a user has given for a parameter."""
    if isinstance(value, Mapping):
        value = list(value.values())
    is_list = isinstance(value, tuple | list)
    return any(map(has_variable, value)) if is_list else isinstance(value, Variable | Product)


def as_variable(value: Any) -> Variable | None:
    """A variable itself, or one for a vector such as (0, 0, v). Anything else gives None."""
    if isinstance(value, Variable):
        value.require_usable()
        return value
    if not isinstance(value, tuple | list) or all(isinstance(v, numbers.Real) for v in value):
        return None
    found = [as_variable(each) for each in value]
    if not any(found):
        return None
    parts = [variable or Variable(each) for variable, each in zip(found, value, strict=True)]
    if len({part.shape for part in parts}) > 1:
        raise InputError(f"The components of {value!r:.200} differ in shape.")
    has_rows = any(part.has_rows for part in parts)

    def forward(*arrays: Floats) -> Floats:
        result = np.stack(np.broadcast_arrays(*map(_rows, parts, arrays)), axis=1)
        return result if has_rows else result[0]

    def backward(gradient: Floats, *arrays: Floats) -> list[Floats]:
        slopes = (gradient if has_rows else gradient[None]).swapaxes(0, 1)
        pairs = zip(map(_rows, parts, arrays), slopes, strict=True)
        return [chain_rule.summed_to(rows.shape, slope) for rows, slope in pairs]

    return Derived(parts, forward, backward)
