"""Exchange across a spacer or a grain boundary."""

import dataclasses
import numbers
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from ufl import cross, dot

from ..magnet.kinds import NUMBER, VECTOR
from ..magnet.magnet import Magnet
from ..magnet.parameter import Varying, Vector
from ..magnet.stacked import StackedMagnet
from ..mesh.interfaces.gaps import across_gaps
from ..mesh.interfaces.links import Links, joined, on_borders
from ..mesh.regions import Regions, as_regions
from ..model.contribution import Contribution
from ..model.linked import Linked
from ..model.term import Term
from ..support import units
from ..support.errors import InputError
from ..support.parallel import anywhere, warn

_COUPLING = NUMBER.of(units.ENERGY_PER_AREA._replace(high=0.3))  # grains may be nearly one crystal


def _vector_or_zero(name: str, value: Any) -> Any:
    is_zero = isinstance(value, numbers.Real) and value == 0
    return VECTOR.check(name, (0, 0, 0) if is_zero else value)


_DMI_VECTOR = dataclasses.replace(VECTOR.of(units.ENERGY_PER_AREA), check=_vector_or_zero)


@dataclass(frozen=True, eq=False)
class Interlayer(Term):
    """The energy −J1 m₁ · m₂ − J2 (m₁ · m₂)² + D · (m₁ × m₂) per area, between two regions.

    J1 < 0 favours opposite directions. The two faces' meshes need not match. J1 and J2 are
    ``sigma`` and ``sigma2`` of OOMMF's ``Oxs_TwoSurfaceExchange``, each times 2. Between grains, a
    boundary of width δ and stiffness A has J1 = 2 A / δ.

    The area is that of the true border, also where the cells make it jagged. Across a curved gap it
    is the mean of the two faces' areas.

    Args:
        J1, J2: In J/m². Of a dict by region or a function, a face takes the mean of its two sides.
        between: Two regions, or two lists of them. They are coupled on their borders of
            ``mesh.separated()``, and across their gaps. A gap counts if it comes within 5 nm, or
            within three times the narrowest one; any other gives a warning. By default all
            separated borders are coupled.
        D: The vector of the interlayer DMI in J/m², read on both sides as J1 is. It needs
            `between`, whose first entry has m₁. Swapping the two entries reverses its effect.
        name: Its key in `Simulation.energies`.
        sublattice: With `Sublattices`, only the one with this number is coupled: to the same one on
            the other side, or to the m of a ferromagnet. By default each is coupled like that.

    Example:
        >>> layers = {"lower": 2, "spacer": 0.8, "upper": 2}
        >>> stack = llg.Mesh.from_layers(llg.shapes.Rectangle((10, 10)), layers, h=4, unit=1e-9)
        >>> materials = {"lower": permalloy, "spacer": None, "upper": permalloy}
        >>> coupling = llg.Interlayer(-1e-3, between=("lower", "upper"))
        >>> sim = llg.Simulation(stack, materials, [coupling])
        >>> print(f"{sim.energies()['interlayer']:.3g} J")
        1e-19 J
    """

    J1: Varying[float]
    J2: Varying[float] = 0.0
    between: Sequence[Regions] | None = None
    _: KW_ONLY
    D: Varying[Vector] = (0.0, 0.0, 0.0)
    name: str = "interlayer"
    sublattice: int | None = None

    spans_sublattices = True
    kinds = {"J1": _COUPLING, "J2": _COUPLING, "D": _DMI_VECTOR}

    def __post_init__(self) -> None:
        super().__post_init__()
        if (between := self.between) is not None:
            if isinstance(between, str) or not isinstance(between, Sequence) or len(between) != 2:
                raise InputError(
                    f'between must be like ("lower", "upper"), but is {between!r:.80}.'
                )
            object.__setattr__(self, "between", tuple(as_regions("between", r) for r in between))

    @staticmethod
    def density(m1: Any, m2: Any, J1: Any, J2: Any, D: Any = None) -> Any:
        chiral = 0 if D is None else dot(D, cross(m1, m2))
        return -J1 * dot(m1, m2) - J2 * dot(m1, m2) ** 2 + chiral

    def discretise(self, magnet: Magnet) -> Contribution:
        parameters = self.bind(magnet, "J1", "J2", *["D"] * ("D" in self.kinds))[0]
        J1, J2, D = parameters["J1"], parameters["J2"], parameters.get("D")
        if D is None or not D.nonzero_regions():
            return Linked(magnet, self._links(magnet), J1, J2)
        if self.between is None:
            raise InputError(
                "D of Interlayer needs between=(first, second), since D · (m₁ × m₂) changes its "
                "sign when the two sides are swapped."
            )
        return Linked(magnet, self._links(magnet), J1, J2, D, magnet.regions(self.between[0]))

    def _links(self, magnet: Magnet) -> Links:
        """The pairs of facing points that are coupled. Rank 0 has them all."""
        links = on_borders(magnet.mesh)
        if self.between is not None:
            links = _links_between(magnet.net, self.between, links)
        elif not magnet.comm.bcast(len(links.areas)):
            raise InputError(
                "Interlayer couples nothing: the mesh has no separated border. Use "
                "mesh.separated(), or for a spacer give between=(one, other)."
            )
        if isinstance(magnet, StackedMagnet):
            return _of_sublattices(magnet, links, self.sublattice)
        return links


def _of_sublattices(magnet: StackedMagnet, links: Links, chosen: int | None) -> Links:
    """A copy of the links for each sublattice. An end in a ferromagnet keeps its only m."""
    by_region = [len(magnet.materials[region].sublattices) for region in magnet.mesh.regions]
    counts = np.take(by_region, np.searchsorted(magnet.mesh.regions, links.regions))
    copies = []
    for number in range(len(magnet.sublattices)) if chosen is None else [chosen]:
        has_it = counts > number
        kept = has_it.any(axis=1) & (has_it | (counts == 1)).all(axis=1)
        unknowns = magnet.unknowns.global_indices(links.unknowns, number * has_it[..., None])
        copies.append(links._replace(unknowns=unknowns).only(kept))
    if not magnet.comm.bcast(len((links := joined(*copies)).areas)):
        raise InputError(f"Interlayer couples nothing: its regions have no sublattice {chosen}.")
    return links


def _links_between(magnet: Magnet, between: Sequence[Regions], borders: Links) -> Links:
    comm, sides = magnet.comm, [magnet.regions(side) for side in between]
    if set(sides[0]) & set(sides[1]):
        raise InputError(f"between={between} of Interlayer has a region on both sides.")
    borders = borders.only(np.all([np.isin(borders.regions, s).any(axis=1) for s in sides], axis=0))
    gaps, too_wide = across_gaps(magnet.mesh, sides, borders)
    links = joined(borders, gaps)
    links = links.only((links.unknowns[:, 0] != links.unknowns[:, 1]).any(axis=1))
    first, second = (magnet.moments_in(side) > 0 for side in between)
    continuous = anywhere(comm, (first & second).any())
    regions = f"the regions {' and '.join(map(_named, between))}"
    if not comm.bcast(len(links.areas)):
        problem = (
            "they touch, and m is continuous between them. Use mesh.separated()"
            if continuous
            else "they do not face each other, or another magnet lies between them"
        )
        raise InputError(f"Interlayer couples nothing: of {regions}, {problem}.")
    if continuous:
        warn(
            comm,
            f"Interlayer couples {regions}, but they also touch where m is continuous, so the full "
            "exchange acts there. Use mesh.separated() if it should not.",
        )
    if too_wide is not None:
        warn(
            comm,
            f"Interlayer leaves out a gap of {too_wide * magnet.mesh.unit:.3g} m between "
            f"{regions}, since they are much closer elsewhere. To couple across that gap too, name "
            "the parts beside it in an Interlayer of their own.",
        )
    return links


def _named(side: Any) -> str:
    return ", ".join(map(repr, side or ["all"]))
