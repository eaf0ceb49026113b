"""Materials: a ferromagnet, and several sublattices."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..mesh.mesh import Mesh
from ..mesh.regions import by_region_number, list_regions, region_label
from ..support import checks, units
from ..support.errors import InputError
from ..support.functions import Depends, dependence
from ..support.parallel import Comm
from ..support.reprs import short_repr
from ..support.types import Floats
from .kinds import NON_NEGATIVE, NUMBER, POSITIVE, VECTOR
from .parameter import Varying, Vector
from .variable import Variable

MU0 = units.MU0
_ROUND_OFF = 1e-12  # relative
KINDS = {
    "Ms": POSITIVE.of(units.MAGNETISATION),
    "A": NON_NEGATIVE.of(units.STIFFNESS),
    "alpha": NON_NEGATIVE,
    "gamma": POSITIVE.of(units.GYROMAGNETIC_RATIO),
}
COUPLING_KINDS = {
    "J": NUMBER.of(units.SUBLATTICE_EXCHANGE),
    "A12": NUMBER.of(units.STIFFNESS),
    "d": VECTOR.of(units.SUBLATTICE_EXCHANGE),
}


@dataclass(frozen=True)
class Material:
    """A ferromagnet. Its exchange energy density is A |∇m|².

    Each parameter is a number, a function ``f(x)`` of position in metres, or a dict of these by
    region. The damping may also be ``f(t)`` or ``f(x, t)``.

    Args:
        Ms: The saturation magnetisation in A/m.
        A: The exchange stiffness in J/m. With A = 0, each vertex is a spin of its own.
            Ms = A = 0 marks a non-magnetic region, like `None`.
        alpha: The Gilbert damping.
        gamma: µ0 times the gyromagnetic ratio, in m/(A s).

    Example:
        >>> permalloy = llg.Material(Ms=8e5, A=1.3e-11, alpha=0.02)
        >>> print(f"{permalloy.exchange_length:.3g} m")
        5.69e-09 m
        >>> absorbing = llg.Material(8e5, 1.3e-11, alpha=lambda x: 0.02 + (x[0] / 1e-6) ** 2)
    """

    Ms: Varying[float]
    A: Varying[float]
    alpha: Varying[float]
    gamma: Varying[float] = 2.211e5

    def __repr__(self) -> str:
        return short_repr(self)

    def __post_init__(self) -> None:
        kinds = dict(KINDS)
        if isinstance(self.Ms, Mapping) or _is_zero("Ms", self.Ms):
            kinds |= {"Ms": NON_NEGATIVE}
        for name, kind in kinds.items():
            value = kind.checked(name, getattr(self, name))
            object.__setattr__(self, name, value)
            if name != "alpha":
                _require_steady(name, value)
        if _is_zero("Ms", self.Ms) and not _is_zero("A", self.A):
            raise InputError(
                "Ms must be positive, but is 0. For a non-magnetic region give None in place of "
                "the material, or both Ms=0 and A=0."
            )

    @classmethod
    def rescaled(cls, lex: float, alpha: float) -> "Material":
        """A material with Ms = γ = 1 and the exchange length `lex`, for numerical analysis.

        With ``unit=1``, times and fields H are the paper's t and f. Energies stay in joules, which
        makes them µ0 times the paper's.
        """
        return cls(Ms=1.0, A=MU0 * checks.positive("lex", lex) ** 2 / 2, alpha=alpha, gamma=1.0)

    @property
    def exchange_length(self) -> float:
        """√(2A / (µ0 Ms²)), in metres."""
        Ms, A = (each.value if isinstance(each, Variable) else each for each in (self.Ms, self.A))
        if not (isinstance(Ms, float) and isinstance(A, float)):
            raise InputError("This material has no single exchange length, since Ms or A varies.")
        return math.sqrt(2 * A / MU0) / Ms

    @property
    def sublattices(self) -> tuple["Material", ...]:
        """A ferromagnet is its own only sublattice."""
        return (self,)


@dataclass(frozen=True)
class Sublattices:
    """An antiferromagnet or a ferrimagnet. It takes the place of a `Material`.

    Each sublattice has its own direction m_i, and obeys Gilbert's equation with its own Ms, α and
    γ. Two of them have the energy density J m₀ · m₁ + A12 ∇m₀ : ∇m₁ + d · (m₀ × m₁). For three,
    that is summed over the pairs (0, 1), (1, 2) and (2, 0).

    Args:
        materials: A `Material` for each of two or three sublattices.
        J: The exchange between the sublattices in J/m³. J > 0 favours opposite directions. It is
            ``-4 * afmex_cell / latcon**2`` of mumax+.
        A12: Their mutual stiffness in J/m, which is usually negative. It is mumax+'s ``afmex_nn``.
            It cannot vary in time.
        d: The vector in J/m³ that cants the sublattices, as in hematite.

    Example:
        >>> half = llg.Material(Ms=4e5, A=1e-11, alpha=0.01)
        >>> antiferromagnet = llg.Sublattices([half, half], J=2e7)
        >>> sim = llg.Simulation(mesh, antiferromagnet, [llg.Zeeman(B=(3, 0, 0))], m=(0, 0, 1))
        >>> torque = sim.relax()
        >>> print(f"{sim.average()[0]:.3f}")  # B Ms / (2 J)
        0.030
    """

    materials: Sequence[Material]
    J: Varying[float]
    A12: Varying[float] = 0.0
    d: Varying[Vector] = (0.0, 0.0, 0.0)

    def __repr__(self) -> str:
        return short_repr(self)

    def __post_init__(self) -> None:
        given = self.materials
        is_list = isinstance(given, Sequence) and all(isinstance(m, Material) for m in given)
        if not is_list or len(given) not in (2, 3):
            raise InputError(
                "Sublattices needs a list of two or three Material objects, one for each "
                f"sublattice, but got {given!r:.200}."
            )
        object.__setattr__(self, "materials", tuple(given))
        if any(_is_zero("Ms", material.Ms) for material in given):
            raise InputError("Each of the Sublattices needs a positive Ms. Use Material for one.")
        for name, kind in COUPLING_KINDS.items():
            object.__setattr__(self, name, kind.checked(name, getattr(self, name)))
        _require_steady("A12", self.A12)
        stiffnesses = [self.A12, *(material.A for material in given)]
        if all(isinstance(value, float) for value in stiffnesses) and self.A12 != 0:
            require_bounded_exchange(np.array(stiffnesses[:1]), np.array([stiffnesses[1:]]))

    @property
    def sublattices(self) -> tuple[Material, ...]:
        """The same as `materials`."""
        return tuple(self.materials)


type AnyMaterial = Material | Sublattices


def require_bounded_exchange(A12: Floats, A: Floats, comm: Comm | None = None) -> None:
    """Refuse an A12 for which short waves lower the energy without bound.

    Each case has a value of `A12`, and a row of `A` with a value for each sublattice. The matrix
    with 2 A_i on its diagonal and A12 elsewhere must be positive definite. With a `comm`, each rank
    gives its own cases.
    """
    count = A.shape[1]
    matrices = A12[:, None, None] * (1 - np.eye(count)) + 2 * A[:, None] * np.eye(count)
    is_unbounded = np.linalg.eigvalsh(matrices)[:, 0] <= _ROUND_OFF * abs(A12)
    cases = np.column_stack([A12, A])[is_unbounded][:1].tolist()
    if cases := cases if comm is None else comm.allreduce(cases):
        value, *own = cases[0]
        limit = "|A12| < 2 √(A₀ A₁)" if count == 2 else "−A < A12 < 2 A, for three equal A"
        raise InputError(
            f"A12 = {value:g} J/m is too large for sublattices with A = {own} J/m: "
            f"short waves would lower the energy without bound. It needs {limit}."
        )


def _require_steady(name: str, value: Any) -> None:
    for entry in value.values() if isinstance(value, Mapping) else [value]:
        is_pulse = isinstance(entry, Variable) and entry.times is not None
        if is_pulse or (callable(entry) and Depends.TIME in dependence(name, entry)):
            raise InputError(
                f"{name} cannot vary in time; a function for it takes x alone. To change "
                "it between two stages, set sim.material."
            )


def _is_zero(name: str, value: Any) -> bool:
    is_plain = not (callable(value) or isinstance(value, Mapping | Variable))
    return is_plain and checks.finite(name, value) == 0


def _in_region(mesh: Mesh, material: Material, region: int) -> Material | None:
    """The material with each dict replaced by its entry for this region, if it is magnetic."""
    entries = {}
    for name in KINDS:
        if isinstance(value := getattr(material, name), Mapping):
            given = by_region_number(mesh, name, value)
            if region not in given:
                raise InputError(f"{name} has no value for region {region_label(mesh, region)}.")
            entries[name] = given[region]
        if _is_zero("Ms", entries.get("Ms", material.Ms)):
            return None
    return dataclasses.replace(material, **entries) if entries else material


def _sublattices_in_region(mesh: Mesh, material: Sublattices, region: int) -> AnyMaterial | None:
    """The same for sublattices. An Ms of 0 in this region takes the last ones away."""
    own = [_in_region(mesh, each, region) for each in material.materials]
    present = [each for each in own if each is not None]
    if None in own[: len(present)]:
        raise InputError(
            f"Region {region_label(mesh, region)} has Ms = 0 for sublattice {own.index(None)}, but "
            "not for a later one. Put the sublattices that are absent there last."
        )
    if len(present) < 2:
        return present[0] if present else None
    entries: dict[str, Any] = {}
    for name in COUPLING_KINDS:
        if isinstance(value := getattr(material, name), Mapping):
            given = by_region_number(mesh, name, value)
            if name == "J" and region not in given:
                raise InputError(f"J has no value for region {region_label(mesh, region)}.")
            entries[name] = given.get(region, getattr(Sublattices, name, None))
    is_same = not entries and all(a is b for a, b in zip(own, material.materials, strict=True))
    return material if is_same else dataclasses.replace(material, materials=present, **entries)


def magnetic_materials(mesh: Mesh, material: Any) -> dict[int, AnyMaterial]:
    """The material of each magnetic region."""
    given, magnetic = by_region_number(mesh, "material", material), dict[int, AnyMaterial]()
    for region in mesh.regions:
        if region not in given:
            raise InputError(
                f"Region {region_label(mesh, region)} has no material; give it one, or None if it "
                f"is non-magnetic. {list_regions(mesh)}"
            )
        if not isinstance(given[region], Material | Sublattices | None):
            raise InputError(
                f"material must be a Material or a dict of them, not {given[region]!r}."
                + " For several sublattices, give Sublattices(materials, J)."
                * isinstance(given[region], list | tuple)
            )
        resolved = _sublattices_in_region if isinstance(given[region], Sublattices) else _in_region
        if given[region] is not None and (own := resolved(mesh, given[region], region)):
            magnetic[region] = own
    if not magnetic:
        raise InputError("No region is magnetic: Ms must be positive in at least one.")
    return magnetic
