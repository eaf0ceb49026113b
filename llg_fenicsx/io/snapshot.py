"""One state on its whole mesh, as plain arrays on one rank."""

import dataclasses
import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..mesh.geometry import measure_cells, nearby_cells
from ..mesh.mesh import Mesh
from ..mesh.numbering.periodic import OPEN, Periods, wrap
from ..mesh.regions import Regions, region_numbers
from ..support import checks
from ..support.errors import InputError
from ..support.text import PathLike, as_path
from ..support.types import Floats, Ints
from . import vtk
from .files import require_format
from .gridded import on_grid, with_true_length
from .grids import GridChoice
from .ovf import write_ovf
from .scattered import check_scale, report_misfit, span
from .sublattices import (
    NEEL_SIGNS,
    SublatticeState,
    checked_number,
    fields_among,
    point_arrays,
    states_from,
)

_SAMPLED_AT_ONCE = 2**23  # coordinates, which bounds the memory of the interpolation


@dataclass(frozen=True, eq=False, repr=False)
class Snapshot:
    """A stored state. It works as `m` for a new simulation, on the same mesh or another.

    Attributes:
        t: The time in seconds.
        unit: The length of one unit of the points, in metres.
        points, cells, regions, region_names: The mesh, as `Mesh.from_arrays` takes it.
        m: The direction at each point, of shape (points, 3). With `Sublattices` it is the net
            moment over the sum of their Ms, so that Ms m is always the magnetisation.
        fields: Each term's field in A/m, by its name, if those were stored. With `Sublattices` they
            are the fields on sublattice 0.
        periodic: The mesh's periods, in multiples of `unit`.
        swept: In a hysteresis loop, the swept field, such as ``{"B_swept": 0.1}``.
        Ms: On each cell, in A/m. It is None in the files of earlier releases. With `Sublattices` it
            is their sum.
        n: The Néel vector at each point, which is m in ferromagnetic regions. It is None without
            `Sublattices`.
        sublattices: For each of the `Sublattices`, its own ``m``, ``Ms`` and ``fields``. Where a
            region lacks that one, its Ms is 0 and its vectors are NaN.

    Example:
        >>> snapshot = llg.Simulation(mesh, permalloy, m=(0, 1, 0)).snapshot()
        >>> snapshot.sample([(1e-9, 1e-9, 1e-9)]).tolist()
        [[0.0, 1.0, 0.0]]
    """

    t: float
    unit: float
    points: Floats
    cells: Ints
    regions: Ints
    region_names: dict[str, int]
    m: Floats
    fields: dict[str, Floats] = field(default_factory=dict)
    periodic: Periods = OPEN
    swept: dict[str, float] = field(default_factory=dict)
    Ms: Floats | None = None
    n: Floats | None = None
    sublattices: tuple[SublatticeState, ...] = ()

    def __repr__(self) -> str:
        count = f", with {len(self.sublattices)} sublattices" if self.sublattices else ""
        return f"<Snapshot at t = {self.t:g} s, on {len(self.points)} vertices{count}>"

    def _checked(self, sublattice: Any) -> int:
        return checked_number(sublattice, len(self.sublattices) or 1, "the snapshot")

    def of_sublattice(self, sublattice: int) -> "Snapshot":
        """One sublattice as the snapshot of a ferromagnet, on the cells that have it.

        Example:
            >>> pair = llg.Sublattices([permalloy, permalloy], J=2e7)
            >>> snapshot = llg.Simulation(mesh, pair, m=(0, 1, 0)).snapshot()
            >>> sim = llg.Simulation(mesh, permalloy, m=snapshot.of_sublattice(1))
            >>> print(sim.average()[1].round(6), snapshot.neel()[1].round(6))
            -1.0 1.0
        """
        number = self._checked(sublattice)
        if not self.sublattices:
            return self
        present = self.sublattices[number].Ms > 0
        used, cells = np.unique(self.cells[present], return_inverse=True)
        return dataclasses.replace(
            self,
            points=self.points[used],
            cells=cells.reshape(-1, 4),
            regions=self.regions[present],
            **self.sublattices[number].at(used, present)._asdict(),
            n=None,
            sublattices=(),
        )

    def _volumes_in(self, region: Regions) -> Floats:
        """The volume of each cell in these regions, and 0 for the others."""
        numbers = tuple(np.unique(self.regions).tolist())
        known: Any = SimpleNamespace(regions=numbers, region_names=self.region_names)
        inside = np.isin(self.regions, region_numbers(known, "region", region))
        return inside * measure_cells(self.points, self.cells)[0]

    def _integral(self, weights: Floats, m: Floats) -> Floats:
        """The sum over the cells of a weight times the mean of m. m is not read where that is 0."""
        chosen = weights != 0
        return weights[chosen] @ m[self.cells[chosen]].mean(axis=1)

    def average(self, region: Regions = None, *, sublattice: int | None = None) -> Floats:
        """⟨m⟩, as from `Simulation.average`. A snapshot without Ms is weighted by volume alone."""
        Ms = np.ones(len(self.cells)) if self.Ms is None else self.Ms
        states = self.sublattices or (SublatticeState(self.m, Ms, {}),)
        states = states if sublattice is None else (states[self._checked(sublattice)],)
        volumes = self._volumes_in(region)
        if not (moment := sum(volumes @ each.Ms for each in states)):
            lacks = "m" if sublattice is None else f"sublattice {sublattice}"
            raise InputError(f"region={region!r} has no {lacks} in this snapshot.")
        return np.sum([self._integral(volumes * s.Ms, s.m) for s in states], axis=0) / moment

    def neel(self, region: Regions = None) -> Floats:
        """The mean Néel vector in the regions with `Sublattices`, as from `Simulation.neel`."""
        if not self.sublattices:
            raise InputError("The snapshot has no Sublattices, and so no Néel vector.")
        Ms = np.array([each.Ms for each in self.sublattices])
        counts = (Ms > 0).sum(axis=0)
        moments = Ms * self._volumes_in(region) * (counts > 1)
        if not moments.any():
            raise InputError(f"region={region!r} has no Sublattices, and so no Néel vector.")
        parts = zip(NEEL_SIGNS[counts - 1].T, moments, self.sublattices, strict=False)
        sums = [self._integral(signs * own, each.m) for signs, own, each in parts]
        return np.sum(sums, axis=0) / moments.sum()

    def to_pyvista(self) -> Any:
        """A ``pyvista.UnstructuredGrid`` with ``m``, any ``H_<term>`` and the cells' ``region``.

        With `Sublattices` it has the arrays of a file: ``n``, ``m``, ``m0``, ``Ms0`` and so on.
        """
        import pyvista

        cells = vtk.positively_oriented(self.points, self.cells)
        grid = pyvista.UnstructuredGrid({pyvista.CellType.TETRA: cells}, self.points)
        grid.cell_data["region"] = self.regions
        grid.point_data.update(self._point_data())
        if self.sublattices:
            grid.cell_data.update(vtk.cell_arrays(self._stored_Ms()))
        grid.set_active_vectors(vtk.shown_by_default(grid.point_data))
        return grid

    def to_xarray(self, cell: float | Sequence[float], *, sublattice: int | None = None) -> Any:
        """m on a grid, as an ``xarray.DataArray`` with the dimensions x, y, z and component.

        `cell` and `sublattice` are as for `save`. Outside the magnet the values are NaN.
        """
        return on_grid([self], cell, sublattice)[0]

    def _for_grid(self, sublattice: int | None) -> tuple[str, "Snapshot"]:
        """The name of the one vector that a grid gets, and a snapshot whose m is that vector."""
        if sublattice is not None:
            own = self.of_sublattice(sublattice)
            return f"m{sublattice}" if self.sublattices else "m", own
        if self.n is None:
            return "m", self
        return "n", dataclasses.replace(self, m=self.n, n=None, sublattices=())

    def _stored_Ms(self) -> Floats | None:
        return np.column_stack([s.Ms for s in self.sublattices]) if self.sublattices else self.Ms

    def _point_data(self) -> dict[str, Floats]:
        if self.n is not None:
            return {"n": self.n, "m": self.m, **point_arrays(self.sublattices)}
        return {"m": self.m, **{f"H_{name}": values for name, values in self.fields.items()}}

    def repeated(self, counts: Sequence[int]) -> "Snapshot":
        """That many cells of a periodic lattice along x, y and z, with no periods of their own."""
        for axis, count, period in zip("xyz", counts, self.periodic, strict=True):
            if count > 1 and not period:
                raise InputError(
                    f"repeat has {count} cells along {axis}, where the mesh has no period."
                )
        periods = np.array([period or 0.0 for period in self.periodic])
        shifts = periods * np.array(list(np.ndindex(*counts)))
        cells = self.cells + len(self.points) * np.arange(len(shifts))[:, None, None]
        copies = [np.tile(np.arange(len(each)), len(shifts)) for each in (self.points, self.cells)]
        return dataclasses.replace(
            self,
            points=(self.points + shifts[:, None]).reshape(-1, 3),
            cells=cells.reshape(-1, 4),
            regions=np.tile(self.regions, len(shifts)),
            m=np.tile(self.m, (len(shifts), 1)),
            fields={name: np.tile(H, (len(shifts), 1)) for name, H in self.fields.items()},
            periodic=OPEN,
            Ms=None if self.Ms is None else np.tile(self.Ms, len(shifts)),
            n=None if self.n is None else self.n[copies[0]],
            sublattices=tuple(each.at(*copies) for each in self.sublattices),
        )

    def _wrapped(self, targets: Floats) -> Floats:
        bounds = np.array([self.points.min(axis=0), self.points.max(axis=0)])
        return wrap(targets, bounds, self.periodic)

    def sample(self, points: Any, *, sublattice: int | None = None) -> Floats:
        """m at (n, 3) points in metres; NaN outside. `sublattice` is as for `Simulation.sample`."""
        if sublattice is not None:
            return self.of_sublattice(sublattice).sample(points)
        cells, weights = self._locate(checks.points("points", points))
        corners = self.m[self.cells[cells]]
        if self.sublattices:  # on a border, `m` mixes the net moments of the two sides
            Ms = np.array([each.Ms[cells] for each in self.sublattices])
            states = np.nan_to_num([each.m[self.cells[cells]] for each in self.sublattices])
            corners = np.einsum("sn,snca->nca", Ms / Ms.sum(axis=0), states)
        return np.einsum("nc,nca->na", weights, corners)

    def _locate(self, points: Floats) -> tuple[Ints, Floats]:
        """The cell that holds each point, and its barycentric coordinates; −1 and NaN outside."""
        targets = self._wrapped(points / self.unit)
        holders, coordinates = np.full(len(targets), -1), np.full((len(targets), 4), np.nan)
        low, high = self.points.min(axis=0), self.points.max(axis=0)
        in_box = (abs(targets - (low + high) / 2) <= 0.500001 * (high - low)).all(axis=1)
        pending = np.flatnonzero(in_box)
        reach = measure_cells(self.points, self.cells)[1].max()
        for candidates in (8, 128):  # the second try is for long thin cells
            if candidates > 8 and len(pending):  # and only for points that are near the mesh
                near = KDTree(self.points).query(targets[pending], distance_upper_bound=reach)[0]
                pending = pending[np.isfinite(near)]
            for chunk in np.array_split(pending, len(pending) * candidates // _SAMPLED_AT_ONCE + 1):
                cells, weights = nearby_cells(self.points, self.cells, targets[chunk], candidates)
                inside = weights.min(axis=1) > -1e-7
                holders[chunk[inside]], coordinates[chunk[inside]] = cells[inside], weights[inside]
            pending = pending[holders[pending] < 0]
        return holders, coordinates

    def directions_at(self, points: Floats) -> Floats:
        """m for another mesh, whose curved surface may stick out a little."""
        points = self._wrapped(points / self.unit) * self.unit
        distances, nearest = KDTree(self.points).query(points / self.unit)
        values = self.sample(points)
        uncovered = ~(np.linalg.norm(values, axis=1) > 1e-6)
        own = self.points * self.unit
        gap = distances[uncovered].max(initial=0) * self.unit
        problem = (
            f"the mesh, {span(points)}, reaches {gap:.3g} m beyond the snapshot's, {span(own)}"
        )
        longest = measure_cells(self.points, self.cells)[1].max() * self.unit
        low, high = own.min(axis=0), own.max(axis=0)
        if gap > longest or (abs(points - (low + high) / 2) > 0.6 * (high - low)).any():
            report_misfit(problem, refuse=gap > 2 * longest)
        check_scale(points, own)
        values[uncovered] = self.m[nearest[uncovered]]
        return values

    def save(
        self,
        path: PathLike,
        *,
        cell: float | Sequence[float] | None = None,
        sublattice: int | None = None,
    ) -> None:
        """Write a ``.vtu`` file, or an OVF 2.0 file (``.ovf``, ``.omf``) for OOMMF and mumax3.

        Args:
            path: Its ending chooses the format.
            cell: For OVF, the grid's cell size in metres, one number or three. It is rounded so
                that whole cells fill the bounding box. Cells outside the magnet get zero. If a
                layer or a gap would fall between the cells' centres, one number is reduced along
                that axis; three numbers are kept, with a warning that names better ones.
            sublattice: Write only this one of the `Sublattices`, as if it were a ferromagnet. By
                default a ``.vtu`` file gets them all. An OVF file holds one vector, and gets the
                Néel vector. All OVF files of one snapshot have the same grid.
        """
        path = as_path("path", path)
        if path.suffix.lower() not in (".vtu", ".ovf", ".omf"):
            raise InputError(f"A state is saved as .vtu, .ovf or .omf, not as {path.name!r}.")
        name, chosen = self._for_grid(sublattice)
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.suffix.lower() == ".vtu":
            (self if sublattice is None else chosen)._write_vtu(path)
            return
        if cell is None:
            raise InputError("OVF needs the size of the grid's cells in metres, as in cell=2.5e-9.")
        in_metres = self.points * self.unit
        grid = GridChoice(in_metres, self.cells, self.regions, lambda x: self._locate(x)[0])
        centres = grid.centres(grid.counts(cell))
        slabs = np.array_split(centres.reshape(-1, 3), centres.size // _SAMPLED_AT_ONCE + 1)
        values = np.concatenate([chosen.sample(slab) for slab in slabs])
        values = np.nan_to_num(with_true_length(name, values))
        write_ovf(path, values.reshape(centres.shape), grid.low, grid.high, self.t, name)

    def _write_vtu(self, path: Path) -> None:
        about = {"t": self.t, "unit": self.unit, "region_names": self.region_names}
        about |= {"periodic": self.periodic, "swept": self.swept}
        ids = np.arange(len(self.points))
        piece = vtk.Piece(self.points, ids, self.cells, self.regions, self._stored_Ms())
        piece.write(path, self._point_data(), about)


def gathered(
    mesh: Mesh, t: float, fields: dict[str, Floats], Ms: Floats | None = None
) -> Snapshot | None:
    """On rank 0, the snapshot of fields at each rank's unknowns, and of Ms on its cells.

    The fields have the names that they have in a file. With sublattices, Ms has a column for each.
    """
    ids, points, cells, _ = mesh.drawing
    piece = {"vertex": ids, "points": points, "cells": cells, "region": mesh.cell_regions}
    piece |= {} if Ms is None else {"Ms": Ms}
    pieces = mesh.comm.gather(piece | {k: mesh.as_drawn(values) for k, values in fields.items()})
    return None if pieces is None else merged({"t": t, **mesh.about}, pieces)


def gathered_values(mesh: Mesh, values: Floats) -> Floats | None:
    """On rank 0, values at the points of a snapshot, from those at each rank's unknowns."""
    if (pieces := mesh.comm.gather((mesh.drawing.ids, mesh.as_drawn(values)))) is None:
        return None
    ids, values = map(np.concatenate, zip(*pieces, strict=True))
    return values[np.unique(ids, return_index=True)[1]]


def merged(about: dict[str, Any], pieces: list[dict[str, Any]]) -> Snapshot:
    """One snapshot from pieces, which share vertices by their numbers."""
    joined = {key: np.concatenate([piece[key] for piece in pieces]) for key in pieces[0]}
    ids, first = np.unique(joined["vertex"], return_index=True)
    cells = np.concatenate([piece["vertex"][piece["cells"]] for piece in pieces])
    vectors = {k: v[first] for k, v in joined.items() if k not in ("cells", "region", "Ms")}
    Ms = joined.get("Ms")
    states = states_from(vectors, Ms) if Ms is not None and Ms.ndim > 1 else ()
    return Snapshot(
        t=about["t"],
        unit=about["unit"],
        points=vectors["points"],
        cells=np.searchsorted(ids, cells),
        regions=joined["region"],
        region_names=about["region_names"],
        m=vectors["m"],
        fields=states[0].fields if states else fields_among(vectors, "H_"),
        periodic=tuple(about.get("periodic", OPEN)),
        swept=about.get("swept", {}),
        Ms=vtk.cell_arrays(Ms).get("Ms"),
        n=vectors.get("n"),
        sublattices=states,
    )


def read_snapshot(path: Path) -> Snapshot:
    """From a ``.pvtu`` or ``.vtu`` file that this library wrote."""
    import meshio

    pieces = []
    try:
        for file in vtk.read_pieces_index(path) if path.suffix.lower() == ".pvtu" else [path]:
            piece = meshio.vtu.read(file)
            if "llg_fenicsx" not in piece.field_data:
                raise InputError(f"{file} is not a snapshot of llg-fenicsx.")
            about = json.loads(piece.field_data["llg_fenicsx"].tobytes())
            require_format(file, about["format"], vtk.FORMAT)
            mesh = {"points": piece.points, "cells": piece.cells[0].data}
            on_cells = {name: blocks[0].ravel() for name, blocks in piece.cell_data.items()}
            if own := [on_cells[name] for name in ("Ms0", "Ms1", "Ms2") if name in on_cells]:
                mesh["Ms"] = np.column_stack(own)
            elif "Ms" in on_cells:
                mesh["Ms"] = on_cells["Ms"]
            ids, regions = piece.point_data["vertex"].ravel(), on_cells["region"]
            pieces.append({**piece.point_data, **mesh, "vertex": ids, "region": regions})
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"The snapshot {path} is missing a part or is damaged: {error!r}."
        ) from error
    return merged(about, pieces)
