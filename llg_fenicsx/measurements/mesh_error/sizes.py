"""The cells that would bring the error down to a target.

A cell with the indicator η and the size h₀ is replaced by (h₀/h)^d cells of size h, which together
have the indicator η (h/h₀)². Here d is 2 in a layered mesh and 3 in a solid. The fewest cells reach
a target if each new one has the same indicator, so h/h₀ is proportional to η^(−1/(d + 2)).
"""

import math
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
import scipy  # which loads scipy.optimize only when that is used

from ...mesh.making.sizes import Sizes
from ...mesh.mesh import Mesh
from ...mesh.regions import Region
from ...support.parallel import largest, total
from ...support.types import Floats
from .cells import cells_of, corner_means
from .estimate import CellErrors

# The largest turn of m along an edge, in radians. For a wall it means h = 0.6 √(A/K), at which the
# Peierls field of a lattice (see `pinning.py`) is 5e-6 of the anisotropy field.
LARGEST_TURN = 0.6
COARSE_ANGLE = 60.0  # degrees between neighbours, at which the exchange energy is 9% too low
_SHARE_OF_LAYERS = 1 / 3  # of the target: one of three directions
# One cell through a layer leaves a sixth of the error of one m, or a quarter if one face is loaded.
_LEFT_BY_ONE_CELL = 1 / 4
_RINGS = 2  # of cells around a texture, which also get its size, so that it has room to shift
# See `_gently_graded`. A vortex keeps its finest cells out to six core radii, or for 25 cells.
_QUIET_TURN, _GENTLE_GROWTH = 0.02, 0.02
# This share of a film's cells is spent on making the largest ones smaller, as long as those are
# more than `_HARMLESS_RANGE` times the smallest.
_SPARE_CELLS, _HARMLESS_RANGE = 0.2, 6.0
_WIDEST_RANGE = 60.0  # of the logarithm of h/h₀


class WantedCells(NamedTuple):
    """What a new mesh should have.

    Attributes:
        sizes: At each of this rank's cells, in multiples of `unit`.
        layers: For a layered mesh, the number of cells through each region, and never fewer than it
            has. 0 stands for one m through its thickness. For a solid it is empty.
    """

    sizes: Floats
    layers: dict[int, int]


def _extent(mesh: Mesh) -> float:
    return float(np.ptp(mesh.bounds, axis=0).max())


def _smoothed(mesh: Mesh, values: Floats) -> Floats:
    return corner_means(mesh.unknowns.cells, cells_of(mesh).mean_at(mesh.unknowns, values))


def _region_heights(mesh: Mesh) -> Floats:
    """From the bottom to the top of each region of a layered mesh."""
    index, z = np.searchsorted(mesh.regions, mesh.cell_regions), mesh.flat_heights()
    ends = np.full((2, len(mesh.regions)), -np.inf)
    np.maximum.at(ends[0], index, z.max(axis=1))
    np.maximum.at(ends[1], index, -z.min(axis=1))
    return total(mesh.comm, ends, MPI.MAX).sum(axis=0)


def cells_by_layer(whole: Mesh, mesh: Mesh, by_region: dict[int, int]) -> dict[Region, int]:
    """The cells through each layer of the whole mesh, from those through each magnetic region."""
    per_length = np.array([by_region[region] for region in mesh.regions]) / _region_heights(mesh)
    per_length = per_length[np.searchsorted(mesh.regions, mesh.cell_regions)]
    middles, counts = mesh.flat_heights().mean(axis=1), {}
    for layer in whole.layers():
        inside = (layer.bottom < middles) & (middles < layer.top)
        density = largest(mesh.comm, per_length[inside].max(initial=0))
        count = math.ceil(density * (layer.top - layer.bottom) - 1e-6)
        if count > (0 if layer.is_thin else layer.cells):
            counts[layer.key] = count
    return counts


def wanted_layers(mesh: Mesh, errors: CellErrors, target: float) -> tuple[dict[int, int], float]:
    """The `layers` of `WantedCells`, and what they leave of the target in J.

    With n cells through a region, its error is η / n², where η is that with one cell. For a given
    sum of the errors, the sum of the n is least if each region's share is proportional to η^(1/3).
    """
    cells, comm, count = cells_of(mesh), mesh.comm, len(mesh.regions)
    if not cells.is_layered:
        return {}, target
    index = np.searchsorted(mesh.regions, mesh.cell_regions)
    columns = errors.through, cells.volumes, cells.volumes / cells.heights, 1.0 * ~mesh.thin_cells
    through, volumes, areas, free = total(comm, [np.bincount(index, c, count) for c in columns])
    present = np.round(_region_heights(mesh) * areas / volumes).clip(1) * (free > 0)
    for_one_cell = through * np.where(present > 0, present**2, _LEFT_BY_ONE_CELL)
    roots = np.cbrt(through)  # the shares that need the fewest cells
    allowed = _SHARE_OF_LAYERS * target * roots / (roots.sum() or 1.0)
    needed = np.ceil(np.sqrt(for_one_cell / np.maximum(allowed, 1e-300)))
    counts = np.where(through > allowed, np.maximum(needed, present), present)
    left = np.where(counts > 0, for_one_cell / counts.clip(1) ** 2, through).sum()
    return dict(zip(mesh.regions, counts.astype(int).tolist(), strict=True)), target - float(left)


def _lateral(mesh: Mesh, errors: CellErrors) -> Floats:
    return errors.lateral if cells_of(mesh).is_layered else errors.lateral + errors.through


def uniform_size(mesh: Mesh, errors: CellErrors, rates: Floats, target: float) -> float:
    """The one size for all cells that reaches the target and resolves the textures."""
    cells, steepest = cells_of(mesh), largest(mesh.comm, rates.max(initial=0))
    per_square = float(total(mesh.comm, _lateral(mesh, errors) @ cells.sizes**-2.0))
    left = wanted_layers(mesh, errors, target)[1]
    accurate = math.sqrt(left / per_square) if per_square else math.inf
    return min(accurate, LARGEST_TURN / (steepest or 1e-300), _extent(mesh))


def _gently_graded(mesh: Mesh, sizes: Floats, rates: Floats) -> Floats:
    """Keep the changes of a film's lattice away from walls and cores.

    Where the spacing doubles, the error of the exchange energy jumps. A core feels that as a false
    spring of about A t θ³ q², if m turns there at the rate q, and by θ along an edge. That hardly
    shows in the energy, but a vortex on the fewest cells gyrates up to 8% too fast. So the sizes
    grow only gently until θ³ q² is below `_QUIET_TURN`³ times the largest q².
    """
    rates, centres = np.maximum(rates, 1e-100), mesh.cell_centres()[:, :2]
    quiet = _QUIET_TURN / rates * (largest(mesh.comm, rates.max(initial=0)) / rates) ** (2 / 3)
    textured = np.flatnonzero(quiet < sizes)
    rows = np.vstack(mesh.comm.allgather(np.column_stack([centres, sizes])[textured]))
    if len(rows):
        textures, sizes = Sizes(rows[:, :2], rows[:, 2], mesh.periodic), sizes.copy()
        graded = textures.graded(centres[textured], sizes[textured], _GENTLE_GROWTH)
        sizes[textured] = np.maximum(graded, quiet[textured])
    return sizes


def _without_largest(mesh: Mesh, sizes: Floats, areas: Floats) -> Floats:
    """Very large cells save few vertices, but the stray field's FFT pays for the range of sizes."""

    def count(logarithm: float) -> float:
        return float(total(mesh.comm, areas @ np.minimum(sizes, math.exp(logarithm)) ** -2.0))

    top = math.log(largest(mesh.comm, sizes.max(initial=0)))
    allowed = (1 + _SPARE_CELLS) * count(top)
    cap = scipy.optimize.brentq(lambda x: count(x) - allowed, top - _WIDEST_RANGE, top, xtol=1e-6)
    smallest = float(total(mesh.comm, sizes.min(initial=np.inf), MPI.MIN))
    return np.minimum(sizes, max(math.exp(cap), _HARMLESS_RANGE * smallest))


def wanted_cells(mesh: Mesh, errors: CellErrors, rates: Floats, target: float) -> WantedCells:
    """For a target in J. `rates` are those of `Pinning`."""
    cells, (layers, left) = cells_of(mesh), wanted_layers(mesh, errors, target)
    # A mean of fourth powers is close to the largest rate, so this spreads that by a ring of cells.
    fourth = rates**4
    for _ in range(_RINGS):
        fourth = np.maximum(fourth, _smoothed(mesh, fourth))
    limits = LARGEST_TURN / np.maximum(fourth**0.25, LARGEST_TURN / _extent(mesh))
    # The indicator scatters with the cells' shapes, which the new mesh will not share.
    per_square = cells.volumes * _smoothed(
        mesh, _lateral(mesh, errors) / (cells.volumes * cells.sizes**2)
    )
    dimension, measures = 3, cells.volumes
    if cells.is_layered:
        dimension, measures = 2, cells.volumes / cells.heights
    peak = largest(mesh.comm, (per_square / measures).max(initial=0)) or 1.0
    shape = np.maximum(per_square / measures / peak, 1e-100) ** (-1 / (dimension + 2))

    # The sizes are `shape` times one factor, which is chosen so that the error meets the target.
    def sizes(logarithm: float) -> Floats:
        return np.minimum(_extent(mesh) * math.exp(logarithm) * shape, limits)

    def excess(logarithm: float) -> float:
        return float(total(mesh.comm, per_square @ sizes(logarithm) ** 2)) / left - 1

    best = limits
    if excess(0.0) > 0:
        best = sizes(scipy.optimize.brentq(excess, -_WIDEST_RANGE, 0.0, xtol=1e-6))
    if cells.is_layered:
        best = _without_largest(mesh, _gently_graded(mesh, best, rates), measures)
    return WantedCells(best, layers)
