"""The paper's predictor and corrector as UFL forms with vertex quadrature.

`gamma` is the gyromagnetic ratio relative to that of the time unit; it is 1 in the paper.
"""

from typing import Any

from ufl import cross, inner

from ...magnet.space import dx_lumped


def time_derivative(v: Any, w: Any, alpha: Any) -> Any:
    """(1 + α²) ⟨v, w⟩_h, the left side of both."""
    return (1 + alpha**2) * inner(v, w) * dx_lumped


def torque(outer: Any, damped: Any, h: Any, w: Any, alpha: Any, gamma: Any) -> Any:
    """−⟨outer × h, w⟩_h − α ⟨outer × (damped × h), w⟩_h, the right side of both.

    The predictor has outer = damped = m. The corrector has the unknown midpoint for `outer`, and
    damped = m + (k/2) v.
    """
    return -gamma * inner(cross(outer, h) + alpha * cross(outer, cross(damped, h)), w) * dx_lumped
