"""The field of an energy that couples pairs of points, for `Interlayer`.

A link joins a point on one face to the point opposite. With m₁ and m₂ interpolated at its two ends
and normalised, and c = m₁ · m₂, its energy is −area · (J1 c + J2 c²). The force on the first end is
area · (J1 + 2 J2 c) (m₂ − c m₁) / |m₁|, and is shared among the three unknowns around that end.
An interlayer DMI adds the energy area · D · (m₁ × m₂). Its force on the first end is the part of
area · D × m₂ / |m₁| that is normal to m₁, and that on the second end is the same with −D.

In the kernels, ``rows[link, side]`` are those three unknowns and ``weights[link, side]`` their
weights in the interpolation. ``J[link]`` has J1 and J2, followed by any D.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

from ..magnet.magnet import Magnet
from ..magnet.parameter import Parameter, Points
from ..mesh.columns import columns_of
from ..mesh.interfaces.links import Links
from ..numerics.arrays import inlined, kernel, offsets_of
from ..numerics.linalg.blocks import block_diagonal
from ..numerics.linalg.exchange import Exchange
from ..numerics.linalg.petsc import interleaved
from ..numerics.vec3 import add, cross, dot, load, mix, norm, scale, store
from ..support.functions import Depends
from ..support.types import Floats, Ints, Vec
from .contribution import Role
from .varying import Driven


@inlined
def _interpolated(values: Floats, rows: Ints, weights: Floats, link: int, side: int) -> Vec:
    result = scale(weights[link, side, 0], load(values, rows[link, side, 0]))
    if weights[link, side, 0] != 1:
        for k in (1, 2):
            result = mix(1.0, result, weights[link, side, k], load(values, rows[link, side, k]))
    return result


@inlined
def _spread(force: Vec, rows: Ints, weights: Floats, link: int, side: int, out: Floats) -> None:
    for k in range(1 if weights[link, side, 0] == 1 else 3):
        row = rows[link, side, k]
        store(out, row, mix(1.0, load(out, row), weights[link, side, k], force))


@inlined
def _force_change(a: Vec, b: Vec, da: Vec, db: Vec, stretch: float, J1: float, J2: float) -> Vec:
    """The change of the force on a link's first end, times |m₁|.

    a and b are the directions at the two ends, da and db their changes, and `stretch` is the
    relative change of |m₁|. The force is (J1 + 2 J2 c) (b − c a) / |m₁|, with c = a · b.
    """
    c, dc = dot(a, b), dot(da, b) + dot(a, db)
    pull, across = J1 + 2 * J2 * c, mix(1.0, b, -c, a)
    change = add(mix(1.0, db, -c, da), scale(-dc, a))
    return mix(pull, change, 2 * J2 * dc - pull * stretch, across)


@inlined
def _chiral_force(a: Vec, b: Vec, D: Vec) -> Vec:
    """The force of D · (a × b) on a link's first end, times |m₁|."""
    pull = cross(D, b)
    return mix(1.0, pull, -dot(a, pull), a)


@inlined
def _chiral_force_change(a: Vec, b: Vec, da: Vec, db: Vec, stretch: float, D: Vec) -> Vec:
    """The same as `_force_change`, for that force."""
    pull = cross(D, b)
    by_turning = mix(-dot(da, pull), a, -dot(a, pull), da)
    return add(by_turning, _chiral_force(a, mix(1.0, db, -stretch, b), D))


@kernel
def _forces(rows: Ints, weights: Floats, J: Floats, m: Floats, v: Floats, out: Floats) -> None:
    """Minus the energy's gradient, or if v is not empty its change along v. J has the areas."""
    out[:] = 0
    is_chiral = J.shape[1] > 2
    for link in range(len(rows)):
        a, b = _interpolated(m, rows, weights, link, 0), _interpolated(m, rows, weights, link, 1)
        over_a, over_b = 1 / (norm(a) + 1e-100), 1 / (norm(b) + 1e-100)
        a, b, J1, J2 = scale(over_a, a), scale(over_b, b), J[link, 0], J[link, 1]
        D = (J[link, 2], J[link, 3], J[link, 4]) if is_chiral else (0.0, 0.0, 0.0)
        if len(v):
            da = scale(over_a, _interpolated(v, rows, weights, link, 0))
            db = scale(over_b, _interpolated(v, rows, weights, link, 1))
            stretch_a, stretch_b = dot(a, da), dot(b, db)
            da, db = mix(1.0, da, -stretch_a, a), mix(1.0, db, -stretch_b, b)
            on_a = _force_change(a, b, da, db, stretch_a, J1, J2)
            on_b = _force_change(b, a, db, da, stretch_b, J1, J2)
            if is_chiral:
                on_a = add(on_a, _chiral_force_change(a, b, da, db, stretch_a, D))
                on_b = mix(1.0, on_b, -1.0, _chiral_force_change(b, a, db, da, stretch_b, D))
        else:
            c = dot(a, b)
            pull = J1 + 2 * J2 * c
            on_a, on_b = mix(pull, b, -pull * c, a), mix(pull, a, -pull * c, b)
            if is_chiral:
                on_a = add(on_a, _chiral_force(a, b, D))
                on_b = mix(1.0, on_b, -1.0, _chiral_force(b, a, D))
        _spread(scale(over_a, on_a), rows, weights, link, 0, out)
        _spread(scale(over_b, on_b), rows, weights, link, 1, out)


@kernel
def _energies(rows: Ints, weights: Floats, J: Floats, m: Floats) -> Floats:
    result = np.empty(len(rows))
    for link in range(len(rows)):
        a, b = _interpolated(m, rows, weights, link, 0), _interpolated(m, rows, weights, link, 1)
        lengths = norm(a) * norm(b) + 1e-100
        c = dot(a, b) / lengths
        result[link] = -J[link, 0] * c - J[link, 1] * c * c
        if J.shape[1] > 2:
            result[link] += dot((J[link, 2], J[link, 3], J[link, 4]), cross(a, b)) / lengths
    return result


def _distinct(links: Links, count: int) -> tuple[Ints, Ints]:
    """One link of each pair among `count` unknowns, and for each link the number of its pair.

    A link is a pair of its own if its ends lie between several unknowns, or in different cells of
    a lattice.
    """
    pairs = links.unknowns[:, 0, 0].astype(np.int64) * count + links.unknowns[:, 1, 0]
    is_plain = (links.weights[:, :, 0] == 1).all(axis=1)
    is_plain &= (links.images[:, 0, 0] == links.images[:, 1, 0]).all(axis=1)
    keys = np.where(is_plain, pairs, -1 - np.arange(len(pairs)))
    return np.unique(keys, return_index=True, return_inverse=True)[1:]


def _merged_by_region(links: Links, pairs: Ints) -> tuple[Links, Ints]:
    """One link for each pair of unknowns and of regions, with the area of them all."""
    keys = np.column_stack([pairs, links.regions])
    _, first, index = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    areas = np.bincount(index.ravel(), links.areas, len(first))
    return links.only(first)._replace(areas=areas), pairs[first]


class Linked(Driven):
    """m₁ and m₂ are normalised, so that interpolating them adds no stiffness within a layer.

    With a `D`, m₁ is that of the link's end which lies in one of the `first_regions`.
    """

    role = Role.IMPLICIT

    def __init__(
        self,
        magnet: Magnet,
        links: Links,
        J1: Parameter,
        J2: Parameter,
        D: Parameter | None = None,
        first_regions: Sequence[int] = (),
    ) -> None:
        parameters = [J1, J2] if D is None else [J1, J2, D]
        comm, unit = magnet.comm, magnet.mesh.unit
        starts = offsets_of(comm.allgather(magnet.unknowns.owned))
        homes = np.searchsorted(starts, links.unknowns[:, 0, 0], side="right") - 1
        samples = comm.scatter([links.only(homes == rank) for rank in range(comm.size)])
        # J is read at all the samples, and then summed for each pair of unknowns.
        first, self._pairs = _distinct(samples, magnet.unknowns.count)
        links = samples.only(first)
        if not any(Depends.SPACE in piece.depends for each in parameters for piece in each.pieces):
            samples, self._pairs = _merged_by_region(samples, self._pairs)
        # This rank's own unknowns come first in the work arrays, and then those that it fetches.
        owned, places = magnet.unknowns.owned, links.unknowns - starts[comm.rank]
        is_own = (places >= 0) & (places < owned)
        fetched, places[~is_own] = np.unique(links.unknowns[~is_own], return_inverse=True)
        owners = np.searchsorted(starts, fetched, side="right") - 1
        targets = owned + np.arange(len(fetched))
        self._exchange = Exchange(comm, owners, fetched - starts[owners], targets, width=3)
        self._arrays = (
            (places + owned * ~is_own).astype(np.uint32),
            np.ascontiguousarray(links.weights),
        )
        self._images = links.images
        self._m, self._v, self._sums = np.zeros((3, owned + len(fetched), 3))

        points = Points(samples.points.reshape(-1, 3).T.copy() * unit, samples.regions.ravel())
        if any(each.is_per_cell for each in parameters):
            points = points._replace(columns=columns_of(magnet.mesh).at(points.x))
        self.points, self.values = points, [each.on(points) for each in parameters]
        super().__init__(magnet, self.values)
        areas = samples.areas / (magnet.density_unit * unit)
        self._areas = [areas, areas]  # for each column of J
        if D is not None:  # it changes its sign on a link whose first end has m₂
            self._areas += 3 * [
                np.where(np.isin(samples.regions[:, 0], first_regions), areas, -areas)
            ]
        self._J, self._known = np.zeros((len(first), len(self._areas))), False
        self._inverse_moments = 1 / magnet.moments[:, None]
        J = self._strengths(0.0)
        sizes = abs(J[:, :2]) @ (1, 2) + np.linalg.norm(J[:, 2:], axis=1)
        self._stiffness = self._lumped(sizes) / magnet.moments

    def nodal_stiffness(self) -> Floats:
        return self._stiffness

    def _strengths(self, t: float) -> Floats:
        if not self._known or self.varies_in_time:
            given = [values.at(t * self.magnet.time_unit) for values in self.values]
            components = [each for values in given for each in np.atleast_2d(values.T)]
            for column, areas, values in zip(self._J.T, self._areas, components, strict=True):
                sides = np.broadcast_to(values, 2 * len(areas))
                shares = areas * (sides[::2] + sides[1::2]) / 2
                column[:] = np.bincount(self._pairs, shares, len(column))
            self._known = True
        return self._J

    def by_values(self, by_link: Floats) -> list[Floats]:
        """The transpose of `_strengths`: from a gradient by each link's J to those by `values`."""
        columns = zip(self._areas, by_link.T, strict=False)
        J1, J2, *D = (np.repeat(areas * each[self._pairs] / 2, 2) for areas, each in columns)
        return [J1, J2, np.column_stack(D)] if D else [J1, J2]

    def at_ends(self, vectors: Floats) -> Floats:
        """A field interpolated at the ends of this rank's links, of shape (2, links, 3)."""
        rows, weights = self._arrays
        return np.einsum("nsk,nska->sna", weights, self._with_fetched(vectors, self._v)[rows])

    def _with_fetched(self, values: Floats, out: Floats) -> Floats:
        out[: len(values)] = values
        self._exchange.pull(out, out)
        return out

    def _collected(self) -> Floats:
        self._exchange.push(self._sums, self._sums)
        return self._sums[: len(self._inverse_moments)]

    def _lumped(self, values: Floats) -> Floats:
        """Each link's value, shared among the unknowns of each of its sides."""
        rows, weights = self._arrays
        amounts = weights * values[:, None, None]
        self._sums[:, 0] = np.bincount(rows.ravel(), amounts.ravel(), len(self._sums))
        return self._collected()[:, 0].copy()

    def _apply(self, m: Floats, t: float, v: Floats, out: Floats) -> None:
        _forces(*self._arrays, self._strengths(t), self._with_fetched(m, self._m), v, self._sums)
        np.multiply(self._collected(), self._inverse_moments, out=out)

    def field(self, m: Floats, t: float, out: Floats) -> None:
        self._apply(m, t, self._v[:0], out)

    def derivative(self, m: Floats, t: float, v: Floats, out: Floats) -> None:
        self._apply(m, t, self._with_fetched(v, self._v), out)

    def derivative_entries(self, m: Floats, t: float) -> tuple[Ints, Ints, Floats]:
        """The matrix of the forces' derivative: rows, columns and values, to be summed over ranks.

        The component a of the unknown with the global index i has the place 3 i + a.
        """
        (rows, weights), count = self._arrays, len(self._J)
        indices = self.magnet.unknowns.indices[: len(m), None] + np.zeros(3)
        indices = self._with_fetched(indices, self._v)[:, 0].astype(np.int64)
        arrays = weights.ravel(), rows.ravel().astype(np.int64), 3 * np.arange(2 * count + 1)
        to_ends = scipy.sparse.csr_array(arrays, (2 * count, len(indices)), copy=True)
        to_ends.eliminate_zeros()
        # With a copy of m for each end of each link, six changes give all the links' 6 × 6 blocks.
        at_ends, blocks = to_ends @ self._with_fetched(m, self._m), np.empty((6, 2 * count, 3))
        ends = np.arange(2 * count, dtype=rows.dtype).repeat(3).reshape(rows.shape)
        alone = np.zeros_like(weights) + np.eye(3)[0]
        for change, out in zip(np.eye(6), blocks, strict=True):
            changes = np.tile(change, count).reshape(-1, 3)
            _forces(ends, alone, self._strengths(t), at_ends, changes, out)
        to_ends = scipy.sparse.kron(to_ends, np.eye(3), "csr")
        by_link = block_diagonal(blocks.reshape(6, count, 6).transpose(1, 2, 0))
        entries, places = (to_ends.T @ by_link @ to_ends).tocoo(), interleaved(indices)
        return places[entries.row], places[entries.col], entries.data

    def _at_corners(self, values: Floats) -> Floats:
        """A copy of the values for each of the three unknowns around each end of each link."""
        return self._with_fetched(values, self._v)[self._arrays[0].ravel()]

    def _wave_at_corners(self, k: Floats, u: Any) -> tuple[Any, Any]:
        """Such copies of exp(i k · x) u, and their phase factors.

        Each has the phase of its true place, which may lie in the next cell of the lattice.
        """
        places = self._at_corners(self.magnet.unknowns.points[: len(u)])
        places += self._images.reshape(-1, 3) * self.magnet.mesh.periods
        phases = np.exp(1j * places @ k)[:, None]
        return (self._at_corners(u.real) + 1j * self._at_corners(u.imag)) * phases, phases

    def _change_at_corners(self, m: Floats, t: float, v: Floats) -> Floats:
        """The change of the force on each copy, for such copies of m and of its change v."""
        rows, weights = self._arrays
        ends, out = np.arange(rows.size, dtype=rows.dtype).reshape(rows.shape), np.empty(v.shape)
        _forces(ends, weights, self._strengths(t), m, np.ascontiguousarray(v), out)
        return out

    def _field_of_corners(self, forces: Floats) -> Floats:
        self._sums[:] = 0
        np.add.at(self._sums, self._arrays[0].ravel(), forces)
        return self._collected() * self._inverse_moments

    def bloch_derivative(self, m: Floats, t: float, k: Floats, u: Any) -> Any:
        """The change of the field for the wave exp(i k · x) u, again without that factor.

        k is in radians for each unit of the mesh.
        """
        (wave, phases), at_rest = self._wave_at_corners(k, u), self._at_corners(m)
        real, imaginary = (self._change_at_corners(at_rest, t, v) for v in (wave.real, wave.imag))
        periodic = (real + 1j * imaginary) * phases.conj()
        return self._field_of_corners(periodic.real) + 1j * self._field_of_corners(periodic.imag)

    def bloch_second_derivative(
        self, m: Floats, t: float, k: Floats, u: Any, step: float
    ) -> Floats:
        """h″(conj(v), v) for that wave v, by a central difference with m ± step · v."""
        wave, at_rest = self._wave_at_corners(k, u)[0], self._at_corners(m)
        forces = np.zeros_like(at_rest)
        for v, signed in itertools.product((wave.real, wave.imag), (step, -step)):
            forces += self._change_at_corners(at_rest + signed * v, t, v) / (2 * signed)
        return self._field_of_corners(forces)

    def wave_at_ends(self, k: Floats, u: Any) -> Any:
        """The same as `at_ends`, for that wave."""
        wave = self._wave_at_corners(k, u)[0].reshape(-1, 2, 3, 3)
        return np.einsum("nsk,nska->sna", self._arrays[1], wave)

    def _by_link(self, m: Floats, t: float) -> Floats:
        return _energies(*self._arrays, self._strengths(t), self._with_fetched(m, self._m))

    def energy_at(self, m: Floats, t: float, field: Floats) -> float:
        return float(self._by_link(m, t).sum())

    def cell_energies(self, m: Floats, t: float, field: Floats) -> Floats:
        """Each side gets half, which goes to the cells around its unknowns."""
        return self.magnet.in_cells(self._lumped(self._by_link(m, t) / 2) / self.magnet.moments)
