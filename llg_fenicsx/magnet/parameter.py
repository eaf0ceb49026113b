"""A parameter that is constant or varies: by region, in space, in time, or in both."""

import contextlib
import functools
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..mesh.mesh import Mesh
from ..mesh.regions import Region
from ..support import checks
from ..support.clock import active_clock
from ..support.errors import ConvergenceError, InputError
from ..support.functions import Depends, as_array, at_points, dependence, evaluated
from ..support.parallel import largest, together
from ..support.types import Floats
from .bound import Bound, BoundCells, Scaled, bound
from .computed import Modulated, Points, Tabulated, is_tabulated
from .kinds import TENSOR, Kind
from .product import Product
from .resolution import judge_resolution
from .variable import Variable

type _Entry[T] = T | Variable | Callable[..., Any]
type Varying[T] = _Entry[T] | Mapping[Region, _Entry[T]]
type Vector = Sequence[float] | Floats

# A function of time is checked for its unit and its resolution at every so many calls, so that the
# checks add little to its cost.
_CHECK_EVERY = 64
_PROBES = 11  # points at which a function shows the shape of its values; more than any dimension


NOWHERE = Points(np.empty((3, 0)), np.empty(0, np.int64))  # enough for a uniform parameter


def is_nonzero(value: Any) -> bool:
    """Whether a constant differs from zero, or a function or a variable might."""
    return callable(value) or isinstance(value, Variable | Scaled) or bool(np.any(value))


class _Piece(NamedTuple):
    """One constant or function, and the regions that it is given for."""

    value: Any
    depends: Depends
    regions: list[int]
    source: Bound | None = None  # the variable that the value was read from


class Parameter:
    """A constant, f(x), f(t) or f(x, t) for each of some regions. It is zero in the others.

    Args:
        name: For messages, such as ``"K of UniaxialAnisotropy"``.
        kind: The rule for its values.
        mesh: The magnet.
        given: The value for each region number.
    """

    def __init__(self, name: str, kind: Kind, mesh: Mesh, given: Mapping[int, Any]) -> None:
        self.name, self.kind, self.mesh, self.given = name, kind, mesh, dict(given)
        self.clock = active_clock()
        self.offset = self.clock.offset
        pieces: dict[int, list[int]] = {}
        for region, value in given.items():
            pieces.setdefault(id(value), []).append(region)
        self.pieces = [self._piece(given[regions[0]], regions) for regions in pieces.values()]
        self.has_variables = any(piece.source for piece in self.pieces)
        self.is_per_cell = any(isinstance(piece.source, BoundCells) for piece in self.pieces)
        written = (piece for piece in self.pieces if not is_tabulated(piece.value))
        self.functions_of_position = [p for p in written if Depends.SPACE in p.depends]
        self.checks_unit = False  # whether its size is watched while it varies in time
        self._per_point: set[int] = set()  # the pieces whose function takes one point at a time
        self.by_region = len(pieces) != 1 or len(given) < len(mesh.regions)
        self.is_tabulated = any(is_tabulated(piece.value) for piece in self.pieces)
        self.varies_in_time = any(Depends.TIME in piece.depends for piece in self.pieces)
        self.shape = self._find_shape() if kind.shape is None else kind.shape

    def _piece(self, value: Any, regions: list[int]) -> _Piece:
        source = None
        if isinstance(value, Variable | Scaled | Product):
            source = bound(self.name, self.kind, value, self.mesh, regions)
            value = source.value
        depends = dependence(self.name, value) if callable(value) else Depends(0)
        return _Piece(value, depends, regions, source)

    @property
    def is_uniform(self) -> bool:
        """Whether it has one value for the whole magnet at any one time."""
        return not self.by_region and Depends.SPACE not in self.pieces[0].depends

    def functions(self, depends: Depends) -> "Parameter | None":
        """This parameter, kept only where it is a user's function of these arguments.

        It is None if there is no such region.
        """
        given = (piece for piece in self.pieces if not is_tabulated(piece.value))
        regions = {r for piece in given if piece.depends == depends for r in piece.regions}
        return self.within(regions) if regions else None

    def profiles(self) -> list["Parameter"]:
        """Each f(x) that a variable multiplies. It shows its jumps even while that is zero."""
        found = []
        for piece in self.pieces:
            product = self.given[piece.regions[0]]
            if isinstance(product, Product) and product.takes == Depends.SPACE:
                given = dict.fromkeys(piece.regions, product.function)
                with self.clock.held():
                    found.append(Parameter(self.name, TENSOR, self.mesh, given))
                found[-1].offset = self.offset
        return found

    def nonzero_regions(self) -> list[int]:
        return [r for r, value in self.given.items() if is_nonzero(value)]

    def may_have_components(self, *axes: int) -> bool:
        """Whether a vector is, or as a function might be, non-zero along any of these axes."""
        return any(p.depends or p.source or np.take(p.value, axes).any() for p in self.pieces)

    def within(self, regions: Collection[int]) -> "Parameter":
        """This parameter in the given regions, and zero elsewhere."""
        given = {region: value for region, value in self.given.items() if region in regions}
        with self.clock.held():
            other = Parameter(self.name, self.kind, self.mesh, given)
        other.offset = self.offset
        return other

    def on(self, points: Points) -> "Values":
        """Prepare to evaluate this parameter at fixed points, for any time."""
        return Values(self, points)

    def evaluate(self, piece: _Piece, x: Floats, t: float, *, careful: bool = True) -> Floats:
        """Checked values of shape (n, *shape), or (1, *shape) if they are the same everywhere."""
        if not piece.depends:
            return np.array([piece.value], dtype=float)
        name, t = f"The function for {self.name}", self.clock.limit(t)
        if piece.depends == Depends.TIME:
            given = as_array(name, piece.value(t))[None]
            if given.shape[1:] != self.shape:
                raise InputError(
                    f"{name} must return shape {self.shape}, but returned shape {given.shape[1:]}."
                )
        else:
            x = x if self.offset is None or is_tabulated(piece.value) else x + self.offset[:, None]
            given = self._at_points(name, piece, x, t, careful)
        values = self.kind.tidy(given)
        if not np.isfinite(values.sum()):
            self._refuse(piece, given, values, x, t)
        return values

    def _at_points(self, name: str, piece: _Piece, x: Floats, t: float, careful: bool) -> Floats:
        """Call an f(x) or f(x, t). If `careful`, test whether it takes only one point at a time."""
        if piece.depends == Depends.SPACE:
            if type(piece.value).__module__.startswith("scipy.interpolate"):
                name += " (taken as f(x); for a function of time, write lambda t: f(t))"
            return at_points(name, piece.value, self.shape, x)
        given = at_points(name, piece.value, self.shape, x, t, samples=0)
        # One value for all points may come from a function that is written for a single point.
        if not given.strides[0] and (careful or id(piece) in self._per_point):
            given = at_points(name, piece.value, self.shape, x, t, samples=32)
            if given.strides[0]:
                self._per_point.add(id(piece))
        return given

    def _refuse(self, piece: _Piece, given: Floats, values: Floats, x: Floats, t: float) -> None:
        """Raise an error that names the first point at which a function's value cannot be used."""
        first = np.argmin(np.isfinite(values.reshape(len(values), -1)).all(axis=1))
        where = [f"x = {checks.place(x[:, first])} m"] if Depends.SPACE in piece.depends else []
        where += [f"t = {t:g} s"] if Depends.TIME in piece.depends else []
        at = " and ".join(where)
        if np.isfinite(given[first]).all():
            self.kind.check(f"{self.name} at {at}", given[first].tolist())
        error = ConvergenceError if Depends.TIME in piece.depends else InputError
        raise error(f"The function for {self.name} returned NaN or infinity at {at}.")

    def _find_shape(self) -> tuple[int, ...]:
        """The shape of one value, for a kind that allows any. Functions are called to find it."""
        mesh, shapes, now = self.mesh, set(), self.clock.now
        with together(mesh.comm):
            for value, depends, regions, source in self.pieces:
                if isinstance(source, BoundCells):
                    shapes.add(source.reading.variable.shape)
                elif Depends.SPACE not in depends:
                    shapes.add(as_array(self.name, value(now) if depends else value).shape)
                elif len(cells := np.flatnonzero(np.isin(mesh.cell_regions, regions))):
                    corners = mesh.vertices.points[mesh.vertices.cells[np.resize(cells, _PROBES)]]
                    x = corners.mean(axis=1).T * mesh.unit
                    x += 0 if self.offset is None else self.offset[:, None]
                    shape = evaluated(self.name, value, x, *[now] * (Depends.TIME in depends)).shape
                    shapes.add(shape[:-1] if shape[-1:] == (_PROBES,) else shape)
        shapes = set().union(*mesh.comm.allgather(shapes))
        if len(shapes) > 1:
            raise InputError(f"{self.name} has values of different shapes: {sorted(shapes)}.")
        return shapes.pop() if shapes else ()


class Values:
    """A parameter at fixed points. A function of x alone is called once, here."""

    def __init__(self, parameter: Parameter, points: Points) -> None:
        self.parameter = parameter
        count = 1 if parameter.is_uniform else len(points.regions)
        self._array = np.zeros((count, *parameter.shape))
        self._changing: list[tuple[_Piece, Any, Floats]] = []
        self._patterns: dict[int, Floats] = {}  # of the changing pieces that are `Modulated`
        with together(parameter.mesh.comm):
            for piece, where in zip(parameter.pieces, selections(parameter, points), strict=True):
                x = points.x[:, where] if Depends.SPACE in piece.depends else NOWHERE.x
                if isinstance(piece.value, Modulated):
                    pattern = _looked_up(parameter, piece.value.pattern, points, where)
                    self._patterns[len(self._changing)] = pattern
                if Depends.TIME in piece.depends:
                    self._changing.append((piece, where, x))
                elif isinstance(piece.value, Tabulated):
                    self._array[where] = _looked_up(parameter, piece.value, points, where)
                else:
                    self._array[where] = parameter.evaluate(piece, x, 0.0)
        self._points, self._calls = points, 0
        # A moving frame reads a function again and again. It was judged where the frame began.
        self._unchecked = list(parameter.functions_of_position) if parameter.offset is None else []
        if not self._changing:
            self._check(0.0)
        self.of_time_alone = all(
            piece.depends == Depends.TIME or isinstance(piece.value, Modulated)
            for piece, _, _ in self._changing
        )

    def signals(self, t: float) -> list[Floats]:
        """What each function of time returns at t seconds."""
        # A function of time alone fails on all ranks or on none, so no message is needed.
        comm = self.parameter.mesh.comm
        self._calls += 1
        due = self._calls % _CHECK_EVERY == 1
        with contextlib.nullcontext() if self.of_time_alone else together(comm):
            found = [
                np.array([piece.value.amplitude(self.parameter.clock.limit(t))])
                if isinstance(piece.value, Modulated)
                else self.parameter.evaluate(piece, x, t, careful=due)
                for piece, _, x in self._changing
            ]
        if due:
            self._store(found)
            self._check(t)
        return found

    def _store(self, signals: list[Floats]) -> None:
        for number, ((_, where, _), values) in enumerate(zip(self._changing, signals, strict=True)):
            is_plain = number not in self._patterns
            self._array[where] = values if is_plain else values[0] * self._patterns[number]

    def _check(self, t: float) -> None:
        """Warn of an odd unit, or if the points miss much. A pulse can be judged once it is on."""
        points, parameter = self._points, self.parameter
        if parameter.checks_unit and (quantity := parameter.kind.quantity):
            size = largest(parameter.mesh.comm, abs(self._array).max(initial=0))
            warned = quantity.check(parameter.mesh.comm, parameter.name, size, may_be_small=True)
            parameter.checks_unit = not warned
        if points.volumes is None or parameter.kind.shape not in ((), (3,), None):
            return
        for piece in list(self._unchecked):
            inside = np.isin(points.regions, piece.regions) if parameter.by_region else slice(None)
            function = functools.partial(parameter.evaluate, piece, t=t)
            seen = self._array[inside], points.volumes[inside]
            if judge_resolution(parameter.name, parameter.mesh, piece.regions, function, *seen):
                self._unchecked = [other for other in self._unchecked if other is not piece]

    def at(self, t: float) -> Floats:
        """The values at t seconds, in an array that the next call overwrites.

        The shape is (n, *shape), or (1, *shape) for a uniform parameter.
        """
        if self._changing:
            self._store(self.signals(t))
        return self._array

    def amplitudes(self, t: float) -> Floats:
        """The numbers a_i at t seconds for which the values are Σ_i a_i `pattern(i)`.

        This needs `of_time_alone`. A term that is linear in the parameter can then compute its
        field once for each pattern.
        """
        has_fixed_part = len(self._changing) < len(self.parameter.pieces)
        return np.concatenate([[has_fixed_part], *map(np.ravel, self.signals(t))])

    def pattern(self, index: int) -> Floats:
        """One of the fixed arrays that `amplitudes` multiply.

        Pattern 0 is the part that does not vary in time. Each component of each f(t) follows with a
        pattern that is 1 in its regions, and each `Modulated` value with its own pattern.
        """
        pattern = np.zeros_like(self._array) if index else self._array.copy()
        size, first = math.prod(self.parameter.shape), 1
        for number, (_, where, _) in enumerate(self._changing):
            if number in self._patterns:
                pattern[where], first = self._patterns[number] * (index == first), first + 1
            else:
                chosen = np.arange(first, first := first + size) == index
                pattern[where] = chosen.reshape(self.parameter.shape)
        return pattern


def _looked_up(parameter: Parameter, table: Tabulated, points: Points, where: Any) -> Floats:
    """A table's values at the points `where`, checked against the parameter's kind."""
    values = table.on(points)[where]
    if values.shape[1:] != parameter.shape or not np.isfinite(parameter.kind.tidy(values)).all():
        raise InputError(f"The values of a current's density do not suit {parameter.name}.")
    return parameter.kind.tidy(values)


def selections(parameter: Parameter, points: Points) -> list[Any]:
    """For each piece of the parameter, the indices of the points that lie in its regions.

    One sort finds them all, which stays fast with thousands of grains.
    """
    if not parameter.by_region:
        return [slice(None)]
    regions = parameter.mesh.regions
    piece_of = np.full(len(regions), len(parameter.pieces))
    for number, piece in enumerate(parameter.pieces):
        piece_of[np.searchsorted(regions, piece.regions)] = number
    pieces = piece_of[np.searchsorted(regions, points.regions)]
    ends = np.cumsum(np.bincount(pieces, minlength=len(parameter.pieces) + 1))
    return np.split(np.argsort(pieces, kind="stable"), ends[:-1])[:-1]
