"""The minimiser's preconditioner: P ≈ (D − A)⁻¹ on the tangent planes.

A is the exchange operator. The 3 × 3 matrix D at each unknown stands for all other terms. It is
their curvature when m turns uniformly, D = N + m · h, where h is their field and −N v its change
for a uniform change v of m. For the stray field N is the local demagnetising tensor. So P knows
that a film is stiff out of its plane and soft within it, and that its edges hold m.

A polynomial takes the place of the inverse, so applying P needs no solve and no MPI reduction.
"""

import functools
import math

import numpy as np

from ...model.cache import FieldCache
from ...model.model import Model
from ...model.uniform_response import uniform_response
from ...numerics.arrays import kernel
from ...numerics.linalg.jacobi import TangentJacobi
from ...support.parallel import Comm, total
from ...support.types import Floats

# These change the cost of a descent, and not its result. On vortices, a strip and a skyrmion, the
# cost stayed within a third for shares from 0.01 to 0.1, and for degrees from 0.6 to 1.5.
# The stray field stiffens any wave of finite length, which N leaves out. So every D is raised by
# this share of the mean trace, which is taken as at least this many Ms.
_ADDED_SHARE, _LEAST_STIFFNESS = 0.02, 0.1
_DEGREE = 0.7  # of the polynomial, over the root of the condition number
HIGHEST_DEGREE = 60  # a higher one makes iterations fewer, but dearer
RTOL = 1e-4  # of the stray field's solves for N


@kernel
def _fill(m: Floats, h: Floats, responses: Floats, blocks: Floats) -> None:
    """Set the blocks to N + m · h, raised where needed so that no eigenvalue is negative."""
    for row in range(len(m)):
        R = responses[row, :, 0]
        xx, yy, zz = -R[0, 0], -R[1, 1], -R[2, 2]
        xy, yz, zx = -(R[0, 1] + R[1, 0]) / 2, -(R[1, 2] + R[2, 1]) / 2, -(R[2, 0] + R[0, 2]) / 2
        # The lowest eigenvalue, by the trigonometric solution of the characteristic cubic.
        mean = (xx + yy + zz) / 3
        a, b, c = xx - mean, yy - mean, zz - mean
        spread = math.sqrt((a * a + b * b + c * c + 2 * (xy * xy + yz * yz + zx * zx)) / 6)
        determinant = a * b * c + 2 * xy * yz * zx - a * yz * yz - b * zx * zx - c * xy * xy
        cosine = min(max(determinant / (2 * spread**3), -1.0), 1.0) if spread > 1e-30 else 0.0
        lowest = mean + 2 * spread * math.cos((math.acos(cosine) + 2 * math.pi) / 3)
        shift = max(m[row, 0] * h[row, 0] + m[row, 1] * h[row, 1] + m[row, 2] * h[row, 2], -lowest)
        blocks[row, 0], blocks[row, 1], blocks[row, 2] = xx + shift, yy + shift, zz + shift
        blocks[row, 3], blocks[row, 4], blocks[row, 5] = xy, yz, zx


def added_stiffness(mean_trace: float) -> float:
    """What is added to every D, in units of Ms."""
    return _ADDED_SHARE * max(mean_trace, _LEAST_STIFFNESS)


def degree_of(comm: Comm, conditions: Floats, highest: int) -> int:
    """The degree of the polynomial, for these condition numbers at the vertices."""
    # The mean square heeds the fine part of a graded mesh, but not a few slivers. `fmin` drops
    # the NaN of a field that is not finite, which the descent reports.
    squares = np.fmin(2 * _DEGREE**2 * conditions, highest**2)
    sum_of_squares, count = total(comm, [squares.sum(), len(squares)])
    return math.ceil(math.sqrt(sum_of_squares / count))


class LocalStiffness:
    """Call `fit` before `apply`."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._jacobi = TangentJacobi(model.implicit.stencil, model.magnet.unknowns.halo(4))

    @functools.cached_property
    def _stray_responses(self) -> Floats:
        """The stray field is linear, so these hold for any state."""
        magnet = self._model.magnet
        return uniform_response(magnet, self._model.long_range, magnet.zeros(), 0.0, RTOL)

    def fit(self, field: FieldCache, t: float, rtol: float) -> None:
        """Take D from the present state, and choose the polynomial for it."""
        model, magnet, m, blocks = self._model, field.magnet, field.m, self._jacobi.blocks
        responses = self._stray_responses
        if model.explicit:
            responses = responses + uniform_response(magnet, model.explicit, m, t, RTOL)
        _fill(m, field.lower_order_now(t, rtol) + field.applied(t), responses, blocks)
        mean_trace = float(magnet.mean(blocks[:, 0] + blocks[:, 1] + blocks[:, 2]))
        blocks[:, :3] += (added_stiffness(mean_trace) + model.implicit.nodal_stiffness)[:, None]
        self._degree = degree_of(magnet.comm, self._jacobi.conditions(m), HIGHEST_DEGREE)

    def apply(self, m: Floats, gradient: Floats) -> Floats:
        """P times a gradient, on the tangent planes of m."""
        free_m = self._model.constraints.where_free(m)
        least = min(2 / self._degree**2, 1.0)  # a polynomial of this degree resolves no less
        return self._jacobi.apply(free_m, least, self._degree, gradient)
