"""The term (v · ∇) m that the equation gains in a frame with the velocity v.

The state on the mesh is m(x, t) = m_lab(x + s(t) e, t), for the frame's shift s along the unit
vector e. So ∂m/∂t gains ṡ w, with w = e · ∇m. In Gilbert's equation, the field

    h = ṡ (m × w + α w) / γ

adds exactly that. With the matrix C = ∫ φ_z e · ∇φ_y, the lumped w = β⁻¹ C m is a central
difference. It is too small by (k h)² / 6 for a wave number k, which would be the error of a wall's
speed. The Galerkin solution M⁻¹ C m, with the consistent mass matrix M, is of fourth order on a
regular mesh. So is the first step of the iteration for it, which is what we take:

    w = (2 − β⁻¹ M) β⁻¹ C m.

At the end face where material enters, w is zero: what enters has the m of that face.
"""

from typing import Any

import numpy as np

from ..magnet.magnet import Magnet
from ..mesh.track import Track
from ..numerics.arrays import inlined, kernel, weighted_product
from ..numerics.linalg.slices import off_diagonal
from ..numerics.linalg.stencil import Entries, slice_products
from ..numerics.simd import first_three
from ..numerics.vec3 import add, cross, load, mix, scale, store
from ..support.parallel import total
from ..support.types import Floats, Ints
from .contribution import Contribution, Role


@inlined
def _store_field(inputs: tuple[Any, ...], correction: Any, i: int, out: Floats) -> None:
    m, slope, alpha, factors, speed = inputs
    if i < len(out):
        w = scale(speed * factors[i], add(load(slope, i), first_three(correction)))
        store(out, i, mix(1.0, cross(load(m, i), w), alpha[i], w))


@kernel
def _corrected_field(
    offsets: Ints, columns: Ints, couplings: Floats, inputs: tuple[Any, ...], out: Floats
) -> None:
    """Correct the lumped slope, which is the second of the inputs, and turn it into the field."""
    for index in range(len(offsets) - 1):
        c0, c1, c2, c3 = slice_products(offsets, columns, couplings, inputs[1], index, 3)
        _store_field(inputs, c0, 4 * index, out)
        _store_field(inputs, c1, 4 * index + 1, out)
        _store_field(inputs, c2, 4 * index + 2, out)
        _store_field(inputs, c3, 4 * index + 3, out)


def _matrices(magnet: Magnet, track: Track) -> list[Entries]:
    """β⁻¹ C and 1 − β⁻¹ M. Both give zero for a uniform field, as a stencil does."""
    space = magnet.space
    matrices = space.derivative(track.direction), -space.mass()
    # Single precision halves the memory that each product reads.
    return [Entries(off_diagonal(matrix, space.beta).astype(np.float32)) for matrix in matrices]


class Advection(Contribution):
    """Like the noise, its field belongs to a step. Between steps it is zero.

    So it does not disturb `relax`, `modes` or a measured field, which know no time.

    Attributes:
        motion: During a step: its start t₀, and ṡ and s̈ at that time, in the magnet's units.
        hidden_rate: Sums over the rate −ṡ w that the frame takes out of ∂m/∂t: of its components
            times the moments, of its square, and of its square times the moments.
    """

    role = Role.FRAME

    def __init__(self, magnet: Magnet, track: Track) -> None:
        super().__init__(magnet)
        self.track, self._slope = track, magnet.exchange.new_buffer()
        self.motion: tuple[float, float, float] | None = None
        self.hidden_rate = [0.0] * 5
        key, count = (Advection, track, magnet.space), len(magnet.sublattices)
        matrices = magnet.mesh.operator(key, lambda: _matrices(magnet, track))
        self._derivative, self._correction = map(magnet.exchange.with_entries, matrices)
        # A frame that moves forwards takes material in at its front, which is the second end.
        self._backwards, self._forwards = (
            np.tile(~track.unknowns_on(end), count) / magnet.gamma for end in track.ends
        )

    def measure(self, m: Floats, speed: float) -> None:
        """Set `hidden_rate`, for a scheme whose tolerance is relative to the rate."""
        self._derivative.apply(m, w := self._slope[: len(m)])
        moments = self.magnet.moments
        squares = np.vdot(w, w), weighted_product(moments, w, w)
        own = [*(-speed * (moments @ w)), *(speed**2 * square for square in squares)]
        self.hidden_rate = total(self.magnet.comm, own).tolist()

    def field(self, m: Floats, t: float, out: Floats) -> None:
        start, speed, acceleration = self.motion or (t, 0.0, 0.0)
        speed += acceleration * max(t - start, 0.0)  # a guard may repeat earlier steps
        if not speed:
            out[:] = 0
            return
        self._derivative.apply(m, self._slope[: len(m)])
        self._derivative.halo.pull(self._slope, self._slope)
        factors = self._forwards if speed > 0 else self._backwards
        inputs = np.ascontiguousarray(m), self._slope, self.magnet.alpha, factors, speed
        stencil = self._correction
        _corrected_field(stencil.offsets, stencil.columns, stencil.couplings, inputs, out)

    def derivative(self, m: Floats, t: float, v: Floats, out: Floats) -> None:
        if self.motion:
            super().derivative(m, t, v, out)
        else:
            out[:] = 0
