"""The symmetric coupling, P_h h_s = −β⁻¹ Dᵀ K⁺ (K − W) K⁺ D m."""

from ..magnet.magnet import Magnet
from ..numerics.bem.operators import Hypersingular
from ..support.types import Floats
from .coupling import Coupling
from .trace import TraceOperator


class SymmetricCoupling(Coupling):
    """Two Neumann solves and one product with the hypersingular operator W."""

    def __init__(self, magnet: Magnet) -> None:
        super().__init__(magnet)
        self.boundary = TraceOperator(magnet.space, Hypersingular)
        self._exterior = self._neumann.twin()

    def field(self, m: Floats, rtol: float, out: Floats) -> None:
        u = self._interior_potential(m, rtol)
        self.boundary.apply(u, rtol, self._exterior.rhs)
        # The transpose of removing the means: it keeps the operator exactly self-adjoint.
        self._remove_by_body(self._exterior.rhs, self._ones, self._shares)
        u -= self._exterior.solve(rtol)
        self._D.field(out)
