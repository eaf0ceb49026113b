"""The fast predictor: a shell matrix under a KSP, applied vertex by vertex."""

from typing import Any

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from ...model.model import Model
from ...numerics.linalg import petsc
from ...support.types import Floats
from ..nodal import correct, rates, subtract_rates
from .choice import preconditioner_for
from .krylov import KrylovSolver
from .preconditioner import TangentPreconditioner
from .small import SMALL, predict_alone

_PAUSE = 20  # steps after a failure of the shortcut, so that failures add a twentieth at most


class PredictorMatrix:
    """I − τ G(m) A, as the context of a PETSc shell matrix. A is linearised at m and the time t."""

    def __init__(self, model: Model) -> None:
        self._magnet, self._model = model.magnet, model
        self.m, self.t, self.tau = model.magnet.zeros(), 0.0, 0.0

    def shell(self) -> Any:
        size = (self.m.size, PETSc.DECIDE)
        matrix = PETSc.Mat().createPython((size, size), self, comm=self._magnet.comm)
        matrix.setUp()
        return matrix

    def mult(self, _: Any, x: Any, y: Any) -> None:
        v, out = x.array_r.reshape(-1, 3), y.array_w.reshape(-1, 3)
        self._model.implicit.derivative(self.m, self.t, v, out)
        subtract_rates(self.m, v, self._magnet.alpha, self._model.constraints.gamma, self.tau, out)

    def assemble(self) -> Any:
        """The matrix with its entries, for the part of A that is a stencil."""
        magnet, count = self._magnet, len(self.m)
        blocks, column = np.empty((count, 3, 3)), magnet.zeros()
        for axis, h in enumerate(np.eye(3)):
            rates(
                self.m, np.tile(h, (count, 1)), magnet.alpha, self._model.constraints.gamma, column
            )
            blocks[:, :, axis] = column
        arrays = blocks, np.arange(count), np.arange(count + 1)
        G = scipy.sparse.bsr_array(arrays, shape=(3 * count, 3 * count), blocksize=(3, 3))
        A = self._model.implicit.stencil.block_rows()
        rows = (scipy.sparse.eye_array(*A.shape) - self.tau * G @ A).tocsr()
        return petsc.matrix(magnet.comm, rows, petsc.interleaved(magnet.unknowns.indices))


class NodalBackend:
    """The fast way to solve the equations that `forms` states."""

    def __init__(self, model: Model, rtol: float) -> None:
        self._magnet, self._model = magnet, _ = model.magnet, model
        self._h = magnet.zeros()
        self._matrix = PredictorMatrix(model)
        self._preconditioner = preconditioner_for(model)
        shell = self._matrix.shell()
        self.solver = KrylovSolver(magnet, "predictor", rtol, shell, self._preconditioner)
        plain = model.implicit.is_stencil and not model.constraints.has_frozen
        plain &= not petsc.options_with("llg_predictor_")
        self._is_small = plain and magnet.comm.size == 1 and magnet.unknowns.count <= SMALL
        self._rtol, self._work = rtol, (model.implicit.stencil.buffer, self._h, self.solver.rhs)
        self._pause = 0  # steps before the shortcut is tried again

    def _by_shortcut(self, m: Floats, lower: Floats, tau: float, v: Floats) -> bool:
        self._pause -= 1
        if self._pause > 0:
            return False
        model, magnet, inverse = self._model, self._magnet, self._preconditioner
        assert isinstance(inverse, TangentPreconditioner)  # sublattices are more than a stencil
        operators: Any = (
            model.implicit.stencil.arrays,
            inverse.chebyshev.arrays,
            inverse.chebyshev.largest,
            inverse.mobility(),
            self._rtol,
        )
        equation: Any = m, magnet.alpha, self._model.constraints.gamma, lower, tau, v, self._work
        if predict_alone(*operators, *equation):
            return True
        self._pause = _PAUSE
        return False

    def predict(self, m: Floats, t: float, lower: Floats, tau: float, v: Floats) -> None:
        """Solve v = G(m) (A (m + τ v) + lower), starting from the given v."""
        if self._is_small and tau > 0 and self._by_shortcut(m, lower, tau, v):
            return
        self.linearise(m, t, tau)
        self._h += lower
        rates(m, self._h, self._magnet.alpha, self._model.constraints.gamma, self.solver.rhs)
        if tau == 0:
            v[:] = self.solver.rhs
        else:
            self.solve(v)

    def linearise(self, m: Floats, t: float, tau: float) -> None:
        """Make the matrix I − τ G(m) A."""
        self._model.implicit.field(m, t, self._h)
        self._matrix.m, self._matrix.t, self._matrix.tau = m, t, tau
        if tau > 0:
            self._preconditioner.update(m, self._h, t, tau)

    def solve(self, v: Floats) -> None:
        """Solve with the matrix, for ``solver.rhs``."""
        self.solver.solve(v, self._matrix.assemble)

    def correct(self, m: Floats, half: Floats, h: Floats, k: float, out: Floats) -> None:
        """PC2's corrector in the field h: a rotation at each vertex."""
        correct(m, half, h, self._magnet.alpha, self._model.constraints.gamma, k, out)
