"""A mesh with its materials, in the paper's dimensionless form."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

from mpi4py import MPI

import numpy as np

from ..mesh.mesh import Mesh
from ..mesh.regions import Regions, by_region_number, region_label, region_numbers
from ..numerics.arrays import kernel, weighted_product
from ..numerics.linalg.stencil import Stencil
from ..numerics.random import random_rows
from ..numerics.vec3 import dot, load
from ..support import checks
from ..support.errors import InputError
from ..support.parallel import anywhere, largest, require_in_team, total, warn
from ..support.types import Bools, Floats
from ..support.units import FIELD, FLUX_DENSITY, Quantity
from .computed import Computed
from .kinds import Kind
from .materials import KINDS, MU0, AnyMaterial, magnetic_materials
from .nodal import NodalValues
from .parameter import NOWHERE, Parameter, is_nonzero
from .placement import check_isclose, check_within_magnet
from .readings import Uses
from .resolution import check_mesh
from .sites import cell_points
from .space import ABSENT_SHARE, space_of
from .variable import has_variable

_MOST_LAYERS = 4  # a free, a reference and a pinned layer, and one to spare
_KEPT = 16  # sets of regions whose moments are kept, for a table that averages over them


@kernel
def _largest_square(vectors: Floats) -> float:
    """The largest squared length of the rows, or infinity if any is not finite."""
    result = check = 0.0
    for i in range(len(vectors)):
        square = dot(load(vectors, i), load(vectors, i))
        result = square if square > result else result
        check += square
    return result if math.isfinite(check) else math.inf


def _moments_by_region(mesh: Mesh, Ms: Floats) -> Callable[[tuple[int, ...]], Floats]:
    return lambda regions: space_of(mesh).weights(Ms * np.isin(mesh.cell_regions, regions))


def checked_materials(mesh: Mesh, material: Any) -> dict[int, AnyMaterial]:
    """The material of each magnetic region, for a mesh and a material that a user has given."""
    if not isinstance(mesh, Mesh):
        raise InputError(
            f"mesh must come from box, read_mesh or Mesh(...), but is a {type(mesh).__name__}."
        )
    require_in_team(mesh.comm)
    return magnetic_materials(mesh, material)


def _is_same(a: Any, b: Any) -> bool:
    """Whether two regions have one value of a parameter, whatever values variables may get."""
    return a is b or (not has_variable([a, b]) and a == b)


class Magnet:
    """A mesh with its materials: what every term and every scheme needs to know.

    Fields are in units of the largest Ms, times in 1/(γ Ms) of that material, and lengths in the
    mesh's unit. Non-magnetic regions are cut out of the mesh.

    Attributes:
        field_unit, time_unit, density_unit, energy_unit: In A/m, s, J/m³ and J.
        Ms: On each cell, in units of the largest.
        A: On each cell, in J/m.
        moments: The magnetic moment ∫ Ms φ of each unknown, where φ is its basis function. A term's
            field is minus the derivative of its energy, divided by this moment.
        alpha, gamma: At each unknown. If α varies in time, this is its value in the present step.
    """

    is_absent: Bools | None = None  # marks the unknowns of a sublattice in regions that lack it
    plausible_field = 0.0  # in A/m, if that is more than is usual for a ferromagnet
    uses = Uses()  # the variables in its materials

    def __init__(self, mesh: Mesh, material: Any) -> None:
        self._set_mesh(mesh, material)
        self._read_materials()
        self._set_units()
        self._check_materials()
        check_mesh(self.mesh, self.is_rescaled)
        self._lump()

    def _set_mesh(self, mesh: Mesh, material: Any) -> None:
        self.materials = checked_materials(mesh, material)
        self.whole_mesh, self.comm = mesh, mesh.comm
        self.mesh = mesh.only(list(self.materials))
        self.unknowns = self.mesh.unknowns

    def _read_materials(self) -> None:
        """Find Ms, A and γ on each cell, in SI."""
        self.parameters = parameters = {
            name: Parameter(
                name, kind, self.mesh, {r: getattr(m, name) for r, m in self.materials.items()}
            )
            for name, kind in KINDS.items()
        }
        constants, regions = [parameters[n] for n in ("Ms", "A", "gamma")], self.mesh.cell_regions
        cells = NOWHERE if all(each.is_uniform for each in constants) else cell_points(self.mesh)
        Ms, self.A, gamma = (np.broadcast_to(p.on(cells).at(0.0), regions.shape) for p in constants)
        self._Ms_in_SI, self._cell_gamma = Ms, gamma
        self.has_exchange = not anywhere(self.comm, ((self.A == 0) & (Ms > 0)).any())  # everywhere

    def _set_units(self) -> None:
        Ms, regions = self._Ms_in_SI, self.mesh.cell_regions
        self.field_unit = largest(self.comm, Ms.max(initial=0))
        strongest = Ms == self.field_unit
        first = total(self.comm, regions[strongest].min(initial=2**62), MPI.MIN)
        reference = strongest & (regions == first)  # the material that sets the time unit
        self._gamma_unit = largest(self.comm, self._cell_gamma[reference].max(initial=0))
        self.time_unit = 1 / (self._gamma_unit * self.field_unit)
        self.density_unit = MU0 * self.field_unit**2
        self.energy_unit = self.density_unit * self.mesh.unit**3
        # In a problem that a numerical analyst has rescaled, no size is implausible.
        self.is_rescaled = self.field_unit < 100 and self._gamma_unit < 100

    def _take_units(self, other: "Magnet") -> None:
        self.field_unit, self.time_unit = other.field_unit, other.time_unit
        self.density_unit, self.energy_unit = other.density_unit, other.energy_unit
        self._gamma_unit, self.is_rescaled = other._gamma_unit, other.is_rescaled
        self.plausible_field = other.plausible_field

    def _check_materials(self) -> None:
        for parameter in self.parameters.values():
            check_isclose(parameter)
        for parameter in self.parameters.values():
            self._check_size(parameter)

    def _lump_moments(self, Ms: Floats) -> None:
        self.Ms, self.space = Ms, space_of(self.mesh)
        self.moments = np.maximum(self.space.weights(Ms), ABSENT_SHARE * self.space.beta)
        self._moments_in = functools.lru_cache(_KEPT)(_moments_by_region(self.mesh, Ms))
        self.total_moment = float(total(self.comm, self.moments.sum()))

    def _lump(self) -> None:
        """Find the moment, γ and α at each unknown."""
        self._lump_moments(self._Ms_in_SI / self.field_unit)
        # Lumping Gilbert's form of the equation weights γ and α by angular momentum.
        gamma = np.where(self.Ms > 0, self._cell_gamma, 1.0)
        self.spin_density = self.Ms * self._gamma_unit / gamma
        spins = np.maximum(self.space.weights(self.spin_density), ABSENT_SHARE * self.space.beta)
        self.gamma = self.moments / spins
        self.damping = self.nodal(self.parameters["alpha"])
        self.alpha = self.damping.values

    def nodal(self, parameter: Parameter) -> NodalValues:
        """A parameter of the equation itself, such as α, at each unknown."""
        return NodalValues(parameter, self.spin_density, self.time_unit)

    @property
    def sublattices(self) -> tuple["Magnet", ...]:
        """Each sublattice as a ferromagnet. See `stacked.py` for a magnet with several."""
        return (self,)

    @property
    def net(self) -> "Magnet":
        """The ferromagnet whose Ms is the sum over the sublattices."""
        return self

    def split(self, values: Any) -> Any:
        """A view of values at the unknowns, whose first index is the sublattice."""
        return values.reshape(len(self.sublattices), self.mesh.unknowns.owned, *values.shape[1:])

    def rows_of(self, sublattice: int | None) -> Bools:
        """Marks the unknowns of one sublattice, or of all, except where they are absent."""
        chosen = [sublattice in (None, number) for number in range(len(self.sublattices))]
        rows = np.repeat(chosen, self.mesh.unknowns.owned)
        return rows if self.is_absent is None else rows & ~self.is_absent

    def neel(self, m: Floats) -> Floats:
        """The Néel vector at the unknowns of the mesh. In a ferromagnet it is m."""
        return m

    def checked_sublattice(self, name: str, number: Any) -> int:
        """The number of one of the sublattices, which a user has given."""
        count = len(self.sublattices)
        if checks.whole(name, number, 0) >= count:
            has = f"only the sublattices 0 to {count - 1}" if count > 1 else "no Sublattices"
            raise InputError(f"{name} is {number}, but the magnet has {has}.")
        return int(number)

    def present_in(self, regions: list[int], title: str) -> list[int]:
        """Those of a term's regions that have this sublattice."""
        return regions

    @property
    def Ms_in_SI(self) -> Floats:
        """On each cell, in A/m."""
        return self.Ms * self.field_unit

    @functools.cached_property
    def exchange(self) -> Stencil:
        """The operator that gives the exchange field: the paper's ℓ² Δ_h."""
        stiffness = 2 * self.A / (self.density_unit * self.mesh.unit**2)
        return self.space.laplacian(stiffness, self.moments)

    def parameter(self, name: str, kind: Kind, value: Any) -> Parameter:
        """A term's parameter on this magnet, from any of the forms that users may give."""
        given, magnetic = by_region_number(self.whole_mesh, name, value), set(self.mesh.regions)
        given = {region: entry for region, entry in given.items() if region in magnetic}
        if isinstance(value, Mapping):
            self._check_non_magnetic(name, value, given)
        computed = {id(entry): entry for entry in given.values() if isinstance(entry, Computed)}
        bound = {
            key: entry.following(self.whole_mesh).bound(self.mesh, kind.shape)
            for key, entry in computed.items()
        }
        given = {region: bound.get(id(entry), entry) for region, entry in given.items()}
        kind = kind if kind.quantity is None else kind.of(self._plausible(kind.quantity))
        parameter = Parameter(name, kind, self.mesh, given)
        self._check_size(parameter)
        check_isclose(parameter)
        if parameter.varies_in_time:  # `_check_size` has seen to any other
            check_within_magnet(parameter, self.whole_mesh)
        return parameter

    def _check_non_magnetic(
        self, name: str, value: Mapping[Any, Any], kept: dict[int, Any]
    ) -> None:
        """Refuse, or warn of, a dict's values for non-magnetic regions, where no term can act."""
        dropped = {
            region: entry
            for region, entry in by_region_number(self.whole_mesh, name, value).items()
            if region not in kept and is_nonzero(entry)
        }
        if not dropped:
            return
        labels = ", ".join(region_label(self.whole_mesh, region) for region in dropped)
        advice = "A term acts on m, so give its value for the magnetic regions that feel it."
        if not any(map(is_nonzero, kept.values())):
            raise InputError(f"{name} is given only for the non-magnetic region {labels}. {advice}")
        first, *others = [*dropped.values()] + [kept.get(region) for region in self.mesh.regions]
        if not all(_is_same(other, first) for other in others):  # one value for all loses nothing
            message = f"{name} has a value for the non-magnetic region {labels}, which is ignored."
            warn(self.comm, f"{message} {advice}")

    def _plausible(self, quantity: Quantity) -> Quantity:
        """It takes hundreds of teslas to align the sublattices of some antiferromagnets."""
        unit = 1.0 if quantity is FIELD else MU0 if quantity is FLUX_DENSITY else 0.0
        return quantity._replace(high=max(quantity.high, unit * self.plausible_field))

    def check_unit(self, quantity: Quantity, name: str, size: float | None) -> None:
        """Warn if an input is so large or so small that it seems to be in another unit."""
        if size and not self.is_rescaled:
            self._plausible(quantity).check(self.comm, name, abs(size))

    def _check_size(self, parameter: Parameter) -> None:
        """Warn if a parameter seems to be in another unit.

        A function of time is only marked here, and is checked while it is called.
        """
        quantity = parameter.kind.quantity
        if self.is_rescaled or quantity is None or parameter.is_tabulated:
            return
        fixed = [piece.value for piece in parameter.pieces if not piece.depends]
        sizes = sorted(float(np.linalg.norm(value)) for value in fixed if np.any(value))
        if len(fixed) < len(parameter.pieces) and not parameter.varies_in_time:
            values = parameter.on(cell_points(self.mesh)._replace(volumes=None)).at(0.0)
            sizes.append(largest(self.comm, abs(values).max(initial=0)))
            if not sizes[-1]:
                check_within_magnet(parameter, self.whole_mesh)
        parameter.checks_unit = parameter.varies_in_time
        for size in sizes[:1] + sizes[1:][-1:]:
            if quantity.check(self.comm, parameter.name, size):
                break

    def by_region(self, what: str, value: Any) -> dict[int, Any]:
        """A value, or a dict by region, as a dict by the numbers of the magnetic regions."""
        values = by_region_number(self.whole_mesh, what, value)
        return {region: entry for region, entry in values.items() if region in self.materials}

    def lump(self, values: Mapping[int, Any], shape: tuple[int, ...] = ()) -> Floats:
        """Integrate c against each unknown's basis function, and divide by that unknown's moment.

        This is how the constant c of an energy density enters the field. `values` has c by region
        number, as numbers or as arrays of the given shape.
        """
        table = np.zeros((len(self.mesh.regions), math.prod(shape)))
        for region, value in values.items():
            table[self.mesh.regions.index(region)] = np.ravel(value) * (region in self.materials)
        cells = table[np.searchsorted(self.mesh.regions, self.mesh.cell_regions)]
        columns = [self.space.weights(column) / self.moments for column in cells.T]
        return np.stack(columns, axis=1).reshape(-1, *shape)

    def zeros(self) -> Floats:
        """A new field, of shape (n, 3) for the n unknowns that this rank owns."""
        return np.zeros((self.unknowns.owned, 3))

    def random_vectors(self, seed: int = 0) -> Floats:
        """A field with random components between −1/2 and 1/2, the same on any number of ranks."""
        unknowns = self.unknowns
        return random_rows(unknowns.ids[: unknowns.owned] + seed * unknowns.count)

    def random_directions(self, seed: int = 0) -> Floats:
        """`random_vectors` scaled to length 1. They are not quite uniform on the sphere."""
        vectors = self.random_vectors(seed)
        return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)

    def positions(self) -> Floats:
        """The places of this rank's unknowns in metres, of shape (3, n)."""
        return np.ascontiguousarray(self.unknowns.points[: self.unknowns.owned].T * self.mesh.unit)

    def mean(self, values: Floats) -> Floats:
        """The average over all ranks, weighted by Ms and volume."""
        return total(self.comm, self.moments @ values) / self.total_moment

    def regions(self, region: Regions) -> list[int]:
        """The numbers of the magnetic ones among the regions that a user names."""
        named = region_numbers(self.whole_mesh, "region", region)
        if not (magnetic := np.array(named, int)[np.isin(named, self.mesh.regions)].tolist()):
            raise InputError(f"region={region!r} is not magnetic, so it has no m.")
        return magnetic

    def cells_in(self, region: Regions) -> Bools:
        return np.isin(self.mesh.cell_regions, self.regions(region))

    def moments_in(self, region: Regions) -> Floats:
        """The part of each unknown's moment that lies in some regions."""
        return self._moments_in(tuple(self.regions(region)))

    def in_cells(self, per_moment: Floats) -> Floats:
        """Share out a quantity, which is given per moment at each unknown, among the cells."""
        at_corners = self.unknowns.with_ghosts(per_moment)[self.unknowns.cells]
        return self.Ms * self.mesh.cell_volumes * at_corners.mean(axis=1)

    @functools.cached_property
    def layer_moments(self) -> list[Floats]:
        """`moments` for each body that exchange does not join, such as the layers of a spin valve.

        It is empty if there are so many bodies that they must be grains or an array of dots.
        """
        count, bodies = self.unknowns.bodies
        return [self.moments * (bodies == body) for body in range(count * (count <= _MOST_LAYERS))]

    def inner(self, a: Floats, b: Floats) -> float:
        """The mean of a · b over the whole magnet, weighted by Ms and volume."""
        return float(total(self.comm, weighted_product(self.moments, a, b))) / self.total_moment

    def largest_length(self, vectors: Floats) -> float:
        return math.sqrt(largest(self.comm, _largest_square(vectors)))

    def exchange_lengths(self) -> Floats:
        """The exchange length √(2A / (µ0 Ms²)) of each of this rank's cells, in metres."""
        return np.sqrt(2 * self.A / self.density_unit) / self.Ms
