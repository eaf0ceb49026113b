"""A preconditioner for the Hessian: the factors of a sparse, positive matrix that is like it.

It has exchange, and at each unknown a 2 × 2 matrix for the rest, as if m turned uniformly. So it
knows that a film is stiff out of its plane and soft within it, which the polynomial
`ExchangePreconditioner` does not. With n sublattices the matrix is 2n × 2n at each vertex, and has
their coupling.
"""

import numpy as np

from ...model.constraints import along
from ...model.uniform_response import (
    couplings,
    diagonal_blocks,
    stiffness_of_others,
    uniform_response,
    vertex_blocks,
)
from ...numerics.linalg.blocks import from_blocks
from ...numerics.linalg.slices import padded_rows
from ...numerics.linalg.subspace import Vector
from ...numerics.linalg.substructuring import Substructuring
from ...support.types import Floats
from .landscape import RTOL, Landscape

# Every eigenvalue of the 2 × 2 matrices is raised by this share of their mean stiffness, which is
# taken as at least this many Ms. That keeps the matrix positive. Both are rough choices. Larger
# ones hide the soft direction, and smaller ones exaggerate it. Either costs only iterations.
_ADDED_SHARE, _LEAST_STIFFNESS = 0.04, 0.1


def _curvatures(landscape: Landscape, m: Floats, frames: Floats) -> Floats:
    """The 2n × 2n matrix at each vertex, in the `frames` e₁ and e₂ of its sublattices.

    It is the curvature when m changes uniformly, of the coupling and all terms that are not
    implicit. A frozen sublattice is not coupled to the others.
    """
    model, magnet, t = landscape.model, landscape.magnet, landscape.t
    count, between = len(magnet.sublattices), couplings(model.implicit)
    responses = uniform_response(magnet, model.long_range + model.explicit + between, m, t, RTOL)
    model.implicit.field(m, t, implicit := np.empty_like(m))
    model.add_fields(between, m, t, h := landscape.total_field(m) - implicit)
    tensors = -vertex_blocks(magnet, responses).reshape(-1, count, 3, count, 3)
    frames = magnet.split(frames / np.sqrt(magnet.moments)[:, None, None])
    blocks = np.einsum("sipa,isarb,riqb->isprq", frames, tensors, frames, optimize=True)
    free = magnet.split(landscape.is_free).T
    blocks *= (free[:, :, None] & free[:, None] | np.eye(count, dtype=bool))[:, :, None, :, None]
    blocks = blocks.reshape(-1, 2 * count, 2 * count)
    # An absent sublattice gets the highest curvature of its vertex, so that it never seems soft.
    parallel = along(m, h)[:, 0]
    highest = abs(blocks).sum(axis=(1, 2)) + magnet.split(abs(parallel)).sum(axis=0)
    diagonal = np.where(magnet.rows_of(None), parallel, np.tile(highest, count))
    return blocks + diagonal_blocks(magnet, diagonal, 2)


def _stiffness(landscape: Landscape, m: Floats, frames: Floats) -> Floats:
    """Those matrices, made positive definite."""
    magnet = landscape.magnet
    values, axes = np.linalg.eigh(_curvatures(landscape, m, frames))
    # The two lowest eigenvalues leave out J, except at a vertex where a sublattice is frozen.
    is_whole = magnet.split(landscape.is_free == magnet.rows_of(None)).all(axis=0)
    soft = abs(values[:, :2]).sum(axis=1) * is_whole
    mean = float(magnet.net.mean(soft)) * magnet.total_moment / landscape.free_moment
    raised = np.maximum(values, 0) + _ADDED_SHARE * max(mean, _LEAST_STIFFNESS)
    blocks = np.einsum("nac,nc,nbc->nab", axes, raised, axes)
    return blocks + diagonal_blocks(magnet, stiffness_of_others(landscape.model.implicit), 2)


class LocalPart:
    """The factors for the state m, with e₁ as `first`. `shift` is added to every curvature."""

    def __init__(self, landscape: Landscape, m: Floats, first: Floats, shift: float) -> None:
        magnet, unknowns = landscape.magnet, landscape.magnet.unknowns
        frames, is_free = np.stack([first, np.cross(m, first)], axis=1), landscape.is_free
        blocks = _stiffness(landscape, m, frames) + shift * np.eye(2 * len(magnet.sublattices))
        frames = unknowns.with_ghosts(frames * is_free[:, None, None])
        roots = np.sqrt(unknowns.with_ghosts(magnet.moments))
        rows, shape = landscape.model.implicit.scalar_rows().tocoo(), (len(m), unknowns.local)
        # Exchange couples the directions e of two neighbours by their scalar products.
        exchange = np.einsum("nax,nbx->nab", frames[rows.row], frames[rows.col])
        exchange *= -(rows.data * roots[rows.row] / roots[rows.col])[:, None, None]
        own = magnet.split(np.arange(len(m))).T
        matrix = from_blocks(exchange, rows.row[:, None], rows.col[:, None], shape)
        matrix += from_blocks(blocks, own, own, shape)
        indices = (2 * unknowns.indices[:, None] + np.arange(2)).ravel()
        self._factors = Substructuring(magnet.comm, matrix, indices, unknowns.shared.repeat(2))
        self._free = np.flatnonzero(is_free.repeat(2))
        self._b, self._x = padded_rows(2 * len(m), 1)[:, 0], np.zeros(2 * len(m))

    def solve(self, b: Vector) -> Vector:
        """Apply the preconditioner to a vector of the Hessian."""
        if np.iscomplexobj(b):
            return self.solve(b.real) + 1j * self.solve(b.imag)
        self._b[self._free] = b
        self._factors.solve(self._b, self._x, rough=False)
        return self._x[self._free]
