"""A boundary operator applied to the trace of a function on the mesh."""

from collections.abc import Callable

from mpi4py import MPI

import numpy as np

from ..mesh.mesh import Mesh
from ..numerics.bem.h2 import H2Matrix
from ..numerics.bem.operators import BoundaryOperator
from ..numerics.bem.surface import Surface
from ..numerics.linalg import petsc
from ..numerics.linalg.anchored import AnchoredProduct
from ..numerics.linalg.exchange import Exchange
from ..support.parallel import total
from ..support.types import Floats


class TraceOperator:
    """Moves boundary values to the ranks of the H² matrix, multiplies, and moves the result back.

    Every rank sees the surface's points and triangles while it builds its part, and forgets them.

    Attributes:
        areas: The surface area of each owned vertex; zero in the interior.
    """

    def __init__(
        self,
        mesh: Mesh,
        kind: Callable[[Surface], BoundaryOperator],
        *,
        is_thin: bool = False,
    ) -> None:
        comm, vertices, self._is_thin = mesh.comm, mesh.vertices, is_thin
        boundary = vertices.boundary
        thirds = np.repeat(np.linalg.norm(boundary.areas, axis=1) / 3, 3)
        self.areas = vertices.sum_at_owners(boundary.triangles.ravel(), thirds)
        own = np.flatnonzero(self.areas)
        # The volume behind each piece of surface: the thickness of a film, or else a cell size.
        depths = own_depths = 2 * mesh.lumped_volumes(vertices)[own] / self.areas[own]
        piece = (
            vertices.ids[own],
            own,
            vertices.points[own],
            depths,
            vertices.ids[boundary.triangles],
        )
        pieces = comm.allgather(piece)
        ids, sources, points, depths, triangles = map(np.concatenate, zip(*pieces, strict=True))
        owners = np.repeat(np.arange(comm.size), [len(piece[0]) for piece in pieces])
        del pieces

        # One order of vertices and triangles, whatever the ranks, gives one operator.
        order = np.argsort(ids)
        triangles = np.searchsorted(ids[order], triangles)
        rotation = (triangles.argmin(axis=1)[:, None] + np.arange(3)) % 3
        triangles = np.take_along_axis(triangles, rotation, axis=1)
        triangles = triangles[np.lexsort(triangles.T[::-1])]
        points = points[order] - points[order[0]]
        self.matrix = H2Matrix(
            comm, kind(Surface(points, triangles, is_thin=is_thin)), depths[order]
        )
        held = order[self.matrix.vertices]
        self._exchange = Exchange(comm, owners[held], sources[held], np.arange(len(held)))
        self._values = np.zeros(len(held))
        # Errors in the result are differentiated over a triangle, or over the depth behind it.
        lengths = np.minimum(np.sqrt(self.areas[own]), own_depths)
        shortest = float(total(comm, lengths.min(initial=np.inf), MPI.MIN))
        self._product = AnchoredProduct(comm, self.matrix.apply, len(held), shortest)

    def apply(self, u: Floats, rtol: float, out: Floats) -> None:
        """Set `out` at the boundary vertices, and to zero elsewhere."""
        with petsc.event("LLGBoundary"):
            self._exchange.pull(u, self._values)
            self._product.apply(self._values, 0.0 if self._is_thin else rtol)
            self._exchange.start_push(self._values)
            out[:] = 0
            self._exchange.finish(out, accumulate=False)
