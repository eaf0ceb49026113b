"""The force with which a mesh holds a wall or a core.

For a wall of width Δ = √(A/K) on edges of length h, the error of the energy density is
K (h/Δ)² (3 s² − 6 s⁴) / 12, with s = sech(x/Δ). Its exchange part is −A h² |m″|² / 12, and the rest
comes from lumping the anisotropy. Where h varies from cell to cell, the wall's energy therefore
depends on where it is. That force has the same mean square, for a random h, as the force from the
simpler density −2 A |∇m|⁴ h² / 6, which serves for any texture. On cells of any shape, h² / 6
becomes the tensor C = Σ d dᵀ / 20, summed over a cell's edges d. The force along a direction a is

    F = ∫ 2 A |∇m|² (∇mᵀ ∇m) : ∂C/∂a.

A relaxed texture sits where F vanishes, so the height of the hills around it comes from the
derivative of F, as the amplitude of a sine follows from its value and its slope. The vertices'
shares may cancel by chance, so it is taken to be at least what a random C would give.

On a lattice C is uniform. What is left is the Peierls force of its rows, a distance p apart. The
Fourier component of K sech²(x/Δ) at k = 2π/p gives a force per area of 4π K (kΔ)² exp(−π kΔ / 2).

A field H pushes a wall with 2 µ0 Ms H per area, and ∫ |∂m/∂a| across it is π. So the field that
overcomes a force F is F / ((2/π) µ0 ∫ Ms |∂m/∂a|).

Sublattices move together, so their forces add up. Each has its share of the Néel vector's A.
"""

import functools
import math

import numpy as np

from ...magnet.magnet import Magnet
from ...mesh.mesh import Mesh
from ...model.constraints import tangential
from ...model.model import Model
from ...numerics.arrays import chunks, kernel
from ...numerics.vec3 import load, sub
from ...support.parallel import largest, total
from ...support.types import Bools, Floats, Ints
from .cells import cells_of, corner_means, gradients_in, summed, sums_at
from .coupling import exchange_fields, rigid_shares
from .recovery import linear_slope

# Cells in which |∇m|⁴ is below this share of its largest value add nothing to the force.
_NEGLIGIBLE = 1e-4
# Two measures tell a wall or a core from a mere tilt of m. One is the angle by which m turns while
# |∇m|⁴ falls to 1/e: about 0.7 for a 180° wall, and half that for a 90° wall. The other is the
# whole range of m, which must span 70°.
_LEAST_TURN, _LEAST_CHORD = 0.25, 2 * math.sin(math.radians(35))
_LARGEST_TURN = 2.0  # in a helix |∇m| does not fall at all
_ROUND_OFF = 1e-3  # of a drive's strength, below which it does not push


@kernel
def _add_second_moments(
    points: Floats, cells: Ints, volumes: Floats, unknowns: Ints, sums: Floats
) -> None:
    """Each cell adds its volume times C, and then its volume, to the row of each corner."""
    own = np.empty(10)
    for cell in range(len(cells)):
        own[:] = 0
        for a in range(3):
            for b in range(a + 1, 4):
                d = sub(load(points, cells[cell, b]), load(points, cells[cell, a]))
                for i in range(3):
                    for j in range(3):
                        own[3 * i + j] += d[i] * d[j] / 20
        own[9] = 1
        for corner in range(4):
            for k in range(10):
                sums[unknowns[cell, corner], k] += volumes[cell] * own[k]


def _coarseness(mesh: Mesh) -> Floats:
    """C at each local unknown, as nine numbers."""
    vertices, unknowns, sums = mesh.vertices, mesh.unknowns, np.zeros((mesh.unknowns.local, 10))
    _add_second_moments(vertices.points, vertices.cells, mesh.cell_volumes, unknowns.cells, sums)
    summed(unknowns, sums)
    return sums[:, :9] / sums[:, 9:]


@kernel
def _slopes(gradients: Floats, corners: Ints, m: Floats) -> tuple[Floats, Floats]:
    """∇m and ∇mᵀ ∇m in each cell, as nine numbers each."""
    slopes, metrics = np.empty((len(corners), 9)), np.zeros((len(corners), 9))
    for cell in range(len(corners)):
        for k in range(3):
            slope = linear_slope(gradients, corners, m, cell, k)
            for a in range(3):
                slopes[cell, 3 * k + a] = slope[a]
                for b in range(3):
                    metrics[cell, 3 * a + b] += slope[a] * slope[b]
    return slopes, metrics


@kernel
def _forces(
    gradients: Floats, corners: Ints, cells: Ints, weights: Floats, C: Floats
) -> tuple[Floats, Floats]:
    """For the tensor w = 2 A |∇m|² ∇mᵀ ∇m: w : ∇C and ∇w : ∇C, then w : w and ∇w : ∇w."""
    forces, squares = np.zeros((len(cells), 4, 3)), np.zeros((len(cells), 10))
    for index, cell in enumerate(cells):
        for k in range(9):
            of_C = linear_slope(gradients, corners, C, cell, k)
            slope, mean = linear_slope(gradients, corners, weights, cell, k), 0.0
            for corner in corners[cell]:
                mean += weights[corner, k] / 4
            squares[index, 0] += mean**2
            for a in range(3):
                forces[index, 0, a] += mean * of_C[a]
                for b in range(3):
                    forces[index, 1 + b, a] += slope[b] * of_C[a]
                    squares[index, 1 + 3 * a + b] += slope[a] * slope[b]
    return forces, squares


def _rates(metrics: Floats) -> tuple[Floats, Floats]:
    """From ∇mᵀ ∇m: |∇m|², and the angle by which m turns per length."""
    squares = metrics[:, 0] + metrics[:, 4] + metrics[:, 8]
    return squares, np.sqrt(np.einsum("nk,nk->n", metrics, metrics) / (squares + 1e-300))


def _peierls_force(strength: float, rate: float, rows: float) -> float:
    """For a wall with 2 A ∫ |∇m|⁴ = `strength` and the r.m.s. |∇m| = `rate`, on rows so far apart.

    The mean of |∇m|² over a wall is 4 / (5 Δ²), and the strength is 8 K / (3 Δ) per area.
    """
    delta = math.sqrt(0.8) / rate
    phase = 2 * math.pi * delta / rows
    return 1.5 * math.pi * strength * delta * phase**2 * math.exp(-math.pi * phase / 2)


def fastest_turn(magnet: Magnet, m: Floats) -> float:
    """The largest angle by which m turns per length, in the mesh's unit."""
    vertices, unknowns, fastest = magnet.mesh.vertices, magnet.mesh.unknowns, 0.0
    states = [unknowns.with_ghosts(own) for own in magnet.split(m)]
    for chunk in chunks(len(unknowns.cells)):
        gradients = gradients_in(vertices.points, vertices.cells[chunk])
        for each, own in zip(magnet.sublattices, states, strict=True):
            rates = _rates(_slopes(gradients, unknowns.cells[chunk], own)[1])[1]
            fastest = max(fastest, float((rates * (each.Ms[chunk] > 0)).max()))
    return largest(magnet.comm, fastest)


class Pinning:
    """How the mesh holds the textures of a state, all taken together. Units are the magnet's.

    Attributes:
        rates: The angle by which m turns per length in each cell, in the direction of most change.
        force: With which they are held. It is 0 if the state has no wall or core.
        width: The distance over which that force changes.
        size: The size of the cells at the textures.
    """

    def __init__(self, model: Model, m: Floats) -> None:
        self._model, self._magnet, self._m = model, model.magnet, m
        magnet, unknowns = model.magnet, model.magnet.mesh.unknowns
        self._cells, self._slopes, count = cells_of(magnet.mesh), [], len(magnet.A)
        self.rates, self.force, self.width, self.size = np.zeros(count), 0.0, 0.0, 0.0
        stiffnesses = rigid_shares(magnet) * magnet.A / (magnet.density_unit * magnet.mesh.unit**2)
        w, is_free = np.zeros((count, 9)), magnet.split(model.constraints.is_free)
        for each, own, A, free in zip(
            magnet.sublattices, magnet.split(m), stiffnesses, is_free, strict=True
        ):
            slopes, metrics = _slopes(
                self._cells.gradients, unknowns.cells, unknowns.with_ghosts(own)
            )
            slopes[each.Ms == 0] = metrics[each.Ms == 0] = 0
            squares, rates = _rates(metrics)
            if model.constraints.has_frozen:
                A *= corner_means(unknowns.cells, unknowns.with_ghosts(free))
            metrics *= (2 * A * squares)[:, None]
            w += metrics
            self.rates = np.maximum(self.rates, rates)
            self._slopes.append(slopes)
        strengths = w[:, 0] + w[:, 4] + w[:, 8]
        if peak := largest(magnet.comm, strengths.max(initial=0)):
            chosen = np.flatnonzero(strengths > _NEGLIGIBLE * peak)
            self._find_force(chosen, w[chosen])

    def _find_force(self, chosen: Ints, densities: Floats) -> None:
        """Set the force, the width and the size, from the `chosen` cells that hold the textures.

        `densities` has the tensor w = 2 A |∇m|² ∇mᵀ ∇m in each of them, as nine numbers.
        """
        magnet, cells, unknowns = self._magnet.net, self._cells, self._magnet.mesh.unknowns
        comm, volumes, corners = magnet.comm, cells.volumes[chosen], unknowns.cells[chosen]
        C = magnet.mesh.operator(_coarseness, lambda: _coarseness(magnet.mesh))
        w_in_cells = volumes[:, None] * densities
        w = sums_at(unknowns, corners, w_in_cells / 4)
        w /= unknowns.with_ghosts(magnet.space.beta)[:, None]
        # Each direction counts by how much m varies along it, so a wall has only its normal.
        tensor = total(comm, w_in_cells.sum(axis=0)).reshape(3, 3)
        shares, axes = np.linalg.eigh(directions := tensor / np.trace(tensor))
        self._root = axes * np.sqrt(np.maximum(shares, 0))
        has_weight, stack = w[: unknowns.owned].any(axis=1), self._magnet
        textured = [
            np.tile(has_weight, len(self._slopes)) & stack.rows_of(i)
            for i in range(len(self._slopes))
        ]
        if max(map(self._chord, textured)) < _LEAST_CHORD:
            return

        # Means with the weight 2 A |∇m|⁴, which is the trace of w.
        traces = np.trace(w_in_cells.reshape(-1, 3, 3), axis1=1, axis2=2)
        rows = 6 * np.vdot(magnet.space.beta[:, None] * w[: unknowns.owned], C[: unknowns.owned])
        sums = traces.sum(), traces @ self.rates[chosen] ** 2, traces @ cells.sizes[chosen], rows
        whole, *weighted = total(comm, sums).tolist()
        rate_square, self.size, row_square = (each / whole for each in weighted)
        rate = math.sqrt(rate_square)

        # The width is the distance over which w changes: √(∫ w : w / ∫ ∇w : ∇w).
        forces, norms = _forces(cells.gradients, unknowns.cells, chosen, w, C)
        norm, *slope_norms = total(comm, volumes @ norms).tolist()
        width = math.sqrt(norm / (float(directions.ravel() @ slope_norms) + 1e-300))
        if rate * width < _LEAST_TURN:
            return
        self.width = min(width, _LARGEST_TURN / rate)
        forces = sums_at(unknowns, corners, volumes[:, None, None] / 4 * forces)[: unknowns.owned]
        irregular = self._irregular_force(forces, self.width / float(np.linalg.norm(shares)))
        self.force = math.hypot(irregular, _peierls_force(whole, rate, math.sqrt(row_square)))

    def _irregular_force(self, forces: Floats, distance: float) -> float:
        """The amplitude √(F² + (distance · F′)²) of the force, from each unknown's share.

        `forces` has the shape (unknowns, 4, 3): the vector F, and its derivatives along x, y and z.
        """
        # `_root` weights each direction of the force, and of its derivative, by how much m varies.
        values = forces[:, 0] @ self._root
        slopes = forces[:, 1:].reshape(-1, 9) @ np.kron(self._root, self._root)
        parts = np.hstack([values, distance * slopes])
        net = float(np.linalg.norm(total(self._magnet.comm, parts.sum(axis=0))))
        gross = math.sqrt(total(self._magnet.comm, (parts**2).sum()))
        # If C is random from cell to cell, it scatters by 2 h times its slope at the vertices.
        return max(net, 2 * self.size / self.width * gross)

    def _chord(self, chosen: Bools) -> float:
        """The widest range of m along any direction, among some unknowns."""
        comm, m, moments = self._magnet.comm, self._m[chosen], self._magnet.moments[chosen]
        mean = total(comm, moments @ m) / (total(comm, moments.sum()) or 1.0)
        spread = total(comm, (m - mean).T @ (moments[:, None] * (m - mean)))
        along = m @ np.linalg.eigh(spread)[1][:, -1]
        return sum(largest(comm, each.max(initial=-1)) for each in (along, -along))

    @functools.cached_property
    def _moves(self) -> Floats:
        """The change of m at each owned unknown for a shift along each direction, as columns."""
        unknowns = self._magnet.mesh.unknowns
        slopes = np.vstack(
            [self._cells.mean_at(unknowns, s)[: unknowns.owned] for s in self._slopes]
        )
        return (slopes.reshape(-1, 3) @ self._root).reshape(-1, 3, 3)

    @functools.cached_property
    def _lengths(self) -> Floats:
        return np.sqrt(np.einsum("nka,nka->n", self._moves, self._moves))

    @functools.cached_property
    def force_per_field(self) -> float:
        """With which a field of 1, in the best direction, pushes the textures."""
        return 2 / math.pi * float(total(self._magnet.comm, self._magnet.moments @ self._lengths))

    @property
    def field(self) -> float:
        """The field that overcomes the force."""
        return self.force / self.force_per_field if self.force else 0.0

    def shift_by(self, load: Floats, change: Floats) -> tuple[float, float]:
        """The force on the textures of a load at each unknown, and their shift in a change of m."""
        comm, moments = self._magnet.comm, self._magnet.moments
        force = total(comm, np.einsum("nk,nka->a", load, self._moves))
        overlap = total(comm, np.einsum("n,nk,nka->a", moments, change, self._moves))
        shift = overlap / total(comm, moments @ self._lengths**2)
        return float(np.linalg.norm(force)), float(np.linalg.norm(shift))

    def _canting(self, h: Floats) -> Floats:
        """About the angle by which a field h, or the textures themselves, cant the sublattices."""
        holding, exchange = exchange_fields(self._model), self._magnet.zeros()
        if len(self._magnet.sublattices) > 1:
            self._magnet.exchange.apply(self._m, exchange)
        canting = np.linalg.norm(h, axis=1) + np.linalg.norm(exchange, axis=1)
        return np.minimum(canting / np.where(holding > 0, holding, np.inf), 1)

    def push(self, h: Floats) -> tuple[float, float]:
        """The force of a field h: on each part of the textures added up, and on them as a whole.

        The forces on opposed sublattices cancel in a uniform field. What their canting leaves of
        them squeezes a wall, so it counts only as far as it pushes the whole.
        """
        magnet, canting, h = self._magnet, self._canting(h), tangential(self._m, h)
        forces = magnet.moments[:, None] * np.einsum("nk,nka->na", h, self._moves)
        forces = magnet.split(forces).sum(axis=0)
        bounds = magnet.moments * np.linalg.norm(h, axis=1) * self._lengths
        own = np.linalg.norm(forces, axis=1).sum(), bounds.sum(), bounds @ canting
        gross, most, by_canting, *vector = total(magnet.comm, [*own, *forces.sum(axis=0)]).tolist()
        net = math.hypot(*vector)
        gross = gross if gross > by_canting else net
        return (gross, net) if gross > _ROUND_OFF * most else (0.0, 0.0)
