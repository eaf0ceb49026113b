"""The field of a current."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ..magnet.computed import Computed, Tabulated
from ..magnet.magnet import Magnet
from ..magnet.variable import Variable
from ..magnetostatics.current import Current, CurrentFlow, checked_current, times_current
from ..mesh.mesh import Mesh
from ..model.contribution import Contribution
from ..model.term import Term
from ..support import units
from ..support.errors import InputError
from ..support.parallel import for_each_rank
from ..support.types import Floats, Ints
from .zeeman import Zeeman


@dataclass(frozen=True, eq=False)
class Oersted(Term):
    """The field of a current by the law of Biot and Savart, which acts as an applied field.

    It is that of the current within the mesh, with no leads. It is computed once.

    Args:
        flow: A `CurrentFlow`.
        I: The current in amperes, a number or ``f(t)``.
        name: Its key in `Simulation.energies`.
        sublattice: With `Sublattices`, it acts only on the one with this number.

    Example:
        >>> flow = llg.CurrentFlow(mesh, 5e6, (lambda x: x[0] < 1e-12, lambda x: x[0] > 7.999e-9))
        >>> sim = llg.Simulation(mesh, permalloy, [llg.Oersted(flow, I=1e-3)])
        >>> print(flow.field([(4e-9, 2e-9, 4e-9)], I=1e-3)[0, 1] < 0)  # above a current along +x
        True
    """

    flow: CurrentFlow
    I: Current
    _: KW_ONLY
    name: str = "oersted"
    sublattice: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.flow, CurrentFlow):
            raise InputError(f"flow must be a CurrentFlow, but is {self.flow!r:.80}.")
        object.__setattr__(self, "I", checked_current(self.I))

    def discretise(self, magnet: Magnet) -> Contribution:
        if any(magnet.mesh.periodic):
            raise InputError("Oersted does not work on a periodic mesh.")
        magnet.check_unit(units.CURRENT, "I", self.I if isinstance(self.I, float) else None)
        return Zeeman(H=_Field(self.flow.following(magnet.whole_mesh), self.I)).discretise(magnet)


class _Field(Computed):
    def __init__(self, flow: CurrentFlow, I: Current) -> None:
        self._flow, self._I = flow, I

    def __call__(self, x: Floats) -> Floats:
        return self._flow.field(x.T, self._I if isinstance(self._I, float) else 1.0).T

    def bound(self, mesh: Mesh, shape: tuple[int, ...] | None) -> Any:
        if isinstance(self._I, Variable):  # a new value of it needs no new sum
            pattern = mesh.operator((_Field, self._flow), lambda: self._table(mesh))
            return times_current(pattern, self._I)
        return times_current(self._table(mesh), self._I)

    def _table(self, mesh: Mesh) -> Tabulated:
        points, rows = _places_of_corners(mesh)
        values = for_each_rank(mesh.comm, lambda some: self(some.T).T, points * mesh.unit)
        return Tabulated(mesh, values[rows])


def _places_of_corners(mesh: Mesh) -> tuple[Floats, Ints]:
    """Distinct points, and the one that stands for each corner of each cell.

    A thin layer takes the field halfway up, which is the mean of a field that is linear in z.
    """
    x, thin = mesh.vertices.points[mesh.vertices.cells], mesh.thin_cells
    x[thin, :, 2] = (x[thin, :, 2].min(axis=1) + x[thin, :, 2].max(axis=1))[:, None] / 2
    points, rows = np.unique(x.reshape(-1, 3), axis=0, return_inverse=True)
    return points, rows.reshape(-1, 4)
