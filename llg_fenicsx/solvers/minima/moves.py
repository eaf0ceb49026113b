"""How the minimiser moves m along a direction d, and carries vectors to the new tangent planes.

The usual move is m ← (m + s d) / |m + s d|, and vectors stay as they are. That keeps two opposite
sublattices opposite. But it would bend the 120° between three, by an angle of the order of s², and
a strong J would then allow only tiny steps. So at each vertex the rigid rotation ω × m is split
from d by least squares, and is carried out exactly by Cayley's matrix

    Q = (1 − W / 2)⁻¹ (1 + W / 2),   where W v = s ω × v.

Earlier steps and gradients are turned by Q too, so that a rigid rotation among them stays rigid.
"""

import numpy as np

from ...model.model import Model
from ...model.uniform_response import has_nonlinear_coupling
from ...numerics.linalg.lbfgs import Lbfgs
from ...support.types import Floats

# The fit of ω has a 3 × 3 matrix, whose determinant is 6.75 at 120° and 0 for collinear vectors.
# Those do not tell how far they turn about their own axis. So below this determinant a multiple of
# the identity is added, which grows from 0 to this size. Both are rough choices.
_WELL_SPREAD, _MOST_ADDED = 1.0, 0.5


class Moves:
    """The usual moves. Each method refers to the last `move`."""

    def __init__(self, model: Model) -> None:
        self._magnet, self._constraints = model.magnet, model.constraints

    def move(self, start: Floats, length: float, direction: Floats, out: Floats) -> None:
        self._constraints.move(start, length, direction, out)

    def jump(self, start: Floats, end: Floats) -> None:
        """Take the change between two states as the last move."""

    def step(self, start: Floats, end: Floats) -> Floats:
        """The move as a vector at its end."""
        return end - start

    def carried(self, v: Floats) -> Floats:
        """A vector at the start of the move, as one at its end."""
        return v

    def carry(self, lbfgs: Lbfgs) -> None:
        """Do that to all the vectors that L-BFGS has stored."""


class RigidMoves(Moves):
    """For sublattices at an angle. A vertex at which one is frozen has no rigid rotation."""

    def _rotation(self, m: Floats, change: Floats) -> Floats:
        """At each vertex, the ω for which ω × m is closest to the change."""
        magnet = self._magnet
        m, change = magnet.split(m), magnet.split(change)
        outer = np.einsum("sia,sib->iab", m, m)
        matrices = np.einsum("iaa,bc->ibc", outer, np.eye(3)) - outer
        added = _MOST_ADDED * np.maximum(1 - np.linalg.det(matrices) / _WELL_SPREAD, 0)
        matrices += added[:, None, None] * np.eye(3)
        omega = np.linalg.solve(matrices, np.cross(m, change).sum(axis=0)[..., None])[..., 0]
        return omega * magnet.split(self._constraints.is_free).all(axis=0)[:, None]

    def _set_rotation(self, omega: Floats) -> None:
        W = np.cross(np.eye(3), omega[:, None])
        factors = 1 / (1 + (omega**2).sum(axis=1) / 4)
        Q = np.eye(3) + factors[:, None, None] * (W + W @ W / 2)
        self._Q = np.tile(Q, (len(self._magnet.sublattices), 1, 1))

    def move(self, start: Floats, length: float, direction: Floats, out: Floats) -> None:
        self._step = length * direction
        self._set_rotation(omega := self._rotation(start, self._step))
        rigid = np.cross(omega, self._magnet.split(start)).reshape(-1, 3)
        self._constraints.move(start, 1.0, self._step - rigid, out)
        out[:] = self.carried(out)

    def jump(self, start: Floats, end: Floats) -> None:
        """For Cayley's matrix, end − start is exactly ω × (start + end) / 2."""
        self._set_rotation(self._rotation((start + end) / 2, end - start))

    def step(self, start: Floats, end: Floats) -> Floats:
        return self.carried(self._step)

    def carried(self, v: Floats) -> Floats:
        return np.einsum("iab,ib->ia", self._Q, v)

    def carry(self, lbfgs: Lbfgs) -> None:
        lbfgs.rotate(self._Q)


def moves_of(model: Model) -> Moves:
    """The moves that suit a model. A nonlinear coupling may hold two sublattices at any angle."""
    is_spread = len(model.magnet.sublattices) > 2 or has_nonlinear_coupling(model.implicit)
    return (RigidMoves if is_spread else Moves)(model)
