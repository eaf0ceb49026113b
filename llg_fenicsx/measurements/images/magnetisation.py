"""What a microscope looks at: Ms m on tetrahedra, from a simulation or a snapshot."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np

from ...io.snapshot import Snapshot
from ...io.sublattices import checked_number, net_in_cells
from ...magnet.magnet import Magnet
from ...mesh.regions import Regions, by_region_number, region_label, region_numbers
from ...support import checks, units
from ...support.errors import InputError
from ...support.parallel import Comm
from ...support.types import Floats, Ints


@dataclass(frozen=True, eq=False)
class Magnetisation:
    """This rank's cells. In each, the magnetisation is its Ms times the linear interpolant of m.

    Attributes:
        points, cells: In multiples of `unit`. A point has one copy on each side of a jump of m.
        m: At each point.
        Ms: On each cell, in A/m. It is None for a snapshot that lacks it.
        cell_regions, regions, region_names: As for a mesh.
        periods: Along x, y and z, with 0 for an open direction.
        bounds: The lowest and the highest corner of the box around the cells of all ranks.
    """

    comm: Comm
    unit: float
    points: Floats
    cells: Ints
    m: Floats
    Ms: Floats | None
    cell_regions: Ints
    regions: tuple[int, ...]
    region_names: dict[str, int]
    periods: Floats
    bounds: Floats

    @property
    def known_Ms(self) -> Floats:
        if self.Ms is None:
            raise InputError(
                "This snapshot does not hold Ms, as those of earlier releases do not. Give it in "
                "A/m, as in Ms=8e5, or as a dict by region."
            )
        return self.Ms

    def in_regions(self, region: Regions) -> Floats:
        """1 for the cells in these regions, and 0 for the others."""
        return np.isin(self.cell_regions, region_numbers(self, "region", region)).astype(float)


def of_magnet(magnet: Magnet, m: Floats) -> Magnetisation:
    """The net magnetisation of a simulation, whose m is given at the owned unknowns."""
    mesh, states = magnet.mesh, [magnet.mesh.as_drawn(each) for each in magnet.split(m)]
    body = Magnetisation(
        comm=mesh.comm,
        unit=mesh.unit,
        points=mesh.drawing.points,
        cells=mesh.drawing.cells,
        m=states[0],
        Ms=magnet.Ms_in_SI,
        cell_regions=mesh.cell_regions,
        regions=mesh.regions,
        region_names=mesh.region_names,
        periods=mesh.periods,
        bounds=mesh.bounds,
    )
    return _with_net_moment(body, states, [each.Ms for each in magnet.sublattices])


def _with_net_moment(body: Magnetisation, states: list[Floats], Ms: list[Floats]) -> Magnetisation:
    """For the m and the Ms of each sublattice, if there are several."""
    if len(states) < 2:
        return body
    points, cells, m = net_in_cells(body.cells, states, np.transpose(Ms / np.sum(Ms, axis=0)))
    return dataclasses.replace(body, points=body.points[points], cells=cells, m=m)


def _of_snapshot(snapshot: Snapshot) -> Magnetisation:
    """A snapshot is whole on the rank that has it, so that rank works alone."""
    body = Magnetisation(
        comm=MPI.COMM_SELF,
        unit=snapshot.unit,
        points=snapshot.points,
        cells=snapshot.cells.astype(np.int64),
        m=snapshot.m,
        Ms=snapshot.Ms,
        cell_regions=snapshot.regions,
        regions=tuple(np.unique(snapshot.regions).tolist()),
        region_names=snapshot.region_names,
        periods=np.array([period or 0.0 for period in snapshot.periodic]),
        bounds=np.array([snapshot.points.min(axis=0), snapshot.points.max(axis=0)]),
    )
    each = snapshot.sublattices
    return _with_net_moment(body, [one.m for one in each], [one.Ms for one in each])


def _with_Ms(body: Magnetisation, Ms: Any) -> Magnetisation:
    given = by_region_number(body, "Ms", Ms)
    if missing := [region for region in body.regions if region not in given]:
        raise InputError(f"Ms has no value for region {region_label(body, missing[0])}.")
    values = np.array([checks.non_negative("Ms", given[region]) for region in body.regions])
    units.MAGNETISATION.check(body.comm, "Ms", values.max())
    return dataclasses.replace(body, Ms=values[np.searchsorted(body.regions, body.cell_regions)])


def one_sublattice_of(source: Any, sublattice: int) -> Magnetisation:
    """The same as `magnetisation_of` for one sublattice. Where it is absent, its Ms is 0."""
    body = magnetisation_of(source, for_fields=False)
    if isinstance(source, Snapshot):
        body = _of_snapshot(dataclasses.replace(source, sublattices=()))
        number = checked_number(sublattice, len(source.sublattices) or 1, "the snapshot")
        m, Ms, _ = source.sublattices[number] if source.sublattices else (body.m, body.Ms, {})
        return dataclasses.replace(body, m=np.nan_to_num(m), Ms=Ms)
    magnet = source._magnet
    number = magnet.checked_sublattice("sublattice", sublattice)
    return of_magnet(magnet.sublattices[number], magnet.split(source._m)[number])


def magnetisation_of(source: Any, Ms: Any = None, *, for_fields: bool = True) -> Magnetisation:
    """From a user's simulation or snapshot. For a snapshot, `Ms` replaces the stored one."""
    if isinstance(source, Snapshot):
        return _of_snapshot(source) if Ms is None else _with_Ms(_of_snapshot(source), Ms)
    if not hasattr(source, "_magnetisation"):  # the class Simulation lies above this folder
        raise InputError(
            "An image is taken of a Simulation or a Snapshot, such as load(folder).snapshots[-1], "
            f"and not of a {type(source).__name__}."
        )
    if Ms is not None:
        raise InputError("Ms= is for snapshots. A simulation has its Ms from its materials.")
    return source._magnetisation(for_fields=for_fields)
