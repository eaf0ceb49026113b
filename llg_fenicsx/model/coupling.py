"""The coupling between sublattices: J m₁ · m₂ + d · (m₁ × m₂), and A12 ∇m₁ : ∇m₂.

J and d are integrated with the vertex quadrature, so they couple sublattices at one vertex only. An
exact integral would add J h² / 6 to the exchange stiffness, which is far more than A.

The field of J is taken as −(J m₂ + c m₁) / (µ0 M₁). The part with c lies along m₁, so it exerts no
torque, and it is left out of the energy. With c = |J| for two sublattices, the field is zero in the
ground state, and stays zero when both turn together. A scheme that takes the field at m + τ v then
sees no stiffness in that motion, just as it sees none from exchange in a uniform turn. For three
sublattices and J > 0, each pair has c = J / 2, so that the field is −J (m₁ + m₂ + m₃) / (µ0 M).
That is zero when they are 120° apart. For J < 0 the ground state is parallel, and each pair has
c = |J| however many there are: its field −|J| (m₁ − m₂) / (µ0 M₁) is then zero by itself.
"""

from typing import Any

import numpy as np
from ufl import cross as ufl_cross
from ufl import dot as ufl_dot
from ufl import inner

from ..magnet.site_values import SiteValues
from ..magnet.sites import volume_sites
from ..magnet.space import Rows
from ..magnet.stacked import StackedMagnet
from ..numerics.arrays import kernel
from ..numerics.vec3 import add, cross, dot, load, mix, scale, store
from ..support.types import Floats
from .contribution import Contribution, Linear, Role
from .density import Density
from .joint import JointIntegral

type Pair = tuple[int, int]

# Numba compiles a kernel for one type of each argument. So where there is no d, the kernels get
# this array in place of None, and test `len(d)`.
_NO_D = np.empty((0, 3))

PAIRS: dict[int, list[Pair]] = {2: [(0, 1)], 3: [(0, 1), (1, 2), (2, 0)]}


def local_density(m: Any, grad_m: Any, x: Any, J: Any, d: Any) -> Any:
    return J * ufl_dot(m[0], m[1]) + ufl_dot(d, ufl_cross(m[0], m[1]))


def gradient_density(m: Any, grad_m: Any, x: Any, A12: Any) -> Any:
    return A12 * inner(grad_m[0], grad_m[1])


def _integral(magnet: StackedMagnet, pair: Pair, density: Any, *names: str) -> JointIntegral:
    parameters = {name: magnet.parameters[name] for name in names}
    stated = Density("Sublattices", density, magnet.mesh, parameters, sublattices=2)
    return JointIntegral(magnet, stated, magnet.regions_with(*pair), pair, at_centres=True)


@kernel
def _local_field(
    J: Floats, c: Floats, d: Floats, factors: Floats, a: int, b: int, m: Floats, out: Floats
) -> None:
    """The rows of the two sublattices begin at a and b. `factors` is −1 over each moment."""
    for i in range(len(J)):
        first, second = load(m, a + i), load(m, b + i)
        on_first, on_second = mix(J[i], second, c[i], first), mix(J[i], first, c[i], second)
        if len(d):
            on_first = add(on_first, cross(second, load(d, i)))
            on_second = add(on_second, cross(load(d, i), first))
        store(out, a + i, scale(factors[a + i], on_first))
        store(out, b + i, scale(factors[b + i], on_second))


@kernel
def _local_energy(J: Floats, d: Floats, first: Floats, second: Floats) -> float:
    energy = 0.0
    for i in range(len(J)):
        energy += J[i] * dot(load(first, i), load(second, i))
        if len(d):
            energy += dot(load(d, i), cross(load(first, i), load(second, i)))
    return energy


class LocalCoupling(Linear):
    """J and d between one pair of sublattices."""

    role = Role.IMPLICIT
    integral: JointIntegral

    def __init__(self, magnet: StackedMagnet, pair: Pair) -> None:
        super().__init__(magnet, _integral(magnet, pair, local_density, "J", "d"))
        self.pair, self._count = pair, magnet.mesh.unknowns.owned
        parameters = list(self.integral.density.parameters.values())
        self.varies_in_time = self.integral.density.varies_in_time
        sites = volume_sites(magnet.mesh, self.integral.regions, parameters)
        self._sampled, self._has_d = SiteValues(sites, parameters), parameters[1].nonzero_regions()
        self._factors = -1 / magnet.moments
        # How many other sublattices each has, among whose pairs c is shared.
        self._partners = np.maximum(magnet.split(magnet.rows_of(None)).sum(axis=0) - 1, 1)
        self._known: tuple[float, tuple[Floats, Floats, Floats]] | None = None

    def strengths(self, t: float) -> tuple[Floats, Floats, Floats]:
        """J, c and d, each times the volume of a vertex. If d is zero, it has no rows."""
        if self._known is None or (self.varies_in_time and self._known[0] != t):
            values, sites = self._sampled.at(t * self.magnet.time_unit), self._sampled.sites
            J, d = (sites.sums(each, self._count) * self.integral.scale for each in values)
            c = np.where(J > 0, J / self._partners, -J)
            self._known = t, (J, c, d if self._has_d else _NO_D)
        return self._known[1]

    def field(self, m: Floats, t: float, out: Floats) -> None:
        if len(out) > 2 * self._count:
            out[:] = 0
        a, b = (number * self._count for number in self.pair)
        _local_field(*self.strengths(t), self._factors, a, b, np.ascontiguousarray(m), out)

    def slope_of_c(self, t: float) -> Floats:
        """The derivative of c by J, at each vertex."""
        return np.where(self.strengths(t)[0] > 0, 1 / self._partners, -1.0)

    def part_along_m(self, m: Floats, t: float) -> Floats:
        """What c adds to the field. A measured field is given without it."""
        c = np.zeros(len(m))
        self.magnet.split(c)[list(self.pair)] = self.strengths(t)[1]
        return (c * self._factors)[:, None] * m

    def energy_at(self, m: Floats, t: float, field: Floats) -> float:
        J, _, d = self.strengths(t)
        first, second = (self.magnet.split(m)[number] for number in self.pair)
        return _local_energy(J, d, first, second)

    def signals(self, m: Floats, t: float) -> list[Floats]:
        return self._sampled.signals(t * self.magnet.time_unit)

    def nodal_stiffness(self) -> Floats:
        now = self.magnet.parameters["J"].clock.now
        J, c, d = self.strengths(now / self.magnet.time_unit)
        sizes = np.zeros(len(self._factors))
        canting = np.linalg.norm(d, axis=1) if self._has_d else 0.0
        self.magnet.split(sizes)[list(self.pair)] = (abs(J) + c + canting) / 2
        return -sizes * self._factors


class GradientCoupling(Linear):
    """A12 between one pair of sublattices. Each feels A12 Δ_h of the other's m."""

    role = Role.IMPLICIT
    magnet: StackedMagnet

    def __init__(self, magnet: StackedMagnet, pair: Pair) -> None:
        super().__init__(magnet, integral := _integral(magnet, pair, gradient_density, "A12"))
        mesh, self.pair = magnet.mesh, pair
        stiffness = magnet.A12 * np.isin(mesh.cell_regions, integral.regions)
        stiffness = stiffness / (magnet.density_unit * mesh.unit**2)
        self._sizes = abs(stiffness)
        # For each of the two: the sublattice that feels a field, its source, and the operator.
        self.stencils = [
            (own, other, magnet.net.space.laplacian(stiffness, magnet.sublattices[own].moments))
            for own, other in (pair, pair[::-1])
        ]

    def field(self, m: Floats, t: float, out: Floats) -> None:
        states, fields = self.magnet.split(m), self.magnet.split(out)
        if len(fields) > 2:
            out[:] = 0
        for own, other, stencil in self.stencils:
            stencil.apply(states[other], fields[own])

    def largest_eigenvalue(self) -> float:
        """An estimate from below for |A12|, on the sublattice that feels it more."""
        single, unknowns = self.magnet.net.space, self.magnet.mesh.unknowns
        stencils = (single.laplacian(self._sizes, each.weights) for _, _, each in self.stencils)
        ids = unknowns.ids[: unknowns.owned]
        return max(each.largest_eigenvalue(unknowns.comm, ids) for each in stencils)

    def scalar_rows(self) -> Rows:
        """Its matrix, which acts on each component alike."""
        place = self.magnet.unknowns.placed
        first, second = (
            place(each.scalar_rows(), own, other) for own, other, each in self.stencils
        )
        return first + second


def coupling_parts(magnet: StackedMagnet) -> list[tuple[str, Contribution]]:
    """The couplings of all pairs, with the names under which their energies count."""
    pairs = PAIRS[len(magnet.sublattices)]
    parts: list[tuple[str, Contribution]] = []
    if magnet.parameters["A12"].nonzero_regions():
        parts += [("exchange", GradientCoupling(magnet, pair)) for pair in pairs]
    return parts + [("sublattices", LocalCoupling(magnet, pair)) for pair in pairs]
