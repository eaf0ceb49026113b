"""The steady motion x exp(−i ω t) under a drive b exp(−i ω t), which solves (H − i ω G) x = b.

x is the small change of m, H the second derivative of the energy, and G = (J + α) / γ, where J is
the quarter turn m ×; see `curvature/hessian.py`. Inside the band of spin waves the matrix
is indefinite, and only the damping keeps it from being singular. GMRES solves with it, and
`damped_part.py` is the preconditioner. Each iteration carries the wave about as far as it travels
in the time 1/ε, for the preconditioner's extra damping ε. So ε should be small, but GMRES stalls if
it is below the preconditioner's error. That error is measured at each restart, on the waves that
are still missing: the preconditioned residual. The code calls ε the shift, and the iterations
between two restarts a cycle.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from ...magnet.magnet import Magnet
from ...numerics.linalg.gmres import gmres_cycle
from ...numerics.linalg.subspace import Vector, length
from ...support.errors import ConvergenceError
from ...support.memory import require_memory
from ...support.parallel import largest, together
from ..curvature.hessian import Hessian
from .damped_part import DampedPart, least_bytes

# These numbers change the cost, and not the result. They were chosen by counting the products for
# garnet films and a vortex. An ε of a third of the error took over twice as many.
_SHIFT_PER_ERROR = 1.25
_FIRST_SHIFT = 0.2  # in units of Ms: a usual error of the stray field, until it has been measured
# The least ε, as a share of ω and in units of Ms. An incomplete factor gains nothing from less.
_LEAST_SHIFT_SHARE, _LEAST_SHIFT = 0.03, 1e-3
_REFACTORISE = 1.3  # a change of ε by a smaller factor is not worth a new factorisation
# The iterations between two restarts. Each keeps one vector, against which all later ones are
# orthogonalised. The number doubles if a cycle leaves more than the share `_SLOW` of the residual.
_FIRST_CYCLE, _CYCLE, _LONGEST_CYCLE = 20, 50, 400
_SLOW = 0.5
_STALLED = 0.995  # if even the longest cycle leaves this share, five digits take 2,300 cycles
_VECTOR_BYTES = 32  # for each unknown
_BASIS_BYTES = 1e9  # on one rank; a cycle grows no further than this allows


class DrivenMotion:
    """The matrix H − i ω G with its solver, for any number of right-hand sides.

    Attributes:
        products: How many products with the matrix all solves have taken.
    """

    def __init__(self, hessian: Hessian, omega: float) -> None:
        self.hessian, self.omega, self.products = hessian, omega, 0
        # Of a wave's ω² ≈ curvature × (curvature + canting), ε competes with the first factor only.
        canting = hessian.landscape.canting_stiffness
        curvature = math.hypot(omega, canting / 2) - canting / 2
        self._least_shift = max(_LEAST_SHIFT_SHARE * curvature, _LEAST_SHIFT)
        fitting = _BASIS_BYTES / (_VECTOR_BYTES * largest(hessian.comm, len(hessian.free)))
        self._longest_cycle = int(np.clip(fitting, _CYCLE, _LONGEST_CYCLE))
        self._part = DampedPart(hessian, omega)
        is_exact = not hessian.landscape.model.long_range
        self._part.factorise(max(self._least_shift, 0 if is_exact else _FIRST_SHIFT))

    def times(self, x: Vector, *, transposed: bool = False) -> Vector:
        """The product with the matrix. J is antisymmetric, and all else is symmetric."""
        hessian, self.products = self.hessian, self.products + 1
        turned = hessian.gyroscopic(x)
        result = hessian.damping(x) + (-turned if transposed else turned)
        result *= -1j * self.omega
        result.real += hessian.times(x.real)
        result.imag += hessian.times(x.imag)
        return result

    def _fit_shift(self, wave: Vector) -> None:
        """Choose ε from the error that the preconditioner's matrix makes on this wave."""
        comm, part = self.hessian.comm, self._part
        error = length(comm, self.times(wave) - part.times(wave)) / length(comm, wave)
        shift = max(_SHIFT_PER_ERROR * error, self._least_shift)
        if not 1 / _REFACTORISE < shift / part.shift < _REFACTORISE:
            part.factorise(shift)

    def solve(
        self,
        b: Vector,
        tol: float,
        max_iterations: int,
        report: Callable[[int, float], None] = lambda iterations, residual: None,
        *,
        transposed: bool = False,
    ) -> Vector:
        """An x whose residual is below `tol` times b, or else `ConvergenceError`.

        `report` is called after each iteration, with their number and the residual relative to b.
        With `transposed` it solves the transposed system, as an adjoint method needs.
        """
        comm, times = self.hessian.comm, functools.partial(self.times, transposed=transposed)
        precondition = self._part.solve_transposed if transposed else self._part.solve
        residual = b = np.asarray(b, complex)
        x, size, left = np.zeros_like(b), length(comm, b), 1.0
        cycle, iterations = _FIRST_CYCLE, 0

        def count(estimate: float) -> None:
            nonlocal iterations
            report(iterations := iterations + 1, estimate / size)

        while size > 0:  # for b = 0, x = 0 is the solution
            most, before = min(cycle, max_iterations - iterations), left
            x += gmres_cycle(comm, times, precondition, residual, tol * size, most, count)
            residual = b - times(x)
            if (left := length(comm, residual) / size) <= tol:
                break
            is_stalled = cycle == self._longest_cycle and left > _STALLED * before
            if is_stalled or not np.isfinite(left) or iterations >= max_iterations:
                remedy = (
                    "Raise max_iterations, or add damping where the waves should end."
                    if iterations >= max_iterations
                    else "A resonance may have too little damping, or tol may be below round-off."
                )
                raise ConvergenceError(
                    f"The response does not converge: after {iterations} iterations the residual "
                    f"is {left:.2g} of the drive, and tol is {tol:g}. {remedy}"
                )
            # A short cycle cannot tell many sharp resonances apart.
            cycle = max(2 * cycle if left > _SLOW * before else cycle, _CYCLE)
            cycle = min(cycle, self._longest_cycle)
            self._fit_shift(precondition(residual))
        return x


def require_room(magnet: Magnet) -> None:
    """Refuse a solve that cannot fit in memory."""
    needed = magnet.unknowns.owned * (least_bytes(magnet) + _VECTOR_BYTES * _CYCLE)
    with together(magnet.comm):
        require_memory("response", needed, "Use a coarser mesh, or more nodes.")
