"""The preconditioner of a driven wave: incomplete factors of H_local − i ω G − i ε.

H_local is the sparse part of the Hessian. It has exchange, DMI and `Interlayer` as they are, and at
each unknown a 2 × 2 matrix for all other terms, as if m turned uniformly. That is exact for
anisotropies, and for the stray field it is the limit of long waves. G is (J + α) / γ, as in
`curvature/hessian.py`. With n sublattices the matrix at a vertex is 2n × 2n, and includes J and d.

The shift ε is an extra damping. It hides the error of H_local, which would put the resonance at
the wrong wavelength. It also makes a wave die out within a few cells. So an incomplete factor,
which links only unknowns that are a few cells apart, is as good as the whole one, and each rank
needs only its own part of the body with a margin (PETSc's restricted additive Schwarz method).
"""

import math
from typing import Any

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from ...magnet.magnet import Magnet
from ...model.coupling import GradientCoupling
from ...model.joint import JointMatrix
from ...model.linked import Linked
from ...model.uniform_response import uniform_response, vertex_blocks
from ...numerics.linalg import petsc
from ...numerics.linalg.blocks import block_diagonal, from_blocks
from ...numerics.linalg.subspace import Vector
from ...support.types import Ints
from ..curvature.hessian import Hessian
from ..curvature.landscape import RTOL

PREFIX = "llg_response_"
# The levels of fill. In garnet films with 8 to 14 cells in a wavelength, three levels needed as few
# iterations as the whole factor, at a third of its cost in each.
_LEAST_LEVELS = 3
# The blocks in a row of the factor are limited to this, which takes 13 kB for each unknown.
# With n sublattices it is n times as many. On a film, half of that took four times the iterations.
_MOST_BLOCKS = 100
_BLOCK_BYTES = 16 * 8  # a complex 2 × 2 block is stored as a real one of 4 × 4
_TIMES_I = np.array([[0.0, -1.0], [1.0, 0.0]])  # on a real and an imaginary part


def _field_rows(hessian: Hessian) -> scipy.sparse.csr_array:
    """The change of the field without `Interlayer`, as a matrix on interleaved components."""
    model, magnet = hessian.landscape.model, hessian.landscape.magnet
    rows, rest = model.implicit.stencil.block_rows(), model.long_range + model.explicit
    for part in model.implicit.others:
        if isinstance(part, GradientCoupling):
            rows += scipy.sparse.kron(part.scalar_rows(), scipy.sparse.eye_array(3), format="csr")
        elif isinstance(part, JointMatrix):
            rows += part.rows
        elif not isinstance(part, Linked):
            rest.append(part)
    responses = uniform_response(magnet, rest, hessian.m, hessian.landscape.t, RTOL)
    own, unknowns = magnet.split(np.arange(len(hessian.m))).T, magnet.unknowns
    tensors = vertex_blocks(magnet, responses) / magnet.moments[own].repeat(3, axis=1)[..., None]
    return rows + from_blocks(tensors, own, own, (unknowns.owned, unknowns.local))


def _linked_rows(hessian: Hessian, part: Linked, to_field: Any, columns: Ints) -> Any:
    """This rank's rows of H for a coupling across a gap, with global columns.

    A link may join unknowns that are on different ranks and no neighbours, so PETSc collects them.
    """
    comm, sizes = hessian.comm, (3 * len(hessian.m), PETSc.DECIDE)
    rows, others, values = part.derivative_entries(hessian.m, hessian.landscape.t)
    forces = petsc.summed_matrix(comm, sizes[0], rows, others, -values)
    own = to_field[: sizes[0]]
    csr = own.indptr.astype(PETSc.IntType), columns[own.indices].astype(PETSc.IntType), own.data
    basis = PETSc.Mat().createAIJ((sizes, (hessian.size, PETSc.DECIDE)), csr=csr, comm=comm)
    arrays = forces.ptap(basis).getValuesCSR()[::-1]
    return scipy.sparse.csr_array(arrays, (hessian.size, hessian.count)).tocoo()


def _local_rows(hessian: Hessian) -> tuple[scipy.sparse.csr_array, Ints]:
    """This rank's rows of H_local, and the global index of each of their columns."""
    landscape, first = hessian.landscape, hessian.comm.exscan(len(hessian.free)) or 0
    magnet, implicit = landscape.magnet, landscape.model.implicit
    unknowns = magnet.unknowns
    numbers = np.where(landscape.is_free, first + np.cumsum(landscape.is_free) - 1, -1)
    numbers = unknowns.with_ghosts(numbers).astype(np.int64)
    columns = (2 * numbers[numbers >= 0, None] + np.arange(2)).ravel()
    frames = np.stack([hessian.first, np.cross(hessian.m, hessian.first)], axis=1)
    roots = np.sqrt(magnet.moments)[:, None, None]
    to_field = block_diagonal(unknowns.with_ghosts(frames / roots).swapaxes(1, 2))
    to_field = to_field[:, (numbers >= 0).repeat(2)]
    from_field = block_diagonal(frames * roots)[landscape.is_free.repeat(2)]

    rows = -(from_field @ _field_rows(hessian) @ to_field)
    rows += scipy.sparse.diags_array(hessian.field_along, shape=rows.shape)
    for part in (part for part in implicit.others if isinstance(part, Linked)):
        more = _linked_rows(hessian, part, to_field, columns)
        # Columns of unknowns that are no neighbours are appended.
        wanted = np.unique(more.col // 2)[:, None] * 2 + np.arange(2)
        others = np.append(columns, np.setdiff1d(wanted, columns))
        order = np.argsort(others)
        places = more.row, order[np.searchsorted(others, more.col, sorter=order)]
        rows.resize(hessian.size, len(others))
        rows += scipy.sparse.csr_array((more.data, places), rows.shape)
        to_field.resize(to_field.shape[0], len(columns := others))
    return rows, columns


def _blocks_in_a_row(magnet: Magnet, levels: int) -> float:
    """About how many blocks the factor has for each unknown and each sublattice.

    On a sheet of triangles each level adds about six. In a thick body each also reaches one more
    sheet, until it has met them all.
    """
    sheets = magnet.mesh.unknowns.factor_size.layers
    return 6 * (levels + 1) * min(sheets, levels + 2)


def least_bytes(magnet: Magnet) -> float:
    """For each unknown: the factor on a coarse mesh, and two copies of the matrix."""
    factor = min(_blocks_in_a_row(magnet, _LEAST_LEVELS), _MOST_BLOCKS)
    return _BLOCK_BYTES * len(magnet.sublattices) * (factor + 2 * _blocks_in_a_row(magnet, 0))


class DampedPart:
    """The preconditioner at the angular frequency ω. Call `factorise` before `solve`."""

    def __init__(self, hessian: Hessian, omega: float) -> None:
        self._hessian, self._comm = hessian, hessian.comm
        rows, columns = _local_rows(hessian)
        # G applied to e₁ and to e₂ at all unknowns gives the columns of its 2 × 2 blocks.
        units = np.tile(np.eye(2), len(hessian.free))
        G = (hessian.gyroscopic(units) + hessian.damping(units)).T.reshape(-1, 2, 2)
        (motion := block_diagonal(-1j * omega * G)).resize(rows.shape)
        # The identity keeps the place of the shift in the pattern, where nothing else fills it.
        rows = rows + motion - 1j * scipy.sparse.eye_array(*rows.shape)
        self._matrix, self.shift = self._as_real_matrix(rows, columns), 1.0
        self._pc: Any = None

    def _as_real_matrix(self, rows: scipy.sparse.csr_array, columns: Ints) -> Any:
        blocks = rows.tobsr((2, 2))
        arrays = blocks.data, columns[2 * blocks.indices] // 2, blocks.indptr
        blocks = scipy.sparse.bsr_array(arrays, (rows.shape[0], self._hessian.count))
        blocks.sort_indices()
        values = np.kron(blocks.data.real, np.eye(2)) + np.kron(blocks.data.imag, _TIMES_I)
        size = 2 * rows.shape[0], PETSc.DECIDE
        csr = *(a.astype(PETSc.IntType) for a in (blocks.indptr, blocks.indices)), values.ravel()
        return PETSc.Mat().createBAIJ((size, size), 4, csr=csr, comm=self._comm)

    def _levels(self) -> int:
        """About as many as a static disturbance would reach cells, against the stiffness ε.

        The stiffest wave has a curvature of about (2 ℓ / h)², and that reach is ℓ / √ε.
        """
        landscape = self._hessian.landscape
        stiffest = landscape.model.implicit.largest_eigenvalue
        levels = max(round(math.sqrt(stiffest / self.shift) / 2), _LEAST_LEVELS)
        while levels > 1 and _blocks_in_a_row(landscape.magnet, levels) > _MOST_BLOCKS:
            levels -= 1
        return levels

    def factorise(self, shift: float) -> None:
        """Set ε, in units of Ms."""
        count, first = len(self._hessian.free), self._matrix.getOwnershipRange()[0] // 4
        places = np.arange(first, first + count, dtype=PETSc.IntType)
        change = np.tile(np.kron((self.shift - shift) * np.eye(2), _TIMES_I), (count, 1))
        self._matrix.setValuesBlockedCSR(
            np.arange(count + 1, dtype=PETSc.IntType), places, change, PETSc.InsertMode.ADD
        )
        self._matrix.assemble()
        self.shift = shift
        if self._pc is not None:
            self._pc.destroy()
        self._pc, levels = PETSc.PC().create(self._comm), self._levels()
        self._pc.setOptionsPrefix(PREFIX)
        self._pc.setOperators(self._matrix)
        with petsc.default_options(
            PREFIX,
            pc_type="asm",
            pc_asm_overlap=levels,
            sub_pc_type="ilu",
            sub_pc_factor_levels=levels,
            sub_pc_factor_mat_ordering_type="rcm",
        ):
            self._pc.setFromOptions()
            self._pc.setUp()
            self._pc.setUpOnBlocks()

    def _applied(self, function: Any, x: Vector) -> Vector:
        x, result = np.ascontiguousarray(x), np.empty_like(x)
        function(*(petsc.view(self._comm, array.view(float)) for array in (x, result)))
        return result

    def times(self, x: Vector) -> Vector:
        """(H_local − i ω G) x, without the shift."""
        return self._applied(self._matrix.mult, x) + 1j * self.shift * x

    def solve(self, b: Vector) -> Vector:
        return self._applied(self._pc.apply, b)

    def solve_transposed(self, b: Vector) -> Vector:
        """The transpose of the real matrix is the conjugate transpose of the complex one."""
        return self._applied(self._pc.applyTranspose, b.conj()).conj()
