"""What restricts m: it has unit length, and some unknowns may be frozen.

A change of m must therefore lie in the plane normal to m, the tangent plane, and be zero where m is
frozen. Every scheme and solver takes these rules from `Constraints`.
"""

import functools
from typing import Any

import numpy as np

from ..magnet.magnet import Magnet
from ..numerics.arrays import kernel
from ..numerics.linalg.chebyshev import tangent
from ..numerics.vec3 import load, mix, norm, scale, store
from ..support.parallel import anywhere, total
from ..support.types import Bools, Floats
from .contribution import Contribution, Role


@kernel
def _project(m: Floats, v: Floats) -> None:
    for i in range(len(m)):
        store(v, i, tangent(load(m, i), load(v, i)))


@kernel
def _move(m: Floats, length: float, v: Floats, out: Floats) -> None:
    for i in range(len(m)):
        moved = mix(1.0, load(m, i), length, load(v, i))
        store(out, i, scale(1 / norm(moved), moved))


def along(m: Floats, v: Floats) -> Floats:
    """m · v at each unknown, as a column."""
    return np.einsum("...a,...a->...", m, v)[..., None]


def tangential(m: Any, v: Any) -> Floats:
    """v − (m · v) m, the part of v that is normal to m. The two are broadcast."""
    m, v = (np.array(each, float, order="C") for each in np.broadcast_arrays(m, v))
    _project(m.reshape(-1, 3), v.reshape(-1, 3))
    return v


def normalised(m: Floats) -> Floats:
    return m / np.sqrt(along(m, m))


class Pinned(Contribution):
    """The contribution of `Frozen`. It has no field, and only says which unknowns are free."""

    role = Role.CONSTRAINT

    def __init__(self, magnet: Magnet, is_free: Bools) -> None:
        super().__init__(magnet)
        self.is_free = is_free

    def field(self, m: Floats, t: float, out: Floats) -> None:
        out[:] = 0


class Constraints:
    """The constraints of a magnet that has these `Pinned` contributions.

    Attributes:
        is_free: Whether each of this rank's unknowns may move.
        has_frozen: Whether some unknown on any rank may not.
        gamma: The magnet's γ, but 0 where m is frozen, so that no field moves it.
    """

    def __init__(self, magnet: Magnet, pinned: list[Pinned]) -> None:
        self._magnet, self.is_free = magnet, np.ones(len(magnet.moments), bool)
        if magnet.is_absent is not None:
            pinned = [*pinned, Pinned(magnet, ~magnet.is_absent)]
        for part in pinned:
            self.is_free &= part.is_free
        self.has_frozen = bool(pinned) and anywhere(magnet.comm, not self.is_free.all())
        self.gamma = magnet.gamma * self.is_free

    @functools.cached_property
    def free_moment(self) -> float:
        """The moment of the unknowns that are not frozen, or of all if none is free."""
        magnet = self._magnet
        return float(total(magnet.comm, magnet.moments @ self.is_free)) or magnet.total_moment

    def where_free(self, vectors: Floats) -> Floats:
        """The vectors, with zero where m is frozen. It may be the same array."""
        return vectors * self.is_free[:, None] if self.has_frozen else vectors

    def project(self, m: Floats, v: Floats) -> Floats:
        """The part of v by which m may change. This overwrites v."""
        _project(m, v)
        return self.where_free(v)

    def move(self, m: Floats, length: float, v: Floats, out: Floats) -> None:
        """Write m + length · v into `out`, brought back to unit length. v is an allowed change."""
        _move(m, length, v, out)

    def assign(self, m: Floats, new: Floats) -> None:
        """Copy a new state into m. Frozen unknowns keep their values, even to the last digit."""
        m[:] = np.where(self.is_free[:, None], new, m) if self.has_frozen else new
