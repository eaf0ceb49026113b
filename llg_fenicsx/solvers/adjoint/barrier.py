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
from ...model.sensitivity.sensitivity import Sensitivity
from ...support.errors import InputError
from ...support.types import Floats
from ..curvature.hessian import Hessian
from ..curvature.inverse import SHIFT, Inverse, NotPositive
from ..curvature.landscape import Landscape

# The lowest curvatures that are found: a saddle's unstable one, and the three zero modes of a
# skyrmion that is free to move and to turn.
_LOWEST = 4
# Of those modes and of Newton's step. The torque is below tol already, so this leaves 1% of that.
_RTOL = 1e-2
# ∂E/∂p may change by this share for each radian along a zero mode, or between two equal saddles. It
# is a rough choice, which leaves room for a mesh that lacks the symmetry of the body.
_SAME_GRADIENT = 0.03
_TILT = 0.3  # radians; a random turn of this size shows how large ∂E/∂p can be


def _sizes(derivatives: Sequence[Any]) -> Floats:
    return np.array([np.linalg.norm(each) for each in derivatives])


def _differences(first: Sequence[Any], second: Sequence[Any]) -> list[Any]:
    return [a - b for a, b in zip(first, second, strict=True)]


class _Stationary:
    """A minimum or a saddle. `derivatives` has ∂E/∂p there in J, for each variable."""

    def __init__(self, landscape: Landscape, m: Floats, variables: Sequence[Variable]) -> None:
        self._landscape, self._variables = landscape, variables
        hessian = Hessian(landscape, m)
        curvatures, modes = hessian.lowest(_LOWEST, rtol=_RTOL)
        is_zero = abs(curvatures) < np.array([*map(hessian.resolution, modes)])
        self._zero_modes = [hessian.to_field(x) / hessian.largest_angle(x) for x in modes[is_zero]]

        slopes = hessian.dot(modes, hessian.gradient)
        step = (slopes[~is_zero] / curvatures[~is_zero]) @ modes[~is_zero]
        if not is_zero[-1]:  # otherwise further zero modes may follow, and the step is left out
            rest = hessian.deflated(curvatures, modes, float(abs(curvatures).max()) + SHIFT)
            with contextlib.suppress(NotPositive):
                inverse = Inverse(hessian, rest, once=True)
                step += inverse.solve(hessian.gradient - slopes @ modes, _RTOL)
        self._m = landscape.moved(m, -1.0, hessian.to_field(step))
        self.derivatives = self._at(self._m)

    def _at(self, m: Floats) -> list[Any]:
        landscape = self._landscape
        sensitivity = Sensitivity(landscape.model, self._variables)
        sensitivity.add_energy(m, landscape.t, landscape.magnet.energy_unit)
        return sensitivity.result()

    def _change(self, angle: float, direction: Floats) -> Floats:
        """For each variable, how much ∂E/∂p changes when m turns by this angle."""
        moved = self._at(self._landscape.moved(self._m, angle, direction))
        return _sizes(_differences(moved, self.derivatives))

    def first_that_differs(self, changes: Floats, gradient: Sequence[Any]) -> int | None:
        """The first variable for which this change of ∂E/∂p matters, beside the height's gradient.

        That gradient may be zero, so the change is also compared with that by a random turn.
        """
        typical = self._change(_TILT, self._landscape.smooth_noise(0))
        differs = changes > _SAME_GRADIENT * np.maximum(_sizes(gradient), typical)
        return int(differs.argmax()) if differs.any() else None

    def require_no_kink(self, place: str, gradient: Sequence[Any]) -> None:
        """Refuse a variable for which ∂E/∂p changes along a zero mode."""
        landscape = self._landscape
        for mode in self._zero_modes:
            sensitivity = Sensitivity(landscape.model, self._variables)
            sensitivity.add_force(self._m, landscape.t, mode, landscape.magnet.energy_unit)
            index = self.first_that_differs(_sizes(sensitivity.result()), gradient)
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
    gradient = _differences(top.derivatives, start.derivatives)
    start.require_no_kink("first minimum", gradient)
    for saddle in (top, *others):
        saddle.require_no_kink("saddle", gradient)
    for saddle in others:
        changes = _sizes(_differences(saddle.derivatives, top.derivatives))
        if (index := top.first_that_differs(changes, gradient)) is not None:
            raise InputError(
                f"The barrier has no gradient by variable {index} of `by`. The path has "
                f"{len(saddles)} saddles of the same height, and that variable changes them "
                "unequally. Find the barrier over each alone, from and to the states in "
                "path.minima."
            )
    return gradient[0] if isinstance(by, Variable) else gradient
