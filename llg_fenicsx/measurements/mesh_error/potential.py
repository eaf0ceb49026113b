"""The error of the stray field's energy that comes from a potential on the mesh.

Finite elements replace M by ∇u₁, where u₁ is the potential of the Neumann problem (see
`magnetostatics/coupling.py`), and the symmetric coupling gives the exact energy of that
magnetisation. What it lacks is r = M − ∇u₁, whose charges are those of ∇e₁, with e₁ the bubbles of
u₁. With e the bubbles of the whole potential, the energy is off by

    −∫ r · ∇e + ½ N ∫ r · ∇e₁.

N is the demagnetising factor of ∇e₁. It is 1 within a solid, and across a film. In the plane of a
film of thickness t it is 1 − (1 − exp(−k t)) / (k t), for the bubbles' wave number k = 2π / h.

The exact e₁ has ∫ r · ∇e₁ = ∫ |∇e₁|². The recovered bubbles fall short of that where the potential
is not smooth, as at the body's edges, so they are scaled up until it holds.
"""

from typing import Any, NamedTuple

import numpy as np

from ...magnet.magnet import Magnet
from ...numerics.arrays import inlined, kernel
from ...numerics.vec3 import dot, load, mix
from ...support.parallel import total
from ...support.types import Floats, Ints, Vec
from .cells import Cells
from .recovery import Recovery, bubble_slopes, linear_slope, mean_of, mean_product, row

# A potential varies most at the surface, where the recovery converges slowly. Each round about
# halves what is missing there.
_ROUNDS = 4


class PotentialError(NamedTuple):
    """For each of this rank's cells: the error, an indicator that is never negative, and e."""

    signed: Floats
    sizes: Floats
    bubbles: Floats


@inlined
def _lacking(Ms: float, m: Floats, unknown: int, slope: Vec) -> Vec:
    return mix(Ms, load(m, unknown), -1.0, slope)


@kernel
def _products(
    gradients: Floats, nodes: Ints, u: Floats, bubbles: Floats, corners: Ints, m: Floats, Ms: Floats
) -> Floats:
    """The means of r · ∇e, r · ∇e₁, ∇e · ∇e₁, |∇e₁|², and the part of that across a flat cell."""
    means = np.zeros((5, len(bubbles)))
    for cell in range(len(bubbles)):
        inner = bubble_slopes(gradients, bubbles, cell, 0)
        whole = bubble_slopes(gradients, bubbles, cell, 1)
        slope = linear_slope(gradients, nodes, u, cell, 0)
        r = (
            _lacking(Ms[cell], m, corners[cell, 0], slope),
            _lacking(Ms[cell], m, corners[cell, 1], slope),
            _lacking(Ms[cell], m, corners[cell, 2], slope),
            _lacking(Ms[cell], m, corners[cell, 3], slope),
        )
        means[0, cell], means[1, cell] = mean_product(r, whole), mean_product(r, inner)
        means[2, cell], means[3, cell] = mean_product(inner, whole), mean_product(inner, inner)
        # The gradients of the basis functions are longest across a flat cell.
        weight = 0.0
        for corner in range(4):
            normal = row(gradients, cell, corner)
            weight += dot(normal, normal)
            means[4, cell] += 16 * dot(mean_of(inner), normal) ** 2 / 20
            for each in inner:
                means[4, cell] += dot(each, normal) ** 2 / 20
        means[4, cell] /= weight
    return means


def potential_error(
    magnet: Magnet, cells: Cells, corners: Ints, m: Floats, inner: Floats, whole: Floats
) -> PotentialError:
    """For the net moment ``m[corners]`` in the cells, and the potentials u₁ and u at the nodes."""
    nodes = magnet.mesh.nodes
    u = nodes.with_ghosts(np.column_stack([inner, whole]))
    # This sum changes wherever the Ms of a sublattice does, even if their own sum stays.
    materials: Any = sum(
        number * each.Ms for number, each in enumerate(magnet.sublattices, start=1)
    )
    bubbles = Recovery(cells, nodes, materials + magnet.mesh.cell_sides).bubbles(u, _ROUNDS)
    on_whole, on_inner, mixed, squares, across = cells.volumes * _products(
        cells.gradients, nodes.cells, u, bubbles, corners, m, magnet.Ms
    )
    ratios = cells.sizes * cells.inverse_depths / (2 * np.pi) + 1e-100  # 1 / (k t)
    own = squares + ratios * np.expm1(-1 / ratios) * (squares - across)  # N |∇e₁|²
    work, square, own_square = total(magnet.comm, [on_inner.sum(), squares.sum(), own.sum()])
    factor, N = (float(np.clip(work / square, 1, 2)), own_square / square) if square else (1.0, 1.0)
    signed = factor * (N * on_inner / 2 - on_whole)
    return PotentialError(signed, factor**2 * abs(own / 2 - mixed), bubbles[:, :, 1:])
