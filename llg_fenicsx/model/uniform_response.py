"""How the field at each vertex changes when m changes by the same vector everywhere.

For a term without derivatives that is its whole derivative, and for exchange it is zero. For the
stray field it is minus the local demagnetising tensor. Preconditioners let it stand for the term.
"""

from collections.abc import Iterable

import numpy as np

from ..magnet.magnet import Magnet
from ..support.types import Floats
from .contribution import DEFAULT_RTOL, Contribution
from .coupling import GradientCoupling
from .implicit import ImplicitField
from .joint import JointIntegral


def uniform_response(
    magnet: Magnet, parts: Iterable[Contribution], m: Floats, t: float, rtol: float = DEFAULT_RTOL
) -> Floats:
    """R[i, a, s, b]: the change of h_a at the unknown i, per change of m_b in sublattice s.

    For a ferromagnet, ``R[:, :, 0]`` is a 3 × 3 matrix at each unknown.
    """
    count, parts = len(magnet.sublattices), [part.within(rtol) for part in parts]
    responses, change = np.zeros((len(m), 3, count, 3)), np.empty_like(m)
    for sublattice, axis in np.ndindex(count, 3):
        uniform = np.zeros_like(m)
        magnet.split(uniform)[sublattice, :, axis] = 1
        for part in parts:
            part.derivative(m, t, uniform, change)
            responses[:, :, sublattice, axis] += change
    return responses


def vertex_blocks(magnet: Magnet, responses: Floats) -> Floats:
    """The responses times the moments, as a symmetric 3n × 3n matrix for each vertex."""
    forces = magnet.split(responses * magnet.moments[:, None, None, None]).swapaxes(0, 1)
    blocks = forces.reshape(len(forces), *2 * [3 * len(magnet.sublattices)])
    return (blocks + blocks.swapaxes(1, 2)) / 2


def diagonal_blocks(magnet: Magnet, values: Floats, width: int = 3) -> Floats:
    """A diagonal matrix for each vertex, with each unknown's value for its `width` components."""
    diagonals = magnet.split(values).T.repeat(width, axis=1)
    return diagonals[:, None] * np.eye(diagonals.shape[1])


def couplings(implicit: ImplicitField) -> list[Contribution]:
    """The parts that join the sublattices at a vertex: J, d and users' energies of them all."""
    joint = [part for part in implicit.others if isinstance(part.integral, JointIntegral)]
    return [part for part in joint if not isinstance(part, GradientCoupling)]


def has_nonlinear_coupling(implicit: ImplicitField) -> bool:
    """Whether the field of any of the `couplings` is not linear in m."""
    return any(
        each.integral and not each.integral.density.is_quadratic for each in couplings(implicit)
    )


def stiffness_of_others(implicit: ImplicitField) -> Floats:
    """The `nodal_stiffness` without the `couplings`, whose soft directions it would hide."""
    joint, values = couplings(implicit), np.zeros(len(implicit.stencil.weights))
    for part in implicit.others:
        if part not in joint:
            values += part.nodal_stiffness()
    return values
