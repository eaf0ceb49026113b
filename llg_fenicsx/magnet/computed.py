"""Parameters that the library has computed on a mesh, such as the density of a current."""

import abc
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..mesh.mesh import Mesh
from ..support.types import Floats


class Computed(abc.ABC):
    """Stands in for a function of position. Its values need messages between the ranks."""

    @abc.abstractmethod
    def bound(self, mesh: Mesh, shape: tuple[int, ...] | None) -> Callable[..., Any]:
        """A function that this rank can call alone, with values of this shape if one is given."""


class Tabulated:
    """A function of x that is known at the centres of this rank's cells, and at its unknowns."""

    def __init__(self, mesh: Mesh, on_cells: Floats | None, at_unknowns: Floats) -> None:
        self._mesh, self._on_cells = mesh, on_cells
        self._at_unknowns = mesh.unknowns.with_ghosts(at_unknowns)
        self._centres, self._unknowns = KDTree(mesh.cell_centres()), KDTree(mesh.unknowns.points)

    def __call__(self, x: Floats) -> Floats:
        points = np.reshape(x, (3, -1)).T / self._mesh.unit
        values = self._at_unknowns[self._unknowns.query(points)[1]]
        if self._on_cells is not None and len(self._on_cells):
            distances, cells = self._centres.query(points)
            central = distances < 1e-9 * self._mesh.cell_sizes[cells]
            values[central] = self._on_cells[cells[central]]
        return values.T


class Modulated:
    """A function of x times a number that is a function of t. Only that number is called again."""

    def __init__(self, pattern: Callable[..., Any], amplitude: Callable[[float], float]) -> None:
        self.pattern, self.amplitude = pattern, amplitude

    def __call__(self, x: Floats, t: float) -> Floats:
        return self.pattern(x) * self.amplitude(t)


def is_tabulated(value: Any) -> bool:
    return isinstance(value, Modulated | Tabulated)
