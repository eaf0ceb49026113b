"""Assembling a bilinear form with constant coefficients, without FFCx.

Write Dφ = (φ, ∂x φ, ∂y φ, ∂z φ). The form is ∫ c Dφ_z · Q Dφ_y with the vertex quadrature, for a
4 × 4 matrix Q and a number c in each cell. In a cell of volume V, whose basis functions have the
gradients g, row z and column y get

    c V (Q₀₀ δ_zy / 4 + Q₀ₖ g_yk / 4 + g_zk Qₖ₀ / 4 + g_zk Qₖₗ g_yl).

This is several times faster than DOLFINx's assembly of the same UFL form, to which tests hold it.
"""

import numpy as np

from ...numerics.arrays import inlined, kernel
from ...numerics.vec3 import add, cross, dot, load, scale, sub
from ...support.types import Floats, Ints, Vec

STIFFNESS = np.diag([0.0, 1.0, 1.0, 1.0])  # Q for ∇φ_z · ∇φ_y


@kernel
def pattern_of(cells: Ints, count: int, more: Ints) -> tuple[Ints, Ints]:
    """The offsets and the sorted columns of rows that join all corners of each cell.

    `more` has further cells. The cells around each vertex are first chained into a list.
    """
    corners = 4 * (len(cells) + len(more))
    heads, links = np.full(count, -1, np.int32), np.empty(corners, np.int32)
    for corner in range(corners):
        cell = corner >> 2
        row = cells[cell, corner & 3] if cell < len(cells) else more[cell - len(cells), corner & 3]
        links[corner], heads[row] = heads[row], corner
    # Pages that stay unused take no memory.
    offsets, columns = np.zeros(count + 1, np.int32), np.empty(3 * corners + count, np.int32)
    seen_in, end = np.full(count, -1, np.int32), 0
    for row in range(count):
        corner = heads[row]
        while corner >= 0:
            cell = corner >> 2
            for k in range(4):
                column = cells[cell, k] if cell < len(cells) else more[cell - len(cells), k]
                if seen_in[column] != row:
                    seen_in[column], place, end = row, end, end + 1
                    while place > offsets[row] and columns[place - 1] > column:
                        columns[place], place = columns[place - 1], place - 1
                    columns[place] = column
            corner = links[corner]
        offsets[row + 1] = end
    return offsets, columns[:end]


@inlined
def _column(Q: Floats, column: int, g: Vec) -> float:
    return g[0] * Q[1, column] + g[1] * Q[2, column] + g[2] * Q[3, column]


@inlined
def _gradients(points: Floats, vertices: Ints, cell: int) -> tuple[tuple[Vec, ...], float]:
    """Those of a cell's four basis functions, and six times its volume."""
    origin = load(points, vertices[cell, 0])
    a = sub(load(points, vertices[cell, 1]), origin)
    b = sub(load(points, vertices[cell, 2]), origin)
    c = sub(load(points, vertices[cell, 3]), origin)
    determinant = dot(a, cross(b, c))
    inverse = 1 / determinant
    u, v = scale(inverse, cross(b, c)), scale(inverse, cross(c, a))
    w = scale(inverse, cross(a, b))
    return (scale(-1.0, add(u, add(v, w))), u, v, w), abs(determinant)


@kernel
def add_cells(
    points: Floats,
    vertices: Ints,
    cells: Ints,
    factors: Floats,
    Q: Floats,
    pattern: tuple[Ints, Ints],
    out: Floats,
) -> None:
    """Add the form to the entries of a pattern. Cell i has c = factors[i].

    `vertices` are the cells' corners among `points`, and `cells` those among the rows.
    """
    offsets, columns = pattern
    for cell in range(len(cells)):
        if factors[cell] == 0:
            continue
        gradients, determinant = _gradients(points, vertices, cell)
        size = factors[cell] * determinant / 6
        quarter = scale(0.25, (Q[0, 1], Q[0, 2], Q[0, 3]))
        for z in range(4):
            g, start = gradients[z], offsets[cells[cell, z]]
            flux = _column(Q, 1, g), _column(Q, 2, g), _column(Q, 3, g)
            flux, constant = add(flux, quarter), _column(Q, 0, g) / 4
            for y in range(4):
                place = np.uint64(start)
                while columns[place] != cells[cell, y]:
                    place += np.uint64(1)
                entry = dot(flux, gradients[y]) + constant + (y == z) * Q[0, 0] / 4
                out[place] += size * entry


@kernel
def add_contractions(
    points: Floats, vertices: Ints, places: Ints, Q: Floats, entries: Floats, out: Floats
) -> None:
    """The transpose of `add_cells`: add each cell's form for c = 1, summed against some entries.

    Row z and column y of the cell i meet ``entries[places[i, z, y]]``.
    """
    quarter = scale(0.25, (Q[0, 1], Q[0, 2], Q[0, 3]))
    for cell in range(len(out)):
        (gradients, determinant), result = _gradients(points, vertices, cell), 0.0
        for z in range(4):
            g = gradients[z]
            flux = _column(Q, 1, g), _column(Q, 2, g), _column(Q, 3, g)
            flux, constant = add(flux, quarter), _column(Q, 0, g) / 4
            for y in range(4):
                entry = dot(flux, gradients[y]) + constant + (y == z) * Q[0, 0] / 4
                result += entry * entries[places[cell, z, y]]
        out[cell] += determinant / 6 * result
