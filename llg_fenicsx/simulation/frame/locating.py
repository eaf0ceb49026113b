"""The place of a wall or a skyrmion along a track.

It is the centroid of a weight that vanishes in the domains at both ends,

    weight = max(min(|m − m₁|², |m − m₂|²) − threshold, 0)².

m₁ and m₂ are the means of m near the two ends, for each layer by itself. So this serves any pair of
domains, a skyrmion in one domain, and stacks whose layers are opposed. Each sublattice counts as a
layer too. For opposed sublattices that gives the place of the texture of the Néel vector, and it
also serves those that are parallel or canted, whose Néel vector is short.

Strong thermal noise has some weight too. Unlike that of a texture, it is spread along the whole
mesh, so each of the two outer fifths has a fifth of it.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from ...model.model import Model
from ...numerics.arrays import kernel
from ...numerics.vec3 import dot, load, sub
from ...support.parallel import total
from ...support.types import Floats, Ints

# This is an angle of 37°. The tilt that DMI causes at an edge, spin waves and thermal noise mostly
# stay below it. The middle of a 90° wall lies above it.
_THRESHOLD = 0.4
_END_SHARE = 0.1  # of the length, at each end, over which m₁ and m₂ are averaged
_OUTER_SHARE = 0.2  # of the length, at each end, which the texture should stay out of
_MOST_OUTSIDE = 0.15  # of the weight, in both outer parts together, before there is a warning
_FEWEST_UNKNOWNS = 2  # a texture weighs more than this many unknowns with the weight 1


class Location(NamedTuple):
    place: float  # along the direction, in metres
    behind: float  # the share of the weight in the outer part at the first end
    ahead: float  # and in that at the second

    @property
    def is_at_end(self) -> bool:
        return self.behind + self.ahead > _MOST_OUTSIDE


@kernel
def _sums(m: Floats, layers: Ints, ends: Floats, table: Floats, out: Floats) -> None:
    """Sum the weight times each of the table's columns. `ends` has m₁, m₂ of each layer."""
    out[:] = 0
    for i in range(len(m)):
        one = sub(load(m, i), load(ends, 2 * layers[i]))
        other = sub(load(m, i), load(ends, 2 * layers[i] + 1))
        excess = min(dot(one, one), dot(other, other)) - _THRESHOLD
        if excess > 0:
            for column in range(len(out)):
                out[column] += excess * excess * table[i, column]


class Locator:
    """For a model with a moving frame. Frozen unknowns do not count."""

    def __init__(self, model: Model) -> None:
        magnet, track = model.magnet, model.frame.track
        mesh, unknowns = magnet.mesh, magnet.unknowns
        self._comm, self._unit = mesh.comm, mesh.unit
        places, count = unknowns.points[: unknowns.owned] @ track.direction, len(magnet.sublattices)
        # The sublattices at one place share its volume.
        volumes = magnet.space.beta / np.tile(magnet.split(magnet.rows_of(None)).sum(axis=0), count)

        # A layer is one sublattice in the part of a region that lies within one connected body.
        regions = np.argmax([magnet.moments_in(region) > 0 for region in mesh.regions], axis=0)
        sublattices = np.arange(count).repeat(mesh.unknowns.owned)
        keys = (unknowns.bodies[1] * len(mesh.regions) + regions) * count + sublattices
        known = np.unique(np.concatenate(mesh.comm.allgather(np.unique(keys))))
        self._layers = np.searchsorted(known, keys)

        shares = (places - track.ends[0].place) / track.length
        # The weights fall to zero inwards, so that round-off does not decide what is near an end.
        nearness = np.maximum(1 - np.minimum(shares, 1 - shares) / _END_SHARE, 0)
        near, rows = np.flatnonzero(nearness), 2 * self._layers + (shares > 0.5)
        weights = volumes * nearness
        weights /= total(mesh.comm, np.bincount(rows, weights, 2 * len(known)))[rows] + 1e-300
        shape = 2 * len(known), unknowns.owned
        self._means = scipy.sparse.csr_array((weights[near], (rows[near], near)), shape)

        free = volumes * model.constraints.is_free
        outer = free * (shares < _OUTER_SHARE), free * (shares > 1 - _OUTER_SHARE)
        self._table, self._sums = np.column_stack([free, free * places, *outer]), np.zeros(4)
        self._least = _FEWEST_UNKNOWNS * mesh.volume / mesh.unit**3 / mesh.unknowns.count

    def locate(self, m: Floats) -> Location | None:
        """None if m has no texture."""
        _sums(m, self._layers, total(self._comm, self._means @ m), self._table, self._sums)
        weight, moment, behind, ahead = total(self._comm, self._sums).tolist()
        if not weight > self._least:
            return None
        return Location(moment / weight * self._unit, behind / weight, ahead / weight)
