"""The gradient of a result at a minimum, with the change of that minimum.

At a minimum the force F(m, p) has no part normal to m. When a variable p changes, m follows by
H δm = (∂F/∂p) δp, where H is the energy's second derivative on the tangent planes. So a mean
J(m, p) has the gradient

    dJ/dp = ∂J/∂p + λ · ∂F/∂p,   with H λ = ∂J/∂m,

which takes one solve for any number of variables. The energy itself is stationary, so its gradient
is ∂E/∂p and takes none.

H is singular along a zero mode, such as the translation of a free wall. If J changes along such a
mode, it has no single value and no gradient. Otherwise the mode is left out of the solve.
"""

import math
from collections.abc import Callable

import numpy as np

from ...model.model import Model
from ...model.sensitivity.objective import Objective
from ...model.sensitivity.sensitivity import Sensitivity
from ...numerics.linalg.subspace import Vector
from ...support.errors import ConvergenceError, InputError
from ...support.parallel import total
from ...support.types import Floats
from ..curvature.hessian import Hessian
from ..curvature.inverse import Inverse, NotPositive
from ..curvature.landscape import Landscape
from .zero_modes import warn_if_pushed

_RTOL = 1e-6  # of the solve, which leaves a gradient four digits or more
# A zero mode matters if it holds more than this share of the load. A mean that is the same along
# the mode in the continuum still has a small share there on an irregular mesh. A rough choice.
_SHARE_THAT_MATTERS = 1e-2
_ROUND_OFF = 1e-6  # a load below this share of the slope along m comes from the last torque
_MOST_ZERO_MODES = 16  # only there to end the search
_LEVEL = 1.0  # the curvature, in units of Ms, that takes the place of a zero mode's


def gradient_at_minimum(
    model: Model,
    m: Floats,
    t: float,
    objective: Objective | None,
    sensitivity: Sensitivity,
    check: Callable[[Model, Floats, Floats, Floats], None],
) -> float:
    """Add the gradient to `sensitivity`, and return the value. No objective means the energy.

    `check` gets the model, m, ∂J/∂m and λ, and may warn that the mesh decides the gradient.
    """
    unit, hessian = model.magnet.energy_unit, Hessian(Landscape(model, t, m), m)
    if objective is None:
        warn_if_pushed(hessian, sensitivity.variables)
        sensitivity.add_energy(m, t, unit)
        return unit * model.energies(m, t)["total"]
    value, slope = objective.value(m, t), objective.slope(m, t)
    change = displacement(hessian, slope, "The mean of `of`")
    check(model, m, slope, change)
    warn_if_pushed(hessian, sensitivity.variables)
    sensitivity.add_force(m, t, change, 1.0)
    sensitivity.add_objective(objective, m, t)
    return value


def displacement(hessian: Hessian, slope: Floats, what: str) -> Floats:
    """The λ with H λ = slope, as a change of m. `slope` is the derivative of `what` by each m_i.

    Most minima have no zero mode, so none is sought unless a solve shows one. Each pass of the loop

    1. refuses a right side (the load) that has a share along the zero modes found so far,
    2. solves without those modes, and returns the solution if no other has spoilt it,
    3. or else finds the next lowest mode, starting from that solution, which is mostly that mode.

    If this mode is only soft, the solution was right after all. If it is a zero mode, the next pass
    leaves it out too.
    """
    landscape = hessian.landscape
    per_moment = landscape.constraints.where_free(slope) / landscape.magnet.moments[:, None]
    load = hessian.from_field(per_moment)
    size = math.sqrt(hessian.dot(load, load))
    if not size:
        return np.zeros_like(slope)
    whole = math.sqrt(total(hessian.comm, np.vdot(per_moment, slope)))
    curvatures: Floats = np.empty(0)
    modes = np.empty((0, hessian.size))
    while len(modes) <= _MOST_ZERO_MODES:
        shares = hessian.dot(modes, load) if len(curvatures) else curvatures
        if np.linalg.norm(shares) > max(_SHARE_THAT_MATTERS * size, _ROUND_OFF * whole):
            raise InputError(
                f"{what} has no gradient here: it changes along a zero mode of the minimum, such "
                "as the translation of a free wall or a turn within an easy plane. Hold that mode "
                "by a field, a pinning site or Frozen, or take a mean that does not depend on it."
            )
        x, is_sound = _solve(hessian, load - shares @ modes, curvatures, modes)
        if x is not None and (is_sound or len(modes) == hessian.count):
            return hessian.to_field(x)
        curvatures, modes = hessian.lowest(len(modes) + 1, modes if x is None else [*modes, x])
        is_last_resolved = curvatures[-1] > hessian.resolution(modes[-1])
        if is_last_resolved and x is not None:
            return hessian.to_field(x)  # soft, but not a zero mode
        if is_last_resolved or curvatures[0] < -hessian.resolution(modes[0]):
            raise ConvergenceError(f"{what} has no gradient here, since the state is no minimum.")
    raise InputError(f"{what} has no gradient here, since the minimum has many zero modes.")


def _solve(
    hessian: Hessian, load: Vector, curvatures: Floats, modes: Vector
) -> tuple[Vector | None, bool]:
    """The solution without these modes, and whether no other zero mode has spoilt it.

    The operator is shifted by the error of the curvatures, so that the solve ends even so. A zero
    mode whose curvature has come out negative may still stop it, and then there is no solution.
    """
    shift = hessian.noise_level
    times = hessian.deflated(curvatures, modes, _LEVEL) if len(modes) else hessian.shifted(0)
    inverse = Inverse(hessian, lambda x: times(x) + shift * x, once=True)
    try:
        x = inverse.solve(load, _RTOL)
        if not (square := hessian.dot(x, x)):
            return x, True
        curvature = hessian.dot(x, load) / square - shift  # the mean of those that x consists of
        if curvature < hessian.resolution(x):
            return x, False
        if (error := shift / curvature) > 10 * _RTOL:  # that of the shift
            x += inverse.solve(shift * x, max(_RTOL / error, error))
    except NotPositive:
        return None, False
    return x, True
