"""What both couplings share: the interior potential u₁, and the field of a potential."""

import numpy as np

from ..arrays import Floats, Ints, kernel
from ..linalg.stencil import padded_vectors
from ..magnet import Magnet
from ..parallel import total
from ..simd import aligned_zeros, first_three, load4, prefetch, put, zeros4
from ..vec3 import store
from .poisson import PoissonSolver, neumann_rows


@kernel
def _divergence(offsets: Ints, columns: Ints, entries: Floats, m: Floats, out: Floats) -> None:
    for row in range(len(out)):
        parts = zeros4()
        prefetch(entries, 3 * offsets[row] + 400)
        prefetch(entries, 3 * offsets[row] + 416)
        for entry in range(offsets[row], offsets[row + 1]):
            parts = parts + load4(entries, 3 * entry) * load4(m, 3 * columns[entry])
        x, y, z = first_three(parts)
        out[row] = x + y + z


@kernel
def _gradient(offsets: Ints, columns: Ints, entries: Floats, u: Floats, sums: Floats) -> None:
    """The transpose of `_divergence`, from the same entries, into rows of four."""
    for row in range(len(sums)):
        put(sums, 4 * row, zeros4())
    for row in range(len(offsets) - 2, -1, -1):  # the last rows are the likeliest to be in cache
        prefetch(entries, 3 * offsets[row] - 400)
        prefetch(entries, 3 * offsets[row] - 416)
        for entry in range(offsets[row], offsets[row + 1]):
            place = 4 * columns[entry]
            put(sums, place, load4(sums, place) + u[row] * load4(entries, 3 * entry))


@kernel
def _scale(scales: Floats, sums: Floats, out: Floats) -> None:
    for row in range(len(out)):
        store(out, row, first_three(scales[row] * load4(sums, 4 * row)))


@kernel
def _sums_by_body(bodies: Ints, weights: Floats, values: Floats, sums: Floats) -> None:
    sums[:] = 0.0
    body, running = 0, 0.0  # neighbours in memory are mostly of one body
    for i in range(len(values)):
        if bodies[i] != body:
            sums[body] += running
            body, running = bodies[i], 0.0
        running += weights[i] * values[i]
    sums[body] += running


@kernel
def _subtract_by_body(bodies: Ints, weights: Floats, amounts: Floats, values: Floats) -> None:
    for i in range(len(values)):
        values[i] -= weights[i] * amounts[bodies[i]]


class Coupling:
    """With (D m)_z = ⟨Ms m, ∇φ_z⟩: solves K u₁ = D m, and forms −Dᵀ u over the moments."""

    def __init__(self, magnet: Magnet) -> None:
        self._vertices = vertices = magnet.vertices
        rows = [magnet.space.derivative(np.outer(magnet.Ms, a), transposed=True) for a in np.eye(3)]
        entries = padded_vectors(rows[0].nnz)
        entries[:] = np.transpose([component.data for component in rows])
        self._D = rows[0].indptr.astype(np.uint32), rows[0].indices.astype(np.uint32), entries
        del rows
        self._scales = -1 / magnet.moments
        self._m, self._u = padded_vectors(vertices.local), np.zeros(vertices.owned)
        self._field = aligned_zeros(4 * vertices.local).reshape(-1, 4)
        self._neumann = PoissonSolver(vertices, neumann_rows(vertices))

        count, bodies = vertices.bodies
        self._bodies, self._sums = bodies.astype(np.uint32), np.zeros(count)
        self._ones, beta = np.ones(vertices.owned), magnet.space.beta
        self._shares = beta / total(vertices.comm, np.bincount(bodies, beta, count))[bodies]

    def _interior_potential(self, m: Floats, rtol: float) -> Floats:
        """u₁, with zero mean on each body, in the buffer that `_field_of_potential` reads."""
        vertices = self._vertices
        self._m[: vertices.owned] = m
        vertices.halo(3).pull(self._m, self._m)
        _divergence(*self._D, self._m, self._neumann.rhs)
        u = self._u
        u[:] = self._neumann.solve(rtol)
        self._remove_by_body(u, self._shares, self._ones)
        return u

    def _remove_by_body(self, values: Floats, measure: Floats, shape: Floats) -> None:
        """Subtract, on each body, `shape` times the product of `measure` with the values."""
        _sums_by_body(self._bodies, measure, values, self._sums)
        _subtract_by_body(self._bodies, shape, total(self._vertices.comm, self._sums), values)

    def _field_of_potential(self, out: Floats) -> None:
        halo = self._vertices.halo(4)
        _gradient(*self._D, self._u, self._field)
        halo.start_push(self._field)
        halo.finish(self._field, accumulate=True)
        _scale(self._scales, self._field, out)
