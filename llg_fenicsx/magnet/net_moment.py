"""The net moment Σ M_i m_i / Σ M_i of sublattices, at the unknowns and at any points."""

from typing import Any

import numpy as np

from ..io.sublattices import net_in_cells
from ..support.types import Floats, Ints
from .magnet import Magnet


def net_at_unknowns(magnet: Magnet, values: Any) -> Any:
    """At each unknown of the mesh, the mean over the sublattices, weighted by their moments.

    On a border at which the sublattices' shares of Ms jump, this mixes the two sides.
    """
    if len(magnet.sublattices) == 1:
        return values
    shares = magnet.split(magnet.moments) / magnet.net.moments
    return np.einsum("sn,sna->na", shares, magnet.split(values))


def _cell_shares(magnet: Magnet) -> Floats:
    """Each sublattice's share of Ms, with a row for each cell."""
    return np.column_stack([each.Ms / magnet.Ms for each in magnet.sublattices])


def net_at_points(magnet: Magnet, values: Floats, targets: Floats) -> Floats:
    """At points in the mesh's unit, with the shares of the cells that hold them; NaN outside."""
    mesh, count = magnet.mesh, len(magnet.sublattices)
    if count == 1:
        return mesh.interpolate(values, targets)
    each = mesh.interpolate(np.hstack([*magnet.split(values)]), targets).reshape(-1, count, 3)
    return np.einsum("ns,nsa->na", mesh.in_cells(_cell_shares(magnet), targets), each)


def net_at_corners(magnet: Magnet, m: Floats, sublattice: int | None = None) -> tuple[Ints, Floats]:
    """Rows of net moments, and the row at each corner of each cell: the pair (corners, rows).

    If a sublattice is given, the others count as zero.
    """
    unknowns = magnet.mesh.unknowns
    states = [unknowns.with_ghosts(each) for each in magnet.split(m)]
    if len(states) == 1:
        return unknowns.cells, states[0]
    counts = [sublattice in (None, number) for number in range(len(states))]
    return net_in_cells(unknowns.cells, states, _cell_shares(magnet) * counts)[1:]
