"""The symmetric coupling, P_h h_s = −β⁻¹ Dᵀ K⁺ (K − W) K⁺ D m."""

from ..magnet.space import space_of
from ..mesh.mesh import Mesh
from ..numerics.bem.operators import Hypersingular
from ..support.types import Floats
from .coupling import Coupling
from .divergence import Divergence
from .trace import TraceOperator


class SymmetricCoupling(Coupling):
    """Two Neumann solves and one product with the hypersingular operator W."""

    def __init__(self, mesh: Mesh) -> None:
        super().__init__(mesh)
        self.boundary = TraceOperator(space_of(mesh), Hypersingular)
        self._exterior = self._neumann.twin()

    def field(self, D: Divergence, m: Floats, rtol: float, out: Floats) -> None:
        u = self._interior_potential(D, m, rtol)
        self.boundary.apply(u, rtol, self._exterior.rhs)
        # The transpose of removing the means: it keeps the operator exactly self-adjoint.
        self._remove_by_body(self._exterior.rhs, self._ones, self._shares)
        u -= self._exterior.solve(rtol)
        D.field(out)
