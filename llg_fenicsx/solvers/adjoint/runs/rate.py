"""The transposed derivative of the rate ∂m/∂t, and the linear system of a backward step.

The rate is R(x, h) = −a x × h − b x × (x × h), with a = γ / (1 + α²) and b = α a, for an x of any
length. Let u be the derivative of a result by R, per moment. Its derivatives by the force
F = moment · h, and per moment by x, are then

    w = G⁺ u = a x × u − b x × (x × u),
    z = L w − a h × u − b ((x · h) u + (x · u) h − 2 (u · h) x),

where L is the transposed derivative of the field. An implicit step needs the z for u = r + τ z.

G⁺ is the schemes' G(x) for −x, since a spin precesses the other way when time runs backwards. So
their own preconditioner serves, with Anderson's iteration as in `integrators/implicit_steps.py`.
"""

import math
from collections.abc import Callable

import numpy as np

from ....integrators.errors import StepTooLong
from ....integrators.history import combine
from ....integrators.nodal import rate_at, rates
from ....integrators.predictor.choice import preconditioner_for
from ....model.model import Model
from ....numerics.arrays import inlined, kernel
from ....numerics.linalg.anderson import DEPTH, Anderson
from ....numerics.vec3 import add, cross, dot, load, mix, scale, store, sub
from ....support.parallel import sums_and_maxima
from ....support.types import Floats, Vec

_BEST_CONTRACTION = 0.1  # a round is never trusted to have reduced the error by more than this
_MOST_ROUNDS = 300  # a backward step cannot be shortened, so its solve is given up late
_ROUND_OFF = 1e-11  # of u, after the preconditioner has worked in single precision on its changes

type Operator = Callable[[Floats, Floats], None]  # writes L w into its second argument
# −x, −h, α and γ. The signs are those that the preconditioner needs.
type _Point = tuple[Floats, Floats, Floats, Floats]


@inlined
def by_direction(x: Vec, h: Vec, a: float, b: float, u: Vec) -> Vec:
    """z without L w."""
    damped = mix(1.0, mix(dot(x, h), u, dot(x, u), h), -2 * dot(u, h), x)
    return mix(-a, cross(h, u), -b, damped)


@kernel
def _residual(point: _Point, u: Floats, z: Floats, out: Floats, turned: Floats) -> None:
    """`out` comes in as L w. It gets the new z less the old, and `turned` gets G⁺ of that."""
    minus_x, minus_h, alpha, gamma = point
    for i in range(len(u)):
        x, h = scale(-1.0, load(minus_x, i)), scale(-1.0, load(minus_h, i))
        a = gamma[i] / (1 + alpha[i] ** 2)
        new = add(load(out, i), by_direction(x, h, a, alpha[i] * a, load(u, i)))
        residual = sub(new if gamma[i] else (0.0, 0.0, 0.0), load(z, i))
        store(out, i, residual)
        store(turned, i, rate_at(load(minus_x, i), residual, alpha[i], gamma[i]))


@kernel
def _turn_back(point: _Point, residual: Floats, solved: Floats) -> None:
    """Undo G⁺ on the preconditioner's result, and give it the residual's part along x."""
    minus_x, _, alpha, gamma = point
    for i in range(len(solved)):
        x, w = load(minus_x, i), load(solved, i)
        tangent = mix(alpha[i] / gamma[i], w, 1 / gamma[i], cross(x, w))
        whole = mix(1.0, tangent, dot(x, sub(load(residual, i), tangent)) / dot(x, x), x)
        store(solved, i, whole if gamma[i] else load(residual, i))


class TransposedRate:
    """Call `set_point` for each x, and then the other methods.

    Attributes:
        u, w: Those of the last `solve` or `apply`.
    """

    def __init__(self, model: Model) -> None:
        self._model, self._magnet = model, model.magnet
        self.u, self.w, self._work, self._zeros, *negated = (model.magnet.zeros() for _ in range(6))
        self._point = negated[0], negated[1], model.magnet.alpha, model.constraints.gamma
        self._anderson, self._preconditioner = Anderson(self.u), preconditioner_for(model)
        # The last two numbers are the preconditioner's, and serve it in the next solve.
        self._own, self._reduced = np.zeros(DEPTH + 4), [0.0] * (DEPTH + 4)

    def set_point(self, x: Floats, h: Floats | None, t: float) -> None:
        """Without h, z is L w alone, and L has only the implicit terms."""
        np.negative(x, out=self._point[0])
        np.negative(self._zeros if h is None else h, out=self._point[1])
        self._magnet.damping.set_time(t)
        self._t, self._has_field = t, h is not None

    def mobility(self, u: Floats, out: Floats) -> None:
        """G⁺ u, which is zero where m is frozen."""
        minus_x, _, alpha, gamma = self._point
        rates(minus_x, u, alpha, gamma, out)

    def _set_residual(self, operator: Operator, z: Floats) -> None:
        self.mobility(self.u, self.w)
        operator(self.w, self._work)
        _residual(self._point, self.u, z, self._work, self.w)

    def apply(self, operator: Operator, u: Floats) -> Floats:
        """z for this u."""
        self.u[:] = u
        self._set_residual(operator, self._zeros)
        return self._work.copy()

    def _set_preconditioner(self, tau: float) -> None:
        (minus_x, minus_h, *_), inverse = self._point, self._preconditioner
        if self._has_field:
            fields, last = (minus_h, self._zeros), self._reduced[-2:]
            self._own[-2:] = inverse.update_for_all_terms(minus_x, fields, self._t, tau, last)
        else:
            inverse.update(minus_x, minus_h, self._t, tau)

    def solve(self, operator: Operator, r: Floats, tau: float, z: Floats, rtol: float) -> None:
        """Improve the guess z until its relative error is about `rtol`."""
        anderson, own, inverse = self._anderson, self._own, self._preconditioner
        self._set_preconditioner(tau)
        anderson.rounds, previous, own[DEPTH + 1] = 0, 0.0, np.vdot(r, r)
        while anderson.rounds < _MOST_ROUNDS:
            combine(1.0, r, tau, z, self.u)
            self._set_residual(operator, z)
            inverse.solve(self.w, anderson.update)
            _turn_back(self._point, self._work, anderson.update)
            anderson.products(own)
            own[DEPTH] = np.vdot(z, z)
            self._reduced = sums = sums_and_maxima(self._magnet.comm, own, DEPTH + 2)
            if not math.isfinite(update := math.sqrt(anderson.advance(z, sums))):
                break
            contraction = min(max(update / previous, _BEST_CONTRACTION), 1) if previous else 1.0
            allowed = rtol * math.sqrt(sums[DEPTH]) + _ROUND_OFF * math.sqrt(sums[DEPTH + 1]) / tau
            if inverse.error_bound_factor(tau) * contraction * update <= allowed:
                combine(1.0, r, tau, z, self.u)
                self.mobility(self.u, self.w)
                return
            previous = update
        raise StepTooLong(
            f"At t = {self._t * self._magnet.time_unit:g} s, the iteration of a gradient's "
            "backward step does not converge. Give an integrator with a smaller tol or dt."
        )
