"""What the coupling between sublattices adds to the estimate.

J m₁ · m₂ has a constant part that is hundreds of times the energy of a wall. It is no measure of
any error, so the estimate counts that energy from its least value at each vertex.

A load on a face, such as that of `Interlayer`, turns all sublattices together and also cants them.
The canting angle v has the energy density b v′² + J v² in each sublattice, where b = A + A12 / 2.
So it dies away within λ = √(b / J), which is mostly below a nanometre. A load F per area then
lowers the energy by F² λ / (4 b) per area. The mesh misses a share of that:

| the mesh                                     | share missed                               |
|----------------------------------------------|--------------------------------------------|
| one m through a layer of thickness t         | coth x − 1 / x, with x = t / λ             |
| cells that reach a distance h from the face  | 1 − 1 / √(1 + x² / 4), with x = h / λ      |

Both follow from solving for v on a line. In the second case the bubbles find the error where the
cells resolve λ, and miss it where they do not. So that share is weighted once more by itself.
"""

import copy
import math
from typing import Any

import numpy as np
import ufl

from ...magnet.magnet import Magnet
from ...magnet.stacked import StackedMagnet
from ...model.contribution import Contribution, Role
from ...model.coupling import LocalCoupling
from ...model.density import expanded, rewritten
from ...model.expansion import is_zero
from ...model.joint import JointIntegral
from ...model.kernels import Assembled
from ...model.model import Model
from ...support.types import Bools, Floats

_LEAST_X = 1e-3  # a smaller x gives the same gain, but with more round-off


def excess_energies(part: LocalCoupling, m: Floats, t: float) -> Floats:
    """The energy of J and d above that of their ground state, in each of this rank's cells.

    Two sublattices have the least energy −√(J² + d²). Three have it when each makes the same angle
    with the next about d, which is 0° or ±120°.
    """
    magnet, (J, _, d) = part.magnet, part.strengths(t)
    first, second = magnet.split(m)[list(part.pair)]
    d = d if len(d) else np.zeros_like(first)
    energies = J * (first * second).sum(axis=1) + (d * np.cross(first, second)).sum(axis=1)
    size, counts = np.linalg.norm(d, axis=1), magnet.split(magnet.rows_of(None)).sum(axis=0)
    of_three = np.minimum(J, -(J + math.sqrt(3) * size) / 2)
    energies -= np.where(counts == 3, of_three, -np.hypot(J, size))
    having = magnet.sublattices[max(part.pair)]
    return having.in_cells(energies / having.moments)


def exchange_fields(model: Model) -> Floats:
    """At each unknown, the field with which the other sublattices hold it: J / (µ0 Ms) for two."""
    couplings = [part for _, part in model.parts if isinstance(part, LocalCoupling)]
    return sum((part.nodal_stiffness() for part in couplings), np.zeros(len(model.magnet.moments)))


def rigid_shares(magnet: Magnet) -> Floats:
    """The share of each sublattice in the stiffness ``magnet.A`` of each cell."""
    stiffnesses = np.array([each.A for each in magnet.sublattices])
    return stiffnesses / np.where(magnet.A > 0, stiffnesses.sum(axis=0), np.inf)


def gain_from_canting(model: Model, torques: Floats, areas: Floats, is_thin: Bools) -> Floats:
    """The energy that the mesh misses at each of its unknowns, for a load on some faces.

    Args:
        torques: Those of the load, on each sublattice and unknown.
        areas: Each unknown's share of the faces.
        is_thin: Marks the unknowns that have one m from their face to the opposite one.
    """
    magnet, gains = model.magnet, np.zeros(len(areas))
    if not isinstance(magnet, StackedMagnet):
        return gains
    volumes, counts = magnet.net.space.beta, magnet.split(magnet.rows_of(None)).sum(axis=0)
    to_units = 1 / (magnet.density_unit * magnet.mesh.unit**2)
    own = np.array([each.space.weights(each.A * to_units) for each in magnet.sublattices])
    shares = own / np.where(own.any(axis=0), own.sum(axis=0), np.inf)
    # What is left of the torques when those that turn all sublattices together are taken out.
    canting = (torques - shares[..., None] * torques.sum(axis=0)) ** 2
    mutual = counts / 2 * magnet.net.space.weights(magnet.A12 * to_units)
    b = (own + shares * mutual) / volumes
    J = magnet.split(exchange_fields(model) * magnet.moments) / volumes
    chosen = (areas > 0) & (counts > 1) & (b > 0) & magnet.split(model.constraints.is_free)
    at = np.nonzero(chosen)[1]
    depths, b = volumes[at] / areas[at], b[chosen]  # the thickness t, or half of h
    x = np.maximum(depths * np.sqrt(J[chosen] / b), _LEAST_X)
    missed = np.where(is_thin[at], 1 / np.tanh(x) - 1 / x, (1 - 1 / np.hypot(1, x)) ** 2)
    np.add.at(gains, at, canting[chosen].sum(axis=1) / areas[at] * depths / (4 * b * x) * missed)
    return gains


class _Difference(Contribution):
    role = Role.IMPLICIT

    def __init__(self, whole: Contribution, removed: Contribution) -> None:
        super().__init__(whole.magnet, whole.integral)
        self._whole, self._removed = whole, removed

    def field(self, m: Floats, t: float, out: Floats) -> None:
        self._whole.field(m, t, out)
        self._removed.field(m, t, other := np.empty_like(out))
        out -= other


def with_gradients(part: Contribution) -> Contribution | None:
    """What is left of a user's joint energy without its value for ∇m = 0, or None if nothing is.

    That value may be as large as J, and its error has another form than that of the rest.
    """
    integral = part.integral
    assert isinstance(integral, JointIntegral)
    density = copy.copy(integral.density)
    if density.is_local:
        return None

    def without_slope(node: Any) -> Any:
        is_slope = isinstance(node, ufl.classes.Grad) and node.ufl_operands[0] == density.m
        return ufl.zero(node.ufl_shape) if is_slope else node

    density.expression = rewritten(expanded(density.expression), without_slope)
    if is_zero(density.expression):
        return part
    local = JointIntegral(integral.magnet, density, integral.regions, integral.sublattices)
    local.offset, local.values = integral.offset, integral.values
    return _Difference(part, Assembled(local))
