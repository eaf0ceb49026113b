"""How a curvature u · H v at a minimum changes with a variable p, which also moves that minimum.

For changes u and v that are normal to m, and with the force F = −∂E/∂m,

    u · H v = Σ (u_i · v_i) (m_i · F_i) − u · F′ v.

`add_curvature` differentiates that by p at a fixed m. When m turns by w, then u turns with it by
−(u · w) m, and so does v. That changes the curvature by g · w, with

    g = F′((u · v) m) + (m · F′ u) v + (m · F′ v) u − F″(u, v).

The last term is the energy's third derivative, and the others come from the unit sphere.
`curvature_slope` gives g. Since the minimum moves by w = H⁻¹ ∂F/∂p, one solve H λ = g gives the
rest λ · ∂F/∂p for all variables at once, and `add_shift` adds it.

The fields u and v may be complex. The real part of conj(u) · H v is then meant.
"""

from typing import Any

import numpy as np

from ...model.constraints import along
from ...model.contribution import Affine, Linear
from ...model.model import Model
from ...model.sensitivity.sensitivity import Sensitivity
from ...support.types import Floats
from ..curvature.hessian import Hessian
from ..curvature.landscape import RTOL
from .minimum import displacement
from .zero_modes import warn_if_pushed

# In radians, of a central difference of F′. That errs by its square. A user's own F′ may itself be
# a difference with a round-off of 1e-11, which is divided by this step.
DIFFERENCE_STEP = 2e-4


def real_pairs(u: Any, v: Any) -> list[tuple[Floats, Floats]]:
    """The real parts of two fields, and their imaginary parts."""
    return [(np.array(part(u)), np.array(part(v))) for part in (np.real, np.imag)]


def second_derivative(model: Model, m: Floats, t: float, u: Any, v: Any) -> Floats:
    """The field's second derivative h″(u, v), to which only terms beyond quadratic ones add."""
    parts = [*model.implicit.others, *model.explicit]
    parts = [part for part in parts if not isinstance(part, Linear | Affine)]
    result, change = np.zeros_like(m), np.empty_like(m)
    for first, second in real_pairs(u, v) if parts else ():
        step = DIFFERENCE_STEP / (model.magnet.largest_length(first) or 1.0)
        for signed in (step, -step):
            for part in parts:
                part.derivative(m + signed * first, t, second, change)
                result += change / (2 * signed)
    return result


def sphere_slope(hessian: Hessian, u: Any, v: Any) -> Floats:
    """g per moment, without its last term. For Bloch waves, u and v are their periodic factors."""
    landscape, m = hessian.landscape, hessian.m
    slope = np.empty_like(m)
    landscape.model.derivative(m, landscape.t, along(u.conj(), v).real * m, slope, RTOL)
    of_u = (along(m, hessian.field_change(u)).conj() * v).real
    of_v = of_u if u is v else (along(m, hessian.field_change(v)).conj() * u).real
    return slope + of_u + of_v


def curvature_slope(hessian: Hessian, u: Any, v: Any) -> Floats:
    """g, the derivative of the curvature by the m of each unknown."""
    landscape = hessian.landscape
    third = second_derivative(landscape.model, hessian.m, landscape.t, u, v)
    return landscape.magnet.moments[:, None] * (sphere_slope(hessian, u, v) - third)


def add_field_along(sensitivity: Sensitivity, hessian: Hessian, u: Any, v: Any) -> None:
    """Add the derivative of the curvature's first sum, at a fixed m."""
    sensitivity.add_force(hessian.m, hessian.landscape.t, along(u.conj(), v).real * hessian.m)


def add_curvature(sensitivity: Sensitivity, hessian: Hessian, u: Any, v: Any) -> None:
    """Add the derivative of the curvature at a fixed m."""
    add_field_along(sensitivity, hessian, u, v)
    for first, second in real_pairs(u, v):
        sensitivity.add_curvature(hessian.m, hessian.landscape.t, first, second, -1.0)


def add_shift(sensitivity: Sensitivity, hessian: Hessian, slope: Floats, what: str) -> None:
    """Add the change of a result as the minimum moves. `slope` is its derivative by each m_i.

    `what` names the result in the error that is raised if it changes along a zero mode.
    """
    sensitivity.add_force(hessian.m, hessian.landscape.t, displacement(hessian, slope, what))
    warn_if_pushed(hessian, sensitivity.variables)
