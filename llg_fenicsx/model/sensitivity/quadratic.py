"""A fast derivative for a density that is quadratic in m and ∇m, such as exchange and DMI.

Let it be proportional to the parameter p. Then Σ v · F = −Σ_cells p Σ_zy v_z · H_zy m_y, where H is
the cell's matrix for p = 1. H splits into a few fixed 3 × 3 matrices E, each times a scalar form as
in `mesh/numbering/bilinear.py`. So each call only adds v_z · E m_y to a sum for each pair of
neighbours, and the cells' forms are applied once, at the end.
"""

import numpy as np

from ...magnet.magnet import Magnet
from ...magnet.sites import cell_points
from ...mesh.numbering.bilinear import add_contractions
from ...numerics.pairs import PairSums, pairs_of
from ...support.types import Floats
from ..integral import Integral
from ..joint import JointIntegral
from ..matrix import uniform_hessian
from .slope import Slope
from .totals import Totals

_ROUND_OFF = 1e-12  # of the largest singular value


def suits(integral: Integral, keys: list[str]) -> bool:
    """Whether `QuadraticSlope` can differentiate an integral by the parameters with these keys."""
    density = integral.density
    if isinstance(integral, JointIntegral) or integral.faces is not None or len(keys) > 1:
        return False
    varied = density.parameters[keys[0]]
    return (
        density.is_quadratic
        and density.is_rational
        and density.is_fixed
        and density.degrees == {2}
        and density.is_proportional_to(keys[0])
        and not varied.shape
        and not any(piece.source for piece in varied.functions_of_position)
        and (varied.is_per_cell or not varied.is_tabulated)
        and all(each.is_uniform or each is varied for each in density.parameters.values())
    )


class QuadraticSlope(Slope):
    is_linear = True

    def __init__(
        self, magnet: Magnet, number: int, integral: Integral, key: str, totals: Totals
    ) -> None:
        super().__init__(magnet, [number])
        mesh, parameters, self._integral = magnet.mesh, integral.density.parameters, integral
        self._collector = totals.collector(parameters[key], cell_points(mesh))
        values = {k: np.array(p.pieces[0].value) for k, p in parameters.items() if k != key}
        hessian = uniform_hessian(integral, values | {key: np.ones(())})
        E, sizes, Q = np.linalg.svd(hessian.transpose(0, 2, 1, 3).reshape(9, 16), False)
        kept = sizes > _ROUND_OFF * sizes[0]
        self._E, self._Q = (E * sizes).T[kept].reshape(-1, 3, 3), Q[kept].reshape(-1, 4, 4)
        cells = mesh.unknowns.cells
        pairs = mesh.operator(pairs_of, lambda: pairs_of(cells[:, :, None], cells[:, None]))
        self._sums = [PairSums(pairs) for _ in self._E]

    def add(self, m: Floats, t: float, v: Floats, of_energy: float, of_force: float) -> None:
        m, unknowns = self.own(m), self.magnet.mesh.unknowns
        tested = of_force * self.own(v)
        if of_energy:
            tested -= of_energy / 2 * m
        tested, m = unknowns.with_ghosts(tested), unknowns.with_ghosts(m)
        for E, sums in zip(self._E, self._sums, strict=True):
            sums.add(tested @ E, m, 1.0)

    def flush(self) -> None:
        vertices, cells = self.magnet.mesh.vertices, self._integral.cells
        forms, gradient = np.zeros((2, len(vertices.cells)))
        for Q, sums in zip(self._Q, self._sums, strict=True):
            add_contractions(
                vertices.points, vertices.cells, sums.pairs.places, Q, sums.values, forms
            )
            sums.values[:] = 0
        gradient[cells] = -self._integral.scale * forms[cells]
        self._collector.add(gradient)
