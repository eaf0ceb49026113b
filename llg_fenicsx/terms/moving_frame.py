"""A mesh that travels with a wall or a skyrmion."""

import math
from dataclasses import KW_ONLY, dataclass

from ..magnet.magnet import Magnet
from ..magnet.parameter import Vector
from ..mesh.track import track_of
from ..model.advection import Advection
from ..model.contribution import Contribution
from ..model.term import Term
from ..support import checks
from ..support.errors import InputError


@dataclass(frozen=True, eq=False)
class MovingFrame(Term):
    """Lets the mesh follow a wall or a skyrmion along a track, so that a short mesh serves.

    During a run the mesh moves so that the texture stays where it was at the start.
    `Simulation.shift`, which is also a column of the table, is the distance that it has travelled.
    Functions f(x) among the parameters belong to the laboratory, so grains and defects pass by.
    The body and its regions must be uniform along the direction. Use it with
    ``StrayField(endless=direction)``. It serves as mumax3's ``ext_centerWall`` does.

    Args:
        direction: Along the track; a vector of any length.
        name: What the term is called.
        sublattice: Must be None, since all `Sublattices` share the mesh.

    Example:
        >>> strip = llg.box((80, 2, 2), h=1, unit=1e-9, structured=True)
        >>> terms = [llg.UniaxialAnisotropy(5.2e5, (0, 0, 1)), llg.MovingFrame((1, 0, 0))]
        >>> terms += [llg.Zeeman(B=(0, 0, 0.2))]
        >>> wall = llg.domain_wall(center=(40e-9, 0, 0), width=5e-9)
        >>> sim = llg.Simulation(strip, llg.Material(8e5, 1.3e-11, alpha=1), terms, m=wall)
        >>> table = sim.run(1e-9)
        >>> print(f"{sim.shift:.1e} m")  # at the speed α γ Δ H / (1 + α²)
        8.8e-08 m
    """

    direction: Vector
    _: KW_ONLY
    name: str = "frame"
    sublattice: int | None = None

    spans_sublattices = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.sublattice is not None:
            raise InputError("MovingFrame moves all sublattices, so it takes no sublattice.")
        direction = checks.direction("direction of MovingFrame", self.direction)
        object.__setattr__(self, "direction", direction)

    def discretise(self, magnet: Magnet) -> Contribution:
        x, y, z = self.direction
        track = track_of(magnet.mesh, (x, y, z))
        track.require_uniform("MovingFrame", by_region=True)
        if math.isclose(track.spacing, track.length):
            raise InputError(
                f"MovingFrame needs the direction along the track, but the mesh is only one cell "
                f"long along {checks.place(track.direction)}."
            )
        return Advection(magnet, track)
