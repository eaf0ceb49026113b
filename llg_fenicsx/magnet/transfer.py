"""Carrying a state over to another mesh of the same body.

Each new unknown takes m from the old cell that it lies in, or from the nearest one where a curved
surface has moved. Only cells of its own region count. So m keeps a jump at a separated border, and
a frozen region keeps its direction, even if the two meshes draw that border differently.
Sublattices are read at the same places, so opposite directions stay opposite.
"""

import numpy as np
from scipy.spatial import KDTree

from ..io.snapshot import Snapshot, gathered
from ..mesh.geometry import best_cells
from ..numerics.arrays import offsets_of
from ..support.parallel import together
from ..support.types import Floats, Ints
from .magnet import Magnet

_CANDIDATES = 32  # cells with the nearest centres; about 24 meet at a vertex


def transferred(old: Magnet, m: Floats, new: Magnet, first: list[list[int]]) -> Floats:
    """The state m of the old magnet, at the unknowns of the new one.

    `first` lists some regions for each sublattice. An unknown on a border between regions takes its
    m from one of those, if it can.
    """
    states = []
    for number, own in enumerate(old.split(m)):
        order = _preferred(new, number, first)
        ranks = np.argsort(order)[np.searchsorted(new.mesh.regions, new.mesh.cell_regions)]
        states.append(_of_sublattice(old.net, own, new.net, ranks))
    return np.vstack(states)


def _preferred(magnet: Magnet, number: int, first: list[list[int]]) -> list[int]:
    """The regions from which a sublattice is read on a border, the best first.

    As far as they can, all sublattices agree on this order.
    """

    def drawbacks(region: int) -> tuple[bool, bool, bool, int]:
        count = len(magnet.materials[region].sublattices)
        is_first = [region in regions for regions in first]
        return count <= number, not is_first[number], not any(is_first), -count

    return sorted(magnet.mesh.regions, key=drawbacks)


def _of_sublattice(old: Magnet, m: Floats, new: Magnet, ranks: Ints) -> Floats:
    """An unknown takes its m from the region of that one of its cells which has the least rank."""
    comm, unknowns, vertices = new.comm, new.unknowns, new.mesh.vertices
    # Each unknown picks the corner of one of its cells. On a periodic mesh, its own place may lie a
    # period away from that cell.
    regions = new.mesh.cell_regions.repeat(4)
    corners = vertices.points[vertices.cells.ravel()]
    rows = np.column_stack([corners, regions, ranks.repeat(4)]).astype(float)
    places, rows = unknowns.send_to_owners(unknowns.cells.ravel(), rows)
    order = np.lexsort((*rows.T, places))
    chosen = rows[order[np.unique(places[order], return_index=True)[1]]]
    wanted = comm.gather((chosen[:, :3], chosen[:, 3].astype(np.int64)))
    state, answers = gathered(old.mesh, 0.0, {"m": m}), None
    with together(comm, long=True):
        if state is not None and wanted is not None:
            found = _sampled(state, *map(np.concatenate, zip(*wanted, strict=True)))
            answers = np.split(found, offsets_of([len(points) for points, _ in wanted])[1:-1])
    return comm.scatter(answers)


def _sampled(state: Snapshot, targets: Floats, regions: Ints) -> Floats:
    points, cells = state.points, state.cells
    far = 2 * np.ptp(points, axis=0).sum()  # a fourth coordinate puts the regions this far apart
    centres = np.column_stack([points[cells].mean(axis=1), far * state.regions])
    count = min(_CANDIDATES, len(cells))
    places = np.column_stack([targets, far * regions])
    _, near = KDTree(centres).query(places, [*range(1, count + 1)])
    near = np.where(state.regions[near] == regions[:, None], near, near[:, :1])
    offsets = count * np.arange(len(targets) + 1)
    found, weights = best_cells(points, cells, np.ascontiguousarray(targets), offsets, near.ravel())
    corners = state.m[cells[found]]
    m = np.einsum("nc,nca->na", np.maximum(weights, 0), corners)
    # Halfway between two opposite directions, the nearest corner decides.
    m += 1e-12 * corners[np.arange(len(m)), weights.argmax(axis=1)]
    return m / np.linalg.norm(m, axis=1, keepdims=True)
