"""The error of the exchange energy A |∇m|².

The smooth state m + e has more exchange energy than m, by ∫ A (2 ∇m : ∇e + |∇e|²). On an irregular
mesh that is not all. There the vertices turn a little, by d, to make up for the missing bubbles, so
the smooth state through their values is itself rough. Its energy falls by ∫ A |∇d|² when d is taken
out again, where d is the tangential function on the mesh that is closest to e in that norm.

Two sublattices add A12 ∇m₁ : ∇m₂ = A12 (|∇m₁|² + |∇m₂|² − |∇(m₁ − m₂)|²) / 2. So their exchange is
a sum of terms of the same form, each for a combination of the sublattices.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...magnet.stacked import StackedMagnet
from ...model.coupling import GradientCoupling
from ...model.model import Model
from ...numerics.arrays import kernel
from ...numerics.vec3 import dot
from ...support.parallel import total
from ...support.types import Floats, Ints
from .cells import summed
from .recovery import bubble_slopes, linear_slope, mean_of, mean_product, row
from .smooth_state import SmoothState
from .thickness import within_upright_edges

_STEPS = 8  # of conjugate gradients for d. It varies from vertex to vertex, so few steps find it.
_CONVERGED = 1e-12  # of the first squared residual


class ExchangeError(NamedTuple):
    """For each of this rank's cells.

    Attributes:
        signed: The error of the energy.
        squares: ∫ A |∇e|², which is about as large, and never negative.
        upright: The part of that which lies along the upright edges of a layered mesh.
        densities: A |∇m|².
    """

    signed: Floats
    squares: Floats
    upright: Floats
    densities: Floats


@kernel
def _integrals(
    gradients: Floats, weights: Floats, corners: Ints, m: Floats, bubbles: Floats, sums: Floats
) -> Floats:
    """The means of ∇m : ∇e, |∇e|² and |∇m|². `sums` gets ∫ A ∇e · ∇φ and ∫ A |∇φ|² for each φ."""
    means = np.zeros((3, len(corners)))
    for cell in range(len(corners)):
        for k in range(3):
            linear = linear_slope(gradients, corners, m, cell, k)
            curved = bubble_slopes(gradients, bubbles, cell, k)
            mean = mean_of(curved)
            means[0, cell] += dot(linear, mean)
            means[1, cell] += mean_product(curved, curved)
            means[2, cell] += dot(linear, linear)
            for a in range(4):
                sums[corners[cell, a], k] += weights[cell] * dot(mean, row(gradients, cell, a))
        for a in range(4):
            for b in range(4):  # in a thin layer two corners have the same φ
                if corners[cell, a] == corners[cell, b]:
                    product = dot(row(gradients, cell, a), row(gradients, cell, b))
                    sums[corners[cell, a], 3] += weights[cell] * product
    return means


def exchange_field(model: Model, m: Floats, out: Floats) -> None:
    """That of A and A12."""
    model.magnet.exchange.apply(m, out)
    model.add_fields([p for _, p in model.parts if isinstance(p, GradientCoupling)], m, 0.0, out)


def _roughness(model: Model, states: list[SmoothState], loads: Floats, diagonal: Floats) -> float:
    """∫ A |∇d|², by conjugate gradients with the diagonal as the preconditioner."""
    magnet, project = model.magnet, model.constraints.project
    m, sizes = np.vstack([state.own_m for state in states]), states[0].cells.sizes
    # The diagonal is zero, but for round-off, where A is, or where a period has only one vertex.
    stiffest = max(state.stiffness.max(initial=0) for state in states)
    floor = _CONVERGED * stiffest * sizes.min(initial=np.inf)
    inverse = 1 / np.where(diagonal > floor, diagonal, np.inf)[:, None]
    residual, image, direction = project(m, loads.copy()), magnet.zeros(), magnet.zeros()
    energy, previous, first = 0.0, np.inf, None
    for _ in range(_STEPS):
        square = float(total(magnet.comm, np.vdot(residual, scaled := inverse * residual)))
        first = square if first is None else first
        direction = scaled + square / previous * direction
        exchange_field(model, direction, image)
        pull = project(m, image * (-magnet.moments[:, None] / 2))
        curvature = float(total(magnet.comm, np.vdot(direction, pull)))
        if square <= _CONVERGED * first or curvature <= 0:
            break
        energy, previous = energy + square**2 / curvature, square
        residual -= square / curvature * pull
    return energy


def _combinations(
    model: Model, states: list[SmoothState]
) -> Iterator[tuple[Floats, Floats, Floats, Floats]]:
    """For each term a |∇ Σ c_i m_i|²: a in each cell, the c_i, and that sum with its bubbles."""
    magnet, factors = model.magnet, np.eye(len(states))
    own = [state.stiffness for state in states]
    for _, part in model.parts:
        if isinstance(part, GradientCoupling) and isinstance(magnet, StackedMagnet):
            (i, j), has_both = part.pair, states[max(part.pair)].magnet.Ms > 0
            half = has_both * magnet.A12 / (2 * magnet.density_unit * magnet.mesh.unit**2)
            own[i], own[j] = own[i] + half, own[j] + half
            first, second = states[i], states[j]
            yield -half, factors[i] - factors[j], first.m - second.m, first.bubbles - second.bubbles
    for stiffness, alone, state in zip(own, factors, states, strict=True):
        yield stiffness, alone, state.m, state.bubbles


def exchange_error(model: Model, states: list[SmoothState]) -> ExchangeError:
    cells, unknowns = states[0].cells, states[0].unknowns
    loads, diagonal = model.magnet.zeros(), np.zeros(len(model.magnet.moments))
    integrals, upright = np.zeros((3, len(cells.volumes))), np.zeros(len(cells.volumes))
    for stiffness, factors, m, bubbles in _combinations(model, states):
        weights = stiffness * cells.volumes
        sums: Floats = np.zeros((unknowns.local, 4))
        integrals += weights * _integrals(
            cells.gradients, weights, unknowns.cells, m, bubbles, sums
        )
        upright += weights * within_upright_edges(cells, bubbles)
        sums = summed(unknowns, sums)[: unknowns.owned]
        loads += np.kron(factors[:, None], sums[:, :3])
        diagonal += np.kron(factors**2, sums[:, 3])
    mixed, (squares, energies) = integrals[0], np.maximum(integrals[1:], 0)
    roughness = _roughness(model, states, loads, diagonal)
    squares *= 1 - roughness / (float(total(unknowns.comm, squares.sum())) or 1.0)
    densities = energies / cells.volumes
    return ExchangeError(-2 * mixed - squares, squares, np.maximum(upright, 0), densities)
