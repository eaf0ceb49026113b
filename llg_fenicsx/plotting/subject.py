"""What a picture shows: values on a whole mesh, gathered from whatever the user gives."""

import dataclasses
import enum
from dataclasses import dataclass
from typing import Any

import dolfinx
import numpy as np

from ..io.snapshot import Snapshot, gathered
from ..io.sublattices import checked_number
from ..magnet.by_sublattice import BySublattice, StateFunctions
from ..magnet.pattern import Pattern
from ..magnet.snapshots import gathered_state
from ..magnet.variable import Variable
from ..mesh.mesh import Mesh
from ..simulation.simulation import Simulation
from ..support.errors import InputError
from ..support.parallel import Comm, together
from ..support.progress import readable_time
from ..support.types import Floats

_UNITS = {"H": "A/m", "E": "J/m³"}

_ROUND_OFF = 1e-9  # a smaller net moment is what is left of sublattices that cancel


class Colouring(enum.Enum):
    DIRECTION = enum.auto()  # by the colour wheel
    SCALAR = enum.auto()  # by a colour bar
    FIELD = enum.auto()  # its size by a colour bar, and its direction by arrows
    REGIONS = enum.auto()
    PHASE = enum.auto()  # a complex number by the colour wheel, as a direction near +z


@dataclass(frozen=True)
class Subject:
    """Values at the points of a snapshot's mesh, or in its cells if `on_cells`.

    `label` goes with the colour bar, and `limits` fixes its range. `caption` goes below the
    picture.
    """

    snapshot: Snapshot
    values: Floats
    colouring: Colouring
    label: str = ""
    caption: str = ""
    on_cells: bool = False
    limits: tuple[float, float] | None = None

    @property
    def span(self) -> tuple[float, float]:
        """The least and greatest finite value, or length of a vector. (inf, −inf) if none."""
        sizes = np.linalg.norm(self.values, axis=1) if self.values.ndim > 1 else self.values
        sizes = sizes[np.isfinite(sizes)]
        return float(sizes.min(initial=np.inf)), float(sizes.max(initial=-np.inf))


def caption_of(snapshot: Snapshot) -> str:
    """Return the snapshot's time, or in a hysteresis loop its applied field."""
    if not snapshot.swept:
        return f"t = {readable_time(snapshot.t)}"
    swept = {key: value for key, value in snapshot.swept.items() if key != "B_reversal"}
    name, values = next(iter(swept))[0], np.array(list(swept.values()))
    factor, unit = (1e-3, "kA/m") if name == "H" else (1e3, "mT")
    text = ", ".join(f"{value:.4g}" for value in (factor * values).round(9) + 0.0)
    return f"{name} = {text} {unit}" if len(values) == 1 else f"{name} = ({text}) {unit}"


def _of_values(snapshot: Snapshot, values: Floats, name: str, *, on_cells: bool) -> Subject:
    """Choose the colouring and the label for some values."""
    as_vector = Colouring.DIRECTION if name == "m" else Colouring.FIELD
    colouring = Colouring.SCALAR if values.ndim == 1 else as_vector
    label = f"{name} ({_UNITS[name[0]]})" if name[:2] in ("H_", "E_") else name
    return Subject(snapshot, values, colouring, label, on_cells=on_cells)


def _on_sublattice(subject: Subject, number: int) -> Subject:
    """Say in the label which sublattice is shown."""
    return dataclasses.replace(subject, label=f"{subject.label} of sublattice {number}")


def _of_all_sublattices(subject: Subject, name: str) -> Subject:
    """Adapt the colours and the label for a vector of a snapshot with sublattices."""
    if name.startswith("H_"):
        return _on_sublattice(subject, 0)
    is_vector = subject.values.ndim > 1
    if name.startswith("m"):  # the net moment may be tiny, and then its direction tells nothing
        colouring = Colouring.FIELD if is_vector else Colouring.SCALAR
        label = "the net moment m" if is_vector else f"{name} of the net moment"
        values = np.where(abs(subject.values) < _ROUND_OFF, 0.0, subject.values)
        subject = dataclasses.replace(subject, values=values)
        return dataclasses.replace(subject, colouring=colouring, label=label, limits=None)
    label = "the Néel vector" if is_vector else f"{name} of the Néel vector"
    label += "" if subject.snapshot.sublattices[1].Ms.all() else " (m in ferromagnets)"
    colouring = Colouring.DIRECTION if is_vector else Colouring.SCALAR
    return dataclasses.replace(subject, colouring=colouring, label=label, limits=(-1, 1))


def of_snapshot(snapshot: Snapshot, show: Any, sublattice: int | None = None) -> Subject:
    """Select what `show` and `sublattice`, the arguments of `plot`, ask for from a snapshot."""
    if sublattice is not None:
        if not isinstance(show, str | None):
            raise InputError("With sublattice, show must be a name, such as 'mz' or 'H_stray'.")
        subject = of_snapshot(snapshot.of_sublattice(sublattice), show)
        return _on_sublattice(subject, sublattice) if snapshot.sublattices else subject
    vectors = {} if snapshot.n is None else {"n": snapshot.n}
    vectors |= {"m": snapshot.m, **{f"H_{name}": H for name, H in snapshot.fields.items()}}
    show = next(iter(vectors)) if show is None else show
    components = {
        (name + axis if len(name) == 1 else f"{name}_{axis}"): values[:, index]
        for name, values in vectors.items()
        for index, axis in enumerate("xyz")
    }
    if not isinstance(show, str):
        values = np.asarray(show)
        counts = len(snapshot.points), len(snapshot.cells)
        shapes = [(count, *more) for count in counts for more in ((), (3,))]
        if values.dtype.kind not in "iufb" or values.shape not in shapes:
            raise InputError(
                f"show must be a name, or have a number or a vector for each of the snapshot's "
                f"{counts[0]} points or {counts[1]} cells, but has shape {values.shape}."
            )
        subject = _of_values(snapshot, values.astype(float), "", on_cells=len(values) != counts[0])
    elif show == "regions":
        return Subject(snapshot, snapshot.regions.astype(float), Colouring.REGIONS, on_cells=True)
    elif show in (known := vectors | components):
        subject = _of_values(snapshot, known[show], show, on_cells=False)
        subject = dataclasses.replace(subject, limits=(-1, 1) if show[0] == "m" else None)
        subject = _of_all_sublattices(subject, show) if snapshot.sublattices else subject
    else:
        raise InputError(
            f"show={show!r} is none of 'regions', {', '.join(map(repr, known))}. A term's field, "
            "'H_stray', or energy density, 'E_stray', needs the live simulation, or for a field "
            "Output(term_fields=True)."
        )
    return dataclasses.replace(subject, caption=caption_of(snapshot))


def of_mesh(mesh: Mesh) -> Subject | None:
    snapshot = gathered(mesh, 0.0, {"m": np.zeros((mesh.unknowns.owned, 3))})
    if snapshot is None:
        return None
    caption = f"{mesh.num_vertices} vertices, {mesh.num_cells} cells"
    return dataclasses.replace(of_snapshot(snapshot, "regions"), caption=caption)


def of_variable(variable: Variable) -> tuple[Comm, Subject | None]:
    """The values of a `Variable.per_cell`, or the density of a `Pattern`, with the mesh's ranks."""
    if (columns := variable.columns) is None or variable.shape not in ((), (3,)):
        raise InputError("A Variable can be drawn only if it has a number or vector for each cell.")
    mesh, is_pattern = columns.mesh, isinstance(variable, Pattern)
    values = (variable.density if isinstance(variable, Pattern) else variable).value
    space = dolfinx.fem.functionspace(mesh.dolfinx_mesh, ("DG", 0, variable.shape or None))
    space.unit, space.periodic = mesh.unit, mesh.periodic
    function = dolfinx.fem.Function(space, name="density" if is_pattern else "value")
    rows = space.dofmap.list[: len(columns.of_cells), 0]
    function.x.array.reshape(-1, *variable.shape)[rows] = values[columns.of_cells]
    if (subject := of_function(function)) and is_pattern:
        subject = dataclasses.replace(subject, limits=(0, 1))
    return mesh.comm, subject


def of_function(function: Any, component: int | None = None) -> Subject | None:
    """Gather a scalar or vector DOLFINx function on rank 0. The other ranks get None.

    Coordinates are taken as metres, unless the function's space has an attribute `unit`, as ours
    do.
    """
    space, name = function.function_space, function.name
    mesh, shape = space.mesh, space.value_shape
    if shape not in ((), (3,)) or mesh.topology.cell_type.name != "tetrahedron":
        raise InputError("A function to draw must be a scalar or a three-vector on tetrahedra.")
    if space.dofmap.list.shape[1] not in (1, 4):
        linear = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 1, shape or None)))
        linear.interpolate(function)
        function = linear
    owned = mesh.topology.index_map(3).size_local
    corners = mesh.geometry.x[mesh.geometry.dofmaps[0][:owned, :4].ravel()]
    dofs = function.function_space.dofmap.list[:owned]
    pieces = mesh.comm.gather((corners, function.x.array.reshape(-1, *shape)[dofs.ravel()]))
    if pieces is None:
        return None
    corners, values = map(np.concatenate, zip(*pieces, strict=True))
    on_cells = dofs.shape[1] == 1
    if shape and not on_cells:  # leave out the cells where a sublattice is absent
        is_known = ~np.isnan(values).reshape(-1, 12).any(axis=1).repeat(4)
        corners, values = (each[is_known] if is_known.any() else each for each in (corners, values))
    # Corners are one point unless the function jumps between them.
    keys = corners if on_cells else np.column_stack([corners, values])
    _, first, cells = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    points, cells = corners[first], cells.reshape(-1, 4)
    unit, periodic = getattr(space, "unit", 1.0), getattr(space, "periodic", (None,) * 3)
    regions, m = np.zeros(len(cells), int), np.zeros_like(points)
    snapshot = Snapshot(0.0, unit, points, cells, regions, {}, m, periodic=periodic)
    values = values if on_cells else values[first]
    if component is not None:
        values, name = values[:, component], f"{name}_{'xyz'[component]}"
    return _of_values(snapshot, values, name, on_cells=on_cells)


def of_functions(
    functions: BySublattice, sublattice: int | None, component: int | None = None
) -> Subject | None:
    """The same for ``sim.m`` or ``sim.field()`` with sublattices. A field has no Néel vector."""
    if sublattice is None and isinstance(functions, StateFunctions):
        magnet = functions.magnet
        m = np.concatenate([f.x.array[: 3 * magnet.mesh.unknowns.owned] for f in functions])
        snapshot = gathered_state(magnet, 0.0, np.nan_to_num(m).reshape(-1, 3))
        if snapshot is None:
            return None
        return dataclasses.replace(of_snapshot(snapshot, None), caption="")
    if not all(isinstance(each, dolfinx.fem.Function) for each in functions):
        raise InputError("by_sublattice(...) is a start state. Draw a simulation that has it.")
    number = 0 if sublattice is None else checked_number(sublattice, len(functions), "the magnet")
    subject = of_function(functions[number], component)
    return subject and _on_sublattice(subject, number)


def of_simulation(sim: Simulation, show: Any, sublattice: int | None) -> Subject | None:
    """Gather what `show` asks for from a simulation on rank 0. The other ranks get None."""
    component = None
    if isinstance(show, str) and show.startswith("E_"):
        show = sim.energy_density(show[2:])
    elif isinstance(show, str) and show.startswith("H_"):
        if show[-2:] in ("_x", "_y", "_z") and len(show) > 4:
            show, component = show[:-2], "xyz".index(show[-1])
        show = sim.field(show[2:])
    if not isinstance(show, dolfinx.fem.Function | BySublattice):
        snapshot = sim.snapshot(everywhere=False)
        with together(sim.mesh.comm):
            subject = None if snapshot is None else of_snapshot(snapshot, show, sublattice)
        return subject
    if isinstance(show, BySublattice):
        subject = of_functions(show, sublattice, component)
    else:
        if sublattice is not None:
            sim._magnet.checked_sublattice("sublattice", sublattice)
            if len(sim._magnet.sublattices) > 1:
                raise InputError(f"{show.name} is not kept by sublattice; leave out sublattice=.")
        subject = of_function(show, component)
    if subject is None:
        return None
    snapshot = dataclasses.replace(
        subject.snapshot, t=sim.t, unit=sim.mesh.unit, periodic=sim.mesh.periodic
    )
    return dataclasses.replace(subject, snapshot=snapshot, caption=caption_of(snapshot))


def repeated(subject: Subject, counts: tuple[int, ...]) -> Subject:
    """Tile a periodic subject, with that many unit cells along each axis."""
    whole = subject.snapshot.repeated(counts)
    values = np.concatenate([subject.values] * int(np.prod(counts)))
    return dataclasses.replace(subject, snapshot=whole, values=values)
