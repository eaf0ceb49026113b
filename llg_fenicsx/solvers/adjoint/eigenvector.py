"""Makes the vector of one mode accurate enough for the gradient of its frequency.

A frequency errs by the square of its vector's error, but its gradient errs by that error itself.
So the search for modes stops too early for a gradient, and Davidson's method continues it here. It
solves H x = ω (i J / γ) x within a subspace, which starts with all the modes that were found. Then
H⁻¹ r joins the subspace, where r is the residual, and that is repeated.

In the energy's norm √(x · H x), the error of x is at most that of H⁻¹ r divided by the gap, which
is the relative distance to the nearest other frequency.
"""

import functools
import math
from typing import Any

import numpy as np

from ...numerics.linalg.subspace import Subspace, Vector
from ...support.errors import ConvergenceError
from ...support.parallel import on_root
from ..curvature.hessian import Hessian
from ..curvature.inverse import SHIFT, Inverse
from ..curvature.landscape import RTOL

_TOLERANCE = 1e-5  # of the vector; a tenth of the error that a gradient may have
_LEAST_RESIDUAL = 10 * RTOL  # the stray field's solves allow no smaller one
# The rest are rough choices, which change the cost and not the result.
_SOLVE_TOLERANCE = 0.1  # of H⁻¹ r, which only has to point the right way
_NEWTON_STEPS = 3  # for each subspace; each step squares the error
_MOST_ROUNDS = 300  # only there to end an iteration that never converges


def _followed(H: Any, G: Any, y: Any) -> tuple[float, Any]:
    """The solution ω, y of the small problem H y = ω G y that is nearest to this y.

    Newton's method serves also where a zero mode makes H singular. The result has y · H y = 1.
    """

    def quotient() -> float:
        return float(np.vdot(y, H @ y).real / np.vdot(y, G @ y).real)

    for _ in range(_NEWTON_STEPS):
        matrix, border = H - quotient() * G, G @ y
        bordered = np.block([[matrix, -border[:, None]], [border.conj(), 0]])
        y = y - np.linalg.solve(bordered, np.append(matrix @ y, 0))[:-1]
    return quotient(), y / math.sqrt(np.vdot(y, H @ y).real)


def refined_mode(hessian: Hessian, vectors: Vector, index: int, gap: float) -> tuple[float, Vector]:
    """ω and the vector x of one of the modes whose `vectors` are given. It has x · H x = 1."""
    space = Subspace(hessian, [part for x in vectors for part in hessian.split(x)])
    # A zero mode may lie a little below zero, by the mesh's error.
    shift = SHIFT + hessian.noise_level - 2 * min(space.eigenpairs()[0][0], 0)
    inverse, x = Inverse(hessian, hessian.shifted(shift)), vectors[index]
    allowed = max(_TOLERANCE * min(gap, 1), _LEAST_RESIDUAL)
    for _ in range(_MOST_ROUNDS):
        G = 1j * hessian.dot(space.vectors, hessian.gyroscopic(space.vectors))
        small = functools.partial(_followed, space.matrix, G, hessian.dot(space.vectors, x))
        omega, y = on_root(hessian.comm, small)
        x = y @ space.vectors
        residuals = hessian.split(y @ space.images - 1j * omega * hessian.gyroscopic(x))
        changes = [inverse.solve(part, _SOLVE_TOLERANCE) for part in residuals]
        is_small = sum(map(abs, map(hessian.dot, residuals, changes))) < allowed**2
        if is_small or not sum([space.add(change) for change in changes]):
            return omega, x
    raise ConvergenceError(
        "The shape of this mode does not converge, so its gradient is not known. Ask for more "
        "modes, so that those of nearly the same frequency are among them."
    )
