"""How close a wave is to the scale of the cells."""

from typing import Any

import numpy as np

from ...magnet.magnet import Magnet
from ...numerics.arrays import kernel
from ...numerics.vec3 import dot, load, sub
from ...support.parallel import total
from ...support.types import Floats, Ints
from .cells import cells_of


@kernel
def _squares(points: Floats, vertices: Ints, corners: Ints, u: Any, k: Floats) -> Floats:
    """In each cell, the mean of |v|² at its corners, and what the linear v has less than that."""
    result, wave = np.zeros((2, len(corners))), (k[0], k[1], k[2])
    for cell in range(len(corners)):
        for a in range(4):
            i, x = corners[cell, a], load(points, vertices[cell, a])
            for axis in range(3):
                result[0, cell] += (u[i, axis].real ** 2 + u[i, axis].imag ** 2) / 4
            for b in range(a):
                angle = dot(wave, sub(load(points, vertices[cell, b]), x))
                phase = np.exp(1j * angle) if angle else 1.0 + 0j
                for axis in range(3):
                    change = phase * u[corners[cell, b], axis] - u[i, axis]
                    result[1, cell] += (change.real**2 + change.imag**2) / 20
    return result


def roughness(magnet: Magnet, u: Any, k: Floats) -> tuple[float, float]:
    """The share of ∫ |v|² that is lost between the vertices, and the size of the cells there.

    The wave is v = exp(i k · x) u, with u at this rank's unknowns. On equilateral triangles the
    share is (q h)² / 8 for a long wave with the wave number q, and at most 3/4. Sublattices
    count alike.
    """
    mesh, unknowns = magnet.mesh, magnet.mesh.unknowns
    cells, means = cells_of(mesh), np.zeros((2, len(mesh.cell_volumes)))
    for each, own in zip(magnet.sublattices, magnet.split(u), strict=True):
        own = unknowns.with_ghosts(np.ascontiguousarray(own, complex).view(float)).view(complex)
        means += (each.Ms > 0) * _squares(cells.points, cells.vertices, unknowns.cells, own, k)
    squares, lost = cells.volumes * means
    whole, loss, sizes = total(mesh.comm, [squares.sum(), lost.sum(), lost @ cells.sizes]).tolist()
    return loss / (whole or 1.0), sizes / (loss or 1.0)
