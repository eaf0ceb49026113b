"""The twist of m through a thin layer, whose mesh has only one m through its thickness.

An energy that is linear in s = ∂z m, such as bulk DMI, twists m through a layer however thin it is.
To second order in s, the sum of all energy densities is

    w(s) = w(0) + b · s + s · Q s / 2,

where Q is 2A times the unit matrix, plus any stiffness from the user's own terms. The twist follows
m at once, so it takes the value normal to m for which w is least. For Q = 2A that is s = −b⊥ / 2A,
and the density falls by |b⊥|² / 4A. Bulk DMI has b = D ẑ × m, which gives −D² (1 − mz²) / 4A.

Each term gets the change of its own density with this s, as in a layer of several cells. So
exchange gains A |s|², and bulk DMI loses twice as much. A current along z acts on the twist too.
"""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl

from ..magnet.magnet import Magnet
from ..magnet.stacked import StackedMagnet
from ..mesh.geometry import basis_gradients
from ..support.errors import InputError
from ..support.parallel import anywhere, largest, warn
from ..support.types import Bools, Floats, Ints
from .contribution import Contribution
from .expansion import Expansion, as_density, is_zero
from .integral import Integral
from .kernels import contribution_of
from .on_sublattices import on_sublattices, parts_of
from .pointwise import Pointwise, PointwiseMatrix

type Parts = Sequence[tuple[str, Contribution]]

_NEGLIGIBLE = 1e-12  # a field in units of Ms that is only round-off
_SAME_LENGTH = 1e-6  # relative
_ADVICE = "To resolve it, give from_layers cells=2."


def twist_parts(magnet: Magnet, parts: Parts, is_free: Bools) -> Parts:
    """The contributions that the twist adds, each under the name of the term that it changes."""
    if not anywhere(magnet.comm, magnet.mesh.thin_cells.any()):
        return []
    if isinstance(magnet, StackedMagnet):
        return _of_sublattices(magnet, parts, is_free)
    integrals = [
        (name, part.integral)
        for name, part in parts
        if isinstance(part.integral, Integral) and part.integral.regions
        if part.integral.density.uses_z_derivative
    ]
    if all(integral.density.is_torque for _, integral in integrals):  # a torque twists nothing
        return []
    first = integrals[0][1].density
    terms = [(name, Expansion(integral, first.m)) for name, integral in integrals]
    terms = [(name, term) for name, term in terms if term.degree > 0]
    twisting = [term for _, term in terms if not (term.is_torque or is_zero(term.slope))]
    cells = _free_thin_cells(magnet, is_free, {r for term in twisting for r in term.regions})
    if not anywhere(magnet.comm, len(cells)):
        return []
    return _Twist(magnet, terms, twisting, cells, first.m, A=first.symbol(())).parts()


def _of_sublattices(magnet: StackedMagnet, parts: Parts, is_free: Bools) -> Parts:
    """Each sublattice twists by itself. Coupled ones would twist each other, and are refused."""
    coupled = {r for each in magnet.parameters.values() for r in each.nonzero_regions()}
    for name, part in parts:
        if isinstance(joint := part.integral, Integral) and joint.regions:
            is_thin = anywhere(magnet.comm, magnet.mesh.thin_cells[joint.cells].any())
            if is_thin and joint.density.may_change_with_z_derivative(-1):
                _refuse_coupled_twist(name)
    found = []
    for number, sublattice in enumerate(magnet.sublattices):
        own = [(name, each) for name, part in parts if (each := parts_of(part).get(number))]
        twists = twist_parts(sublattice, own, magnet.split(is_free)[number])
        for name, part in twists[::-1]:  # the terms come after exchange
            assert part.integral is not None
            regions = magnet.mesh.cell_regions[part.integral.cells]
            if anywhere(magnet.comm, np.isin(regions, list(coupled)).any()):
                _refuse_coupled_twist(name)
        found += [(name, on_sublattices(magnet, {number: part})) for name, part in twists]
    return found


def _refuse_coupled_twist(name: str) -> None:
    raise InputError(
        f"The term {name!r} twists m through a thin layer, which does not work for coupled "
        f"Sublattices in a layer with one m through its thickness. {_ADVICE}"
    )


def _free_thin_cells(magnet: Magnet, is_free: Bools, regions: set[int]) -> Ints:
    """This rank's cells of thin layers in these regions. A frozen cell cannot twist."""
    chosen = magnet.mesh.thin_cells & np.isin(magnet.mesh.cell_regions, list(regions))
    can_move = magnet.unknowns.with_ghosts(is_free)[magnet.unknowns.cells].any(axis=1)
    return np.flatnonzero(chosen & can_move)


class _Twist:
    """The twist s in UFL, for the terms that depend on ∂z m. Those that are `twisting` have a b."""

    def __init__(
        self,
        magnet: Magnet,
        terms: list[tuple[str, Expansion]],
        twisting: list[Expansion],
        cells: Ints,
        m: Any,
        A: Any,
    ) -> None:
        self._magnet, self._terms, self._twisting = magnet, terms, twisting
        self._cells, self._m, self._A = cells, m, A
        self._energies = [term for _, term in terms if not term.is_torque]
        self._parameters = {A: magnet.parameters["A"]}
        for _, term in terms:
            self._parameters |= term.parameters

        self._b = b = sum((term.slope for term in twisting), ufl.zero(3))
        extra = sum((term.stiffness for term in self._energies), ufl.zero(3, 3))
        self._is_isotropic = is_zero(extra)
        if self._is_isotropic:
            self._has_minimum = A > 0
            self._s = ufl.conditional(A > 0, 1 / (2 * A), 0) * (ufl.dot(b, m) * m - b)
        else:
            # On the plane normal to m, Q has the determinant m · cof(Q) m, and its inverse is Q
            # turned by a right angle about m, divided by that determinant.
            Q = 2 * A * ufl.Identity(3) + extra
            determinant = ufl.dot(m, ufl.cofac(Q) * m)
            trace = ufl.tr(Q) * ufl.dot(m, m) - ufl.dot(m, Q * m)
            self._has_minimum = ufl.And(determinant > 0, trace > 0)
            inverse = ufl.conditional(self._has_minimum, 1 / determinant, 0)
            self._s = inverse * ufl.cross(m, Q * ufl.cross(m, b))

    def parts(self) -> Parts:
        """One contribution for each name, and one more for the torques of that name."""
        if self._is_endless_along_z():
            return []
        self._warn_without_minimum()
        exchange = self._contribution("exchange", self._A * ufl.dot(self._s, self._s))
        if exchange is None and self._is_isotropic:  # so s is zero
            return []
        for term in self._energies:
            if term.degree > 2:
                self._warn(f"follows from {term.title} to second order in ∂z m only")
        changes: dict[tuple[str, bool], list[Any]] = {}
        for name, term in self._terms:
            changes.setdefault((name, term.is_torque), []).append(term.change(self._s))
        parts = [("exchange", exchange)]
        parts += [
            (name, self._contribution(name, sum(c[1:], c[0]))) for (name, _), c in changes.items()
        ]
        return [(name, part) for name, part in parts if part is not None]

    def _integral(self, name: str, expression: Any) -> Integral:
        density = as_density(name, expression, self._magnet.mesh, self._m, self._parameters)
        return Integral(self._magnet, density, regions=[], cells=self._cells)

    @functools.cached_property
    def _any_state(self) -> Floats:
        m = np.random.default_rng(0).normal(size=self._magnet.zeros().shape)
        return m / np.linalg.norm(m, axis=1, keepdims=True)

    def _contribution(self, name: str, expression: Any) -> Contribution | None:
        """None if the density is zero.

        UFL does not notice that parts of a polynomial cancel, as b · m does for DMI. One random
        state shows whether the polynomial is in fact zero or quadratic.
        """
        if is_zero(expression):
            return None
        magnet, integral = self._magnet, self._integral(name, expression)
        part, density = contribution_of(integral), integral.density
        if density.is_fixed and part.role.has_energy and np.isfinite(max(density.degrees)):
            part.field(self._any_state, 0.0, field := magnet.zeros())
            energy = part.energy_at(self._any_state, 0.0, field) / magnet.total_moment
            size = max(magnet.largest_length(field), largest(magnet.comm, abs(energy)))
            # A density that is zero for the present value of a variable may still have a slope.
            if size < _NEGLIGIBLE and not any(p.has_variables for p in density.parameters.values()):
                return None
            if isinstance(part, Pointwise):
                faster = PointwiseMatrix(part)
                faster.field(self._any_state, 0.0, linear := magnet.zeros())
                if magnet.largest_length(linear - field) < _NEGLIGIBLE * max(size, 1):
                    return faster
        return part

    def _warn(self, problem: str, advice: str = _ADVICE) -> None:
        titles = " and ".join(dict.fromkeys(term.title for term in self._twisting))
        message = f"The twist of m that {titles} gives through a thin layer {problem}. {advice}"
        warn(self._magnet.comm, message)

    def _warn_without_minimum(self) -> None:
        magnet, turning = self._magnet, ufl.cross(self._m, self._b)
        if self._is_isotropic and not anywhere(magnet.comm, not magnet.A[self._cells].all()):
            return
        # A slope that varies in time may be zero at first.
        varies = any(p.varies_in_time for term in self._twisting for p in term.parameters.values())
        size = 1 if varies else ufl.dot(turning, turning)
        unlimited = self._integral("twist", ufl.conditional(self._has_minimum, 0, size))
        if anywhere(magnet.comm, unlimited.by_cell(self._any_state, 0.0).any()):
            self._warn("is left out where no exchange stiffness limits it", "Give A > 0 there.")

    def _is_endless_along_z(self) -> bool:
        """Whether the magnet runs unbroken through a period along z, so that m must return.

        Then a b that does not vary along z gives no twist. Any other b gets a warning.
        """
        mesh, period = self._magnet.mesh, self._magnet.whole_mesh.periodic[2]
        bottom, top = mesh.bounds[:, 2]
        if not period or top - bottom < period * (1 - _SAME_LENGTH):
            return False
        vertices = mesh.vertices
        heights = vertices.points[: vertices.owned, 2]
        is_inner = np.minimum(heights - bottom, top - heights) > _SAME_LENGTH * period
        # Look for a break at the inner vertices. For a vertex's basis function φ, ∫ ∂z φ is the
        # flux of ẑ φ through the surface, and so is zero unless a face there looks up or down. With
        # another weight c on each side of a separated border, ∫ c ∂z φ shows such a border too.
        weights = 1 + mesh.cell_sides
        slopes = basis_gradients(vertices.points[vertices.cells])[:, :, 2]
        terms = ((weights * mesh.cell_volumes)[:, None] * slopes).ravel()
        sums, sizes = (
            vertices.sum_at_owners(vertices.cells.ravel(), t) for t in (terms, abs(terms))
        )
        if anywhere(mesh.comm, (abs(sums) > _SAME_LENGTH * sizes)[is_inner].any()):
            return False
        is_uniform = all(p.is_uniform for term in self._energies for p in term.parameters.values())
        if anywhere(mesh.comm, is_inner.any()) and not is_uniform:
            self._warn("is left out, since the magnet is unbroken along its period in z")
        return True
