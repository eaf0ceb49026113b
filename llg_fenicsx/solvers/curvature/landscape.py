"""The energy and its gradient for any state, with the simulation's own state left alone."""

import functools
import math
from collections.abc import Callable, Sequence

from mpi4py import MPI

import numpy as np

from ...model.cache import FieldCache
from ...model.model import Model
from ...model.uniform_response import stiffness_of_others
from ...support.parallel import anywhere, total
from ...support.types import Bools, Floats
from ..minima.minimize import Minimiser
from ..minima.stability import smooth_noise
from .preconditioner import preconditioner_of

# These are rough choices.
RTOL = 1e-9  # of the stray field's solves; well below the tolerances of the solvers that use it
# Of the preconditioner. It bounds the cost of one application on a very fine mesh, and a lower one
# would cost the eigensolvers more iterations there.
_HIGHEST_DEGREE = 600
_MOST_ITERATIONS = 50_000  # of a relaxation; only there to end one that never converges


class Landscape:
    """A model with its parameters held at the time t. Units are the magnet's.

    Args:
        m: A typical state, to which the preconditioner is fitted.

    Attributes:
        is_free: Whether each unknown may move.
        free_moment: The moment of those that may. Means and distances leave out the others.
    """

    def __init__(self, model: Model, t: float, m: Floats) -> None:
        self.model, self.magnet, self.comm, self.t = model, model.magnet, model.magnet.comm, t
        self._field, self.constraints = FieldCache(model, m.copy()), model.constraints
        self.preconditioner = preconditioner_of(model, _HIGHEST_DEGREE)
        self.preconditioner.fit(self._field, t, RTOL)
        self.alpha = self.magnet.damping.at(t) + np.zeros(len(m))
        self.is_free, self.free_moment = self.constraints.is_free, self.constraints.free_moment

    @functools.cached_property
    def canting_stiffness(self) -> float:
        """About the mean curvature of canting sublattices, in units of Ms. A ferromagnet has 0."""
        implicit = self.model.implicit
        return 2 * float(self.magnet.mean(implicit.nodal_stiffness - stiffness_of_others(implicit)))

    def with_frozen(self, held: Bools) -> "Landscape":
        """The same landscape, with the `held` unknowns frozen too."""
        if not anywhere(self.comm, (held & self.is_free).any()):
            return self
        return Landscape(self.model.with_frozen(held), self.t, self._field.m)

    def _field_at(self, m: Floats) -> FieldCache:
        """The landscape's own cache of fields, set to the state m."""
        self._field.m[:] = m
        self._field.state_changed()
        return self._field

    def total_field(self, m: Floats) -> Floats:
        """The effective field h of the state m."""
        self._field_at(m).total_now(self.t, h := np.empty_like(m), RTOL)
        return h

    def energy(self, m: Floats) -> float:
        return self._field_at(m).energies(self.t, RTOL)["total"]

    def energy_and_gradient(self, m: Floats) -> tuple[float, Floats]:
        """The energy, and its gradient per moment: minus the part of h that is normal to m."""
        gradient = self.constraints.project(m, -self.total_field(m))
        return self._field.energies(self.t, RTOL)["total"], gradient

    def relaxed(self, m: Floats, tol: float, report: Callable[[int], None]) -> Floats:
        """The minimum that m relaxes to, with a torque below `tol`."""
        minimiser = Minimiser(self.model, self.t, tol, _MOST_ITERATIONS, report)
        minimiser.minimise(self._field_at(m), quiet=True)
        return self._field.m.copy()

    def moved(self, m: Floats, length: float, v: Floats) -> Floats:
        """The new state m + length · v, with v made an allowed change, at unit length."""
        self.constraints.move(m, length, self.constraints.project(m, v.copy()), new := m.copy())
        return new

    def distance(self, a: Floats, b: Floats) -> float:
        """The angle between two states, as a root mean square weighted by the moments."""
        chords = np.linalg.norm(a - b, axis=1)
        squares = self.magnet.moments @ (2 * np.arcsin(np.minimum(chords / 2, 1))) ** 2
        return math.sqrt(total(self.comm, squares) / self.free_moment)

    def inner(self, a: Floats, b: Floats) -> float:
        """The mean of a · b, for changes that are zero where m is frozen."""
        return self.magnet.inner(a, b) * self.magnet.total_moment / self.free_moment

    def largest_angles(self, start: Floats, states: Sequence[Floats]) -> Floats:
        """For each unknown, the largest angle by which any m in its connected body has turned.

        The angles are in radians, from `start` to any of the `states`.
        """
        count, bodies = self.magnet.unknowns.bodies
        chords = np.zeros(count)
        for m in states:
            np.maximum.at(chords, bodies, np.linalg.norm(m - start, axis=1))
        return 2 * np.arcsin(np.minimum(total(self.comm, chords, MPI.MAX)[bodies] / 2, 1))

    def smooth_noise(self, seed: int) -> Floats:
        """A smooth random change of m, which is zero where m is frozen."""
        return self.constraints.where_free(smooth_noise(self.magnet, seed))

    def white_noise(self, seed: int) -> Floats:
        """Independent random components between ±1, the same on any number of ranks."""
        return 2 * self.magnet.random_vectors(seed)
