"""Parameters that the library has computed on a mesh, such as the density of a current."""

import abc
import copy
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..mesh.mesh import Mesh
from ..support.parallel import largest
from ..support.types import Floats, Ints


class Computed(abc.ABC):
    """Stands in for a function of position. Its values need messages between the ranks."""

    def following(self, whole_mesh: Mesh) -> "Computed":
        """The same computed on this mesh, if that has taken the place of its own."""
        return self

    @abc.abstractmethod
    def bound(self, mesh: Mesh, shape: tuple[int, ...] | None) -> Any:
        """A function that this rank can call alone, with values of this shape if one is given."""


class Points(NamedTuple):
    """Places at which a parameter is wanted."""

    x: Floats  # shape (3, n), in metres
    regions: Ints
    volumes: Floats | None = None  # what each stands for in an integral over the volume
    unknowns: Ints | None = None  # for corners of cells: this rank's unknown at each
    cells: Ints | None = None  # for centres of cells: this rank's cell
    columns: Ints | None = None  # the number in `columns_of(mesh)`, if a parameter needs it
    are_corners: bool = False  # whether they are the four corners of each of this rank's cells


class Tabulated:
    """A function of x that is known by its values at the four corners of this rank's cells.

    At an unknown it is the mean over the adjoining cells of one region. So layers that touch, and
    the two sides of a border, keep their own values.

    Args:
        at_corners: Of shape (cells, 4, *shape).
    """

    def __init__(self, mesh: Mesh, at_corners: Floats) -> None:
        self._mesh, self._shape = mesh, at_corners.shape[2:]
        self._on_cells = at_corners.mean(axis=1)
        columns = at_corners.reshape(4 * len(at_corners), math.prod(self._shape))
        self._keys, self._means = _means_by_unknown_and_region(mesh, columns)

    def times(self, factor: float) -> "Tabulated":
        other = copy.copy(self)
        other._on_cells, other._means = factor * self._on_cells, factor * self._means
        return other

    def on(self, points: Points) -> Floats:
        """The values, of shape (n, *shape)."""
        if points.cells is not None:
            return self._on_cells[points.cells]
        if points.unknowns is None:
            rows = self._nearest(points.x, points.regions)
        else:
            rows = np.searchsorted(self._keys, _key(self._mesh, points.unknowns, points.regions))
        return self._means[rows].reshape(-1, *self._shape)

    def __call__(self, x: Floats) -> Floats:
        rows = self._nearest(np.reshape(x, (3, -1)), None)
        return self._means[rows].reshape(-1, *self._shape).T

    def _nearest(self, x: Floats, regions: Ints | None) -> Ints:
        """The rows of the nearest unknowns, within each point's region if that is given."""
        mesh = self._mesh
        unknowns, labels = np.divmod(self._keys, len(mesh.regions))
        known, wanted = mesh.unknowns.points[unknowns], x.T / mesh.unit
        if regions is not None:  # a fourth coordinate puts the regions far apart
            far = np.ptp(mesh.bounds, axis=0).sum()
            known = np.column_stack([known, far * labels])
            wanted = np.column_stack([wanted, far * np.searchsorted(mesh.regions, regions)])
        return KDTree(known).query(wanted)[1]


def _key(mesh: Mesh, unknowns: Ints, regions: Any) -> Ints:
    """One number for each pair of an unknown and a region."""
    return unknowns * len(mesh.regions) + np.searchsorted(mesh.regions, regions)


def _means_by_unknown_and_region(mesh: Mesh, at_corners: Floats) -> tuple[Ints, Floats]:
    """The sorted keys of the local pairs, and for each its mean over the cells of all ranks."""
    unknowns, volumes = mesh.unknowns, np.repeat(mesh.cell_volumes, 4)
    rows = np.column_stack([mesh.cell_regions.repeat(4), volumes, volumes[:, None] * at_corners])
    places, rows = unknowns.send_to_owners(unknowns.cells.ravel(), rows.astype(float))
    keys, pairs = np.unique(_key(mesh, places, rows[:, 0]), return_inverse=True)
    np.add.at(sums := np.zeros((len(keys), rows.shape[1] - 1)), pairs, rows[:, 1:])

    # The ghosts get a table with a slot for each region that meets at an unknown.
    places, labels = np.divmod(keys, len(mesh.regions))
    slots = np.arange(len(keys)) - np.searchsorted(places, places)
    width = int(largest(mesh.comm, slots.max(initial=0))) + 1
    table = np.full((unknowns.owned, width, sums.shape[1]), -1.0)
    table[places, slots] = np.column_stack([labels, sums[:, 1:] / sums[:, :1]])
    table = unknowns.with_ghosts(table)
    places, slots = np.nonzero(table[:, :, 0] >= 0)
    labels = table[places, slots, 0].astype(np.int64)
    return places * len(mesh.regions) + labels, table[places, slots, 1:]


class Modulated:
    """A function of x times a number that is a function of t. Only that number is called again."""

    def __init__(self, pattern: Tabulated, amplitude: Callable[[float], float]) -> None:
        self.pattern, self.amplitude = pattern, amplitude

    def __call__(self, x: Floats, t: float) -> Floats:
        return self.pattern(x) * self.amplitude(t)


def is_tabulated(value: Any) -> bool:
    return isinstance(value, Modulated | Tabulated)
