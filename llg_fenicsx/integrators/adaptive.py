"""PC2 with a step that follows the error.

The local error of a second-order step is about k³ |m‴| / 6. The third derivative is estimated from
the slopes (mˡ⁺¹ − mˡ) / k of this step and the two before it, which costs no further field.
"""

from dataclasses import KW_ONLY, dataclass

from ..model.cache import FieldCache
from .adaptive_stepper import AdaptiveStepper
from .control.step_size import FIRST_STEP, ROUND_OFF
from .history import History, combine
from .nodal import rates
from .pc2 import PC2Stepper
from .stepper import Integrator, Stepper

_SOLVER_SHARE = 0.1  # of `tol`, so that the linear solves add little to the error
_TIGHTEST_RTOL = 1e-13  # which GMRES can still reach in double precision


@dataclass(frozen=True)
class AdaptivePC2(Integrator):
    """PC2 at θ = ½ with ``reuse_field=True``, whose steps keep the local error below `tol`.

    The error is estimated at every vertex from the last three steps. An instability shows in that
    estimate at once, and shortens the step. Steps end on the times of table rows and snapshots.

    Args:
        tol: The largest error of one step in m, at any vertex. Small oscillations are held to a
            matching error relative to their own size.
        shortest_pulse: The length in seconds of the shortest pulse that any parameter may have.
            Functions are probed at half that spacing. The default is 0.02/(γ Ms), or 0.1 ps for
            permalloy.
        rtol: The relative tolerance of the linear solves; by default `tol` / 10.
        backend: ``"nodal"`` (fast) or ``"assembled"`` (from UFL forms).

    Example:
        >>> sim = llg.Simulation(mesh, permalloy, [llg.Zeeman(B=(0, 0, 0.1))], m=(1, 0, 0))
        >>> print(f"{sim.run(10e-12, llg.AdaptivePC2(tol=1e-5))['my'][-1]:.3f}")
        0.175
    """

    tol: float = 1e-4
    _: KW_ONLY
    shortest_pulse: float | None = None
    rtol: float | None = None
    backend: str = "nodal"

    def stepper(self, field: FieldCache) -> Stepper:
        return _AdaptivePC2(field, self)


class _AdaptivePC2(AdaptiveStepper, PC2Stepper):
    error_order = 3.0
    reuse_field = True

    def __init__(self, field: FieldCache, settings: AdaptivePC2) -> None:
        rtol = settings.rtol or max(_SOLVER_SHARE * settings.tol, _TIGHTEST_RTOL)
        super().__init__(field, settings.tol, settings.shortest_pulse, rtol, settings.backend)
        self.histories["slope"] = History(self.m)
        self._slope, self._deviation = self.magnet.zeros(), self.magnet.zeros()

    def attempt(self, t: float, k: float) -> None:
        if not self.histories["slope"].times:
            self.field.total_now(t, h := self._deviation, self.field_rtol)
            rates(self.m, h, self.magnet.alpha, self.model.constraints.gamma, self._slope)
            self.histories["slope"].record(t, self._slope)
        super().attempt(t, k)
        combine(1 / k, self.new, -1 / k, self.m, self._slope)
        self._speed = self.magnet.largest_length(self._slope)

    def attempted_speed(self, k: float) -> float:
        return self._speed

    def error(self, t: float, k: float) -> float:
        past, middle = self.histories["slope"], t + k / 2
        past.extrapolate(middle, self._deviation)
        self._deviation -= self._slope
        # Without two earlier slopes this is the error of a first-order step, which is larger.
        error = k * self.magnet.largest_length(self._deviation)
        if past.reaches(middle):
            error *= k**2 / (3 * (middle - past.times[0]) * (middle - past.times[1]))
        return error / self._allowed_error(k, self._speed)

    def allowed_missed_turn(self, k: float, missed: float) -> float:
        return self._allowed_error(k, max(self._speed, missed / k))

    def _allowed_error(self, k: float, speed: float) -> float:
        """`tol`, or less for a slow motion, so that a weak response is as accurate as a strong one.

        A rotation with the error `tol` turns by about tol^(1/3) a step, so that its relative error
        is tol^(2/3). A jump in a drive spoils a share of any step, so very short ones get more.
        """
        motion = max(k, FIRST_STEP) * speed
        round_off = ROUND_OFF * (1 + k * self.model.implicit.stiffness)
        return min(self.tol, self.tol ** (2 / 3) * motion + round_off)

    def accept(self, t: float, k: float) -> None:
        self.histories["slope"].record(t + k / 2, self._slope)
        super().accept(t, k)
