"""The coupling of Fredkin and Koehler, which the paper uses."""

import numpy as np

from ..arrays import Floats
from ..bem.operators import DoubleLayer
from ..magnet import Magnet
from .coupling import Coupling
from .poisson import PoissonSolver, dirichlet_rows
from .trace import TraceOperator


class FredkinKoehlerCoupling(Coupling):
    """u₂ is the double-layer potential of u₁ at the boundary vertices, extended harmonically."""

    def __init__(self, magnet: Magnet) -> None:
        super().__init__(magnet)
        vertices = magnet.vertices
        self.boundary = TraceOperator(magnet.space, DoubleLayer)
        fixed = vertices.with_ghosts(self.boundary.areas) > 0
        stiffness = vertices.stiffness()
        self._dirichlet = PoissonSolver(vertices, dirichlet_rows(stiffness, fixed))
        self._lifting = -stiffness.multiply(~fixed[: vertices.owned, None]).tocsr()
        self._lifting.eliminate_zeros()
        self._trace = np.zeros(vertices.local)

    def field(self, m: Floats, out: Floats) -> None:
        u = self._interior_potential(m)
        self.boundary.apply(u, self._trace)
        self._vertices.halo(1).pull(self._trace, self._trace)
        self._dirichlet.rhs[:] = self._lifting @ self._trace
        u += self._trace[: len(u)]
        u += self._dirichlet.solve()
        self._field_of_potential(out)
