"""The gradient of a barrier's height, E(saddle) − E(first minimum).

Both states move with a parameter p. But the energy is stationary at both, so to first order that
changes nothing, and the gradient is the difference of ∂E/∂p at the two. It errs in proportion to
the error of the states, so each first gets one more step of Newton's method.

A state with a zero mode is one of many with the same energy, such as a wall anywhere along a wire.
If ∂E/∂p differs among them, then the least change of p decides between them, and the height has a
kink. The same holds if the path has several highest saddles.
"""

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...magnet.variable import Variable
from ...model.sensitivity.checks import checked_variables
from ...support.errors import InputError
from ...support.types import Floats
from ..curvature.hessian import Hessian
from ..curvature.inverse import SHIFT, Inverse, NotPositive
from ..curvature.landscape import Landscape
from . import zero_modes
from .zero_modes import RTOL, differences, sizes

# ∂E/∂p may change by this share for each radian along a zero mode, or between two equal saddles. It
# is a rough choice, which leaves room for a mesh that lacks the symmetry of the body.
_SAME_GRADIENT = 0.03


class _Stationary:
    """A minimum or a saddle. `derivatives` has ∂E/∂p there in J, for each variable."""

    def __init__(self, landscape: Landscape, m: Floats, variables: Sequence[Variable]) -> None:
        self._landscape, self._variables = landscape, variables
        hessian = Hessian(landscape, m)
        curvatures, modes = hessian.lowest(zero_modes.LOWEST, rtol=RTOL)
        is_zero = zero_modes.are_zero(hessian, curvatures, modes)
        self._zero_modes = [zero_modes.as_turn(hessian, x) for x in modes[is_zero]]

        slopes = hessian.dot(modes, hessian.gradient)
        step = (slopes[~is_zero] / curvatures[~is_zero]) @ modes[~is_zero]
        if not is_zero[-1]:  # otherwise further zero modes may follow, and the step is left out
            rest = hessian.deflated(curvatures, modes, float(abs(curvatures).max()) + SHIFT)
            with contextlib.suppress(NotPositive):
                inverse = Inverse(hessian, rest, once=True)
                # The torque is below tol already, so this leaves 1% of that.
                step += inverse.solve(hessian.gradient - slopes @ modes, RTOL)
        self._m = landscape.moved(m, -1.0, hessian.to_field(step))
        self.derivatives = zero_modes.energy_slopes(landscape, variables, self._m)

    def first_that_differs(self, changes: Floats, gradient: Sequence[Any]) -> int | None:
        """The first variable for which this change of ∂E/∂p matters, beside the height's gradient.

        That gradient may be zero, so the change is also compared with that by a random turn.
        """
        landscape = self._landscape
        turned = landscape.moved(self._m, zero_modes.TILT, landscape.smooth_noise(0))
        slopes = zero_modes.energy_slopes(landscape, self._variables, turned)
        typical = sizes(differences(slopes, self.derivatives))
        differs = changes > _SAME_GRADIENT * np.maximum(sizes(gradient), typical)
        return int(differs.argmax()) if differs.any() else None

    def require_no_kink(self, place: str, gradient: Sequence[Any]) -> None:
        """Refuse a variable for which ∂E/∂p changes along a zero mode."""
        for mode in self._zero_modes:
            pushes = zero_modes.pushes(self._landscape, self._variables, self._m, mode)
            index = self.first_that_differs(pushes, gradient)
            if index is not None:
                raise InputError(
                    f"The barrier has no gradient by variable {index} of `by`. Its {place} has a "
                    "zero mode, such as a free turn or the free motion of a wall, and the least "
                    "change of that variable would move it far along that mode. Break the symmetry "
                    "first, as by a weak anisotropy or a notch."
                )


def height_gradient(landscape: Landscape, minimum: Floats, saddles: list[Floats], by: Any) -> Any:
    """The derivatives in J, for the first minimum and all the saddles of the greatest height."""
    variables = checked_variables(landscape.model, by)
    start, top, *others = (_Stationary(landscape, m, variables) for m in (minimum, *saddles))
    gradient = differences(top.derivatives, start.derivatives)
    start.require_no_kink("first minimum", gradient)
    for saddle in (top, *others):
        saddle.require_no_kink("saddle", gradient)
    for saddle in others:
        changes = sizes(differences(saddle.derivatives, top.derivatives))
        if (index := top.first_that_differs(changes, gradient)) is not None:
            raise InputError(
                f"The barrier has no gradient by variable {index} of `by`. The path has "
                f"{len(saddles)} saddles of the same height, and that variable changes them "
                "unequally. Find the barrier over each alone, from and to the states in "
                "path.minima."
            )
    return gradient[0] if isinstance(by, Variable) else gradient
