"""The string method, which moves a chain of states onto the minimum energy path.

On that path the energy's gradient g is parallel to the path's unit tangent τ. The states of the
chain are called images. In each iteration, every image moves along −P (g − (g · τ) τ), where P is
the preconditioner. The images are then spaced evenly again, so no springs are needed between them.
Distances are root mean square angles, in radians.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...model.constraints import along, normalised, tangential
from ...support.types import Floats
from ..curvature.landscape import Landscape
from ..sphere import LARGEST_ROTATION, TINY, exponential_map, logarithmic_map

# These are rough choices. The string only supplies starts for `climb`, which sets the accuracy.
# Where |a + b| is below this, a and b are over 139° apart, and the great circle between them
# changes quickly from one unknown to the next.
_OPPOSITE = 0.7
_OFF_AXIS = np.array([0.031, 0.017, 0.023])  # arbitrary; tilts a direction off all mirror planes
_ROUND_OFF = 1e-9  # of a vector or an energy, with room for the stray field's solves
# The first step is this share of 1/σ, which is Newton's step if P is exact. A step shrinks by the
# second factor if the image has turned back, and otherwise grows by the third, up to the last.
_FIRST_STEP, _SHRINK, _GROW, _LONGEST_STEP = 0.5, 0.6, 1.15, 1e8
# A kink travels along the chain at the speed of the slope. As in an upwind scheme, it must move
# less than one gap in a step, so this Courant number must be below 1.
_COURANT = 0.8
# The string has also converged if over so many iterations no energy changes by more than this share
# of rtol times their range. A shorter window could take a slow slide for convergence.
_WINDOW, _STALLED = 40, 0.05
_TOL_SHARE = 0.1  # of the user's tol; ends the iteration on a path so flat that it has no slope


def between(a: Floats, b: Floats, share: float) -> Floats:
    """The state at that share of the way from a to b, along great circles."""
    return normalised(exponential_map(a, share * logarithmic_map(a, b)))


def halfway(landscape: Landscape, a: Floats, b: Floats) -> Floats:
    """A smooth state halfway between a and b.

    Where they are nearly opposite, any great circle joins them. There all unknowns turn through one
    direction. The 14 axes and diagonals of a cube are tried, and the lowest energy wins.
    Sublattices must keep their angles to each other, so they turn about one of those axes instead.
    """
    opposite = np.maximum(0, 1 - np.sqrt(along(a + b, a + b)) / _OPPOSITE)
    if not landscape.magnet.largest_length(opposite * a):
        return normalised(a + b)
    diagonals = list(itertools.product((1, -1), repeat=3))
    directions = normalised(np.vstack([np.eye(3), -np.eye(3), diagonals]) + _OFF_AXIS)
    axis = normalised(a - b + _ROUND_OFF * directions[-1])
    across: Any = tangential if len(landscape.magnet.sublattices) == 1 else np.cross
    candidates = (normalised(a + b + opposite * across(axis, each)) for each in directions)
    # Energies are rounded, so that the first of two equal ones wins on any number of ranks.
    return min(candidates, key=lambda m: float(f"{landscape.energy(m):.9g}"))


def resampled(landscape: Landscape, states: Sequence[Floats], count: int) -> list[Floats]:
    """`count` states at even distances along a chain of states, with the same ends."""
    places, inner = distances(landscape, states), []
    for place in np.linspace(0, places[-1], count)[1:-1]:
        i = min(int(np.searchsorted(places, place, side="right")), len(states) - 1) - 1
        share = (place - places[i]) / max(places[i + 1] - places[i], TINY)
        inner.append(between(states[i], states[i + 1], share))
    return [states[0], *inner, states[-1]]


def distances(landscape: Landscape, states: Sequence[Floats]) -> Floats:
    """The distance along the chain from its first state to each state."""
    return np.cumsum([0, *(landscape.distance(*pair) for pair in itertools.pairwise(states))])


class String:
    """A chain of images. The two ends, and the images whose indices are `pinned`, do not move.

    Attributes:
        energies: Of each image, as `relax` left them.
    """

    energies: Floats

    def __init__(self, landscape: Landscape, images: list[Floats], tol: float) -> None:
        self._landscape, self.images, self._tol = landscape, images, tol
        self.pinned: list[int] = []

    def tangent(self, i: int) -> Floats:
        """The unit tangent at image i, from the difference to the neighbour of higher energy.

        This upwind difference keeps the chain free of kinks. At a maximum or a minimum, both
        differences are mixed by their changes of energy, so that the tangent varies smoothly.
        """
        before, m, after = self.images[i - 1 : i + 2]
        rise_before, rise_after = np.diff(self.energies[i - 1 : i + 2])
        forward = float(rise_after > 0)  # the weight of the difference to the next image
        if rise_before * rise_after <= 0:
            small, large = sorted(float(abs(rise)) + TINY for rise in (rise_before, rise_after))
            forward = (large if rise_before + rise_after > 0 else small) / (small + large)
        chord: Any = forward * (after - m) + (1 - forward) * (m - before)
        tangent = self._landscape.constraints.project(m, chord)
        return tangent / math.sqrt(self._landscape.inner(tangent, tangent) + TINY)

    def _descent(self) -> tuple[dict[int, Floats], dict[int, float], float]:
        """Update the energies, and find where the images should go.

        Returns the direction for each image that may move, the slope |g · τ| at each inner image,
        and the largest size of the gradient normal to the chain, in the preconditioner's norm.
        """
        landscape, moves, slopes, residual = self._landscape, {}, {}, 0.0
        energies, gradients = zip(*map(landscape.energy_and_gradient, self.images), strict=True)
        self.energies = np.array(energies)
        for i in range(1, len(self.images) - 1):
            slope = landscape.inner(tangent := self.tangent(i), gradients[i])
            slopes[i] = abs(slope)
            if i not in self.pinned:
                normal = gradients[i] - slope * tangent
                move = -landscape.preconditioner.apply(self.images[i], normal)
                moves[i] = move - landscape.inner(move, tangent) * tangent
                residual = max(residual, math.sqrt(abs(landscape.inner(moves[i], normal))))
        return moves, slopes, residual

    def _space_evenly(self) -> None:
        """Even out the distances between each two images that do not move."""
        for first, last in itertools.pairwise([0, *self.pinned, len(self.images) - 1]):
            piece = slice(first, last + 1)
            self.images[piece] = resampled(self._landscape, self.images[piece], last + 1 - first)

    def relax(self, rtol: float, report: Callable[[], None]) -> None:
        """Iterate until the gradient normal to the chain is `rtol` times its steepest slope."""
        landscape, history = self._landscape, []
        steps = [_FIRST_STEP / landscape.preconditioner.sigma] * len(self.images)
        last_moves: dict[int, Floats] = {}
        while True:
            self._space_evenly()
            moves, slopes, residual = self._descent()
            history.append(self.energies)
            change = abs(self.energies - history[-_WINDOW:][0]).max()
            stalled = len(history) > _WINDOW and change < _STALLED * rtol * np.ptp(self.energies)
            if stalled or residual <= rtol * max(slopes.values()) + _TOL_SHARE * self._tol:
                return
            report()
            gaps = np.diff(distances(landscape, self.images))
            for i, move in moves.items():
                if last_moves:
                    steps[i] *= _SHRINK if landscape.inner(move, last_moves[i]) < 0 else _GROW
                stable_step = _COURANT * float(gaps[i - 1 : i + 1].min()) / (slopes[i] + TINY)
                steps[i] = min(steps[i], stable_step, _LONGEST_STEP)
                longest = LARGEST_ROTATION / (landscape.magnet.largest_length(move) + TINY)
                self.images[i] = landscape.moved(self.images[i], min(steps[i], longest), move)
            last_moves = moves
