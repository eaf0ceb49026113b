"""Regions in which m stays fixed."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from ..magnet.magnet import Magnet
from ..mesh.regions import Regions, as_regions, region_label
from ..model.constraints import Pinned
from ..model.contribution import Contribution
from ..model.term import Term, title_of
from ..support.parallel import warn
from ..support.types import Bools


@dataclass(frozen=True, eq=False)
class Frozen(Term):
    """Holds m fixed in some regions and on their borders, in every solver.

    They still act on the rest, by exchange and by their stray field. This is mumax3's
    ``FrozenSpins``, and ``fixed_spins`` of OOMMF's evolvers.

    Args:
        region: A name, a number or a list of them.
        name: What the term is called.
        sublattice: With `Sublattices`, it acts only on the one with this number.

    Example:
        >>> pinned = mesh.with_regions({"end": lambda x: x[0] < 2e-9})
        >>> sim = llg.Simulation(pinned, permalloy, [llg.Frozen("end"), llg.Zeeman(B=(0, 5, 0))])
        >>> torque = sim.relax()
        >>> print(sim.average("end").round(3))
        [1. 0. 0.]
    """

    region: Regions
    _: KW_ONLY
    name: str = "frozen"
    sublattice: int | None = None

    spans_sublattices = True

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "region", as_regions("region of Frozen", self.region))

    def discretise(self, magnet: Magnet) -> Contribution:
        regions = magnet.regions(self.region)
        magnet.sublattices[self.sublattice or 0].present_in(regions, title_of(self))
        held = (magnet.moments_in(self.region) > 0) & magnet.rows_of(self.sublattice)
        _warn_of_layers_held_whole(magnet.net, regions, ~magnet.split(held).all(axis=0))
        return Pinned(magnet, ~held)


def _warn_of_layers_held_whole(magnet: Magnet, frozen: list[int], free: Bools) -> None:
    """A thin layer has one m, so a frozen layer that touches it holds all of it."""
    mesh, unknowns = magnet.mesh, magnet.unknowns
    can_move = unknowns.with_ghosts(free)[unknowns.cells].any(axis=1) | ~mesh.thin_cells
    moving = np.concatenate(magnet.comm.allgather(np.unique(mesh.cell_regions[can_move])))
    if len(held := np.setdiff1d(mesh.regions, [*frozen, *moving])):
        warn(
            magnet.comm,
            f"Frozen also holds all of region {region_label(mesh, int(held[0]))}, a thin layer "
            "that shares its m with a frozen one. Give from_layers cells=1 or more for that layer, "
            "or use mesh.separated().",
        )
