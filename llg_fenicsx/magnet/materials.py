"""Material parameters, and values that differ between regions."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..mesh.mesh import Mesh
from ..support import checks
from ..support.errors import InputError

MU0 = 4e-7 * math.pi

type Region = int | str
type ByRegion[T] = T | Mapping[Region, T]


@dataclass(frozen=True)
class Material:
    """A ferromagnet, with the exchange energy density A |∇m|².

    Args:
        Ms: Saturation magnetisation in A/m.
        A: Exchange stiffness in J/m. Ms = A = 0 marks a non-magnetic region, like `None`.
        alpha: Gilbert damping.
        gamma: µ0 times the gyromagnetic ratio, in m/(A s).
    """

    Ms: float
    A: float
    alpha: float
    gamma: float = 2.211e5

    def __post_init__(self) -> None:
        empty = checks.finite("Ms", self.Ms) == 0
        if empty and checks.finite("A", self.A) != 0:
            raise InputError(
                "Ms must be positive, but is 0. For a non-magnetic region give None in place of "
                "the material, or both Ms=0 and A=0."
            )
        strength = checks.non_negative if empty else checks.positive
        rules = {
            "Ms": strength,
            "A": strength,
            "alpha": checks.non_negative,
            "gamma": checks.positive,
        }
        for name, check in rules.items():
            object.__setattr__(self, name, check(name, getattr(self, name)))

    @classmethod
    def rescaled(cls, lex: float, alpha: float) -> "Material":
        """Ms = γ = 1: with ``unit=1``, times and fields H are the paper's t and f.

        Energies stay in joules, which makes them µ0 times the paper's.
        """
        return cls(Ms=1.0, A=MU0 * checks.positive("lex", lex) ** 2 / 2, alpha=alpha, gamma=1.0)

    @property
    def exchange_length(self) -> float:
        """√(2A / (µ0 Ms²)), in metres."""
        return math.sqrt(2 * self.A / MU0) / self.Ms


def region_label(mesh: Mesh, number: int) -> str:
    names = [repr(name) for name, region in mesh.region_names.items() if region == number]
    return f"{number} ({', '.join(names)})" if names else str(number)


def list_regions(mesh: Mesh) -> str:
    return (
        "The mesh has the regions " + ", ".join(region_label(mesh, r) for r in mesh.regions) + "."
    )


def by_region_number(mesh: Mesh, what: str, value: Any) -> dict[int, Any]:
    """A constant, or a dict by region number or name, as a dict by number."""
    if not isinstance(value, Mapping):
        return dict.fromkeys(mesh.regions, value)
    values = {}
    for key, entry in value.items():
        number = int(key) if isinstance(key, numbers.Integral) else mesh.region_names.get(key)
        if number is None or number not in mesh.regions:
            raise InputError(
                f"{what} names the region {key!r}, which the mesh lacks. {list_regions(mesh)}"
            )
        if number in values:
            raise InputError(f"{what} is given twice for region {region_label(mesh, number)}.")
        values[number] = entry
    return values


def magnetic_materials(mesh: Mesh, material: Any) -> dict[int, Material]:
    """The material of each magnetic region."""
    given = by_region_number(mesh, "material", material)
    for region in mesh.regions:
        if region not in given:
            raise InputError(
                f"Region {region_label(mesh, region)} has no material; give it one, or None if it "
                f"is non-magnetic. {list_regions(mesh)}"
            )
        if not isinstance(given[region], Material | None):
            raise InputError(
                f"material must be a Material or a dict of them, not {given[region]!r}."
            )
    magnetic = {r: given[r] for r in mesh.regions if given[r] is not None and given[r].Ms > 0}
    if not magnetic:
        raise InputError("No region is magnetic: Ms must be positive in at least one.")
    return magnetic
