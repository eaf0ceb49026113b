"""A variable within one parameter: the values that it gives, and the way back for a gradient.

A parameter keeps the reading that it was made with, so a model never changes under a result. We say
that the variable is bound to the parameter. The way back is the transpose of the map from the
variable's numbers to the parameter's values at the points of a quadrature.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..mesh.columns import columns_of
from ..mesh.mesh import Mesh
from ..support import checks
from ..support.clock import active_clock
from ..support.errors import InputError
from ..support.functions import Depends, as_array, at_points
from ..support.types import Floats, Ints
from .computed import Modulated, Points, Tabulated
from .kinds import NUMBER, TENSOR, Kind
from .product import FUNCTION, Product
from .readings import Reading, recorded
from .variable import Variable, place_in

# Takes a gradient by the values at some points and the time in seconds. It adds the gradient by
# the variable to its last argument.
type Transpose = Callable[[Floats, float, Floats], None]


class Bound:
    """A variable with one value for all places and times.

    Attributes:
        value: What the parameter takes in its place: a constant, a function or a table.
    """

    value: Any

    def __init__(self, name: str, kind: Kind, reading: Reading) -> None:
        self.reading, self._kind = reading, kind
        self.value = kind.check(name, reading.array.tolist())

    def transpose(self, points: Points, where: Any) -> Transpose:
        """For the points `where`."""

        def add(gradient: Floats, t: float, out: Floats) -> None:
            out += self._kind.through_tidy(self.reading.array[None], gradient.sum(axis=0)[None])[0]

        return add


class BoundPulse(Bound):
    def __init__(self, name: str, kind: Kind, reading: Reading) -> None:
        self.reading, self._kind, self._times = reading, kind, reading.variable.times
        kind.require_rows(reading.array, lambda i: f"{name} at t = {self._times[i]:g} s")
        self.value = self._at

    def _at(self, t: float) -> Floats:
        (index, share), values = place_in(self._times, t), self.reading.array
        return (1 - share) * values[index] + share * values[index + 1]

    def transpose(self, points: Points, where: Any) -> Transpose:
        def add(gradient: Floats, t: float, out: Floats) -> None:
            index, share = place_in(self._times, t)
            slope = self._kind.through_tidy(self._at(t)[None], gradient.sum(axis=0)[None])[0]
            out[index] += (1 - share) * slope
            out[index + 1] += share * slope

        return add


class CellTable(Tabulated):
    """The values of a `Variable.per_cell`. Each corner of a cell has that cell's own value."""

    def __init__(self, mesh: Mesh, reading: Reading) -> None:
        self._columns, self._array = columns_of(mesh), reading.array
        self.rows = self._columns.places_in(reading.variable.columns)

    def rows_at(self, points: Points) -> Ints:
        """The variable's row for each point."""
        columns = self._columns
        if points.columns is not None:
            return self.rows[points.columns]
        if points.cells is not None:
            return self.rows[columns.of_cells[points.cells]]
        if points.are_corners:
            return self.rows[columns.of_cells].repeat(4)
        return self.rows[KDTree(columns.points).query(points.x.T)[1]]

    def on(self, points: Points) -> Floats:
        return self._array[self.rows_at(points)]

    def __call__(self, x: Floats) -> Floats:
        return np.moveaxis(self.on(Points(np.reshape(x, (3, -1)), np.empty(0, np.int64))), 0, -1)


class BoundCells(Bound):
    value: CellTable

    def __init__(
        self, name: str, kind: Kind, reading: Reading, mesh: Mesh, regions: list[int]
    ) -> None:
        self.reading, self._kind, self.value = reading, kind, CellTable(mesh, reading)
        rows = self.value.rows[np.isin(columns_of(mesh).regions, regions)]
        if (rows < 0).any():
            raise InputError(
                f"{name} is a Variable.per_cell that was made for another mesh. Make it "
                "for the very mesh that the simulation is given."
            )
        x = reading.variable.points
        kind.require_rows(
            reading.array[rows], lambda i: f"{name} at x = {checks.place(x[rows[i]])} m"
        )

    def transpose(self, points: Points, where: Any) -> Transpose:
        rows = self.value.rows_at(points)[where]

        def add(gradient: Floats, t: float, out: Floats) -> None:
            np.add.at(out, rows, self._kind.through_tidy(self.reading.array[rows], gradient))

        return add


class Scaled:
    """A table times a variable number, such as the density of a current. `Parameter` binds it."""

    def __init__(self, pattern: Tabulated, factor: Variable) -> None:
        self.pattern, self.factor = pattern, factor


class BoundScaled(Bound):
    def __init__(self, name: str, scaled: Scaled, mesh: Mesh) -> None:
        self._factor = factor = bound(f"I in {name}", NUMBER, scaled.factor, mesh, [])
        self.reading, self._pattern = factor.reading, scaled.pattern
        is_pulse = callable(factor.value)
        self.value = (Modulated if is_pulse else Tabulated.times)(scaled.pattern, factor.value)

    def transpose(self, points: Points, where: Any) -> Transpose:
        pattern, add = self._pattern.on(points)[where], self._factor.transpose(points, where)
        return lambda gradient, t, out: add(np.array([np.vdot(pattern, gradient)]), t, out)


class BoundProduct(Bound):
    """A variable times a user's function. The parameter treats it as any other function."""

    def __init__(self, name: str, kind: Kind, product: Product, mesh: Mesh) -> None:
        self._factor = bound(name, TENSOR, product.factor, mesh, [])
        self.reading, self._kind, self._product = self._factor.reading, kind, product
        self.value, self._clock = product.with_factor(self._factor_at), active_clock()
        self._offset = np.zeros(3) if self._clock.offset is None else self._clock.offset

    def _factor_at(self, t: float) -> Floats:
        value = self._factor.value
        return np.asarray(value(t) if callable(value) else value)

    def _function_at(self, x: Floats, t: float, shape: tuple[int, ...]) -> Floats:
        function, takes = self._product.function, self._product.takes
        time = [self._clock.limit(t)] * (Depends.TIME in takes)
        if Depends.SPACE not in takes:
            return as_array(FUNCTION, function(*time))[None]
        return at_points(FUNCTION, function, shape, x, *time, samples=32)

    def transpose(self, points: Points, where: Any) -> Transpose:
        x, takes = points.x[:, where] + self._offset[:, None], self._product.takes
        add_to_factor, values = self._factor.transpose(points, where), None

        def add(gradient: Floats, t: float, out: Floats) -> None:
            nonlocal values
            factor = self._factor_at(t)
            if values is None or Depends.TIME in takes:
                values = self._function_at(x, t, gradient.shape[1 + factor.ndim :])
            spread = np.expand_dims(values, tuple(range(1, 1 + factor.ndim)))
            function_axes = tuple(range(1 + factor.ndim, gradient.ndim))
            products = spread * factor.reshape(factor.shape + (1,) * len(function_axes))
            by_products = self._kind.through_tidy(products, gradient)
            add_to_factor((by_products * spread).sum(axis=function_axes), t, out)

        return add


type Bindable = Variable | Scaled | Product


def bound(name: str, kind: Kind, given: Bindable, mesh: Mesh, regions: list[int]) -> Bound:
    """The present value of a variable, for the parameter with this name in some regions."""
    if isinstance(given, Scaled):
        return BoundScaled(name, given, mesh)
    if isinstance(given, Product):
        return BoundProduct(name, kind, given, mesh)
    reading = recorded(given.read())
    if given.columns is not None:
        return BoundCells(name, kind, reading, mesh, regions)
    return (Bound if given.times is None else BoundPulse)(name, kind, reading)
