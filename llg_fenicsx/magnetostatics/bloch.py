"""The symmetric stray field of a wave exp(i k · x) u(x), where u has the mesh's periods.

It is −β⁻¹ Dᴴ K⁻¹ (K − W) K⁻¹ D as for k = 0, with the phase of each edge in each matrix.
"""

from typing import Any

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from ..magnet.magnet import Magnet
from ..mesh.geometry import basis_gradients
from ..mesh.mesh import Mesh
from ..mesh.numbering.vertices import Vertices
from ..numerics.bem.bloch import BlochMatrix
from ..numerics.bem.operators import Hypersingular
from ..numerics.linalg import petsc
from ..support.errors import ConvergenceError
from ..support.parallel import anywhere
from ..support.types import Floats
from .symmetric import is_thin_cell
from .trace import TraceOperator

PREFIX = "llg_bloch_"
_SPRING = 1e-14  # makes K definite on a body that does not cross the cell's faces


def with_ghosts(numbering: Vertices, values: Any) -> Any:
    """`Vertices.with_ghosts` for complex values of shape (n, width)."""
    return numbering.with_ghosts(np.ascontiguousarray(values).view(float)).view(complex)


def summed_at_owners(numbering: Vertices, values: Any) -> Any:
    """Add the complex values at the ghosts to their owners, in place, and return the owned rows."""
    parts = values.view(float)
    halo = numbering.halo(parts.shape[1])
    halo.push(parts, parts)
    return values[: numbering.owned]


def _assembled(blocks: Any, rows: Any, columns: Any, shape: tuple[int, int]) -> Any:
    """Add up the cells' matrices, whose entries have these rows and columns, to a sparse matrix."""
    rows, columns = (np.broadcast_to(each, blocks.shape).ravel() for each in (rows, columns))
    return scipy.sparse.csr_array((blocks.ravel(), (rows, columns)), shape)


class _Poisson:
    """K at a wave vector, as a real PETSc matrix of twice the size."""

    def __init__(self, nodes: Vertices) -> None:
        self._nodes, comm = nodes, nodes.comm
        self._matrix = PETSc.Mat().create(comm)
        self._matrix.setSizes(((2 * nodes.owned, None),) * 2)
        self._matrix.setType("aij")
        places = 2 * nodes.indices[nodes.cells][:, :, None] + np.arange(2)
        rows, columns = np.broadcast_arrays(places[:, :, None, :, None], places[:, None, :, None])
        rows, columns = (a.ravel().astype(PETSc.IntType) for a in (rows, columns))
        self._matrix.setPreallocationCOO(rows, columns)
        self._ksp = ksp = petsc.create_ksp(self._matrix, PREFIX, "preonly", "cholesky")
        if comm.size == 1:
            ksp.pc.setFactorOrdering("nd")
        elif PETSc.Sys.hasExternalPackage("mumps"):
            ksp.pc.setFactorSolverType("mumps")
        else:
            ksp.pc.setType("redundant")
        ksp.setFromOptions()

    def set(self, blocks: Any) -> None:
        """From the complex 4 × 4 matrix of each cell."""
        real, imaginary = blocks.real * (1 + _SPRING * np.eye(4)), blocks.imag
        self._matrix.setValuesCOO(np.stack([real, -imaginary, imaginary, real], axis=-1).ravel())
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self._ksp.setOperators(self._matrix)

    def solve(self, b: Any) -> Any:
        b = np.array(b)
        x = np.zeros_like(b)
        self._ksp.solve(*(petsc.view(self._nodes.comm, a.view(float)) for a in (b, x)))
        if reason := petsc.failure(self._ksp):
            raise ConvergenceError(f"A Poisson solve of a Bloch mode failed: {reason}.")
        return x


def _bloch_operator(mesh: Mesh) -> TraceOperator:
    return TraceOperator(mesh, Hypersingular, is_thin=is_thin_cell(mesh), matrix=BlochMatrix)


class _BlochDivergence:
    """D and the correction S for thin layers, of one sublattice and for one wave vector.

    Args:
        tested: For each corner of each cell, the cell's volume times the conjugate of ∇φ.
        phases: exp(i k · x) for the unknown at each corner of each cell.
    """

    def __init__(self, magnet: Magnet, tested: Any, phases: Any) -> None:
        self._magnet, self._phases, mesh = magnet, phases, magnet.mesh
        nodes, unknowns = mesh.nodes, mesh.unknowns
        self._matrix = _assembled(
            np.einsum("n,nia,nj->nija", magnet.Ms / 4, tested, phases),
            nodes.cells[:, :, None, None],
            3 * unknowns.cells[:, None, :, None] + np.arange(3),
            (nodes.local, 3 * unknowns.local),
        )
        self._adjoint, self._smoothing = self._matrix.conj().T.tocsr(), None
        if anywhere(mesh.comm, mesh.thin_cells.any()):
            # Lumped minus consistent mass; see `MassCorrected`.
            masses = magnet.Ms * mesh.thin_cells * mesh.cell_volumes
            blocks = np.einsum("n,ni,nj->nij", masses, phases.conj(), phases)
            self._smoothing = _assembled(
                blocks * (4 * np.eye(4) - 1) / 20,
                unknowns.cells[:, :, None],
                unknowns.cells[:, None],
                (unknowns.local,) * 2,
            )

    def _corrected(self, values: Any) -> Any:
        """Apply S, if there are thin layers."""
        if self._smoothing is None:
            return values
        unknowns = self._magnet.unknowns
        change = summed_at_owners(unknowns, self._smoothing @ with_ghosts(unknowns, values))
        return values + change / (2 * self._magnet.moments[:, None])

    def charges(self, u: Any) -> Any:
        """This rank's share of D S u, at its nodes and their ghosts."""
        return self._matrix @ with_ghosts(self._magnet.unknowns, self._corrected(u)).ravel()

    def _uncorrected_field(self, potential: Any) -> Any:
        forces = summed_at_owners(self._magnet.unknowns, (self._adjoint @ potential).reshape(-1, 3))
        return -forces / self._magnet.moments[:, None]

    def field(self, potential: Any) -> Any:
        return self._corrected(self._uncorrected_field(potential))

    def slope_by_Ms(self, u: Any, potential: Any, slopes: Any) -> Floats:
        """The derivative of `by_Ms.py`. `slopes` has the conjugate of ∇ of the potential."""
        mesh = self._magnet.mesh
        g, x, corrected = (
            with_ghosts(mesh.unknowns, each)[mesh.unknowns.cells] * self._phases[..., None]
            for each in (self._uncorrected_field(potential), u, self._corrected(u))
        )
        sums = -np.einsum("na,nja->n", slopes, corrected) / 4
        sums -= np.einsum("nia,nia->n", g.conj(), corrected - x) / 4
        smoothed = 4 * x - x.sum(axis=1, keepdims=True)
        sums += mesh.thin_cells * np.einsum("nia,nia->n", g.conj(), smoothed) / 40
        return mesh.cell_volumes * sums.real


class BlochStray:
    """The stray field of Bloch waves on a periodic magnet.

    Args:
        magnet: The magnet.
        places: Of shape (cells, 4, 3): the position of the unknown at each corner of each cell.
            Where it lies across a periodic face, this is the position of its image next to the
            cell.
    """

    def __init__(self, magnet: Magnet, places: Floats) -> None:
        self._magnet, self._places, mesh = magnet, places, magnet.mesh
        self._corners = mesh.vertices.points[mesh.vertices.cells]
        self._gradients = basis_gradients(self._corners)
        self._poisson = _Poisson(mesh.nodes)
        self._boundary: Any = None
        if anywhere(mesh.comm, len(mesh.vertices.boundary.triangles)):
            self._boundary = mesh.operator(BlochMatrix, lambda: _bloch_operator(mesh))
        self._k: Floats | None = None

    def _set_wavevector(self, k: Floats) -> None:
        """Assemble K and D with the phases of this wave vector."""
        mesh, gradients, self._k = self._magnet.mesh, self._gradients, k
        at_nodes, at_unknowns = np.exp(1j * self._corners @ k), np.exp(1j * self._places @ k)
        tested = mesh.cell_volumes[:, None, None] * at_nodes.conj()[:, :, None] * gradients
        self._poisson.set(np.einsum("nia,nja,nj->nij", tested, gradients, at_nodes))
        self._parts = [_BlochDivergence(s, tested, at_unknowns) for s in self._magnet.sublattices]
        self._waves = np.exp(1j * mesh.nodes.points[: mesh.nodes.owned] @ k)

    def _potential(self, k: Floats, u: Any) -> Any:
        """The periodic factor of the wave's potential, at this rank's nodes and their ghosts."""
        if k is not self._k:
            self._set_wavevector(k)
        nodes, pairs = self._magnet.mesh.nodes, zip(self._parts, self._magnet.split(u), strict=True)
        charges = np.sum([part.charges(own) for part, own in pairs], axis=0)
        potential = self._poisson.solve(summed_at_owners(nodes, charges[:, None]))[:, 0]
        if self._boundary is not None:
            self._boundary.matrix.set_wavevector(k)
            outside = self._boundary.apply_complex(self._waves * potential)
            potential -= self._poisson.solve(self._waves.conj() * outside)
        return with_ghosts(nodes, potential[:, None])[:, 0]

    def _field(self, potential: Any) -> Any:
        return np.concatenate([part.field(potential) for part in self._parts])

    def bloch_field(self, k: Floats, u: Any) -> Any:
        """For the wave exp(i k · x) u(x), the h(x) of its field exp(i k · x) h(x)."""
        return self._field(self._potential(k, u))

    def bloch_slopes_by_Ms(self, k: Floats, u: Any) -> tuple[Any, list[Floats]]:
        """That field, and each sublattice's `slope_by_Ms` for the wave in its own potential."""
        potential = self._potential(k, u)
        at_nodes = potential[self._magnet.mesh.nodes.cells] * np.exp(1j * self._corners @ k)
        slopes = np.einsum("ni,nia->na", at_nodes.conj(), self._gradients)
        pairs = zip(self._parts, self._magnet.split(u), strict=True)
        return self._field(potential), [p.slope_by_Ms(own, potential, slopes) for p, own in pairs]
