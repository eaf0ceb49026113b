"""The symmetric coupling, P_h h_s = −β⁻¹ Dᵀ K⁺ (K − W) K⁺ D m."""

import numpy as np

from ..mesh.mesh import Mesh
from ..numerics.bem.operators import Hypersingular
from ..support.parallel import anywhere, total
from ..support.types import Floats
from .coupling import THIN, VERY_THIN, Coupling, slenderness
from .divergence import Divergence
from .trace import TraceOperator

_TOLERATED = 0.005  # of the smallest demagnetising factor
_ROUND_OFF = 2e-11  # for each unit of slenderness; errors of that kind may cancel in their sum


def is_thin_cell(mesh: Mesh) -> bool:
    return slenderness(mesh) > (THIN * VERY_THIN) ** 0.5


class SymmetricCoupling(Coupling):
    """Two Neumann solves and one product with the hypersingular operator W."""

    def __init__(self, mesh: Mesh) -> None:
        super().__init__(mesh)
        self._exterior = self._neumann.twin()
        self.has_surface = anywhere(mesh.comm, len(mesh.vertices.boundary.triangles))
        if not self.has_surface:
            return
        if any(mesh.periodic):  # its demagnetising factors cannot be checked by their sum
            self.boundary = TraceOperator(mesh, Hypersingular, is_thin=is_thin_cell(mesh))
            return
        # The costlier operator for thin bodies is built only where the ordinary one falls short.
        slender = slenderness(mesh)
        for is_thin in (False, True) if slender < VERY_THIN else (True,):
            self.boundary = TraceOperator(mesh, Hypersingular, is_thin=is_thin)
            error = 0.0 if slender < THIN else max(self._error(mesh), _ROUND_OFF * slender)
            if error < _TOLERATED:
                return
        self.doubt = (
            "The magnet is so thin, for its width and its cells, that the stray field in its plane "
            f"may be off by {error:.1%}. Smaller cells help, and so does Mesh.from_layers."
        )

    def _error(self, mesh: Mesh) -> float:
        """How far the demagnetising factors are from adding up to 1, relative to the smallest."""
        x = self._vertices.points[: self._vertices.owned].T.copy()
        images = np.zeros_like(x)
        for u, image in zip(x, images, strict=True):  # the interior potential of a uniform state
            self._remove_by_body(u, self._shares, self._ones)
            self.boundary.apply(u, 0.0, image)
        tensor = np.eye(3) - total(mesh.comm, x @ images.T) * mesh.unit**3 / mesh.volume
        return abs(np.trace(tensor) - 1) / abs(np.linalg.eigvalsh(tensor)).min()

    def field(self, D: Divergence, m: Floats, rtol: float, out: Floats) -> None:
        u = self._interior_potential(D, m, rtol)
        if self.has_surface:
            self.boundary.apply(u, rtol, self._exterior.rhs)
            # The transpose of removing the means: it keeps the operator exactly self-adjoint.
            self._remove_by_body(self._exterior.rhs, self._ones, self._shares)
            u -= self._exterior.solve(rtol)
        D.field(out)
