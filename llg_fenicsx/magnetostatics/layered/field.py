"""The stray field of a layered body, as the gradient of the Coulomb energy of its charges,

    E = ½ ∬ σ(x) σ(y) / (4π |x − y|),   σ = −∇ · M,   M = Ms m.

The charge is written as a sum of sources in the plane (`sources.py`) times profiles along z
(`profiles.py`). With the matrices P from m to M (`moments.py`), C from M to the sources' strengths
(`charges.py`) and W from those to the sites of a lattice (`projection.py`),

    E = ½ (C P m)ᵀ (Wᵀ T W + N) (C P m).

T is the interaction of the lattice's hat functions (`lattice.py`), which an FFT applies. Where the
mesh is that lattice, W is the identity and T is exact. Elsewhere the sparse N (`near.py`) puts the
exact integrals (`integrals.py`) in place of the grid's for close pairs. The field applies the same
matrices transposed, so it is symmetric to round-off. A uniform state has only line charges and
sheets, which the sources represent exactly.
"""

import math
from typing import Any

from mpi4py import MPI

import numpy as np

from ...magnet.magnet import Magnet
from ...numerics.convolution import Convolution
from ...numerics.simd import aligned_zeros
from ...support.memory import require_memory
from ...support.parallel import anywhere, together, total
from ...support.types import Floats, Ints
from .cost import Plan
from .coulomb import Coulomb
from .layering import clusters
from .moments import Moments, MomentSlope
from .strip import checksums

_FEW_VALUES = 8  # of Ms; with more, it is taken to vary smoothly in the plane
_SAME_MS = 1e-9  # of the largest
_SINGLE_PRECISION = 1e-5  # the least rtol that allows it


def _has_variable_Ms(magnet: Magnet) -> bool:
    return magnet.parameters["Ms"].has_variables


def _kinds_for_variables(magnet: Magnet, plan: Plan) -> tuple[Ints, int]:
    """A number for each cell and a bound for them, which do not depend on the variables' values.

    M may jump between regions that are not given the same Ms. With a value for each cell, it varies
    smoothly in the plane, and may jump between layers.
    """
    mesh, slabs = magnet.mesh, plan.layers.cell_slabs
    given, keys = magnet.parameters["Ms"], np.zeros((len(mesh.regions), 2))
    for number, piece in enumerate(given.pieces, start=1):
        key = (number, 0) if piece.source or piece.depends else (0, piece.value)
        keys[np.searchsorted(mesh.regions, piece.regions)] = key
    regions = np.searchsorted(mesh.regions, mesh.cell_regions)
    kinds = np.unique(keys, axis=0, return_inverse=True)[1].ravel()[regions]
    if not given.is_per_cell:
        return kinds, len(keys)
    np.minimum.at(lowest := np.full(len(plan.layers.slabs), len(keys)), slabs, regions)
    layers = np.unique(total(mesh.comm, lowest, MPI.MIN), return_inverse=True)[1]
    return kinds * len(layers) + layers[slabs], len(keys) * len(layers)


def _kinds_of_Ms(magnet: Magnet, plan: Plan) -> tuple[Ints, int]:
    """A number for each cell, which tells its Ms from others, and a bound for those numbers."""
    mesh, Ms, given = magnet.mesh, magnet.Ms, magnet.parameters["Ms"]
    # Jumps that pass by in a moving frame would need a new set-up for each place.
    is_passing = given.offset is not None and bool(given.functions_of_position)
    most = max(_FEW_VALUES, len(mesh.regions))  # each grain may have its own
    own = clusters(np.unique(Ms), _SAME_MS)[0][: most + 1]
    values = clusters(np.concatenate(mesh.comm.allgather(own)), _SAME_MS)[0]
    kinds: Ints
    if _has_variable_Ms(magnet):
        kinds, count = _kinds_for_variables(magnet, plan)
    elif len(values) <= most and not is_passing:
        kinds, count = np.searchsorted((values[1:] + values[:-1]) / 2, Ms), len(values)
    else:
        slabs, count = plan.layers.cell_slabs, len(plan.layers.slabs)
        sums = [
            np.bincount(slabs, each, count) for each in (Ms * mesh.cell_volumes, mesh.cell_volumes)
        ]
        kinds = clusters(np.divide(*total(mesh.comm, sums)), _SAME_MS)[1][slabs]
    return kinds, count


def _labels(magnet: Magnet, plan: Plan) -> Ints:
    """A number for each cell. M may jump between cells whose numbers differ."""
    labels = magnet.mesh.cell_sides.astype(np.int64)
    for number, each in enumerate(magnet.sublattices):
        kinds, count = _kinds_of_Ms(each, plan)
        labels = labels * count + kinds
        if number:  # with many grains, the product of the counts would overflow
            used = np.unique(np.concatenate(magnet.comm.allgather(np.unique(labels))))
            labels = np.searchsorted(used, labels)
    return labels.astype(np.uint32)


class LayeredField:
    """The stray field of one magnet. Magnets whose M jumps at the same places share its set-up."""

    def __init__(self, magnet: Magnet, plan: Plan) -> None:
        mesh, labels = magnet.mesh, _labels(magnet, plan)
        with together(mesh.comm):
            advice = "Use a coarser or less graded mesh, or more nodes."
            require_memory("The stray field", plan.work.bytes / mesh.comm.size, advice)
        places = checksums(np.arange(len(labels)) * mesh.comm.size + mesh.comm.rank)
        key = Coulomb, mesh.comm.allreduce(int((places * labels).sum()))
        self._coulomb = mesh.operator(key, lambda: Coulomb(mesh, plan.layers, plan.grid, labels))
        self._mesh, self._layers, self._labels = mesh, plan.layers, labels
        # The moments of opposite sublattices cancel exactly only if M is linear in Ms.
        is_linear, shape = (
            len(magnet.sublattices) > 1 or _has_variable_Ms(magnet),
            self._coulomb.shape,
        )
        self._split, self._moments = (
            magnet.split,
            [
                Moments(mesh, self._coulomb, each.Ms, each.moments, is_linear=is_linear)
                for each in magnet.sublattices
            ],
        )
        self._M, self._gradient = (aligned_zeros(math.prod(shape)).reshape(shape) for _ in range(2))
        self._summand = np.zeros(shape if len(self._moments) > 1 else 0)
        self._wave: tuple[Floats, Convolution, Any] | None = None

    def _to_nodes(self, m: Floats, M: Floats) -> None:
        """Set M to the sum over the sublattices."""
        first, *others = self._split(m)
        self._moments[0].to_nodes(first, M)
        for moments, own in zip(self._moments[1:], others, strict=True):
            moments.to_nodes(own, self._summand)
            M += self._summand

    def _to_field(self, gradient: Floats, out: Floats) -> None:
        for moments, own in zip(self._moments, self._split(out), strict=True):
            moments.to_field(gradient, own)

    def _find_gradient(self, m: Floats, rtol: float) -> None:
        precision = np.float32 if rtol >= _SINGLE_PRECISION else np.float64
        self._to_nodes(m, self._M)
        self._coulomb.gradient(self._M, precision, self._gradient)

    def field(self, m: Floats, rtol: float, out: Floats) -> None:
        self._find_gradient(m, rtol)
        self._to_field(self._gradient, out)

    def cell_energies(self, m: Floats, rtol: float) -> Floats:
        self._find_gradient(m, rtol)
        pairs = zip(self._moments, self._split(m), strict=True)
        sums = np.sum([moments.in_cells(own, self._gradient) for moments, own in pairs], axis=0)
        return self._coulomb.grid.spacing**3 / 2 * sums

    def last_potential(self) -> Floats:
        """The energy's gradient by M, for the m whose field was last computed."""
        return self._gradient.copy()

    def slopes_by_Ms(self) -> list[MomentSlope]:
        """One for each sublattice, or none if M at each unknown is just its moment times its m."""
        mesh, layers = self._mesh, self._layers
        kinds = self._labels.astype(float) * len(layers.slabs) + layers.cell_slabs
        count, sums = (mesh.unknowns.sums_of_cells(each) for each in (np.ones(len(kinds)), kinds))
        means = mesh.unknowns.with_ghosts(sums / count)[mesh.unknowns.cells]
        if layers.thin.all() and not anywhere(mesh.comm, (means != kinds[:, None]).any()):
            return []
        return [MomentSlope(each, self._coulomb.strip, mesh.cell_volumes) for each in self._moments]

    def bloch_field(self, k: Floats, u: Any) -> Any:
        """The periodic factor of the field of exp(i k · x) u(x), with k in the mesh's unit."""
        return self._complex_field(self._bloch_gradient(k, u), u.shape)

    def bloch_slopes_by_Ms(self, k: Floats, u: Any) -> tuple[Any, list[Floats]]:
        """That field, and what `slopes_by_Ms` give for the wave in its own potential."""
        gradient, slopes = self._bloch_gradient(k, u), self.slopes_by_Ms()
        for slope, own in zip(slopes, self._split(u), strict=False):
            slope.add(own.real, gradient.real, 1.0)
            slope.add(own.imag, gradient.imag, 1.0)
        return self._complex_field(gradient, u.shape), [slope.taken() for slope in slopes]

    def _bloch_gradient(self, k: Floats, u: Any) -> Any:
        coulomb, grid = self._coulomb, self._coulomb.grid
        if self._wave is None or self._wave[0] is not k:
            on_grid = grid.spacing * grid.axes @ k[:2] * grid.periodic
            waves = np.exp(1j * coulomb.strip.points[coulomb.nodes] @ on_grid)[:, None]
            self._wave = k, coulomb.convolution(np.float64, on_grid), waves
        _, convolution, waves = self._wave
        self._to_nodes(u.real, self._M)
        self._to_nodes(u.imag, self._gradient)
        gradient = coulomb.complex_gradient(waves * (self._M + 1j * self._gradient), convolution)
        gradient /= waves
        return gradient

    def _complex_field(self, gradient: Any, shape: tuple[int, ...]) -> Any:
        out = np.empty((2, *shape))
        for part, result in zip((gradient.real, gradient.imag), out, strict=True):
            self._to_field(part.copy(), result)
        return out[0] + 1j * out[1]
