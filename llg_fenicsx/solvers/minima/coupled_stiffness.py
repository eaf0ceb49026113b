"""The preconditioner P ≈ (D − A)⁻¹ of `stiffness.py`, for a magnet with n sublattices.

D is a 3n × 3n matrix at each vertex, D = N + s. N has the curvature of the local terms, with the
coupling J. So P knows that canting the sublattices is stiff, and that turning them together is
soft. A is the exchange operator with A12. Here D is multiplied by the moments, so it is symmetric.

The number s comes from the fields along m. It is the mean over the sublattices of moment × m · h,
which is right for those that turn together. Their single values would not do: away from a minimum
they are of the order of J, and would be out of date after one step. Their mean can then only be too
low, and it is raised where needed so that D has no negative eigenvalue.

That D holds for any m, because J and d are quadratic in m. A user's coupling may not be. Then D is
the curvature on the tangent planes, without its negative part, and is computed for each new m.
"""

import functools

import numpy as np

from ...magnet.stacked import StackedMagnet
from ...model.cache import FieldCache
from ...model.constraints import along
from ...model.model import Model
from ...model.uniform_response import (
    couplings,
    diagonal_blocks,
    has_nonlinear_coupling,
    stiffness_of_others,
    uniform_response,
    vertex_blocks,
)
from ...numerics.linalg.block_jacobi import BlockJacobi, StackedLaplacian
from ...support.parallel import anywhere
from ...support.types import Floats
from .stiffness import HIGHEST_DEGREE, RTOL, LocalStiffness, added_stiffness, degree_of


class VertexBlocks:
    """D times the moments: of the couplings, and of other terms with these responses and field.

    Attributes:
        follows_m: Whether it holds only for the m for which it was computed.
    """

    def __init__(self, model: Model, t: float, responses: Floats | float, h: Floats) -> None:
        self.model, self._t, self._responses, self._h = model, t, responses, h
        self.follows_m = has_nonlinear_coupling(model.implicit)

    def at(self, m: Floats) -> Floats:
        model, magnet, is_free = self.model, self.model.magnet, self.model.constraints.is_free
        between, count = couplings(model.implicit), len(magnet.sublattices)
        responses = self._responses + uniform_response(magnet, between, m, self._t)
        model.add_fields(between, m, self._t, h := self._h.copy())
        # A field that is not finite is reported by the descent.
        blocks, forces = (
            np.nan_to_num(values, posinf=0, neginf=0)
            for values in (-vertex_blocks(magnet, responses), magnet.moments * along(m, h)[:, 0])
        )
        if self.follows_m:
            planes = (np.eye(3) - m[:, :, None] * m[:, None]) * is_free[:, None, None]
            planes = np.einsum("siab,sr->isarb", magnet.split(planes), np.eye(count))
            planes = planes.reshape(blocks.shape)
            values, axes = np.linalg.eigh(
                planes @ (blocks + diagonal_blocks(magnet, forces)) @ planes
            )
            return (axes * np.maximum(values, 0)[:, None]) @ axes.swapaxes(1, 2)
        free = magnet.split(is_free).T.repeat(3, axis=1)
        blocks *= free[:, None] & free[:, :, None]
        mean = magnet.split(forces * is_free).sum(axis=0) / np.maximum(free.sum(axis=1) / 3, 1)
        shifts = np.maximum(mean, -np.linalg.eigvalsh(blocks)[:, 0])
        return blocks + shifts[:, None, None] * np.eye(3 * count)

    def soft_trace(self, m: Floats) -> float:
        """The mean trace of D for sublattices that move together, in units of Ms."""
        magnet, values = self.model.magnet, np.linalg.eigvalsh(self.at(m))
        count = len(magnet.sublattices)  # on tangent planes, so many eigenvalues are zero
        soft = values[:, count : count + 2] if self.follows_m else values[:, :3]
        present = magnet.split(magnet.rows_of(None)).sum(axis=0)
        return float(magnet.net.mean(soft.sum(axis=1) * present / magnet.net.moments))


class CoupledPolynomial:
    """The polynomial for D plus the stiffness `added`, with a degree that suits the state m."""

    def __init__(
        self,
        laplacian: StackedLaplacian,
        blocks: VertexBlocks,
        m: Floats,
        added: float,
        highest_degree: int,
    ) -> None:
        self._laplacian, self._blocks, self._model = laplacian, blocks, blocks.model
        magnet, implicit = self._model.magnet, self._model.implicit
        self._added = diagonal_blocks(
            magnet, magnet.moments * (added + stiffness_of_others(implicit))
        )
        self._take_blocks(m)
        conditions = self._jacobi.conditions(self._model.constraints.where_free(m))
        self._degree = degree_of(magnet.comm, conditions, highest_degree)

    def _take_blocks(self, m: Floats) -> None:
        self._m = m.copy()
        self._jacobi = BlockJacobi(self._laplacian, self._blocks.at(m) + self._added)

    def apply(self, m: Floats, gradient: Floats) -> Floats:
        """P times a gradient, on the tangent planes of m."""
        if self._blocks.follows_m and anywhere(self._model.magnet.comm, (m != self._m).any()):
            self._take_blocks(m)
        free_m, least = self._model.constraints.where_free(m), min(2 / self._degree**2, 1.0)
        return self._jacobi.apply(free_m, least, self._degree, gradient)


def stacked_laplacian(model: Model) -> StackedLaplacian:
    """A, which is exchange with A12."""
    magnet = model.magnet
    assert isinstance(magnet, StackedMagnet)
    rows, unknowns = model.implicit.scalar_rows(), magnet.unknowns
    return StackedLaplacian(rows, magnet.moments, unknowns.numbers, unknowns.halo(3))


class CoupledStiffness:
    """Call `fit` before `apply`."""

    def __init__(self, model: Model) -> None:
        self._model, self._laplacian = model, stacked_laplacian(model)

    @functools.cached_property
    def _stray_responses(self) -> Floats:
        """The stray field is linear, so these hold for any state."""
        magnet = self._model.magnet
        return uniform_response(magnet, self._model.long_range, magnet.zeros(), 0.0, RTOL)

    def fit(self, field: FieldCache, t: float, rtol: float) -> None:
        """Take D from the present state, and choose the polynomial for it."""
        model, m = self._model, field.m
        responses = self._stray_responses + uniform_response(model.magnet, model.explicit, m, t)
        blocks = VertexBlocks(
            model, t, responses, field.lower_order_now(t, rtol) + field.applied(t)
        )
        added = added_stiffness(blocks.soft_trace(m))
        self._fitted = CoupledPolynomial(self._laplacian, blocks, m, added, HIGHEST_DEGREE)

    def apply(self, m: Floats, gradient: Floats) -> Floats:
        """P times a gradient, on the tangent planes of m."""
        return self._fitted.apply(m, gradient)


type Stiffness = LocalStiffness | CoupledStiffness


def stiffness_of(model: Model) -> Stiffness:
    """The minimiser's preconditioner for a model."""
    return (CoupledStiffness if len(model.magnet.sublattices) > 1 else LocalStiffness)(model)
