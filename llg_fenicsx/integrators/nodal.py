"""The predictor and the corrector vertex by vertex: a shell matrix under a KSP, and kernels."""

from typing import Any

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from ..arrays import Floats, inlined, kernel
from ..field import EffectiveField
from ..linalg import petsc
from ..vec3 import Vec, add, cross, dot, load, mix, scale, store, sub
from .krylov import KrylovSolver
from .preconditioner import TangentPreconditioner


@inlined
def _rate(m: Vec, h: Vec, alpha: float, gamma: float) -> Vec:
    """G(m) h = −γ (m × h + α m × (m × h)) / (1 + α²), for m of any length."""
    torque = cross(m, h)
    return scale(-gamma / (1 + alpha * alpha), mix(1.0, torque, alpha, cross(m, torque)))


@kernel
def rates(m: Floats, h: Floats, alpha: Floats, gamma: Floats, out: Floats) -> None:
    for i in range(len(m)):
        store(out, i, _rate(load(m, i), load(h, i), alpha[i], gamma[i]))


@kernel
def _subtract_rates(
    m: Floats, v: Floats, alpha: Floats, gamma: Floats, tau: float, h: Floats
) -> None:
    """Overwrite h with v − τ G(m) h."""
    for i in range(len(m)):
        store(h, i, sub(load(v, i), _rate(load(m, i), load(h, i), alpha[i], tau * gamma[i])))


@inlined
def rotate(m: Vec, w: Vec) -> Vec:
    """The solution n of n − m = −(n + m) × w, which is as long as m."""
    turn = cross(w, m)
    return mix(1.0, m, 2 / (1 + dot(w, w)), add(turn, cross(w, turn)))


@kernel
def _correct(
    m: Floats, half: Floats, h: Floats, alpha: Floats, gamma: Floats, k: float, out: Floats
) -> None:
    for i in range(len(m)):
        field = mix(1.0, load(h, i), alpha[i], cross(load(half, i), load(h, i)))
        store(out, i, rotate(load(m, i), scale(k * gamma[i] / (2 * (1 + alpha[i] ** 2)), field)))


class _PredictorMatrix:
    """I − τ G(m) A, as the context of a PETSc shell matrix."""

    def __init__(self, field: EffectiveField) -> None:
        self._magnet, self._stencil = field.magnet, field.stencil
        self.m, self.tau = field.m, 0.0

    def mult(self, _: Any, x: Any, y: Any) -> None:
        v, out = x.array_r.reshape(-1, 3), y.array_w.reshape(-1, 3)
        self._stencil.apply(v, out)
        _subtract_rates(
            self.m, self._stencil.buffer, self._magnet.alpha, self._magnet.gamma, self.tau, out
        )

    def assemble(self) -> Any:
        magnet, count = self._magnet, len(self.m)
        blocks, column = np.empty((count, 3, 3)), magnet.zeros()
        for axis, h in enumerate(np.eye(3)):
            rates(self.m, np.tile(h, (count, 1)), magnet.alpha, magnet.gamma, column)
            blocks[:, :, axis] = column
        arrays = blocks, np.arange(count), np.arange(count + 1)
        G = scipy.sparse.bsr_array(arrays, shape=(3 * count, 3 * count), blocksize=(3, 3))
        A = self._stencil.block_rows()
        rows = (scipy.sparse.eye_array(*A.shape) - self.tau * G @ A).tocsr()
        return petsc.matrix(magnet.comm, rows, petsc.interleaved(magnet.vertices.indices))


class NodalBackend:
    """The fast way to solve the equations that `forms` states."""

    def __init__(self, field: EffectiveField, rtol: float) -> None:
        self._magnet, self._stencil = magnet, _ = field.magnet, field.stencil
        self._h = magnet.zeros()
        self._matrix = _PredictorMatrix(field)
        self._preconditioner = TangentPreconditioner(field)
        size = (self._h.size, PETSc.DECIDE)
        self._shell = PETSc.Mat().createPython((size, size), self._matrix, comm=magnet.comm)
        self._shell.setUp()
        self.solver = KrylovSolver(magnet, "predictor", rtol, self._shell, self._preconditioner)

    def predict(self, m: Floats, lower: Floats, tau: float, v: Floats) -> None:
        """Solve v = G(m) (A (m + τ v) + lower), starting from the given v."""
        self.linearise(m, tau)
        self._h += lower
        rates(m, self._h, self._magnet.alpha, self._magnet.gamma, self.solver.rhs)
        if tau == 0:
            v[:] = self.solver.rhs
        else:
            self.solve(v)

    def linearise(self, m: Floats, tau: float) -> None:
        """Make the matrix I − τ G(m) A."""
        self._stencil.apply(m, self._h)
        self._matrix.m, self._matrix.tau = m, tau
        if tau > 0:
            self._preconditioner.update(m, self._h, tau)

    def solve(self, v: Floats) -> None:
        """Solve with the matrix, for ``solver.rhs``."""
        self.solver.solve(v, self._matrix.assemble)

    def correct(self, m: Floats, half: Floats, lower: Floats, k: float, out: Floats) -> None:
        """PC2's corrector, with the field A half + lower: a rotation at each vertex."""
        self._stencil.apply(half, self._h)
        self._h += lower
        _correct(m, half, self._h, self._magnet.alpha, self._magnet.gamma, k, out)
