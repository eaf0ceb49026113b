"""The stray field."""

import copy
import functools
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Any

from ufl import dot

from ..magnet.magnet import Magnet
from ..magnet.materials import MU0
from ..magnet.parameter import Vector
from ..magnetostatics.bloch import BlochStray
from ..magnetostatics.boundary_elements import COUPLINGS, BoundaryElementField
from ..magnetostatics.endless import EndlessField
from ..magnetostatics.layered.cost import plan_for, required_plan
from ..magnetostatics.layered.field import LayeredField
from ..mesh.track import Track, track_of
from ..model.contribution import DEFAULT_RTOL, Contribution, LongRange
from ..model.term import Term
from ..numerics.linalg import petsc
from ..support import checks
from ..support.errors import InputError
from ..support.memory import release_freed_memory
from ..support.progress import setting_up
from ..support.types import Floats

_AUTOMATIC = "symmetric", "fft"  # the methods that "auto" chooses from


@dataclass(frozen=True, eq=False)
class StrayField(Term):
    """The magnet's own field H_s, with the energy density −µ0 Ms m · H_s / 2.

    It is OOMMF's ``Oxs_Demag`` and mumax3's ``B_demag`` / µ0. On a periodic mesh it includes all
    the images; with three periods, its mean is taken as zero.

    Args:
        method: ``"fft"`` is for films and stacks, whose meshes consist of upright prisms.
            ``"symmetric"`` uses boundary elements, and serves any body. With both the field is the
            exact gradient of its energy, and ``"auto"`` takes whichever is cheaper. The paper's
            ``"fredkin-koehler"`` uses boundary elements too, and is less accurate on thin films.
        endless: A direction along which the body's shape is uniform. The field is then as if the
            body went on for ever beyond its two end faces, with the m that it has on each.
        name: Its key in `Simulation.energies`.
        sublattice: With `Sublattices`, only the one with this number makes the field and feels
            it. By default it comes from their net moment, and all feel it.

    Example:
        >>> cube = llg.box((4, 4, 4), h=1, unit=1e-9)
        >>> sim = llg.Simulation(cube, permalloy, [llg.StrayField()], m=(1, 0, 0))
        >>> Kd = llg.MU0 * permalloy.Ms**2 / 2
        >>> round(sim.energies()["stray"] / (Kd * cube.volume), 3)  # the demagnetising factor
        0.333
    """

    method: str = "auto"
    _: KW_ONLY
    endless: Vector | None = None
    name: str = "stray"
    sublattice: int | None = None

    spans_sublattices = True

    def __post_init__(self) -> None:
        checks.one_of("method", self.method, ["auto", "fft", *COUPLINGS])
        if self.endless is not None:
            object.__setattr__(self, "endless", checks.direction("endless", self.endless))
        super().__post_init__()

    @staticmethod
    def density(m: Any, grad_m: Any, x: Any, Ms: Any, H: Any) -> Any:
        """For the stray field H of m."""
        return -MU0 * Ms * dot(m, H) / 2

    def discretise(self, magnet: Magnet) -> Contribution:
        if any(magnet.mesh.periodic) and self.method == "fredkin-koehler":
            raise InputError(
                f"StrayField({self.method!r}) does not work on a periodic mesh. Use StrayField()."
            )
        if self.method == "fft":
            required_plan(magnet.mesh)
        if self.endless is None:
            return Stray(magnet, self.method, self.sublattice)
        x, y, z = self.endless
        track, title = track_of(magnet.mesh, (x, y, z)), "StrayField(endless=...)"
        if sum(map(bool, magnet.mesh.periodic)) > 1:
            raise InputError(f"{title} does not work on a mesh with several periods.")
        track.require_uniform(title, by_region=False)
        return EndlessStray(magnet, self.method, track, self.sublattice)


def require_symmetric(terms: Iterable[Term], what: str) -> None:
    """Refuse a stray field that is not quite the gradient of its energy."""
    for term in terms:
        if isinstance(term, StrayField) and term.method == "fredkin-koehler":
            raise InputError(
                f"{what} needs a field that is the exact gradient of its energy, and that of "
                f"StrayField({term.method!r}) is not symmetric. Use StrayField()."
            )
        if isinstance(term, StrayField) and term.endless is not None:
            raise InputError(
                f"{what} needs a field that is the exact gradient of its energy, and that of "
                "StrayField(endless=...) is not, since all beyond an end face turns with it. Use "
                "StrayField() on a longer or a periodic mesh."
            )


class Stray(LongRange):
    """The stray field on one magnet, by the method that was named or else by the cheaper one.

    Attributes:
        body, rows: The magnet that makes the field and feels it, and its rows among all. That is
            the whole magnet, unless the term is for one `sublattice`.
    """

    operator: BoundaryElementField | LayeredField | None = None  # once it is prepared

    def __init__(self, magnet: Magnet, method: str, sublattice: int | None = None) -> None:
        super().__init__(magnet)
        self.sublattice, self.body, self.rows = sublattice, magnet, slice(None)
        if sublattice is not None:
            count = magnet.mesh.unknowns.owned
            self.body = magnet.sublattices[sublattice]
            self.rows = slice(sublattice * count, (sublattice + 1) * count)
        self._is_automatic, self._method, self._rtol = method == "auto", method, DEFAULT_RTOL

    @property
    def method(self) -> str:
        """The method that serves, which is never "auto"."""
        if self._method == "auto":
            plan = plan_for(self.magnet.mesh)
            self._method = "fft" if plan and plan.is_cheaper else "symmetric"
        return self._method

    def prefer(self, method: Any) -> bool:
        """Take the method of a stored run, unless one was named. Return whether it changes."""
        is_change = self._is_automatic and method in _AUTOMATIC and method != self._method
        if is_change:
            self._method, self.operator = method, None
        return is_change

    def prepare(self) -> None:
        if self.operator is None:
            with petsc.event("LLGStraySetUp"), setting_up("stray field"):
                if self.method == "fft":
                    self.operator = LayeredField(self.body, required_plan(self.magnet.mesh))
                else:
                    self.operator = BoundaryElementField(self.body, self.method)
                release_freed_memory()

    def within(self, rtol: float) -> Contribution:
        other = copy.copy(self)
        other._rtol = rtol
        return other

    def field(self, m: Floats, t: float, out: Floats) -> None:
        if self.body is not self.magnet:
            out[:] = 0
        self._field_of_body(m[self.rows], out[self.rows])

    def _field_of_body(self, m: Floats, out: Floats) -> None:
        assert self.operator is not None
        with petsc.event("LLGStrayField"):
            self.operator.field(m, self._rtol, out)

    def require_slope_by_Ms(self) -> None:
        """The derivative by Ms relies on a symmetric operator."""
        if self.method == "fredkin-koehler" or isinstance(self, EndlessStray):
            given = "endless=..." if isinstance(self, EndlessStray) else repr(self.method)
            raise InputError(
                f"There is no gradient by Ms with StrayField({given}), whose field is not "
                "symmetric. Use StrayField()."
            )

    def potentials(self, m: Floats) -> tuple[Floats, Floats] | None:
        """u₁ and u at this rank's nodes, for the estimate of their error. The FFT has neither."""
        if isinstance(self.operator, BoundaryElementField):
            return self.operator.potentials(m[self.rows], self._rtol)
        return None

    def cell_energies(self, m: Floats, t: float, field: Floats) -> Floats:
        assert self.operator is not None
        return self.operator.cell_energies(m[self.rows], self._rtol)

    def for_bloch_waves(self, places: Floats) -> BlochStray | LayeredField:
        """What gives the `bloch_field`, by the method that serves k = 0."""
        self.prepare()
        if isinstance(self.operator, LayeredField):
            return self.operator
        return BlochStray(self.body, places)


class EndlessStray(Stray):
    """The stray field of a track that goes on for ever."""

    _ends: EndlessField

    def __init__(self, magnet: Magnet, method: str, track: Track, sublattice: int | None) -> None:
        super().__init__(magnet, method, sublattice)
        self._track = track

    def prepare(self) -> None:
        if self.operator is None:
            super().prepare()
            with petsc.event("LLGStraySetUp"):
                self._ends = EndlessField(self.body, self._track)
                self._ends.cancel_error(super()._field_of_body)

    def _field_of_body(self, m: Floats, out: Floats) -> None:
        super()._field_of_body(m, out)
        self._ends.add(m, out)

    def energy(self, m: Floats, field: Floats) -> float:
        return super().energy(m, field) + self._ends.energy(m[self.rows])

    def cell_energies(self, m: Floats, t: float, field: Floats) -> Floats:
        return Contribution.cell_energies(self, m, t, field)

    @functools.cached_property
    def beyond_ends(self) -> EndlessField:
        """For the field at other points, which needs no set-up of the body's own."""
        return EndlessField(self.body, self._track)
