"""A magnet with several sublattices, whose unknowns are stacked into one longer list.

Three kinds of `Magnet` share its mesh and its units.

| class           | is                                  | is seen by                           |
|-----------------|-------------------------------------|--------------------------------------|
| `StackedMagnet` | all sublattices, as more unknowns   | schemes, solvers and the stray field |
| `OneSublattice` | one of them, as a whole ferromagnet | terms                                |
| `NetMagnet`     | only the sum of their moments       | code that weights the vertices       |

They do not call `Magnet.__init__`, but take its steps in another order: the units depend on the Ms
of all sublattices, and each sublattice's moments depend on the units.

A mesh may also have ferromagnetic regions. Their m is that of sublattice 0. The other sublattices
are absent there: their unknowns are frozen, and have a negligible moment.
"""

import functools
from typing import Any

import numpy as np

from ..io.sublattices import NEEL_SIGNS
from ..mesh.mesh import Mesh
from ..mesh.numbering.stacked import StackedUnknowns
from ..mesh.regions import Regions
from ..numerics.linalg.stencil import Stencil
from ..support.errors import InputError, ResolutionWarning
from ..support.parallel import anywhere, largest, total, warn
from ..support.types import Floats
from .magnet import Magnet, checked_materials
from .materials import COUPLING_KINDS, MU0, Sublattices, require_bounded_exchange
from .nodal import NodalValues, StackedValues
from .parameter import Parameter
from .readings import recording
from .resolution import check_mesh
from .sites import cell_points
from .stacked_space import StackedSpace

_WEAKEST_EXCHANGE_FIELD = 1e-2  # in T; even synthetic antiferromagnets have more


def magnet_of(mesh: Mesh, material: Any) -> Magnet:
    """The magnet with one material, or with a dict of them by region."""
    materials = checked_materials(mesh, material).values()
    has_sublattices = any(isinstance(each, Sublattices) for each in materials)
    with recording() as uses:
        magnet = (StackedMagnet if has_sublattices else Magnet)(mesh, material)
    magnet.uses = uses
    return magnet


class OneSublattice(Magnet):
    """One sublattice as a ferromagnet. Its `materials` leave out the regions where it is absent."""

    def __init__(self, stack: Magnet, number: int) -> None:
        self.whole_mesh, self.mesh, self.comm = stack.whole_mesh, stack.mesh, stack.comm
        self.unknowns, self.number = stack.mesh.unknowns, number
        self.materials = {
            region: material.sublattices[number]
            for region, material in stack.materials.items()
            if number < len(material.sublattices)
        }
        self._read_materials()

    def finish(self, stack: Magnet) -> None:
        """Take the units, which follow from all sublattices, and compute the moments."""
        self._take_units(stack)
        self._check_materials()
        self._lump()

    def present_in(self, regions: list[int], title: str) -> list[int]:
        present = [region for region in regions if region in self.materials]
        if regions and not present:
            raise NoSuchSublattice(
                f"{title} is given only for regions that have no sublattice {self.number}."
            )
        return present


class NoSuchSublattice(InputError):
    """A term is meant for a sublattice that its regions do not have."""


class NetMagnet(Magnet):
    """The ferromagnet whose Ms is the sum of the sublattices'. It has no α, and no dynamics."""

    def __init__(self, stack: "StackedMagnet") -> None:
        self.whole_mesh, self.mesh, self.comm = stack.whole_mesh, stack.mesh, stack.comm
        self.unknowns, self.materials, self.A = stack.mesh.unknowns, stack.materials, stack.A
        self.has_exchange = stack.has_exchange
        self._take_units(stack)
        self._lump_moments(stack.Ms)


class StackedMagnet(Magnet):
    """A magnet in which some region has `Sublattices`.

    Fields are in units of the largest sum of the sublattices' Ms.

    Attributes:
        Ms: On each cell, the sum over the sublattices.
        A: On each cell, the stiffness of sublattices that turn together, as in a domain wall.
        parameters: J, A12 and d. Those of the materials are in the `sublattices`.
    """

    unknowns: StackedUnknowns
    space: StackedSpace

    def __init__(self, mesh: Mesh, material: Any) -> None:
        self._set_mesh(mesh, material)
        counts = [len(self.materials[region].sublattices) for region in self.mesh.regions]
        self._cell_counts = np.take(
            counts, np.searchsorted(self.mesh.regions, self.mesh.cell_regions)
        )
        self._sublattices = each = tuple(OneSublattice(self, i) for i in range(max(counts)))
        self._Ms_in_SI = np.sum([one._Ms_in_SI for one in each], axis=0)
        self._cell_gamma = each[0]._cell_gamma
        self._set_units()
        self.Ms = self._Ms_in_SI / self.field_unit
        self._read_couplings()
        for sublattice in each:
            sublattice.finish(self)
        check_mesh(self.mesh, self.is_rescaled)

        regions = tuple(tuple(one.materials) for one in each)
        make = functools.partial(StackedSpace, self.mesh, regions)
        self.space = self.mesh.operator((StackedSpace, regions), make)
        self.unknowns, self.has_exchange = self.space.unknowns, all(s.has_exchange for s in each)
        self.moments = np.concatenate([one.moments for one in each])
        self.total_moment = float(total(self.comm, self.moments.sum()))
        self.gamma = np.concatenate([one.gamma for one in each])
        self.damping = StackedValues([one.damping for one in each])
        self.alpha = self.damping.values
        for sublattice in each:
            sublattice.alpha = sublattice.damping.values
        if len(set(counts)) > 1:
            self.is_absent = self.space.weights(1.0) == 0
        self._net = NetMagnet(self)

    def _read_couplings(self) -> None:
        coupled = {r: m for r, m in self.materials.items() if isinstance(m, Sublattices)}
        self.parameters = {
            name: Parameter(
                f"{name} of Sublattices",
                kind,
                self.mesh,
                {region: getattr(material, name) for region, material in coupled.items()},
            )
            for name, kind in COUPLING_KINDS.items()
        }
        self._check_materials()
        centres, counts = cell_points(self.mesh), self._cell_counts
        J, self.A12 = (
            np.broadcast_to(p.on(centres).at(p.clock.now), counts.shape)
            for p in (self.parameters["J"], self.parameters["A12"])
        )
        stiffnesses = np.array([sublattice.A for sublattice in self._sublattices]).T
        for count in (2, 3):
            chosen = (counts == count) & (self.A12 != 0)
            cases = np.unique(np.column_stack([self.A12, stiffnesses[:, :count]])[chosen], axis=0)
            require_bounded_exchange(cases[:, 0], cases[:, 1:], self.comm)
        # A pair adds A12 times the cosine between them: −1 for two, and −1/2 for each of three.
        self.A = stiffnesses.sum(axis=1) - counts / 2 * self.A12
        # The field that aligns the sublattices is J (1/M₁ + 1/M₂), or 4 J over the sum of equal Ms.
        aligning = largest(self.comm, (counts**2 * abs(J) / self._Ms_in_SI).max(initial=0)) / MU0
        self.plausible_field = 2 * aligning
        self._check_exchange_field(MU0 * aligning / 2)

    def _check_exchange_field(self, tesla: float) -> None:
        """Warn of a J that is far too small, as it is if it was meant in another unit."""
        if 0 < tesla < _WEAKEST_EXCHANGE_FIELD and not self.is_rescaled:
            message = (
                f"J of Sublattices gives an exchange field J / Ms of only {tesla:.2g} T, where 10 "
                "to 1,000 T is usual. J is in J/m³: that field in T, times one sublattice's Ms."
            )
            warn(self.comm, message, ResolutionWarning)

    @property
    def sublattices(self) -> tuple[Magnet, ...]:
        return self._sublattices

    @property
    def net(self) -> Magnet:
        return self._net

    @functools.cached_property
    def exchange(self) -> Stencil:
        """The exchange within each sublattice."""
        return self.space.stencil(
            [each.exchange.entries for each in self.sublattices], self.moments
        )

    @functools.cached_property
    def is_coupled(self) -> bool:
        """Whether any of J, A12 and d may differ from zero."""
        return any(parameter.nonzero_regions() for parameter in self.parameters.values())

    def regions_with(self, *numbers: int) -> list[int]:
        """The regions that have all these sublattices."""
        return list(self.sublattices[max(numbers)].materials)

    def nodal(self, parameter: Parameter) -> NodalValues:
        return StackedValues([each.nodal(parameter) for each in self.sublattices])

    def moments_in(self, region: Regions) -> Floats:
        return np.concatenate([each.moments_in(region) for each in self.sublattices])

    def in_cells(self, per_moment: Floats) -> Floats:
        parts = zip(self.sublattices, self.split(per_moment), strict=True)
        return np.sum([each.in_cells(values) for each, values in parts], axis=0)

    def neel_moments(self, region: Regions = None) -> tuple[Floats, Floats]:
        """The weights w and the moments for which the mean Néel vector is Σ w m / Σ moments.

        Ferromagnetic regions are left out.
        """
        inside = self.cells_in(region) & (self._cell_counts > 1)
        if not anywhere(self.comm, inside.any()):
            raise InputError(f"region={region!r} has no Sublattices, and so no Néel vector.")
        weights = self._by_sublattice(inside * NEEL_SIGNS[self._cell_counts - 1].T)
        return weights, self._by_sublattice(inside * np.ones((3, 1)))

    @functools.cached_property
    def mean_neel_weights(self) -> Floats:
        """The w for which Σ w m over all ranks is the mean Néel vector."""
        weights, moments = self.neel_moments()
        return weights / total(self.comm, moments.sum())

    @functools.cached_property
    def neel_weights(self) -> Floats:
        """The Néel vector at a place is the sum of its sublattices' m with these weights."""
        weights = self._by_sublattice(NEEL_SIGNS[self._cell_counts - 1].T)
        return weights / np.tile(self.net.moments, len(self.sublattices))

    def _by_sublattice(self, factors: Floats) -> Floats:
        """The moments, with the factor ``factors[s]`` on the cells for sublattice s."""
        pairs = zip(self.sublattices, factors, strict=False)
        return np.concatenate([each.space.weights(each.Ms * factor) for each, factor in pairs])

    def neel(self, m: Floats) -> Floats:
        return np.einsum("sn,sna->na", self.split(self.neel_weights), self.split(m))
