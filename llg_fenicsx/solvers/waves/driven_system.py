"""The linear system behind one `Response`, which its gradient solves once more, transposed."""

import math
import weakref
from collections.abc import Collection
from typing import Any, NamedTuple

from ...model.model import Model
from ...numerics.linalg.subspace import Vector
from ...support.progress import Progress, clock_time
from ..curvature.hessian import Hessian
from ..curvature.landscape import Landscape
from .driven import DrivenMotion


class Drive(NamedTuple):
    """The complex field at the unknowns in the magnet's unit, and the variables within it."""

    field: Any
    variables: Collection[Any]


class DrivenSystem:
    """The motion at the angular frequency ω about the Hessian's state, in the magnet's units.

    The preconditioner's factors take a hundred times the memory of a wave. So only the system that
    was solved last keeps them, and only if its model has variables. Any other makes them anew.

    Attributes:
        iterations: How many the last solve took.
    """

    _last: "weakref.ref[DrivenSystem] | None" = None

    def __init__(
        self, hessian: Hessian, omega: float, drive: Drive, tol: float, max_iterations: int
    ) -> None:
        self.model: Model = hessian.landscape.model
        self.omega, self.drive, self.iterations = omega, drive, 0
        self._m, self._t = hessian.m, hessian.landscape.t
        self._tol, self._max_iterations = tol, max_iterations
        self._motion: DrivenMotion | None = None

    def hessian(self) -> Hessian:
        if self._motion:
            return self._motion.hessian
        return Hessian(Landscape(self.model, self._t, self._m), self._m)

    def solve(self, hessian: Hessian, b: Vector, title: str, *, transposed: bool = False) -> Vector:
        """`title` is shown with the progress."""
        last = DrivenSystem._last and DrivenSystem._last()
        if last and last is not self:
            last._motion = None
        progress, tol, self.iterations = Progress(hessian.comm), self._tol, 0

        def report(done: int, residual: float) -> None:
            self.iterations, digits = done, -math.log10(max(residual, tol))
            rate = progress.rate(digits)
            if progress.due:
                text = f"{title}: {done} iterations, residual {residual:.1e} of {tol:g}"
                left = rate and f", about {clock_time((-math.log10(tol) - digits) / rate)} left"
                progress.show(text + (left or ""))

        motion = self._motion or DrivenMotion(hessian, self.omega)
        x = motion.solve(b, tol, self._max_iterations, report, transposed=transposed)
        progress.finish(f"{title}: {self.iterations} iterations")
        if self.model.readings:
            self._motion, DrivenSystem._last = motion, weakref.ref(self)
        return x
