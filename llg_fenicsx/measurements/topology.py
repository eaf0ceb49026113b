"""The topological charge of m: Q = ∫ m · (∂x m × ∂y m) dx dy / 4π, averaged through the thickness.

On a triangle whose corners have the unit vectors m₁, m₂ and m₃, the integral is the solid angle Ω
that they span on the sphere (the method of Berg and Lüscher):

    tan(Ω / 2) = m₁ · (m₂ × m₃) / (1 + m₁ · m₂ + m₂ · m₃ + m₃ · m₁).

These angles add up to a multiple of 4π on any closed surface, so a skyrmion has a whole charge even
on a coarse mesh. In a cell, let b be the field without sources whose flux through each face f is
Ω_f. Then ∫ b dV = Σ_f Ω_f (x_f − x_c), where x_f and x_c are the centres of the face and the cell.
Q is ∫ b · ∇φ dV / 4π, with the height φ of `thickness.py`.
"""

import math

import numpy as np

from ..mesh.geometry import unit_vectors
from ..mesh.mesh import Mesh
from ..numerics.arrays import kernel
from ..numerics.vec3 import add, cross, dot, load, sub
from ..support.errors import ResolutionWarning
from ..support.parallel import anywhere, total, warn
from ..support.types import Floats, Ints, Vec
from .thickness import thickness_of

# The direction of a shorter Néel vector is decided by the solvers' error. A rough choice.
_SHORTEST = 1e-4


@kernel
def _weighted_flux(points: Floats, cells: Ints, unknowns: Ints, m: Floats, w: Floats) -> float:
    """Return ∫ b · w dV over some cells, for a vector w that is constant in each cell."""
    result = 0.0
    for cell in range(len(cells)):
        for k in range(4):
            i, j, n = (k + 1) % 4, (k + 2) % 4, (k + 3) % 4
            a, b = load(m, unknowns[cell, i]), load(m, unknowns[cell, j])
            c, apex = load(m, unknowns[cell, n]), load(points, cells[cell, k])
            angle = 2 * math.atan2(dot(a, cross(b, c)), 1 + dot(a, b) + dot(b, c) + dot(c, a))
            x, y = sub(load(points, cells[cell, i]), apex), sub(load(points, cells[cell, j]), apex)
            z = sub(load(points, cells[cell, n]), apex)
            sign = 1.0 if dot(x, cross(y, z)) > 0 else -1.0
            # (x + y + z) / 12 leads from the centre of the cell to the centre of the face.
            result += sign * angle * dot(add(x, add(y, z)), load(w, cell)) / 12
    return result


def lacks_direction(mesh: Mesh, m: Floats, regions: tuple[int, ...], result: str) -> bool:
    """Whether the Néel vector vanishes somewhere in these regions. If so, it warns."""
    is_short = mesh.unknowns.with_ghosts(np.einsum("na,na->n", m, m)) < _SHORTEST**2
    if not anywhere(mesh.comm, is_short.any()):
        return False
    corners = mesh.unknowns.cells[np.isin(mesh.cell_regions, regions)]
    if found := anywhere(mesh.comm, is_short[corners].any()):
        message = (
            f"The Néel vector vanishes where the sublattices are parallel, so {result} is NaN."
        )
        warn(mesh.comm, message, ResolutionWarning)
    return found


def topological_charge(mesh: Mesh, m: Floats, regions: tuple[int, ...], axis: Vec) -> float:
    """Return Q of some regions, seen along the axis. `m` is given at the owned unknowns."""
    if lacks_direction(mesh, m, regions, "the topological charge"):
        return math.nan
    chosen, film = np.isin(mesh.cell_regions, regions), thickness_of(mesh, regions, axis)
    m = mesh.unknowns.with_ghosts(unit_vectors(m))
    cells = mesh.vertices.cells[chosen], mesh.unknowns.cells[chosen]
    flux = _weighted_flux(mesh.vertices.points, *cells, m, film.share[:, None] * film.gradient)
    return float(total(mesh.comm, flux)) / (4 * math.pi)
