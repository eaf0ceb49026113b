"""The energy that m would gain by varying through a layer in which the mesh does not let it.

Let a force f(z) per volume act normal to m, in a layer from z = −t/2 to t/2. Then m turns by v(z),
which makes ∫ (A v′² + κ v² / 2 − f v) dz least. For κ = 0 the gain per volume is

| the force                                          | gain            |
|----------------------------------------------------|-----------------|
| f = f′ z, as from the stray field                  | f′² t⁴ / (480 A) |
| on the two faces alike, with the mean f            | f² t² / (48 A)  |
| on one face, with the mean f                       | f² t² / (12 A)  |

A stiffness κ divides these by about 1 + κ t² / (2 π² A). One cell with a free m at its top and its
bottom holds a linear v. It then misses a sixth of the first gain, and f² t² / (48 A) of the others.
The twist that DMI gives is no error, since `model/twist.py` adds it.

Sublattices turn together, as one magnet with the stiffness of their Néel vector and the sum of
their torques. `coupling.py` has their canting.
"""

import numpy as np

from ...mesh.geometry import FACES
from ...model.constraints import tangential
from ...support.types import Bools, Floats, Ints
from .cells import Cells, corner_means, sums_at
from .smooth_state import MeshState

_LEFT_BY_ONE_CELL = 1 / 6  # of the gain from the stray field
_STRAY_STIFFNESS = 0.5  # of Ms²: the mean of 1 for a turn out of the plane, and 0 for one within it
_LEVEL = 1e-6  # of a cell's height: corners whose z differ by less lie on one level


def _compliance(state: MeshState, heights: Floats, kappa: Floats) -> Floats:
    """The volume of each cell over its A, which κ raises. It is 0 in a cell that cannot turn."""
    is_free = state.unknowns.with_ghosts(state.is_free)
    stiffness = state.stiffness + kappa * heights**2 / (2 * np.pi**2)
    movable = state.cells.volumes * corner_means(state.unknowns.cells, is_free)
    return movable / np.where(stiffness > 0, stiffness, np.inf)


def gain_from_stray_field(state: MeshState, H: Floats, exchange: Floats) -> Floats:
    """For the stray field H, which on such a mesh is the mean through the layer.

    Its derivative along z follows from those in the plane, by ∇ × H = 0 and ∇ · (H + M) = 0.
    `state` has the net moment, and `exchange` is the density of the exchange energy.
    """
    cells, magnet, corners = state.cells, state.magnet, state.unknowns.cells
    is_thin, gains = magnet.mesh.thin_cells, np.zeros(len(corners))
    H, spanning = state.unknowns.with_ghosts(H), cells.spanning
    lengths = np.linalg.norm(state.m, axis=1)
    net_squares = magnet.Ms**2 * corner_means(corners, lengths**2)
    kappa = _STRAY_STIFFNESS * net_squares + 2 * exchange
    compliance = _compliance(state, cells.thicknesses, kappa)
    chosen = np.flatnonzero(is_thin | spanning)
    gradients, corners, Ms = cells.gradients[chosen], corners[chosen], magnet.Ms[chosen]
    H, m = H[corners], state.m[corners]
    change = np.einsum("nc,nca->na", H[:, :, 2], gradients)
    B = H + Ms[:, None, None] * m
    change[:, 2] = -np.einsum("nca,nca->n", B[:, :, :2], gradients[:, :, :2])
    directions = (m / (lengths[corners, None] + 1e-100)).mean(axis=1)
    squares = net_squares[chosen] * (tangential(directions, change) ** 2).sum(axis=1)
    gains[chosen] = squares * np.where(is_thin[chosen], 1, _LEFT_BY_ONE_CELL)
    return gains * cells.thicknesses**4 / 480 * compliance


def has_level_load(state: MeshState, faces: Ints, *, is_coupling: bool) -> Bools:
    """For each owned unknown of a layered mesh: whether it lies on a horizontal one of the faces.

    Only a load on such a face bends m through a layer. That on a side wall, or on the border of a
    columnar grain, is the same at every height. The faces of `Interlayer` are only known by their
    coupled corners, so one does not count if all of those lie on upright borders.
    """
    mesh, z = state.magnet.mesh, state.magnet.mesh.flat_heights()
    is_level = np.ptp(z[:, FACES], axis=2) < _LEVEL * state.cells.heights[:, None]
    cells, opposite = np.nonzero(is_level)
    corners = cells[:, None], FACES[opposite]
    counts = np.isin(4 * cells + opposite, faces)
    if is_coupling:
        # An upright border passes through a node if the cells above it, or those below it, lie on
        # different sides. Then the variance of their sides' numbers is not zero.
        nodes, is_above = mesh.nodes.cells[corners], z[cells, opposite] > z[corners][:, 0]
        powers = np.vander(1.0 * mesh.cell_sides[cells], 3, increasing=True)
        for half in (is_above, ~is_above):
            number, first, second = sums_at(mesh.nodes, nodes[half], powers[half]).T
            counts[half] &= (number * second == first**2)[nodes[half]].any(axis=1)
    touching = sums_at(state.unknowns, state.unknowns.cells[corners], 1.0 * counts)
    return touching[: state.unknowns.owned] > 0


def gain_from_faces(
    state: MeshState, torques: Floats, exchange: Floats, *, one_sided: bool
) -> Floats:
    """For an energy on faces, which exerts these torques on the unknowns."""
    cells, magnet, corners = state.cells, state.magnet, state.unknowns.cells
    is_thin, h = (
        magnet.mesh.thin_cells,
        state.unknowns.with_ghosts(torques / magnet.moments[:, None]),
    )
    depths = 1 / np.where(cells.spanning, cells.inverse_depths, np.inf)
    heights = np.where(is_thin, cells.thicknesses, depths)
    squares = magnet.Ms**2 * sum(corner_means(corners, h[:, axis].copy()) ** 2 for axis in range(3))
    compliance = _compliance(state, heights, 2 * exchange)
    return squares * heights**2 / np.where(is_thin & one_sided, 12, 48) * compliance


def within_upright_edges(cells: Cells, bubbles: Floats) -> Floats:
    """The mean of |∂z e|² in each cell of a layered mesh, for the bubble of its upright edge."""
    if not cells.is_layered:
        return np.zeros(len(bubbles))
    upright = bubbles[np.arange(len(bubbles)), cells.upright]
    return 16 / 3 * (upright**2).sum(axis=1) / cells.heights**2
