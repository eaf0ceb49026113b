"""The preconditioner P ≈ (D − A)⁻¹ of `stiffness.py`, for a magnet with n sublattices.

D is a 3n × 3n matrix at each vertex, D = N + s. N has the curvature of the local terms, with the
coupling J. So P knows that canting the sublattices is stiff, and that turning them together is
soft. A is the exchange operator with A12. Here D is multiplied by the moments, so it is symmetric.

The number s comes from the fields along m. It is the mean over the sublattices of moment × m · h,
which is right for those that turn together. Their single values would not do: away from a minimum
they are of the order of J, and would be out of date after one step. Their mean can then only be too
low, and it is raised where needed so that D has no negative eigenvalue.
"""

import functools

import numpy as np

from ...magnet.stacked import StackedMagnet
from ...model.cache import FieldCache
from ...model.constraints import along
from ...model.model import Model
from ...model.uniform_response import (
    couplings,
    stiffness_of_others,
    uniform_response,
    vertex_blocks,
)
from ...numerics.linalg.block_jacobi import BlockJacobi, StackedLaplacian
from ...support.types import Floats
from .stiffness import HIGHEST_DEGREE, RTOL, LocalStiffness, added_stiffness, degree_of


class CoupledPolynomial:
    """The polynomial for one D, which is `blocks` plus the field `added` at each unknown."""

    def __init__(
        self,
        model: Model,
        laplacian: StackedLaplacian,
        m: Floats,
        blocks: Floats,
        added: float,
        highest_degree: int,
    ) -> None:
        magnet, self._constraints = model.magnet, model.constraints
        diagonal = magnet.moments * (added + stiffness_of_others(model.implicit))
        diagonal = magnet.split(diagonal).T.repeat(3, axis=1)
        self._jacobi = BlockJacobi(laplacian, blocks + diagonal[:, None] * np.eye(blocks.shape[1]))
        conditions = self._jacobi.conditions(self._constraints.where_free(m))
        self._degree = degree_of(magnet.comm, conditions, highest_degree)

    def apply(self, m: Floats, gradient: Floats) -> Floats:
        """P times a gradient, on the tangent planes of m."""
        free_m, least = self._constraints.where_free(m), min(2 / self._degree**2, 1.0)
        return self._jacobi.apply(free_m, least, self._degree, gradient)


def stacked_laplacian(model: Model) -> StackedLaplacian:
    """A, which is exchange with A12."""
    magnet = model.magnet
    assert isinstance(magnet, StackedMagnet)
    rows, unknowns = model.implicit.scalar_rows(), magnet.unknowns
    return StackedLaplacian(rows, magnet.moments, unknowns.numbers, unknowns.halo(3))


def positive_blocks(model: Model, m: Floats, responses: Floats, h: Floats) -> Floats:
    """D times the moments, from the `uniform_response` and the field of some terms."""
    magnet, is_free = model.magnet, model.constraints.is_free
    free = magnet.split(is_free).T.repeat(3, axis=1)
    blocks = -vertex_blocks(magnet, responses) * free[:, None] * free[:, :, None]
    forces = magnet.split(magnet.moments * along(m, h)[:, 0] * is_free)
    mean = forces.sum(axis=0) / np.maximum(magnet.split(is_free).sum(axis=0), 1)
    # A field that is not finite is reported by the descent.
    lowest = np.linalg.eigvalsh(np.nan_to_num(blocks, posinf=0, neginf=0))[:, 0]
    return blocks + np.maximum(mean, -lowest)[:, None, None] * np.eye(blocks.shape[1])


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
        model, magnet, m = self._model, field.magnet, field.m
        between = couplings(model.implicit)
        responses = self._stray_responses + uniform_response(magnet, model.explicit + between, m, t)
        model.add_fields(between, m, t, h := field.lower_order_now(t, rtol) + field.applied(t))
        blocks = positive_blocks(model, m, responses, h)
        # The three lowest eigenvalues are those of sublattices that move together.
        soft = np.linalg.eigvalsh(np.nan_to_num(blocks, posinf=0, neginf=0))[:, :3].sum(axis=1)
        present = magnet.split(magnet.rows_of(None)).sum(axis=0)
        added = added_stiffness(float(magnet.net.mean(soft * present / magnet.net.moments)))
        self._fitted = CoupledPolynomial(model, self._laplacian, m, blocks, added, HIGHEST_DEGREE)

    def apply(self, m: Floats, gradient: Floats) -> Floats:
        """P times a gradient, on the tangent planes of m."""
        return self._fitted.apply(m, gradient)


type Stiffness = LocalStiffness | CoupledStiffness


def stiffness_of(model: Model) -> Stiffness:
    """The minimiser's preconditioner for a model."""
    return (CoupledStiffness if len(model.magnet.sublattices) > 1 else LocalStiffness)(model)
