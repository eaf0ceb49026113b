"""The preconditioner of an implicit step for sublattices: PETSc's factors of a `TangentMatrix`.

Antiparallel sublattices precess in opposite senses, so no single complex number describes them, as
it does a ferromagnet. Their waves have ω² = λ (λ + 2 γ B_E), where B_E is the field of J, and λ the
frequency that all other terms would give a ferromagnet. So even a weak anisotropy matters in a long
step, and a polynomial would need as many products as explicit steps do.

The method follows from the phase ω τ of the shortest wave, where τ is about half a step. For a
small phase, the incomplete factors ILU(0) are close to exact. For a large one, GMRES iterates with
those, or else with complete factors, whichever is estimated to do less work. Complete factors are
kept for later steps. GMRES then needs more iterations, and once those cost as much as new factors,
the factors are renewed.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse.csgraph
from petsc4py import PETSc

from ...model.constraints import along
from ...model.contribution import Affine, Contribution, Linear, Role
from ...model.model import Model
from ...model.uniform_response import uniform_response
from ...numerics.linalg import petsc
from ...support.parallel import largest, total
from ...support.types import Floats
from ..errors import StepTooLong
from .tangent_matrix import TangentMatrix

# Up to these phases of the fastest wave, in radians, the further rounds of an iteration without a
# preconditioner cost less than a matrix. The predictor uses GMRES, and the default scheme Anderson.
_SMALL_FOR_GMRES, _SMALL_FOR_ANDERSON = 0.8, 0.3
# ILU(0) leaves the longest waves about 1 + (phase / this)² times too stiff.
_PHASE_OF_ILU = 5.0
_MOST_ITERATIONS = 500
# Up to this many vertices each rank factorises the whole matrix, which saves MUMPS's many messages.
_MOST_FOR_EACH_RANK = 3000
# Work is counted in products of one block with a vector. These are the work of assembling a block,
# and of a product of two blocks while factorising, from a film with 12,000 vertices.
_ASSEMBLY, _BLOCK_PRODUCT = 10.0, 2.0
_ROUNDS = 3  # solves in a usual step, among which the work of a matrix is shared
_KEPT_SOLVES = 4  # the work of a solve with kept factors, their renewal included, in fresh solves


class _Factors:
    """One kind of factors, with about `fill` blocks in a row of each triangle, and its GMRES."""

    def __init__(self, kind: str, fill: float, ordering: str = "natural") -> None:
        self.kind, self._ordering = kind, ordering
        self.work_of_solve, self.work_of_factorising = 2 * fill + 1, _BLOCK_PRODUCT * fill**2
        self.ksp: Any = None
        self.work_since_renewal = math.inf  # of all iterations with these factors

    @property
    def is_worth_keeping(self) -> bool:
        """For one more step, in which each solve will take at least one iteration more."""
        work = self.work_since_renewal + _ROUNDS * self.work_of_solve
        return self.kind in ("lu", "redundant") and work < self.work_of_factorising

    def renew(self, matrix: Any) -> None:
        if self.ksp is None:
            # GMRES's own test is on the preconditioned residual, which stands for the error.
            self.ksp = petsc.create_ksp(matrix, "llg_sublattices_", "gmres", self.kind)
            self.ksp.setTolerances(atol=0.0, max_it=_MOST_ITERATIONS)
            if self.kind == "lu" and matrix.comm.size > 1:
                self.ksp.pc.setFactorSolverType("mumps")
            elif self.kind == "lu":
                self.ksp.pc.setFactorOrdering(self._ordering)
        self.ksp.pc.setReusePreconditioner(False)
        self.ksp.pc.setUp()
        self.ksp.pc.setReusePreconditioner(True)
        self.work_since_renewal = 0.0


class _Plan(NamedTuple):
    """The factors for a step, the work of a solve, and the condition number that they leave."""

    factors: _Factors
    work: float
    condition: float


def _both_factors(model: Model) -> tuple[_Factors, _Factors | None]:
    """The incomplete ones, and the complete ones if they fit in memory."""
    magnet, single = model.magnet, model.magnet.mesh.unknowns
    rows, band = single.rows(), 0.0
    if single.owned:  # the factors of a bar fill only a narrow band
        own = rows[:, : single.owned]
        order = scipy.sparse.csgraph.reverse_cuthill_mckee(own, symmetric_mode=True)
        own = own[order][:, order]
        firsts = np.minimum.reduceat(own.indices, own.indptr[:-1])
        band = float((np.arange(single.owned) - firsts).sum())
    entries, band = total(magnet.comm, [rows.nnz, band]) / single.count
    is_alone, size = magnet.comm.size == 1, single.factor_size
    incomplete = _Factors("ilu" if is_alone else "bjacobi", (entries - 1) / 2)
    # L and U together have 2 (2n)² numbers for each entry of a scalar factor.
    fits = size.fits(3 * len(magnet.sublattices))
    fill, ordering = min((band, "rcm"), (size.per_vertex, "nd"))
    if not is_alone and single.count <= _MOST_FOR_EACH_RANK:
        return incomplete, _Factors("redundant", fill)
    if not (fits and (is_alone or PETSc.Sys.hasExternalPackage("mumps"))):
        return incomplete, None
    return incomplete, _Factors("lu", fill, ordering)


class _Responses:
    """The `uniform_response` of some terms. That of the linear and steady ones is computed once."""

    def __init__(self, model: Model, parts: list[Contribution]) -> None:
        self._magnet = magnet = model.magnet
        steady = [p for p in parts if isinstance(p, Linear | Affine) and not p.varies_in_time]
        self._changing = [part for part in parts if part not in steady]
        self._steady = uniform_response(magnet, steady, magnet.zeros(), 0.0)
        self._steady_sizes = self._sizes(self._steady)

    @staticmethod
    def _sizes(responses: Floats) -> Floats:
        return abs(responses).sum(axis=(2, 3)).max(axis=1)

    def at(self, m: Floats, t: float) -> tuple[Floats, Floats]:
        """The responses, and the largest sum of a row's sizes at each unknown."""
        if not self._changing:
            return self._steady, self._steady_sizes
        responses = self._steady + uniform_response(self._magnet, self._changing, m, t)
        return responses, self._sizes(responses)


class SublatticePreconditioner:
    """Its methods are those of `Preconditioner`. A solve divides the error by 1 / `reduction`."""

    def __init__(self, model: Model, reduction: float) -> None:
        self._model, self._reduction, magnet = model, reduction, model.magnet
        # The matrix has entries only between neighbours. `Interlayer` joins other unknowns, so
        # only its stiffness enters, on the diagonal. `TangentMatrix` describes all other terms.
        self._interlayer = np.zeros(magnet.unknowns.owned)
        for part in model.implicit.interlayers:
            self._interlayer += part.nodal_stiffness()
        self._stiffest_interlayer = largest(magnet.comm, self._interlayer.max(initial=0))
        self._incomplete, self._complete = _both_factors(model)
        shape = magnet.mesh.unknowns.owned, len(magnet.sublattices), 2
        self._b, self._x = np.zeros(shape), np.zeros(shape)
        self._vectors = petsc.view(magnet.comm, self._b), petsc.view(magnet.comm, self._x)
        self.largest_eigenvalue = model.implicit.stiffness
        self._factors: _Factors | None = None
        self._is_close = True

    @functools.cached_property
    def _matrix(self) -> TangentMatrix:
        return TangentMatrix(self._model)

    @functools.cached_property
    def _of_implicit_terms(self) -> _Responses:
        return _Responses(self._model, self._model.implicit.without_matrix)

    @functools.cached_property
    def _of_local_terms(self) -> _Responses:
        """Without torques: a step that follows the motion which they cause is short for them."""
        energies = [part for part in self._model.explicit if part.role is Role.LOWER_ORDER]
        return _Responses(self._model, self._model.implicit.without_matrix + energies)

    def _plan(self, tau: float, stiffness: float) -> _Plan:
        phase = tau * math.sqrt(self._model.implicit.stiffness_of_gradients * stiffness)
        incomplete, complete = self._incomplete, self._complete
        condition, product = 1 + (phase / _PHASE_OF_ILU) ** 2, incomplete.work_of_solve
        work = product + (_ASSEMBLY * product + incomplete.work_of_factorising) / _ROUNDS
        if condition > 1 + self._reduction:  # half the bound for conjugate gradients
            iterations = math.sqrt(condition) / 4 * math.log(2 * condition / self._reduction)
            work += 2 * product * iterations
        if complete:
            fresh = complete.work_of_solve + complete.work_of_factorising / _ROUNDS
            exact = min(fresh, _KEPT_SOLVES * complete.work_of_solve)
            if (exact := exact + _ASSEMBLY * product / _ROUNDS) < work:
                return _Plan(complete, exact, 1.0)
        return _Plan(incomplete, work, condition)

    def products(self, tau: float) -> float:
        stiffness = self._model.implicit.stiffness
        if tau * stiffness < _SMALL_FOR_ANDERSON:
            return 0.0
        # A block has 4n² numbers, and a row of the exchange matrix is as much work as n/2 blocks.
        return self._plan(tau, stiffness).work * len(self._model.magnet.sublattices) / 2

    def error_bound_factor(self, tau: float) -> float:
        by_J = math.hypot(1, tau * self.largest_eigenvalue)
        return math.hypot(1, tau * self._stiffest_interlayer * by_J)

    def update(self, m: Floats, h: Floats, t: float, tau: float) -> None:
        self._set(m, tau, self._of_implicit_terms.at(m, t), self._interlayer, _SMALL_FOR_GMRES)

    def update_for_all_terms(
        self, m: Floats, fields: tuple[Floats, Floats], t: float, tau: float, last: Any
    ) -> tuple[float, float]:
        field_along_m = along(m, fields[0] + fields[1]) / along(m, m)
        diagonal = self._interlayer + field_along_m[:, 0]
        self._set(m, tau, self._of_local_terms.at(m, t), diagonal, _SMALL_FOR_ANDERSON)
        return 0.0, 0.0  # only a ferromagnet's preconditioner passes numbers on to its next call

    def _set(
        self, m: Floats, tau: float, local: tuple[Floats, Floats], diagonal: Floats, small: float
    ) -> None:
        model, implicit, (responses, sizes) = self._model, self._model.implicit, local
        rates = np.nan_to_num(model.constraints.gamma * (sizes + abs(diagonal)), nan=math.inf)
        fastest = largest(model.magnet.comm, rates.max(initial=0))
        stiffness = max(implicit.stiffness, implicit.stiffness_of_gradients + fastest)
        # A state that is not finite is left to the scheme, which reports it.
        if not small <= tau * stiffness < math.inf:
            self._factors = None
            return
        self.largest_eigenvalue = stiffness
        self._matrix.assemble(m, tau, responses, diagonal)
        factors, _, condition = self._plan(tau, stiffness)
        is_kept = factors.is_worth_keeping
        if not is_kept:
            factors.renew(self._matrix.matrix)
        factors.ksp.setTolerances(rtol=self._reduction / condition)
        self._factors, self._is_close = factors, not is_kept and condition <= 1 + self._reduction

    def _solve(self, b: Floats, out: Floats) -> str | None:
        """Return why the iteration has failed, if it has."""
        if (factors := self._factors) is None:
            out[:] = b
            return None
        self._matrix.right_side(b, self._b)
        self._vectors[0].stateIncrease()  # PETSc caches norms, and the array changed behind it
        if self._is_close:
            factors.ksp.pc.apply(*self._vectors)
        else:
            factors.ksp.solve(*self._vectors)
            factors.work_since_renewal += factors.work_of_solve * factors.ksp.getIterationNumber()
        self._matrix.as_vectors(self._x, b, out)
        out[:] = self._model.constraints.where_free(out)
        if reason := None if self._is_close else petsc.failure(factors.ksp):
            factors.work_since_renewal = math.inf
        return reason

    def solve(self, b: Floats, out: Floats) -> None:
        if reason := self._solve(b, out):
            raise StepTooLong(f"The linear solve for the sublattices failed: {reason}.")

    def apply(self, _: Any, x: Any, y: Any) -> None:
        """The predictor's GMRES judges the true residual, so a failure here does no harm."""
        self._solve(x.array_r.reshape(-1, 3), y.array_w.reshape(-1, 3))
