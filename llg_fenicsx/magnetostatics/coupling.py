"""What both couplings share: the interior potential u₁, and the field of a potential."""

import numpy as np

from ..arrays import Floats, Ints, kernel
from ..linalg.stencil import padded_vectors
from ..magnet import Magnet
from ..parallel import total
from ..simd import first_three, load4, prefetch, zeros4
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
def _gradient(
    offsets: Ints, columns: Ints, entries: Floats, u: Floats, scales: Floats, out: Floats
) -> None:
    for row in range(len(out)):
        field = zeros4()
        prefetch(entries, 3 * offsets[row] + 400)
        prefetch(entries, 3 * offsets[row] + 416)
        for entry in range(offsets[row], offsets[row + 1]):
            field = field + u[columns[entry]] * load4(entries, 3 * entry)
        store(out, row, first_three(scales[row] * field))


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
        derivatives = [
            [
                magnet.space.derivative(np.outer(magnet.Ms, axis), transposed=flag)
                for axis in np.eye(3)
            ]
            for flag in (True, False)
        ]
        pattern = derivatives[0][0]
        self._pattern = pattern.indptr.astype(np.uint32), pattern.indices.astype(np.uint32)
        self._divergence, self._gradient = padded_vectors(pattern.nnz), padded_vectors(pattern.nnz)
        for entries, rows in zip((self._divergence, self._gradient), derivatives, strict=True):
            entries[:] = np.transpose([component.data for component in rows])
        self._scales = -1 / magnet.moments
        self._m, self._u = padded_vectors(vertices.local), np.zeros(vertices.local)
        self._neumann = PoissonSolver(vertices, neumann_rows(vertices))

        count, bodies = vertices.bodies
        self._bodies, self._sums = bodies.astype(np.uint32), np.zeros(count)
        self._ones, beta = np.ones(vertices.owned), magnet.space.beta
        self._shares = beta / total(vertices.comm, np.bincount(bodies, beta, count))[bodies]

    def _interior_potential(self, m: Floats) -> Floats:
        """u₁, with zero mean on each body, in the buffer that `_field_of_potential` reads."""
        vertices = self._vertices
        self._m[: vertices.owned] = m
        vertices.halo(3).pull(self._m, self._m)
        _divergence(*self._pattern, self._divergence, self._m, self._neumann.rhs)
        u = self._u[: vertices.owned]
        u[:] = self._neumann.solve()
        self._remove_by_body(u, self._shares, self._ones)
        return u

    def _remove_by_body(self, values: Floats, measure: Floats, shape: Floats) -> None:
        """Subtract, on each body, `shape` times the product of `measure` with the values."""
        _sums_by_body(self._bodies, measure, values, self._sums)
        _subtract_by_body(self._bodies, shape, total(self._vertices.comm, self._sums), values)

    def _field_of_potential(self, out: Floats) -> None:
        self._vertices.halo(1).pull(self._u, self._u)
        _gradient(*self._pattern, self._gradient, self._u, self._scales, out)
