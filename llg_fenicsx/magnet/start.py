"""Setting m from what the user gives: a vector, a function, a file or a snapshot."""

import contextlib
import functools
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import dolfinx
import numpy as np

from ..io.snapshot import Snapshot
from ..io.states import StoredState, each_sublattice, read_state
from ..io.ubermag import directions_of_field, is_field
from ..mesh.mesh import Mesh
from ..mesh.numbering.periodic import OPEN
from ..mesh.numbering.vertices import Vertices
from ..mesh.regions import region_label
from ..numerics.arrays import offsets_of
from ..support import checks
from ..support.errors import InputError
from ..support.functions import at_points
from ..support.parallel import anywhere, together, warn
from ..support.types import Bools, Floats, Ints
from .by_sublattice import BySublattice, at_120_degrees
from .magnet import Magnet
from .textures import Texture, domain_wall, random_state, skyrmion, vortex

_GRID_FILES = ".ovf", ".omf"
_TORN = 0.8  # by so much more than m₀, the m₁ of two neighbours differ only at a singularity
_ANY_DIRECTION = 0.0, 0.0, 1.0  # for a sublattice in a region that lacks it


def start_state(magnet: Magnet, source: Any, present: Floats | None = None) -> Floats:
    """Unit vectors at the owned unknowns. Regions that a dict leaves out keep the `present` m."""
    sublattices, everywhere = magnet.sublattices, np.arange(magnet.mesh.unknowns.owned)
    if len(sublattices) > 1 and isinstance(source, tuple | list) and _is_list_of_states(source):
        raise InputError("m is a list of states. Give llg.by_sublattice(first, second) instead.")
    if isinstance(source, BySublattice):
        source.require_count(len(sublattices), "the magnet")
        earlier = [None] * len(source) if present is None else magnet.split(present)
        return np.concatenate([*map(start_state, sublattices, source, earlier)])
    if not isinstance(source, Mapping):
        return np.concatenate(_of_each_sublattice(magnet, source, everywhere, len(sublattices)))
    given, mesh = magnet.by_region("m", source), magnet.mesh
    if present is None and (missing := [r for r in magnet.materials if r not in given]):
        raise InputError(f"m has no state for region {region_label(mesh, missing[0])}.")
    values = magnet.zeros() + _ANY_DIRECTION if present is None else present.copy()
    for region, state in given.items():  # on a border, the later region wins
        inside = np.flatnonzero(magnet.net.space.weights(mesh.cell_regions == region))
        count = len(magnet.materials[region].sublattices)
        if isinstance(state, BySublattice):
            state.require_count(count, f"region {region_label(mesh, region)}")
            pairs = zip(sublattices, state, strict=False)
            states = [_of_each_sublattice(*pair, inside, 1)[0] for pair in pairs]
        else:
            states = _of_each_sublattice(magnet, state, inside, count)
        magnet.split(values)[:count, inside] = states[:count]
        # On a border, a neighbour may have more sublattices. They follow the first.
        for number in range(count, len(sublattices)):
            magnet.split(values)[number, inside] = _from_first(magnet, states[0], inside)[number]
    return values


def _is_list_of_states(source: Sequence[Any]) -> bool:
    is_state = (callable(each) or isinstance(each, tuple | list | np.ndarray) for each in source)
    return not isinstance(source, BySublattice) and all(is_state)


def _of_each_sublattice(magnet: Magnet, source: Any, chosen: Ints, count: int) -> list[Floats]:
    """Unit vectors for the first `count` sublattices, at some of the mesh's owned unknowns."""
    if isinstance(source, str | os.PathLike):
        source = read_state(source)
    if isinstance(source, dolfinx.fem.Function) and not _fits(magnet.net, source):
        source = _snapshot_of(magnet, source)
    x = magnet.net.positions()[:, chosen]
    is_file = isinstance(source, StoredState)
    if is_field(source) or (is_file and source.path.suffix.lower() in _GRID_FILES):
        x = x + _away_from_borders(magnet.net)[:, chosen]
    present = np.array([_has_moment(each)[chosen] for each in magnet.sublattices[:count]])
    if is_file or isinstance(source, Snapshot) or is_field(source):
        found = _from_file(magnet, source, x, present)
    else:
        found = [_evaluated(magnet.sublattices[0], source, x, chosen)[present[0]]]
    states = []
    with together(magnet.comm):
        for values, rows in zip(found, present, strict=False):
            require_usable(values, x[:, rows])
            values = values / abs(values).max(axis=1, keepdims=True)
            states.append(np.tile(_ANY_DIRECTION, (len(chosen), 1)))
            states[-1][rows] = values / np.linalg.norm(values, axis=1, keepdims=True)
    if len(states) == count:
        return states
    states = _from_first(magnet, states[0], chosen)
    _warn_of_poor_start(magnet, states, chosen)
    return states


def _warn_of_poor_start(magnet: Magnet, states: list[Floats], chosen: Ints) -> None:
    """For the sublattices that follow from a plain state. The rule for them may not suit."""
    J, mesh, problem = magnet.parameters["J"], magnet.mesh, ""
    constants = [piece.value for piece in J.pieces if isinstance(piece.value, float)]
    if len(constants) == len(J.pieces) and max(constants) < 0:
        problem = "J < 0 favours parallel ones, so they start at a maximum of the energy"
    elif len(states) == 3:
        whole = np.full((2, mesh.unknowns.owned, 3), np.nan)
        whole[:, chosen] = states[:2]
        first, second = (mesh.unknowns.with_ghosts(each)[mesh.unknowns.cells] for each in whole)
        steps = [np.linalg.norm(m - np.roll(m, 1, axis=1), axis=2) for m in (first, second)]
        if anywhere(mesh.comm, (steps[1] > steps[0] + _TORN).any()):
            problem = "their plane jumps where m passes through ±z, which no finer mesh will mend"
    if problem:
        rule = "opposite" if len(states) == 2 else "at 120°"
        warn(
            mesh.comm,
            f"From a plain state m the sublattices start {rule}, but {problem}. Give each its own "
            "state with by_sublattice.",
        )


def _has_moment(sublattice: Magnet) -> Bools:
    """Marks the owned unknowns in the regions that have this sublattice."""
    mesh = sublattice.mesh
    if len(sublattice.materials) == len(mesh.regions):
        return np.ones(mesh.unknowns.owned, bool)
    return sublattice.space.weights(sublattice.Ms) > 0


def _from_first(magnet: Magnet, first: Floats, chosen: Ints) -> list[Floats]:
    """All sublattices from a plain state, which is that of sublattice 0."""
    if len(magnet.sublattices) < 3:
        return [first, -first]
    second, third = at_120_degrees(first)
    if magnet.is_absent is not None:  # some regions may have only two
        second = np.where(magnet.split(magnet.is_absent)[2, chosen, None], -first, second)
    return [first, second, third]


def _evaluated(magnet: Magnet, source: Any, x: Floats, chosen: Ints) -> Floats:
    """A vector or a function at some of the owned unknowns, whose positions are x."""
    if isinstance(source, Texture):
        source.check_against(magnet)
        source = source.continued(magnet, chosen)
    with together(magnet.comm):
        if isinstance(source, dolfinx.fem.Function):
            return source.x.array.reshape(-1, 3)[chosen]
        if any(source is maker for maker in (vortex, skyrmion, domain_wall, random_state)):
            raise InputError(f"m needs llg.{source.__name__}(), with brackets: it must be called.")
        if callable(source):
            return at_points("The function for m", source, (3,), x)
        return np.tile(checks.direction("The start state m", source), (len(chosen), 1))


def _away_from_borders(magnet: Magnet) -> Floats:
    """How far to move each unknown before a grid file is read there: shape (3, n), in metres.

    Across a border from `Mesh.separated`, m may jump, so a point of the border has one unknown for
    each side. Interpolating the grid at that point would give both the mean of the two sides. So
    each is moved into its own side, by about half a cell. All other unknowns stay where they are.
    """
    mesh, unknowns = magnet.mesh, magnet.unknowns
    if not anywhere(mesh.comm, mesh.cell_sides.any()):
        return magnet.zeros().T
    # The shift is the mean, over an unknown's cells, of the way to the opposite face's centre.
    corners = mesh.vertices.points[mesh.vertices.cells]
    to_opposite_faces = 4 / 3 * (corners.mean(axis=1, keepdims=True) - corners)
    shifts = _mean_over_cells(unknowns, to_opposite_faces.reshape(-1, 3))
    # Each cell has the number of its side. The two sides share the nodes of the potential, so at a
    # node on a border the mean of these numbers differs from a cell's own number.
    sides = mesh.cell_sides.repeat(4)[:, None]
    mean_sides = mesh.nodes.with_ghosts(_mean_over_cells(mesh.nodes, sides))
    on_border = _mean_over_cells(unknowns, mean_sides[mesh.nodes.cells.ravel()] != sides) > 0
    return (mesh.unit * on_border * shifts).T


def _mean_over_cells(numbering: Vertices, at_corners: Any) -> Floats:
    """At each owned vertex, the mean of the rows that its cells have at that corner."""
    rows = np.column_stack([at_corners, np.ones(len(at_corners))])
    sums = numbering.sum_at_owners(numbering.cells.ravel(), rows)
    return sums[:, :-1] / sums[:, -1:]


def _from_file(magnet: Magnet, source: Any, x: Floats, present: Bools) -> list[Floats]:
    """A stored state's directions, for one sublattice or for each. Rank 0 reads it for all ranks.

    Sublattice s needs them at the points ``x[:, present[s]]``.
    """
    wanted, answers = magnet.comm.gather([x.T[rows] for rows in present]), None
    with together(magnet.comm):
        if wanted is not None:
            readers, pieces = _readers(source, magnet.mesh), []
            _require_count(len(readers), len(present), len(magnet.sublattices))
            for number, read in enumerate(readers[: len(present)]):
                points = [each[number] for each in wanted]
                with _naming_sublattice(number):
                    found = read(np.concatenate(points))
                pieces.append(np.split(found, offsets_of([len(each) for each in points])[1:-1]))
            answers = [list(own) for own in zip(*pieces, strict=True)]
    return magnet.comm.scatter(answers)


def _readers(source: Any, mesh: Mesh) -> list[Callable[[Floats], Floats]]:
    """For each sublattice of a stored state, a function that gives its directions at points."""
    if isinstance(source, Snapshot):
        return [each.directions_at for each in each_sublattice(source)]
    if is_field(source):
        return [functools.partial(directions_of_field, source)]
    return [functools.partial(source.directions_at, each) for each in source.opened(mesh)]


def _require_count(stored: int, in_region: int, in_magnet: int) -> None:
    if stored not in (1, in_region, in_magnet):
        needs = f"{in_region} sublattices" if in_region > 1 else "one ferromagnet or sublattice"
        raise InputError(
            f"The stored state has {stored} sublattices, but is given as the m of {needs}. Take "
            "one of them, as in read_state(path, sublattice=0) or snapshot.of_sublattice(0)."
        )


@contextlib.contextmanager
def _naming_sublattice(number: int) -> Iterator[None]:
    """Sublattice 0 fills the whole stored mesh, but the others may lie in only a part of it."""
    try:
        yield
    except InputError as error:
        if not number:
            raise
        raise InputError(
            f"The stored state lacks sublattice {number} in a part of the magnet that has it. "
            f"{error}"
        ) from None


def _fits(magnet: Magnet, function: Any) -> bool:
    """Whether a DOLFINx function has three components on the magnet's own unknowns."""
    space, own = function.function_space, magnet.unknowns.space
    same = space.mesh is own.mesh and space.dofmap.index_map_bs == 3
    same = same and space.dofmap.index_map.size_global == magnet.unknowns.count
    same = same and np.array_equal(space.dofmap.list, own.dofmap.list)
    return not anywhere(magnet.comm, not same)


def _snapshot_of(magnet: Magnet, function: Any) -> Snapshot:
    """The state of a simulation on another mesh, or a P1 function on the mesh before its cut."""
    space, whole = function.function_space, magnet.whole_mesh
    unit = whole.unit if space.mesh is whole.dolfinx_mesh else getattr(space, "unit", None)
    if unit is None or space.dofmap.index_map_bs != 3 or space.dofmap.list.shape[1] != 4:
        raise InputError(
            "A Function for m must be P1 with three components on this mesh, or another "
            "simulation's m."
        )
    owned = space.mesh.topology.index_map(3).size_local
    corners = space.mesh.geometry.x[space.mesh.geometry.dofmaps[0][:owned].ravel()]
    values = function.x.array.reshape(-1, 3)[space.dofmap.list[:owned].ravel()]
    pieces = space.mesh.comm.gather(np.hstack([corners, values])) or [np.empty((0, 6))]
    by_cell = np.vstack(pieces).reshape(-1, 4, 6)
    is_known = np.isfinite(by_cell).all(axis=(1, 2))  # a sublattice is NaN where it is absent
    points, m = np.hsplit((by_cell[is_known] if is_known.any() else by_cell).reshape(-1, 6), 2)
    cells = np.arange(len(points)).reshape(-1, 4)
    regions, periodic = np.zeros(len(cells), int), getattr(space, "periodic", OPEN)
    return Snapshot(0.0, unit, points.copy(), cells, regions, {}, m, periodic=periodic)


def require_usable(values: Floats, x: Floats) -> None:
    """Raise if any vector is zero or not finite. x has their positions, for the message."""
    faults = {"NaN or infinite": ~np.isfinite(values).all(axis=1), "zero": ~values.any(axis=1)}
    for fault, where in faults.items():
        if where.any():
            place = checks.place(x[:, np.argmax(where)])
            raise InputError(
                f"The state m is {fault} at x = {place} m; it needs a direction everywhere."
            )
