"""Tests whether a state at rest is a minimum, by its deflection in a random field.

Let H be the energy's second derivative on the tangent planes, and b a random field of size 1. The
deflection x solves H x = b, and is found by descending on x · H x / 2 − b · x. Along an eigenvector
of H with a negative curvature, a descent leads away from the solution. So there the residual
H x − b stays as large as b, however slight the instability is. If the residual becomes small at
every unknown, there is no such eigenvector, unless b happens to be almost normal to it.

The deflection of a nearby minimum is a good start. Along a direction that has become unstable
since, it lies on the far side from the solution, so the argument still holds.

The largest |x| is the state's compliance: the angle by which m turns, per unit of a torque that is
spread over the magnet. It is about the inverse of the least curvature, in units of 1 / Ms.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from ...magnet.magnet import Magnet
from ...mesh.mesh import Mesh
from ...model.constraints import along
from ...model.model import Model
from ...numerics.linalg.lbfgs import Lbfgs
from ...numerics.random import random_numbers
from ...support.types import Floats
from .coupled_stiffness import Stiffness

# The residual that is accepted. It is also about the chance that b misses an unstable direction.
_RESIDUAL = 3e-4
# Of the stray field's solves. An error in H x only changes b, which is arbitrary.
_RTOL = 1e-5
_FLAT = 3 * _RTOL  # a curvature in Ms that cannot be told from zero
_MOST_ITERATIONS = 200  # some four times what a vortex in a wide film needs


def smooth_noise(magnet: Magnet, seed: int) -> Floats:
    """A random vector field of size about 1, with no symmetry, the same on any number of ranks.

    It is a uniform unit vector plus seven plane waves. The first wave spans about the magnet, and
    each further one is half as long and somewhat weaker. A row of `draws` has a wave vector, an
    amplitude vector and a phase. Each sublattice has its own, or the Néel vector would not turn.
    """
    count = len(magnet.sublattices)
    return np.concatenate([_random_waves(magnet.mesh, count * seed + s) for s in range(count)])


def _random_waves(mesh: Mesh, seed: int) -> Floats:
    low, high = mesh.bounds
    x = (mesh.unknowns.points[: mesh.unknowns.owned] - low) / (high - low).max()
    draws = 2 * random_numbers(np.arange(8 * 7) + 8 * 7 * seed).reshape(8, 7) - 1
    noise = np.tile(draws[0, 3:6] / np.linalg.norm(draws[0, 3:6]), (len(x), 1))
    for octave, draw in enumerate(draws[1:]):
        wave = np.cos(3 * 2**octave * x @ draw[:3] + math.pi * draw[6])
        noise += np.outer(wave, draw[3:6]) / (1 + octave)
    return noise


class StabilityTest:
    """The test for a model, with the parameters of the time t.

    Args:
        lbfgs: What it knows of the curvature speeds up the test, and it learns more.
        count: Is called for each product with H.
    """

    def __init__(
        self,
        model: Model,
        t: float,
        preconditioner: Stiffness,
        lbfgs: Lbfgs,
        count: Callable[[], None],
    ) -> None:
        self._model, self._t, self._count = model, t, count
        self._preconditioner, self._lbfgs = preconditioner, lbfgs

    @functools.cached_property
    def _noise(self) -> Floats:
        """The smooth part meets the extended modes, and the white part the small ones."""
        return smooth_noise(self._model.magnet, 0) + self._model.magnet.random_vectors()

    def deflection(self, m: Floats, h: Floats, guess: Floats | None) -> Floats | None:
        """x for the state m with the field h, or None unless m is clearly a minimum."""
        magnet, lbfgs, project = self._model.magnet, self._lbfgs, self._model.constraints.project
        b, parallel = project(m, self._noise.copy()), along(m, h)

        def times(v: Floats) -> Floats:
            self._count()
            self._model.derivative(m, self._t, v, change := np.empty_like(v), _RTOL)
            return project(m, np.subtract(parallel * v, change, out=change))

        x, residual = np.zeros_like(b), -b
        if guess is not None:
            left = times(guess := project(m, guess.copy())) - b
            if magnet.inner(left, left) < magnet.inner(b, b):
                x, residual = guess, left
        last: tuple[Floats, Floats, Floats] | None = None
        for _ in range(_MOST_ITERATIONS):
            if magnet.largest_length(residual) < _RESIDUAL:
                return x
            smoothed = self._preconditioner.apply(m, residual)
            if last is None:
                lbfgs.start_at(residual)
            else:
                lbfgs.learn(last[0], last[1], smoothed - last[2], residual)
            step = project(m, lbfgs.times_gradient(smoothed))
            curvature = magnet.inner(step, change := times(step))
            if not curvature > _FLAT * magnet.inner(step, step):
                break
            length = -magnet.inner(step, residual) / curvature  # to the lowest point on this line
            step *= length
            change *= length
            x += step
            residual += change
            last = step, change, smoothed
        return None
