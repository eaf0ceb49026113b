"""The error of a state's energy, E_mesh − E_exact, in each cell.

The exact state is unknown, but the mesh's state m suggests a smooth one, m~ = m + e. Along each
edge, e is a parabola that vanishes at both ends, called a bubble (`recovery.py`). The energy is
least at the exact state, so an error in m~ changes its energy only to second order. The estimate is
E_mesh(m) − E(m~), term by term:

| cause                                                   | file              |
|---------------------------------------------------------|-------------------|
| exchange between the vertices                           | `exchange.py`     |
| any other term between the vertices, through its field  | `smooth_state.py` |
| the potential of the stray field                        | `potential.py`    |
| one m, or one cell, through a layer                     | `thickness.py`    |
| the canting of sublattices at a loaded face             | `coupling.py`     |
| flat faces in place of a curved surface                 | `facets.py`       |

The causes have either sign, and may cancel. So each cell also has an indicator that is never
negative, in which they add up. Refining the mesh must go by that (`sizes.py`).

`result.py` turns the estimate into advice. The warnings in `checks.py` do not use it, but cheaper
measures: the angle between neighbours, `pinning.py` and `waves.py`.
"""

from dataclasses import dataclass

import numpy as np

from ...magnet.net_moment import net_at_corners, net_at_unknowns
from ...mesh.geometry import FACES
from ...model.cache import FieldCache
from ...model.constraints import tangential
from ...model.contribution import Contribution, Role, SparseMatrix
from ...model.coupling import GradientCoupling, LocalCoupling
from ...model.integral import Integral
from ...model.joint import JointIntegral
from ...model.linked import Linked
from ...model.on_sublattices import parts_of
from ...support.parallel import total
from ...support.types import Bools, Floats, Ints
from ...terms.stray import Stray
from . import coupling, facets, thickness
from .cells import corner_means, sums_at
from .exchange import exchange_error, exchange_field
from .potential import potential_error
from .smooth_state import MeshState, SmoothState, can_turn, smooth_states


@dataclass(frozen=True, eq=False)
class CellErrors:
    """Energies are in J. Arrays have an entry for each of this rank's cells.

    Attributes:
        causes: The signed error of the whole magnet, by its cause.
        lateral: The indicator of what shrinks as h², with h the size of a solid's cells or of a
            layer's triangles.
        through: The indicator of what shrinks only with more cells through a layer.
        scale: The sum of the magnitudes of the energies, without those of applied fields. That of
            J and d counts from their ground state.
        offset: The error from the applied fields' energy in the volume that flat faces cut off a
            curved surface. It is in no cause and no indicator, since `scale` leaves that energy
            out. Otherwise a stronger field would ask for a finer mesh of the same uniform state.
        ground: The energy of that ground state. Its change with the volume counts nowhere.
    """

    causes: dict[str, float]
    lateral: Floats
    through: Floats
    scale: float
    offset: float
    ground: float


class _Tally:
    """Adds up the causes, in the magnet's unit."""

    def __init__(self, state: MeshState) -> None:
        self._comm, self.causes = state.magnet.comm, dict[str, float]()
        self.lateral, self.through = np.zeros((2, len(state.cells.volumes)))

    def add(
        self, cause: str, errors: Floats, sizes: Floats | None = None, through: Floats | float = 0.0
    ) -> None:
        """`sizes` is the indicator, and `through` the part of it that needs more layers of cells.

        By default the indicator is `spread`.
        """
        self.causes[cause] = self.causes.get(cause, 0.0) + float(total(self._comm, errors.sum()))
        sizes = self.spread(errors) if sizes is None else sizes
        through = np.minimum(through, sizes)
        self.through += through
        self.lateral += sizes - through

    def spread(self, errors: Floats) -> Floats:
        """The size of the net error, shared among the cells by the sizes of theirs.

        What cancels within one cause, as between the two flanks of a wall, cancels on any mesh.
        """
        net, gross = total(self._comm, [errors.sum(), abs(errors).sum()]).tolist()
        return abs(errors) * abs(net) / (gross or 1.0)

    def add_gain(self, gains: Floats) -> None:
        """For the energy that m would gain by varying through a layer; see `thickness.py`."""
        self.add("thickness", gains, gains, gains)


def _integral_of(part: Contribution) -> Integral | None:
    return part.integral if isinstance(part.integral, Integral) else None


def _linked_faces(state: SmoothState, stiffness: Floats) -> Ints:
    """The faces of `Interlayer`, from the stiffness that it gives each unknown."""
    corners = state.unknowns.cells
    is_linked = state.unknowns.with_ghosts(stiffness)[corners] > 0
    cells = np.flatnonzero(is_linked.sum(axis=1) >= 3)
    faces = corners[cells][:, FACES]
    is_face = is_linked[cells][:, FACES].all(axis=2) & (faces != np.roll(faces, 1, 2)).all(axis=2)
    return (4 * cells[:, None] + np.arange(4))[is_face]


def _error_with_gradients(
    states: list[SmoothState], part: Contribution, t: float, h: Floats
) -> Floats:
    """For a term such as DMI on these sublattices. Part of its field is a force on the surface.

    Only that part acts on a uniform state, which is how it is found.
    """
    magnet, mesh, m = part.magnet, part.magnet.mesh, np.vstack([each.own_m for each in states])
    # Any other derivative would compile a form, so it is taken by differences.
    derivative = (
        type(part).derivative if isinstance(part, SparseMatrix) else Contribution.derivative
    )
    on_surface, column = magnet.split(magnet.zeros()), magnet.zeros()
    for number, axis in np.ndindex(len(states), 3):
        magnet.split(uniform := magnet.zeros())[number, :, axis] = 1
        derivative(part, m, t, uniform, column)  # type: ignore[arg-type]
        on_surface += states[number].own_m[:, axis, None] * magnet.split(column)
    boundary, unknowns = mesh.vertices.boundary, mesh.unknowns
    is_flat = abs(boundary.areas[:, 2]) > abs(boundary.areas[:, :2]).sum(axis=1)
    is_open = ~(mesh.thin_cells[boundary.cells] & is_flat)
    errors = np.zeros(len(mesh.cell_volumes))
    for state, whole, outer in zip(states, magnet.split(h), on_surface, strict=True):
        faces = mesh.vertices.boundary_faces[is_open & (state.magnet.Ms[boundary.cells] > 0)]
        corners = unknowns.cells[faces[:, None] // 4, FACES[faces % 4]]
        outer *= sums_at(unknowns, corners, np.ones(len(faces)))[: unknowns.owned, None] > 0
        errors += state.volume_error(whole - outer, is_lumped=False)
        errors += state.surface_error(outer, faces, is_lumped=False)
    return errors


class _Estimator:
    """Goes through the terms of one state. A ferromagnet is the case of one sublattice."""

    def __init__(self, field: FieldCache, t: float) -> None:
        self._model, self._magnet, self._m, self._t = field.model, field.magnet, field.m, t
        model, magnet, known = field.model, field.magnet, field.known_fields(t)
        self._fields = {
            part: model.field_of(part, field.m, t, known).copy() for _, part in model.energy_parts
        }
        self._states = smooth_states(model, field.m, t)
        self._net = MeshState(magnet.net, net_at_unknowns(magnet, field.m), can_turn(model))
        self._exchange, self._tally = exchange_error(model, self._states), _Tally(self._net)
        # `_local` sums the fields of the terms without gradients, and `_others` the errors of all
        # but exchange and the stray field. `_stiff` is their stiffness over that of exchange.
        self._local, self._others, self._stiff = magnet.zeros(), np.zeros(len(magnet.A)), 0.0

    def _volume_error(self, h: Floats, *, is_lumped: bool) -> Floats:
        pairs = zip(self._states, self._magnet.split(h), strict=True)
        return np.sum(
            [state.volume_error(own, is_lumped=is_lumped) for state, own in pairs], axis=0
        )

    def _source_of(self, part: Stray, h: Floats) -> tuple[MeshState, Floats]:
        """The moment that makes a stray field, and that field at the unknowns of the mesh."""
        magnet, net = self._magnet, self._net
        m = net_at_unknowns(magnet, self._m * magnet.rows_of(part.sublattice)[:, None])
        return MeshState(net.magnet, m, net.is_free), net_at_unknowns(part.body, h[part.rows])

    def _add_stray_field(self, part: Stray, h: Floats) -> None:
        (source, H), cells, tally = self._source_of(part, h), self._net.cells, self._tally
        errors, potentials = self._volume_error(h, is_lumped=False), part.potentials(self._m)
        if cells.is_layered:  # the FFT, which has no potentials, corrects all cells
            is_corrected = self._magnet.mesh.thin_cells | (potentials is None)
            for state, own in zip(self._states, self._magnet.split(h), strict=True):
                errors += state.unsmoothing(own) * is_corrected
        tally.add("stray field", errors)
        if potentials is not None:
            at_corners = net_at_corners(self._magnet, self._m, part.sublattice)
            errors, sizes, bubbles = potential_error(self._magnet, cells, *at_corners, *potentials)
            upright = thickness.within_upright_edges(cells, bubbles) * cells.volumes / 2
            if cells.is_layered:  # in a tall cell, the slanted edges reach mostly along z too
                heights, widths = cells.heights, cells.sizes
                upright = np.maximum(upright, sizes * heights**2 / (heights**2 + widths**2))
            tally.add("potential", errors, sizes, upright)
        if cells.is_layered:
            tally.add_gain(thickness.gain_from_stray_field(source, H, self._exchange.densities))

    def _loaded_faces(self, part: Contribution) -> list[Ints] | None:
        """For each sublattice, the faces on which a term acts. None if it acts in the volume."""
        if isinstance(part, Linked):
            return list(
                map(_linked_faces, self._states, self._magnet.split(part.nodal_stiffness()))
            )
        every = self._magnet.mesh.vertices.boundary_faces
        faces = {
            number: every[integral.faces]
            for number, each in parts_of(part).items()
            if (integral := _integral_of(each)) and integral.faces is not None
        }
        of_all = faces.get(None, every[:0])
        return [faces.get(i, of_all) for i in range(len(self._states))] if faces else None

    def _add_load(self, h: Floats, faces: list[Ints], *, is_coupling: bool) -> None:
        """For an energy on faces."""
        magnet, net, tally = self._magnet, self._net, self._tally
        for state, own, loaded in zip(self._states, magnet.split(h), faces, strict=True):
            self._others += state.surface_error(own, loaded, is_lumped=True)
        forces = self._model.constraints.where_free(magnet.moments[:, None] * h)
        torques, loaded = magnet.split(np.cross(self._m, forces)), np.unique(np.concatenate(faces))
        is_level = np.ones(net.unknowns.owned, bool)
        if net.cells.is_layered:
            is_level = thickness.has_level_load(net, loaded, is_coupling=is_coupling)
        together, exchange = torques.sum(axis=0) * is_level[:, None], self._exchange.densities
        tally.add_gain(thickness.gain_from_faces(net, together, exchange, one_sided=is_coupling))
        if len(self._states) > 1:
            self._add_canting(torques, loaded, is_level, is_coupling=is_coupling)

    def _add_canting(
        self, torques: Floats, faces: Ints, is_level: Bools, *, is_coupling: bool
    ) -> None:
        net, having = self._net, self._magnet.sublattices[1]
        thin_cells, weights = net.magnet.mesh.thin_cells, net.magnet.space.weights
        is_thin, areas = is_level & (weights(thin_cells) > 0), net.areas(faces)[1][: len(is_level)]
        if is_coupling:  # in a thin layer all faces have coupled corners, but only one is loaded
            thicknesses = np.where(thin_cells, net.cells.thicknesses, np.inf)
            areas = np.where(is_thin, weights(1 / thicknesses), areas)
        gains = coupling.gain_from_canting(self._model, torques, areas, is_thin) / having.moments
        in_cells, through = having.in_cells(gains), having.in_cells(gains * is_level)
        self._tally.add("canting at a face", in_cells, in_cells, through)

    def _add_volume_term(self, part: Contribution, h: Floats) -> None:
        split, is_stiff = self._magnet.split, False
        for number, each in parts_of(part).items():
            rows, integral = (
                slice(number, None if number is None else number + 1),
                _integral_of(each),
            )
            own = split(h)[rows].reshape(-1, 3)
            if each.role is Role.IMPLICIT or (integral and not integral.density.is_local):
                self._others += _error_with_gradients(self._states[rows], each, self._t, own)
                is_stiff |= integral is None or integral.density.is_stiff
            else:
                split(self._local)[rows] += split(h)[rows]
        if is_stiff:
            self._stiff += self._stiffness_over_exchange(part)

    def _add_joint_term(self, part: Contribution, h: Floats) -> None:
        """For a user's energy of all sublattices."""
        of_gradients = self._magnet.zeros()
        if rest := coupling.with_gradients(part):
            rest.field(self._m, self._t, of_gradients)
            self._add_volume_term(rest, of_gradients)
        # The field along m cancels in the error, but only to leading order, and it may be J's.
        self._local += tangential(self._m, h - of_gradients)

    def _stiffness_over_exchange(self, part: Contribution) -> float:
        """For a term like exchange: its curvature for short waves, over that of exchange."""
        magnet = self._magnet
        waves, own, exchange = magnet.zeros(), magnet.zeros(), magnet.zeros()
        exchange_field(self._model, self._m, waves)
        exchange_field(self._model, waves, exchange)
        Contribution.derivative(part, self._m, self._t, waves, own)
        return magnet.inner(waves, own) / (magnet.inner(waves, exchange) or np.inf)

    def _add_facets(self) -> float:
        """Return the `offset`."""
        mesh, m, t = self._magnet.mesh, self._m, self._t
        if (slivers := facets.slivers_of(mesh)) is None:
            return 0.0
        missing, of_applied = np.zeros((2, len(mesh.cell_volumes)))
        for part, h in self._fields.items():
            if isinstance(part, Stray):
                source, H = self._source_of(part, h)
                missing += facets.stray_energy_of_slivers(source, slivers, H)
                continue
            integrals = map(_integral_of, parts_of(part).values())
            on_faces = any(each and each.faces is not None for each in integrals)
            shares = slivers.areas if on_faces and not mesh.thin_cells.any() else slivers.volumes
            if isinstance(part, LocalCoupling):
                energies = coupling.excess_energies(part, m, t)
            else:
                energies = part.cell_energies(m, t, h)
            sums = of_applied if part.role is Role.APPLIED else missing
            sums += corner_means(mesh.nodes.cells, shares) * energies
        self._tally.add("curved surface", -missing)
        return -float(total(mesh.comm, of_applied.sum()))

    def _scale_and_ground(self) -> tuple[float, float]:
        shares, ground = dict.fromkeys((name for name, _ in self._model.parts), 0.0), 0.0
        for name, part in self._model.energy_parts:
            if part.role is not Role.APPLIED:
                energy = excess = part.energy_at(self._m, self._t, self._fields[part])
                if isinstance(part, LocalCoupling):
                    excess = float(coupling.excess_energies(part, self._m, self._t).sum())
                shares[name] += excess
                ground += energy - excess
        ground, *energies = total(self._magnet.comm, [ground, *shares.values()]).tolist()
        return sum(map(abs, energies)), ground

    def errors(self) -> CellErrors:
        magnet, tally, exchange = self._magnet, self._tally, self._exchange
        for part, h in list(self._fields.items())[1:]:  # the first is exchange
            if isinstance(part, Stray):
                self._add_stray_field(part, h)
            elif (faces := self._loaded_faces(part)) is not None:
                self._add_load(h, faces, is_coupling=isinstance(part, Linked))
            elif isinstance(part, LocalCoupling):  # its field is zero in the ground state
                self._local += h
            elif isinstance(part, GradientCoupling):  # it is a part of `exchange`
                continue
            elif isinstance(part.integral, JointIntegral):
                self._add_joint_term(part, h)
            else:
                self._add_volume_term(part, h)
        tally.add("exchange", exchange.signed, exchange.squares, exchange.upright)
        if magnet.largest_length(self._local):
            self._others += self._volume_error(self._local, is_lumped=True)
        # Where m bends along z, as canting sublattices do, only more layers of cells can help.
        others = self._others + self._stiff * exchange.squares
        along_z = exchange.upright / np.where(exchange.squares > 0, exchange.squares, np.inf)
        tally.add("other terms", others, sizes := tally.spread(others), sizes * along_z)
        offset, (scale, ground) = self._add_facets(), self._scale_and_ground()
        joules = magnet.energy_unit
        causes = {cause: joules * error for cause, error in tally.causes.items()}
        indicators = joules * tally.lateral, joules * tally.through
        return CellErrors(causes, *indicators, joules * scale, joules * offset, joules * ground)


def cell_errors(field: FieldCache, t: float) -> CellErrors:
    """For the state of a field cache, whose operators must be prepared."""
    return _Estimator(field, t).errors()
