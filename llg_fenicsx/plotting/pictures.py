"""Pictures of a mesh, a state or a field; films of a run; and curves from its table."""

import base64
import dataclasses
import functools
import io
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

import dolfinx

from ..io.files import replacing
from ..io.results import Results, load
from ..io.snapshot import Snapshot, read_snapshot
from ..io.table import Table
from ..magnet.by_sublattice import BySublattice
from ..magnet.variable import Variable
from ..measurements.forc import ForcDiagram, forc_diagram
from ..measurements.images.image import Image
from ..measurements.mesh_error.result import MeshError
from ..mesh.mesh import Mesh
from ..simulation.simulation import Simulation
from ..solvers.paths.barrier import Barrier
from ..solvers.waves.bands import Bands
from ..solvers.waves.wave import Wave
from ..studies.optimising.evaluator import History
from ..studies.optimising.optimise import Optimum
from ..support import checks
from ..support.errors import InputError
from ..support.parallel import Comm, on_root
from ..support.text import PathLike, as_path
from . import subject as subjects
from .scene import Style
from .subject import Colouring, Subject

_STILL = ".png", ".pdf", ".svg"
_WITHOUT_SUBLATTICES = (
    Mesh | dolfinx.fem.Function | MeshError | Barrier | Bands | Image | ForcDiagram | Table
)


def _target(path: PathLike, *endings: str) -> Path:
    """Check that the path has one of these endings, and create its folder."""
    path = as_path("path", path)
    if path.suffix.lower() not in endings:
        raise InputError(
            f"The file's name must end in {' or '.join(endings)}, unlike {path.name!r}."
        )
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def delivered(picture: Any, path: PathLike | None) -> Any:
    """Write a figure to the path, or without one return it."""
    if path is None:
        return picture
    path = _target(path, *_STILL)
    with replacing(path) as file:
        picture.savefig(file, format=path.suffix[1:].lower(), dpi="figure")
    return None


def _results(source: Any) -> Results:
    if not isinstance(source, Results | str | os.PathLike):
        raise InputError(f"A {type(source).__name__} cannot be drawn by this function.")
    return source if isinstance(source, Results) else load(source)


def _snapshots(source: Any) -> Sequence[Snapshot]:
    if isinstance(source, list | tuple) and source and isinstance(source[0], Snapshot):
        return source
    results = _results(source)
    if not results.snapshots:
        raise InputError(f"{results.folder} has no snapshots; a run stores them with fields_every.")
    return results.snapshots


def _subject(source: Any, show: Any, sublattice: int | None) -> tuple[Comm, Subject | None]:
    """Return the ranks that take part, and on the first of them what is to be drawn."""
    if isinstance(source, Simulation):
        return source.mesh.comm, subjects.of_simulation(source, show, sublattice)
    if isinstance(source, BySublattice):
        if show is not None:
            raise InputError(f"A tuple of functions has only itself to show, not {show!r:.40}.")
        subject = subjects.of_functions(source, sublattice)
        return source[0].function_space.mesh.comm, subject
    if isinstance(source, MeshError):
        if show is not None:
            raise InputError(f"A MeshError has only itself to show, not {show!r:.40}.")
        return source.mesh.comm, subjects.of_function(source._density())
    if isinstance(source, Mesh | Variable | dolfinx.fem.Function) and show not in (None, "regions"):
        raise InputError(f"A {type(source).__name__} has only itself to show, not {show!r:.40}.")
    if isinstance(source, Variable):
        return subjects.of_variable(source)
    if isinstance(source, Mesh):
        return source.comm, subjects.of_mesh(source)
    if isinstance(source, dolfinx.fem.Function):
        return source.function_space.mesh.comm, subjects.of_function(source)
    if isinstance(source, str | os.PathLike) and Path(source).suffix in (".vtu", ".pvtu"):
        source = read_snapshot(Path(source))
    snapshot = source if isinstance(source, Snapshot) else _snapshots(source)[-1]
    return MPI.COMM_SELF, subjects.of_snapshot(snapshot, show, sublattice)


def plot(
    source: Any,
    path: PathLike | None = None,
    *,
    show: Any = None,
    kind: str = "surface",
    axis: str = "z",
    level: float | None = None,
    width: int = 1000,
    repeat: Sequence[int] = (1, 1, 1),
    sublattice: int | None = None,
) -> Any:
    """Draw a state, a field or a mesh, with no need of a screen.

    Args:
        source: A simulation, a mesh, a DOLFINx function, a `Mode`, a `Response`, a `Barrier`,
            `Bands`, an `Image`, a `MeshError`, a `Pattern` or a `Variable.per_cell`, for which all
            ranks make the call; a snapshot or its file; a run, for its last snapshot; a
            `ForcDiagram` or the table of `Simulation.forc`; or an `Optimum` or its history.
        path: A PNG, PDF or SVG file. Without one, a Matplotlib figure is returned, which a notebook
            shows.
        show: By default ``"m"``. Others are ``"mz"``, ``"regions"``, a term's field as in
            ``"H_stray"`` or ``"H_stray_z"``, its energy density as in ``"E_stray"``, a DOLFINx
            function, and an array with a value for each point or cell of the snapshot. With
            `Sublattices` the default is the Néel vector ``"n"``, which has the components ``"nz"``
            and so on. ``"m"`` is then the net moment, and a field is that on sublattice 0.
        kind: ``"surface"``, ``"arrows"``, ``"slice"`` or ``"isosurface"``.
        axis: The normal of a slice, or the component of a vector for an isosurface.
        level: The slice's coordinate in metres (by default the middle), or the isosurface's value
            (by default 0).
        width: In pixels.
        repeat: How many cells of a periodic mesh to draw along each axis.
        sublattice: Show the m or the field of this one of the `Sublattices`, in the regions that
            have it.

    Example:
        >>> sim = llg.Simulation(mesh, permalloy, m=llg.vortex((4e-9, 2e-9), core=2e-9))
        >>> llg.plot(sim, "vortex.png", kind="arrows")
        >>> figure = llg.plot(sim, show="E_exchange", kind="slice")
    """
    style = Style(kind, axis, level, width, tuple(repeat))
    if sublattice is not None and isinstance(source, _WITHOUT_SUBLATTICES):
        raise InputError(f"The picture of a {type(source).__name__} does not take sublattice=.")
    if isinstance(source, Wave | Barrier | Bands):
        return _plot_analysis(source, path, show, style, sublattice)
    if isinstance(source, Image):
        return _plot_image(source, path, show, style)
    if isinstance(source, Optimum | History):
        return _plot_history(source if isinstance(source, History) else source.history, path, show)
    if isinstance(source, ForcDiagram | Table):
        return _plot_forc(source, path, show, style)
    comm, subject = _subject(source, show, sublattice)

    def draw() -> Any:
        from .frame import framed

        assert subject is not None
        return delivered(framed(style, subject), path)

    return on_root(comm, draw)


def _plot_analysis(
    source: Wave | Barrier | Bands, path: Any, show: Any, style: Style, sublattice: int | None
) -> Any:
    """Do the work of `plot` for a mode, a barrier or bands."""
    from . import analysis
    from .frame import framed

    if show is not None:
        raise InputError(f"A {type(source).__name__} has only itself to show, not {show!r:.40}.")
    whole: Any = (
        source.gather(style.repeat, sublattice=sublattice) if isinstance(source, Wave) else None
    )

    def draw() -> Any:
        if isinstance(source, Barrier):
            return analysis.energy_curve(source)
        if isinstance(source, Bands):
            return analysis.band_curves(source)
        rest, values = whole  # they are repeated already
        panels = analysis.amplitude_and_phase(source, rest, values, sublattice)
        return framed(dataclasses.replace(style, repeat=(1, 1, 1)), *panels)

    return on_root(source.mesh.comm, lambda: delivered(draw(), path))


def _plot_image(image: Image, path: Any, show: Any, style: Style) -> Any:
    from .micrograph import micrograph

    if show is not None:
        raise InputError(f"An Image has only itself to show, not {show!r:.40}.")
    return on_root(image._comm, lambda: delivered(micrograph(image, style.width), path))


def _plot_history(history: Table, path: Any, show: Any) -> Any:
    """Like a table's curves, it is drawn by each rank that makes the call."""
    from .history import history_picture

    if show is not None:
        raise InputError(f"An optimisation has only itself to show, not {show!r:.40}.")
    return delivered(history_picture(history), path)


def _plot_forc(source: ForcDiagram | Table, path: Any, show: Any, style: Style) -> Any:
    """Like a table's curves, it is drawn by each rank that makes the call."""
    from .forc import diagram_picture

    if isinstance(source, Table) and "B_reversal" not in source:
        raise InputError("A Table cannot be drawn by plot, unless forc made it. Use plot_table.")
    if show is not None:
        raise InputError(f"A reversal diagram has only itself to show, not {show!r:.40}.")
    diagram = forc_diagram(source) if isinstance(source, Table) else source
    return delivered(diagram_picture(diagram, style.width), path)


def plot_bands(
    sim: Simulation, n: int, k: Any, path: PathLike | None = None, *, points: int = 25
) -> Any:
    """Call `Simulation.bands` and draw the result. With a path it returns the `Bands`.

    Example:
        >>> wire = llg.box((4, 2, 2), h=1, unit=1e-9, periodic=(4, None, None))
        >>> sim = llg.Simulation(wire, permalloy, [llg.Zeeman(B=(0.1, 0, 0))])
        >>> llg.plot_bands(sim, 2, [(0, 0, 0), (1e8, 0, 0)], "bands.png", points=3)
        <2 bands at 3 wave vectors>
    """
    on_root(sim.mesh.comm, lambda: path is None or _target(path, *_STILL))
    picture = plot(bands := sim.bands(n, k, points=points), path)
    return picture if path is None else bands


class Film:
    """An animated GIF, which a notebook plays."""

    def __init__(self, data: bytes) -> None:
        self.data = data

    def _repr_html_(self) -> str:
        return f'<img src="data:image/gif;base64,{base64.b64encode(self.data).decode()}">'


def film(
    source: Any,
    path: PathLike | None = None,
    *,
    show: str | None = None,
    kind: str = "surface",
    axis: str = "z",
    level: float | None = None,
    width: int = 800,
    repeat: Sequence[int] = (1, 1, 1),
    fps: float = 12,
    sublattice: int | None = None,
) -> Film | None:
    """Draw the snapshots of a run, or a list of them, into an animated GIF or WebP.

    It also draws one period of a `Mode` or a `Response`, and the states of a `Barrier`; all ranks
    then make the call. The options are those of `plot`. A colour bar spans the values of all the
    snapshots.

    Example:
        >>> output = llg.Output("run", table_every=1e-12, fields_every=1e-12)
        >>> table = llg.Simulation(mesh, permalloy).run(2e-12, output=output)
        >>> llg.film("run", "run.gif")
    """
    from . import analysis

    style, comm = Style(kind, axis, level, width, tuple(repeat)), MPI.COMM_SELF
    if isinstance(source, Wave):
        comm, whole = source.mesh.comm, source.gather(style.repeat, sublattice=sublattice)
        style = dataclasses.replace(style, repeat=(1, 1, 1))
        frames = analysis.period(source, *whole, show, sublattice) if whole else []
    elif isinstance(source, Barrier):
        comm, frames = source.mesh.comm, analysis.crossing(source, show, sublattice)
    else:
        snapshots = _snapshots(source)

        def frame(index: int) -> Subject:
            return subjects.of_snapshot(snapshots[index], show, sublattice)

        frames = [functools.partial(frame, index) for index in range(len(snapshots))]
    return on_root(comm, lambda: _animated(frames, style, path, checks.positive("fps", fps)))


def _animated(
    frames: Sequence[Callable[[], Subject]], style: Style, path: PathLike | None, fps: float
) -> Film | None:
    """Draw the frames with one colour scale for all, and write them or return a `Film`."""
    import PIL.Image

    from .frame import framed

    target = None if path is None else _target(path, ".gif", ".webp")
    options = {"save_all": True, "duration": 1000 / fps, "loop": 0}
    first = frames[0]()
    limits = first.limits
    if limits is None and first.colouring in (Colouring.SCALAR, Colouring.FIELD):
        lows, highs = zip(*(frame().span for frame in frames), strict=True)
        limits = min(lows), max(highs)

    def drawn(frame: Callable[[], Subject]) -> Any:
        subject = dataclasses.replace(frame(), limits=limits)
        framed(style, subject).savefig(buffer := io.BytesIO(), format="png", dpi="figure")
        return PIL.Image.open(buffer).convert("RGB")

    images = map(drawn, frames)
    if target is None:
        next(images).save(buffer := io.BytesIO(), "gif", append_images=images, **options)
        return Film(buffer.getvalue())
    with replacing(target) as file:
        next(images).save(file, target.suffix[1:], append_images=images, **options)
    return None


def plot_table(
    source: Table | Results | PathLike,
    path: PathLike | None = None,
    *,
    columns: str | Sequence[str] | None = None,
    x: str | None = None,
) -> Any:
    """Draw columns of a table, with a panel for each kind of quantity.

    Args:
        source: A table or a run.
        path: As for `plot`.
        columns: By default ⟨m⟩ and the energies, or for a hysteresis loop ``m_parallel``. With
            `Sublattices`, a run shows the Néel vector first. The name of a vector stands for its
            components, as ``"m1"`` does for those of sublattice 1.
        x: The column along the horizontal axis. By default it is the time, or the swept field.

    Example:
        >>> llg.plot_table(llg.mumag4_reference(), "curves.png", columns=["mx", "my"])
    """
    from .curves import curves

    table = source if isinstance(source, Table) else _results(source).table
    return delivered(curves(table, columns, x), path)
