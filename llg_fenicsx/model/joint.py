"""A density that depends on the m of several sublattices, and the ways to compute its field."""

from collections.abc import Sequence
from typing import Any

import dolfinx
import numpy as np
import scipy.sparse
import ufl

from ..magnet.space import Rows, set_function
from ..magnet.stacked import StackedMagnet
from ..numerics.linalg.petsc import interleaved
from ..support.parallel import largest
from ..support.types import Floats
from .contribution import Affine, Contribution, Role
from .density import Density
from .integral import Integral
from .kernels import Assembled

_ROUND_OFF = 1e-14  # of the largest entry of a matrix


class JointIntegral(Integral):
    """Its function for m has three components for each of the `sublattices`, in that order."""

    magnet: StackedMagnet

    def __init__(
        self,
        magnet: StackedMagnet,
        density: Density,
        regions: list[int],
        sublattices: Sequence[int],
        **options: Any,
    ) -> None:
        super().__init__(magnet, density, regions, **options)
        self.sublattices = list(sublattices)

    def _function(self, name: str) -> Any:
        mesh, components = self.magnet.mesh, 3 * len(self.sublattices)
        key = JointIntegral, components
        space = mesh.operator(key, lambda: mesh.unknowns.function_space(components))
        return dolfinx.fem.Function(space, name=name)

    def _set(self, function: Any, values: Floats) -> None:
        set_function(function, self.magnet.split(values)[self.sublattices].swapaxes(0, 1))

    def _as_field(self, vector: Floats, out: Floats) -> None:
        shape = self.magnet.mesh.unknowns.owned, len(self.sublattices), 3
        out[:] = 0
        slopes = vector[: np.prod(shape)].reshape(shape).swapaxes(0, 1)
        self.magnet.split(out)[self.sublattices] = slopes
        out *= -self.scale / self.magnet.moments[:, None]

    def field_matrix(self) -> Rows:
        """For a quadratic density: the derivative of the field, on interleaved components."""
        unknowns, space = self.magnet.unknowns, self.m.function_space
        shape = 3 * unknowns.owned, 3 * unknowns.local
        form = self.compiled(ufl.derivative(self._variation, self.m, ufl.TrialFunction(space)))
        if form is None:
            return scipy.sparse.csr_array(shape)
        matrix = dolfinx.fem.assemble_matrix(form)
        matrix.scatter_reverse()
        entries = matrix.to_scipy(ghosted=False).tocoo()
        size = largest(unknowns.comm, abs(entries.data).max(initial=0))
        kept = abs(entries.data) > _ROUND_OFF * size
        # DOLFINx numbers the components of one vertex together, and has ghosts of its own.
        single = unknowns.single
        ghosts = single.local_numbers(matrix.index_map(1).ghosts)
        vertices = np.append(np.arange(single.owned), ghosts)
        places = interleaved(unknowns.numbers[self.sublattices][:, vertices].T.ravel())
        rows, columns = places[entries.row[kept]], places[entries.col[kept]]
        values = -self.scale * entries.data[kept] / self.magnet.moments[rows // 3]
        return scipy.sparse.csr_array((values, (rows, columns)), shape=shape)


class JointMatrix(Affine):
    """The field of a joint density that is quadratic in m, by a matrix that is assembled once.

    Attributes:
        rows: That matrix, from `JointIntegral.field_matrix`.
    """

    role = Role.IMPLICIT

    def __init__(self, integral: JointIntegral) -> None:
        super().__init__(integral, None if integral.density.degrees == {2} else Assembled(integral))
        self.rows = integral.field_matrix()

    def derivative(self, m: Floats, t: float, v: Floats, out: Floats) -> None:
        out[:] = (self.rows @ self.magnet.exchange.extend(v).ravel()).reshape(-1, 3)

    def nodal_stiffness(self) -> Floats:
        return abs(self.rows).sum(axis=1).reshape(-1, 3).max(axis=1) / 2


def joint_contribution(integral: JointIntegral) -> Contribution:
    """It is always implicit, since couplings between sublattices tend to be strong."""
    if integral.density.is_quadratic and integral.density.is_fixed:
        return JointMatrix(integral)
    part = Assembled(integral)
    part.role = Role.IMPLICIT
    return part
