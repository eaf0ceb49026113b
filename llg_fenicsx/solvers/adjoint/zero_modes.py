"""Finds the variables that would push a state along one of its zero modes.

A state with a zero mode v is one of many with the same energy, such as a wall anywhere along a
wire. A variable p pushes it along that mode with the force v · ∂F/∂p, as a field pushes a free
wall. Nothing holds it back, so after the least change of p no minimum is left nearby.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...magnet.variable import Variable
from ...model.sensitivity.sensitivity import Sensitivity
from ...numerics.linalg.subspace import Vector
from ...support.parallel import warn
from ...support.types import Floats
from ..curvature.hessian import Hessian
from ..curvature.inverse import Inverse, NotPositive
from ..curvature.landscape import Landscape

# The lowest curvatures that are found: a saddle's unstable one, and the three zero modes of a
# skyrmion that is free to move and to turn.
LOWEST = 4
RTOL = 1e-2  # of those modes, and of the solve that shows whether there are any
TILT = 0.3  # radians; a random turn of this size shows how large ∂E/∂p can be
# A push counts if it exceeds this share of the change of ∂E/∂p by that turn. It is a rough choice.
# A free skyrmion has 1 or more for a graded field, and up to 0.2 for a uniform K on a coarse mesh.
_PUSH = 0.5


def sizes(derivatives: Sequence[Any]) -> Floats:
    """The length of each variable's derivative."""
    return np.array([np.linalg.norm(each) for each in derivatives])


def differences(first: Sequence[Any], second: Sequence[Any]) -> list[Any]:
    return [a - b for a, b in zip(first, second, strict=True)]


def energy_slopes(landscape: Landscape, variables: Sequence[Variable], m: Floats) -> list[Any]:
    """∂E/∂p in J, for each variable."""
    sensitivity = Sensitivity(landscape.model, variables)
    sensitivity.add_energy(m, landscape.t, landscape.magnet.energy_unit)
    return sensitivity.result()


def pushes(landscape: Landscape, variables: Sequence[Variable], m: Floats, mode: Floats) -> Floats:
    """For each variable, by how much ∂E/∂p changes for each radian along this mode, in J."""
    sensitivity = Sensitivity(landscape.model, variables)
    sensitivity.add_force(m, landscape.t, mode, landscape.magnet.energy_unit)
    return sizes(sensitivity.result())


def are_zero(hessian: Hessian, curvatures: Floats, modes: Vector) -> Any:
    """For each mode, whether its curvature is too small to be told from zero."""
    return abs(curvatures) < np.array([*map(hessian.resolution, modes)])


def as_turn(hessian: Hessian, mode: Vector) -> Floats:
    """The mode as a change of m, whose largest angle is one radian."""
    return hessian.to_field(mode) / hessian.largest_angle(mode)


def _may_have_zero_modes(hessian: Hessian) -> bool:
    """Under a random load, a minimum yields mostly along its zero modes, if it has any."""
    load, shift = hessian.random(0), hessian.noise_level
    try:
        x = Inverse(hessian, hessian.shifted(shift), once=True).solve(load, RTOL)
    except NotPositive:
        return True
    square = hessian.dot(x, x)
    return bool(square and hessian.dot(x, load) / square - shift < hessian.resolution(x))


def warn_if_pushed(hessian: Hessian, variables: Sequence[Variable]) -> None:
    """Warn of the first of these variables that pushes the minimum along a zero mode."""
    landscape, m = hessian.landscape, hessian.m
    used = [each for each in variables if each in landscape.model.readings]
    if not (used and hessian.count and _may_have_zero_modes(hessian)):
        return
    curvatures, modes = hessian.lowest(LOWEST, rtol=RTOL)
    slopes = energy_slopes(landscape, used, m)
    for mode in modes[are_zero(hessian, curvatures, modes)]:
        turn = as_turn(hessian, mode)
        # The random turn acts only where the mode does, so a long wire cannot hide its wall.
        noise = np.linalg.norm(turn, axis=1, keepdims=True) * landscape.smooth_noise(0)
        turned = energy_slopes(landscape, used, landscape.moved(m, TILT, noise))
        typical = sizes(differences(turned, slopes))
        if (is_pushed := pushes(landscape, used, m, turn) > _PUSH * typical).any():
            number = [each is used[is_pushed.argmax()] for each in variables].index(True)
            warn(
                hessian.comm,
                f"Variable {number} of `by` pushes the minimum along a zero mode, such as a free "
                "turn or the free motion of a wall. The least change of it may move m far, so its "
                "derivative holds only while m stays where it is. Hold that mode by a field, a "
                "pinning site or Frozen.",
            )
            return
