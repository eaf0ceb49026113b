"""A current through the mesh, its density as a parameter of torques, and its field."""

import functools
import weakref
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from mpi4py import MPI

import numpy as np
from scipy.spatial import KDTree

from ..magnet.bound import Scaled
from ..magnet.computed import Computed, Modulated, Tabulated
from ..magnet.kinds import NON_NEGATIVE, Kind
from ..magnet.parameter import Parameter, Varying, is_nonzero
from ..magnet.sites import cell_points
from ..magnet.variable import Variable, has_variable
from ..mesh.mesh import Mesh
from ..mesh.regions import Region, Regions, by_region_number, region_label, region_numbers
from ..support import checks, units
from ..support.errors import InputError, ResolutionWarning
from ..support.functions import Depends, dependence
from ..support.parallel import anywhere, for_each_rank, total, warn
from ..support.types import Floats
from .charges import beside_edges, cell_treecode
from .conduction import Conductor
from .junctions import Barriers, Junctions, checked_barriers

type Current = float | Variable | Callable[[float], float]

# In S/m. Metals have about 10⁷, and their resistivities are about 10⁻⁷ Ω m.
_LEAST_CONDUCTIVITY = 1e-3


def _checked_amr(name: str, value: Any) -> float:
    if (ratio := checks.finite(name, value)) <= -1:
        raise InputError(f"{name} is ρ∥/ρ⊥ − 1, so it must be above −1, but is {value!r}.")
    return ratio


AMR = Kind((), _checked_amr, lambda r: np.where(r > -1, r, np.nan), units.MAGNETORESISTANCE)


def _outside_barriers(mesh: Mesh, conductivity: Any, barriers: Barriers) -> dict[int, Any]:
    """The conductivity by region number, without the barriers."""
    given = by_region_number(mesh, "conductivity", conductivity)
    for region in barriers:
        if is_nonzero(given.pop(region, 0)) and isinstance(conductivity, Mapping):
            label = region_label(mesh, region)
            warn(
                mesh.comm,
                f"The barrier {label} conducts by its RA, so its conductivity is ignored.",
            )
    return given


def _on_cells(mesh: Mesh, conductivity: dict[int, Any]) -> Floats:
    values = {region: value for region, value in conductivity.items() if region in mesh.regions}
    parameter = Parameter("conductivity", NON_NEGATIVE, mesh, values)
    if parameter.varies_in_time:
        raise InputError("conductivity cannot vary in time; a function for it takes x alone.")
    return np.broadcast_to(parameter.on(cell_points(mesh)).at(0.0), len(mesh.cell_regions))


def checked_current(I: Any) -> Current:
    if isinstance(I, Variable):
        if I.shape or I.columns is not None:
            raise InputError(f"I must be one number of amperes at any time, but is {I!r}.")
        return I
    if not callable(I):
        return checks.finite("I", I)
    if dependence("I", I) != Depends.TIME:
        raise InputError("I must be a number of amperes, or a function f(t) whose argument is t.")
    return I


def times_current(pattern: Tabulated, I: Current) -> Any:
    """The pattern times a function or a variable. A constant I must be in the pattern already."""
    if isinstance(I, Variable):
        return Scaled(pattern, I)
    if not callable(I):
        return pattern
    return Modulated(pattern, lambda t: checks.finite(f"I at t = {t:g} s", I(t)))


class CurrentFlow:
    """The steady current between two contacts, through magnetic and non-magnetic regions.

    It is solved once, and serves for any current and any pulse. Its `density` and its `field` do
    not depend on m, so torques feel no magnetoresistance. `Simulation.resistance` and
    `Simulation.voltage` solve it again for the present m, with `amr` and `junctions`.

    Args:
        mesh: The whole mesh, with its non-magnetic regions.
        conductivity: In S/m: a number, ``f(x)``, or a dict of these by region. A region that is
            left out, or has 0, is an insulator.
        contacts: Two functions of x, of shape (3, n) in metres. A positive current enters through
            the faces of the conductor where the first holds, and leaves where the second does.
        amr: The anisotropic magnetoresistance r = ρ∥/ρ⊥ − 1 of the magnetic regions, such as 0.02,
            in any form that a term's parameter takes. `conductivity` is then 1/ρ⊥.
        junctions: For each tunnel barrier, a non-magnetic layer between two magnets, the products
            (RA_P, RA_AP) of resistance and area in Ω m², for parallel and antiparallel m. They take
            the place of its conductivity.

    Attributes:
        resistance: Between the contacts, in ohms. It is that for ρ⊥, and for junctions whose two
            magnets are at right angles.

    Example:
        >>> ends = lambda x: x[0] < 1e-12, lambda x: x[0] > 7.999e-9
        >>> flow = llg.CurrentFlow(mesh, conductivity=5e6, contacts=ends)
        >>> round(flow.resistance, 6)
        100.0
        >>> torque = llg.ZhangLi(J=flow.density(I=lambda t: 1e-5 * (t < 1e-9)), P=0.5)
    """

    def __init__(
        self,
        mesh: Mesh,
        conductivity: Varying[float],
        contacts: Sequence[Any],
        *,
        amr: Varying[float] = 0.0,
        junctions: Mapping[Region, Sequence[float]] | None = None,
    ) -> None:
        if not isinstance(mesh, Mesh):
            raise InputError(f"mesh must be a Mesh, but is a {type(mesh).__name__}.")
        if any(mesh.periodic):
            raise InputError("CurrentFlow does not work on a periodic mesh. Give J itself instead.")
        if not isinstance(contacts, Sequence) or len(contacts) != 2:
            raise InputError(f"contacts must be two functions of x, but is {contacts!r:.80}.")
        if has_variable([conductivity, amr, junctions]):
            raise InputError(
                "A CurrentFlow is solved once, so its conductivity, amr and junctions cannot "
                "follow a Variable. Give its value, and make a new flow for each value."
            )
        checked = NON_NEGATIVE.checked("conductivity", conductivity)
        self._amr, self._barriers = AMR.checked("amr", amr), checked_barriers(mesh, junctions)
        self.has_amr = any(map(is_nonzero, by_region_number(mesh, "amr", self._amr).values()))
        given = _outside_barriers(mesh, checked, self._barriers)
        self.conducts = _on_cells(mesh, given) > 0
        if not anywhere(mesh.comm, self.conducts.any()):
            raise InputError("conductivity is 0 everywhere, so the contacts are not connected.")
        self.whole_mesh, part = mesh, mesh.only_cells(self.conducts)
        self._arguments = checked, tuple(contacts)
        barriers = Junctions(mesh, self._barriers, part) if self._barriers else None
        self.conductor = conductor = Conductor(
            part, _on_cells(part, given), contacts, barriers, mesh.reliefs
        )
        if mesh.unit < 1e-3 and (best := conductor.largest_conductivity) < _LEAST_CONDUCTIVITY:
            warn(
                mesh.comm,
                f"conductivity is at most {best:.4g} S/m, which is implausibly small. If it is a "
                f"resistivity in Ω m, give {1 / best:.4g}.",
                ResolutionWarning,
            )
        if not (self.has_amr or barriers):  # nothing will be solved again
            conductor.preconditioner = None
        self.ohmmeters = weakref.WeakKeyDictionary[Any, Any]()  # by the magnet that each is for

        E = conductor.electric_field(conductor.potential, conductor.gradients())
        J, conductances = (
            conductor.conductivity[:, None] * E,
            barriers.conductances() if barriers else None,
        )
        self.resistance = conductor.resistance(conductor.potential, E, J, conductances)
        self._per_ampere: Floats = J * self.resistance

    @property
    def amr(self) -> Varying[float]:
        return self._amr

    @functools.cached_property
    def _parts(self) -> list[tuple[Mesh, Floats]]:
        """The conductor, and any barriers, each with the density of one ampere in its cells."""
        conductor = self.conductor
        parts = [(conductor.mesh, self._per_ampere)]
        if barriers := conductor.junctions:
            parts += [
                (barriers.links.mesh, barriers.densities(conductor.potential * self.resistance))
            ]
        return parts

    def __repr__(self) -> str:
        return f"<CurrentFlow with a resistance of {self.resistance:.5g} Ω>"

    def density(
        self, I: Current, *, region: Regions = None, along: Sequence[float] | None = None
    ) -> "CurrentDensity":
        """The current density in A/m², which serves as the J of any torque.

        Where a torque takes a number for J, it gets the density's size, with the sign of I.

        Args:
            I: The current in amperes, a number or ``f(t)``.
            region: Take the density of the nearest cell in this region, such as the heavy metal
                below a magnet. By default it is that in the magnet itself.
            along: Give this component as the number, in place of the size.
        """
        direction = None if along is None else np.array(checks.direction("along", along))
        regions = None if region is None else region_numbers(self.whole_mesh, "region", region)
        if regions and not set(regions) & {*self.conductor.mesh.regions, *self._barriers}:
            raise InputError(f"region={region!r} is an insulator, so it has no current.")
        return CurrentDensity(self, checked_current(I), regions, direction)

    def field(self, points: Any, I: float) -> Floats:
        """The Oersted field in A/m at (n, 3) points in metres. The leads are not part of it."""
        I, unit = checks.finite("I", I), self.whole_mesh.unit
        targets = beside_edges(self.conductor.mesh, checks.points("points", points) / unit)
        shares = [
            cell_treecode(mesh).fields(np.repeat(J[:, None], 4, axis=1), targets)
            for mesh, J in self._parts
        ]
        fields = total(self.whole_mesh.comm, sum(shares))
        return I * unit * (fields - fields.swapaxes(1, 2))[:, [1, 2, 0], [2, 0, 1]]

    def following(self, mesh: Mesh) -> "CurrentFlow":
        """Not public. The flow solved again on a mesh that has taken the place of its own."""
        if mesh is self.whole_mesh or mesh.body is not self.whole_mesh.body:
            return self
        more: dict[str, Any] = {"amr": self._amr, "junctions": self._barriers}
        return mesh.operator(self, lambda: CurrentFlow(mesh, *self._arguments, **more))

    def share_across(self, direction: Floats) -> float:
        """Not public. The share of the density that is across a unit vector, in the mean square."""
        J, volumes = self._per_ampere, self.conductor.mesh.cell_volumes
        squares = volumes @ (np.cross(J, direction) ** 2).sum(axis=1), volumes @ (J**2).sum(axis=1)
        across, whole = total(self.whole_mesh.comm, squares)
        return float(across / whole) ** 0.5

    def density_at(self, points: Floats, regions: list[int] | None) -> Floats:
        """Not public. For one ampere, at points in metres that all ranks pass alike."""
        comm, targets = self.whole_mesh.comm, points / self.whole_mesh.unit
        if regions is None:
            found = [mesh.in_cells(J, targets) for mesh, J in self._parts]
            return np.nan_to_num(np.where(np.isnan(found[0]), found[-1], found[0]))
        cells = [
            np.hstack([m.cell_centres(), J])[np.isin(m.cell_regions, regions)]
            for m, J in self._parts
        ]
        centres, densities = np.hsplit(np.vstack(cells), 2)
        distances, nearest = KDTree(centres).query(targets)
        closest = distances <= (1 + 1e-9) * total(comm, distances, MPI.MIN)
        rows = np.append(densities, np.zeros((1, 3)), axis=0)[nearest]
        sums = total(comm, np.column_stack([rows, np.ones(len(rows))]) * closest[:, None])
        return sums[:, :3] / sums[:, 3:]


def _shown(I: float | Variable) -> str:
    return repr(I) if isinstance(I, Variable) else f"{I:g}"


class CurrentDensity(Computed):
    """The result of `CurrentFlow.density`, to be given as the J of a torque.

    To see the vectors, call it on all ranks together with x of shape (3, n) in metres.
    """

    def __init__(
        self, flow: CurrentFlow, I: Current, regions: list[int] | None, along: Floats | None
    ) -> None:
        self._at = functools.partial(flow.density_at, regions=regions)
        self.flow, self._I, self._regions, self._along = flow, I, regions, along

    def following(self, whole_mesh: Mesh) -> Computed:
        return CurrentDensity(self.flow.following(whole_mesh), self._I, self._regions, self._along)

    def __repr__(self) -> str:
        return f"flow.density({'f(t)' if callable(self._I) else _shown(self._I)})"

    def __call__(self, x: Floats, t: float = 0.0) -> Floats:
        I = self._I.at if isinstance(self._I, Variable) else self._I
        I = I(t) if callable(I) else I
        return I * self._at(np.reshape(x, (3, -1)).T.astype(float)).T.reshape(np.shape(x))

    def bound(self, mesh: Mesh, shape: tuple[int, ...] | None) -> Any:
        if isinstance(self._I, Variable):  # a new value of it needs no new search
            pattern = mesh.operator((self._key, shape), lambda: self._table(mesh, shape))
            return Scaled(pattern, self._I)
        return times_current(self._table(mesh, shape), self._I)

    @property
    def _key(self) -> tuple[Any, ...]:
        along = None if self._along is None else tuple(self._along)
        return CurrentDensity, self.flow, tuple(self._regions or ()), along

    def _table(self, mesh: Mesh, shape: tuple[int, ...] | None) -> Tabulated:
        values = for_each_rank(mesh.comm, self._at, mesh.cell_centres() * mesh.unit)
        if not anywhere(mesh.comm, values.any()):
            raise InputError(
                "No current flows through the magnet. For that in a layer beside it, give "
                "flow.density(I, region=...)."
            )
        if shape == ():
            values = np.linalg.norm(values, axis=1) if self._along is None else values @ self._along
        if isinstance(self._I, float):
            if mesh.unit < 1e-3:
                units.CURRENT.check(mesh.comm, "I", abs(self._I))
            values = values * self._I
        return Tabulated(mesh, values[:, None].repeat(4, axis=1))
