"""The predictor and the corrector as assembled PETSc matrices, each solved by a KSP."""

from typing import Any

import dolfinx
import dolfinx.fem.petsc
import numpy as np
import ufl

from ...magnet.space import set_function
from ...model.model import Model
from ...numerics.forms import compile_form
from ...numerics.linalg import petsc
from ...support.errors import InputError
from ...support.types import Floats
from .forms import time_derivative, torque
from .krylov import KrylovSolver
from .shell import PredictorMatrix

_EXACT = 1e-13  # the corrector keeps |m| only as well as it is solved


class AssembledBackend:
    """Reads like the paper, and is there to be checked against it."""

    def __init__(self, model: Model, rtol: float) -> None:
        self._magnet, self._model = magnet, _ = model.magnet, model
        if len(magnet.sublattices) > 1:
            raise InputError(
                'backend="assembled" does not work with Sublattices, since its forms are the '
                "paper's, for one m. Leave out the backend."
            )
        comm = magnet.comm
        self._m = magnet.space.vector_function("m")
        space = self._m.function_space
        self._h = dolfinx.fem.Function(space)
        alpha, gamma = (dolfinx.fem.Function(magnet.unknowns.space) for _ in range(2))
        self._alpha = alpha
        set_function(gamma, model.constraints.gamma)
        u, w, m, h = ufl.TrialFunction(space), ufl.TestFunction(space), self._m, self._h

        self._mass_form = compile_form(comm, time_derivative(u, w, alpha))
        self._mass = dolfinx.fem.petsc.create_matrix(self._mass_form)
        self._torque_of_field = compile_form(comm, torque(m, m, u, w, alpha, gamma))
        self._torque_on_midpoint = compile_form(comm, torque(u, m, h, w, alpha, gamma))
        self._torque = dolfinx.fem.petsc.create_matrix(self._torque_of_field)
        indices = petsc.interleaved(magnet.unknowns.indices)
        self._laplacian = petsc.matrix(comm, model.implicit.stencil.block_rows(), indices)
        self._values = magnet.zeros()
        self._vector = petsc.view(comm, self._values)
        self._assemble_mass()
        self._predictor = KrylovSolver(magnet, "predictor", rtol, self._mass, "none")
        # The corrector's matrix has one block a vertex, so block Jacobi is its exact inverse.
        self._corrector = KrylovSolver(
            magnet, "corrector", min(rtol, _EXACT), self._torque, "pbjacobi"
        )

    def _assemble_mass(self) -> None:
        set_function(self._alpha, self._magnet.alpha)
        self._mass.zeroEntries()
        dolfinx.fem.petsc.assemble_matrix(self._mass, self._mass_form)
        self._mass.assemble()
        self._scaling = self._mass.getDiagonal()
        self._scaling.reciprocal()

    def _assemble_torque(self, form: Any) -> None:
        """Rows are divided by the lumped mass, so that residuals mean what the nodal ones mean."""
        if self._magnet.damping.varies_in_time:
            self._assemble_mass()
        self._torque.zeroEntries()
        dolfinx.fem.petsc.assemble_matrix(self._torque, form)
        self._torque.assemble()
        self._torque.diagonalScale(self._scaling)

    def predict(self, m: Floats, t: float, lower: Floats, tau: float, v: Floats) -> None:
        """Solve v = G(m) (A (m + τ v) + lower), starting from the given v."""
        set_function(self._m, m)
        self._assemble_torque(self._torque_of_field)
        self._model.implicit.field(m, t, self._values)
        self._values += lower
        self._torque.mult(self._vector, self._predictor.rhs_vector)
        # ⟨m × Δ_h v, w⟩_h is a lumped form applied to Δ_h v: a product of two matrices.
        matrix = self._torque.matMult(self._laplacian)
        matrix.scale(-tau)
        matrix.shift(1.0)
        operator = matrix
        if self._model.implicit.others:  # these have no matrix, only a derivative to apply
            whole = PredictorMatrix(self._model)
            whole.m, whole.t, whole.tau = m, t, tau
            operator = whole.shell()
        self._predictor.ksp.setOperators(operator, matrix)
        self._predictor.solve(v, matrix.copy)
        matrix.destroy()

    def correct(self, m: Floats, half: Floats, h: Floats, k: float, out: Floats) -> None:
        """PC2's corrector, solved for the midpoint η = (m + out) / 2."""
        set_function(self._h, h)
        set_function(self._m, half)
        self._assemble_torque(self._torque_on_midpoint)
        self._torque.scale(-k / 2)
        self._torque.shift(1.0)
        self._corrector.rhs[:] = m
        out[:] = 0
        self._corrector.solve(out, self._torque.copy)
        np.subtract(2 * out, m, out=out)
