"""From the unknowns of m to the nodal values of M = Ms m on the prisms of a rank's strip.

Each corner of a tetrahedron gives a quarter of its moment to the node beneath it. The tetrahedra
of a prism do not give equal shares to the two ends of an upright edge, so the surplus is passed to
the other end. A uniform m then gives a uniform M, and each unknown keeps its own moment.
"""

from typing import Any

import numpy as np
import scipy.sparse

from ...mesh.mesh import Mesh
from ...numerics.arrays import kernel, offsets_of
from ...numerics.linalg.exchange import Exchange
from ...numerics.pairs import PairSums, pairs_of
from ...numerics.vec3 import load, mix, store
from ...support.types import Floats, Ints
from .coulomb import Coulomb
from .strip import Strip


@kernel
def _product(
    starts: Ints, columns: Ints, weights: Floats, first: Floats, more: Floats, out: Floats
) -> None:
    """A sparse matrix times vectors, which are the rows of `first` and then those of `more`."""
    for row in range(len(out)):
        result = 0.0, 0.0, 0.0
        for entry in range(starts[row], starts[row + 1]):
            column = columns[np.uint64(entry)]
            vector = load(first, column) if column < len(first) else load(more, column - len(first))
            result = mix(1.0, result, weights[np.uint64(entry)], vector)
        store(out, row, result)


def _arrays(matrix: Any) -> tuple[Ints, Ints, Floats]:
    matrix = matrix.tocsr()
    return matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data


class Moments:
    """For Ms on this rank's cells, and the moment of each unknown. It takes no long set-up.

    Args:
        is_linear: Take the surplus from the volumes alone, so that M is linear in Ms, and has a
            derivative by it. That changes nothing where Ms is the same all around a node.
    """

    def __init__(
        self, mesh: Mesh, coulomb: Coulomb, Ms: Floats, moments: Floats, *, is_linear: bool = False
    ) -> None:
        self._coulomb, strip = coulomb, coulomb.strip
        self._quarters = Ms * mesh.cell_volumes / (4 * coulomb.grid.spacing**3)
        self._link_unknowns(mesh)
        quarters = strip.send(self._quarters)
        shape = 2 * len(strip.points) * len(coulomb.slabs), self._owned + len(self._more)
        deposits: Any = sum(
            scipy.sparse.csr_array((quarters, (ends, self.places(unknowns))), shape)
            for ends, unknowns in zip(strip.ends.T, strip.unknowns.T, strict=True)
        )
        self._at_ends = deposits.sum(axis=1)
        if is_linear:
            volumes = strip.send(mesh.cell_volumes).repeat(4)
            self._at_ends = np.bincount(strip.ends.ravel(), volumes, shape[0]).astype(float)
        matrix = self.averages() @ deposits
        self._exchange.pull(np.repeat(moments, 3), self._more)
        scales = -(coulomb.grid.spacing**3) / np.append(moments, self._more[:, 0])
        transpose = (matrix @ scipy.sparse.diags_array(scales)).T.tocsr()
        self._forward = _arrays(matrix)
        self._backward = _arrays(transpose[: self._owned]), _arrays(transpose[self._owned :])

    def _link_unknowns(self, mesh: Mesh) -> None:
        """`_more` holds vectors for the strip's unknowns that other ranks own."""
        comm, self._owned = mesh.comm, mesh.unknowns.owned
        starts, wanted = offsets_of(comm.allgather(self._owned)), self._coulomb.strip.unknowns
        self._first = int(starts[comm.rank])
        self._others = np.unique(wanted[(wanted < self._first) | (wanted >= starts[comm.rank + 1])])
        owners = np.searchsorted(starts, self._others, side="right") - 1
        places = np.arange(len(owners))
        self._exchange = Exchange(comm, owners, self._others - starts[owners], places, width=3)
        self._more = np.zeros((len(owners), 3))

    def places(self, unknowns: Ints) -> Ints:
        places = unknowns.astype(np.int64) - self._first
        others = (places < 0) | (places >= self._owned)
        places[others] = self._owned + np.searchsorted(self._others, unknowns[others])
        return places.astype(np.int32)

    def averages(self) -> scipy.sparse.csr_array:
        """From the moments at the ends of each slab's upright edges to M."""
        coulomb = self._coulomb
        functions, count = coulomb.profiles.functions, coulomb.shape[0]
        lengths = np.bincount(functions.ravel(), np.repeat(np.diff(coulomb.slabs) / 2, 2))
        ends = (
            np.arange(functions.size).reshape(-1, 2) + functions.size * coulomb.nodes[:, None, None]
        )
        moments = self._at_ends[ends]
        surplus = np.maximum(moments - moments[..., ::-1], 0) / np.maximum(2 * moments, 1e-300)
        surplus[:, coulomb.thin] = 0
        rows = np.arange(len(ends))[:, None, None] + len(ends) * functions
        volumes = coulomb.areas[:, None, None] * lengths[functions]
        shape, parts = (len(ends) * count, len(self._at_ends)), []
        for shares, columns in ((1 - surplus, ends), (surplus[..., ::-1], ends[..., ::-1])):
            used = shares > 1e-12
            parts.append(
                scipy.sparse.csr_array(
                    ((shares / volumes)[used], (rows[used], columns[used])), shape
                )
            )
        return parts[0] + parts[1]

    def to_nodes(self, m: Floats, M: Floats) -> None:
        self._exchange.pull(m := np.ascontiguousarray(m), self._more)
        _product(*self._forward, m, self._more, M.reshape(-1, 4))

    def to_field(self, gradient: Floats, out: Floats) -> None:
        """By the transpose, from the derivative of an energy by M."""
        for rows, result in zip(self._backward, (out, self._more), strict=True):
            _product(*rows, gradient.reshape(-1, 4), self._more, result)
        self._exchange.push(self._more, out)

    def with_others(self, m: Floats) -> Floats:
        """m at all the strip's unknowns, in the order of `places`."""
        self._exchange.pull(np.ascontiguousarray(m), self._more)
        return np.vstack([m, self._more])

    def in_cells(self, m: Floats, values: Floats) -> Floats:
        """The part of each of this rank's cells in the sum of M · values over all nodes."""
        strip, m = self._coulomb.strip, self.with_others(m)
        at_ends: Any = self.averages().T @ values.reshape(-1, 4)[:, :3]
        products = np.zeros(len(strip.ends))
        for ends, unknowns in zip(strip.ends.T, strip.unknowns.T, strict=True):
            products += np.einsum("na,na->n", at_ends[ends], m[self.places(unknowns)])
        return self._quarters * strip.sum_back(products)


class MomentSlope:
    """Adds up the derivative by each cell's Ms of −Σ M · G, over many calls.

    M is that of a vector field x, and G the gradient of the Coulomb energy for another.
    """

    def __init__(self, moments: Moments, strip: Strip, volumes: Floats) -> None:
        self._moments, self._strip, self._volumes = moments, strip, volumes
        self._to_ends = moments.averages().T.tocsr()
        self._sums = PairSums(pairs_of(strip.ends, moments.places(strip.unknowns)))

    def add(self, x: Floats, potential: Floats, weight: float) -> None:
        at_ends = self._to_ends @ potential.reshape(-1, 4)[:, :3]
        self._sums.add(at_ends, self._moments.with_others(x), weight)

    def taken(self) -> Floats:
        """The sum for each of this rank's cells. It then starts again from zero."""
        sums = self._strip.sum_back(self._sums.values[self._sums.pairs.places].sum(axis=1))
        self._sums.values[:] = 0
        return -self._volumes / 4 * sums
