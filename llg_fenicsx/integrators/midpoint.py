"""The IMEX midpoint scheme, which the paper uses for its reference solutions.

`Midpoint` states the equation. It is nonlinear in the new state. Each round of the iteration holds
the field fixed, for which the step is a rotation, and then computes the field again.
"""

from dataclasses import KW_ONLY, dataclass

from ..model.cache import FieldCache
from ..numerics.arrays import kernel
from ..numerics.vec3 import load, mix, scale, store, sub
from ..support.types import Floats
from .history import combine
from .nodal import rotate
from .predictor.shell import NodalBackend
from .predictor_corrector import SLOW_RATE, FixedPoint
from .stepper import Integrator, Stepper

# Plain iteration reduces the error by the factor k λmax / 2 a round, where λmax is the largest
# eigenvalue of exchange. Above this factor it needs over 25 rounds, so Newton's method is used.
_SLOW_CONTRACTION = 0.4
_NEWTON_RTOL = 1e-3  # the matrix is only part of the Jacobian, so a closer solve would gain nothing
_ROUND_OFF = 1e-15  # of a unit vector


@dataclass(frozen=True)
class Midpoint(Integrator):
    """d_t m = −m̄ × (ℓ² Δ_h m̄ + Π + f(t + dt/2)) + α m̄ × d_t m, with m̄ the mean of the two states.

    Π = (3 π(mˡ) − π(mˡ⁻¹)) / 2; the first step takes π(m̄). The scheme is of second order, keeps
    each length, and for α = 0 conserves the exchange energy.

    Args:
        dt: The time step in seconds.
        rtol: The relative tolerance of the iteration that solves the nonlinear equation.

    Example:
        >>> sim = llg.Simulation(mesh, permalloy, [llg.Zeeman(B=(0, 0, 0.1))], m=(1, 0, 0))
        >>> print(f"{sim.run(10e-12, llg.Midpoint(dt=0.1e-12))['my'][-1]:.3f}")
        0.175
    """

    dt: float
    _: KW_ONLY
    rtol: float = 1e-10

    @property
    def handles_noise(self) -> bool:
        return True

    def stepper(self, field: FieldCache) -> Stepper:
        return _Midpoint(field, self.rtol)


@kernel
def _solve_for_field(
    m: Floats, h: Floats, alpha: Floats, gamma: Floats, k: float, new: Floats, rate: Floats
) -> None:
    """The step for a frozen field. Since m̄ × d_t m = −(2/k) m̄ × m, it is a rotation."""
    for i in range(len(m)):
        turned = rotate(load(m, i), mix(k * gamma[i] / 2, load(h, i), alpha[i], load(m, i)))
        store(new, i, turned)
        store(rate, i, scale(1 / k, sub(turned, load(m, i))))


class _Midpoint(Stepper):
    def __init__(self, field: FieldCache, rtol: float) -> None:
        super().__init__(field, rtol)
        self._rate = self.magnet.zeros()
        self._linearised = NodalBackend(self.model, _NEWTON_RTOL)

    def attempt(self, t: float, k: float) -> None:
        field, magnet, middle = self.field, self.magnet, self._stage
        past = self.histories["lower_order"]
        past.record(t, field.lower_order_now(t, self.field_rtol))
        past.extrapolate(t + k / 2, self._lower)
        self.histories["rate"].extrapolate(t + k / 2, self.v)
        implicit, gamma = self.model.implicit, self.model.constraints.gamma
        # The largest eigenvalue is known only for terms that act like exchange.
        is_unknown = implicit.others or implicit.stencil.entries.blocks is not None
        stiff = is_unknown or k / 2 * implicit.largest_eigenvalue > _SLOW_CONTRACTION
        iteration = FixedPoint(self, self.rtol, "the midpoint scheme")
        round_off = _ROUND_OFF * (1 / k + implicit.stiffness)
        floor = max(SLOW_RATE, round_off / self.rtol)
        while True:
            combine(1.0, self.m, k / 2, self.v, middle)
            if not past.reaches(t + k / 2):
                field.lower_order(middle, t + k / 2, self._lower, self.field_rtol)
            implicit.field(middle, t + k / 2, self._h)
            self._h += self._lower
            self._h += field.applied(t + k / 2)
            _solve_for_field(self.m, self._h, magnet.alpha, gamma, k, self.new, self._rate)
            self._previous[:] = self.v
            if iteration.converged(self._previous, self._rate, floor):
                return
            if stiff:  # the predictor's matrix is the leading part of the Jacobian
                self._linearised.linearise(middle, t + k / 2, k / 2)
                combine(1.0, self._rate, -1.0, self.v, self._linearised.solver.rhs)
                self._rate[:] = 0
                self._linearised.solve(self._rate)
                self._rate += self.v
            self.v[:] = self._rate
