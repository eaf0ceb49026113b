"""Picture files: of a state, of a run's states as a film, and of its table."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from ..io.files import replacing
from ..io.results import Results, load
from ..io.snapshot import Snapshot, read_snapshot
from ..io.table import Table
from ..simulation.simulation import Simulation
from ..support import checks
from ..support.errors import InputError
from ..support.parallel import together
from ..support.progress import readable_time
from ..support.text import PathLike, as_path
from .colours import wheel_image
from .scene import Style, render


def _target(path: PathLike, *endings: str) -> Path:
    path = as_path("path", path)
    if path.suffix.lower() not in endings:
        raise InputError(
            f"The picture's name must end in {' or '.join(endings)}, unlike {path.name!r}."
        )
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def _results(source: Any) -> Results:
    return source if isinstance(source, Results) else load(source)


def _snapshots(source: Any) -> Any:
    results = _results(source)
    if not results.snapshots:
        raise InputError(f"{results.folder} has no snapshots; a run stores them with fields_every.")
    return results.snapshots


def _frame(snapshot: Snapshot, style: Style) -> Any:
    """The scene, above a strip with the time and the colour wheel."""
    from PIL import Image, ImageDraw, ImageFont

    scene, strip = Image.fromarray(render(snapshot, style)), style.width // 16
    image = Image.new("RGB", (scene.width, scene.height + strip), "white")
    image.paste(scene)
    legend = Image.fromarray((255 * wheel_image(strip - 8)).astype(np.uint8))
    image.paste(legend, (image.width - strip - 12, scene.height + 4), legend)
    draw, font = ImageDraw.Draw(image), ImageFont.load_default(strip // 3)
    middle = scene.height + strip // 2
    draw.text((20, middle), f"t = {readable_time(snapshot.t)}", "black", font, anchor="lm")
    draw.text(
        (image.width - strip - 20, middle),
        "m in the xy plane; +z white, -z black",
        "gray",
        font,
        anchor="rm",
    )
    return image


def plot(
    source: Simulation | Snapshot | Results | PathLike,
    path: PathLike,
    *,
    kind: str = "surface",
    axis: str = "z",
    level: float | None = None,
    width: int = 1000,
) -> None:
    """Draw m into a PNG file, with no need of a screen.

    Args:
        source: A live simulation, for which all ranks make the call; a snapshot or its file; or
            a run, for its last snapshot.
        path: The picture's file.
        kind: ``"surface"``, ``"arrows"``, ``"slice"`` or ``"isosurface"``.
        axis: The normal of a slice, or the component of m for an isosurface.
        level: The slice's coordinate in metres (by default the middle), or the component's value
            (by default 0).
        width: In pixels.

    Example:
        >>> sim = llg.Simulation(mesh, permalloy, m=llg.vortex((4e-9, 2e-9), core=2e-9))
        >>> llg.plot(sim, "vortex.png", kind="arrows")
    """
    style = Style(kind, axis, level, width)
    if isinstance(source, Simulation):
        gathered = source.snapshot(everywhere=False)
        with together(source.mesh.comm):
            if gathered is not None:
                plot(gathered, path, kind=kind, axis=axis, level=level, width=width)
        return
    if isinstance(source, str | os.PathLike) and Path(source).suffix in (".vtu", ".pvtu"):
        source = read_snapshot(Path(source))
    snapshot = source if isinstance(source, Snapshot) else _snapshots(source)[-1]
    with replacing(_target(path, ".png")) as file:
        _frame(snapshot, style).save(file, "PNG")


def film(
    source: Results | PathLike,
    path: PathLike,
    *,
    kind: str = "surface",
    axis: str = "z",
    level: float | None = None,
    width: int = 800,
    fps: float = 12,
) -> None:
    """Draw all the snapshots of a run into an animated GIF or WebP. Options are those of `plot`.

    Example:
        >>> output = llg.Output("run", table_every=1e-12, fields_every=1e-12)
        >>> table = llg.Simulation(mesh, permalloy).run(2e-12, output=output)
        >>> llg.film("run", "run.gif")
    """
    style, snapshots = Style(kind, axis, level, width), _snapshots(source)
    path = _target(path, ".gif", ".webp")
    duration = 1000 / checks.positive("fps", fps)
    frames = (_frame(snapshot, style) for snapshot in snapshots)
    with replacing(path) as file:
        next(frames).save(
            file, path.suffix[1:], save_all=True, append_images=frames, duration=duration, loop=0
        )


def plot_table(source: Table | Results | PathLike, path: PathLike) -> None:
    """Draw ⟨m⟩ and the energies against time, or against the field of a hysteresis loop.

    Example:
        >>> llg.plot_table(llg.mumag4_reference(), "curves.png")
    """
    from matplotlib.figure import Figure

    table = source if isinstance(source, Table) else _results(source).table
    if not len(table):
        raise InputError("The table has no rows yet.")
    x, label = table["t"], "time"
    if np.ptp(x) == 0 and len(table) > 1:
        name = (
            "H" if "H" in table.columns else max(("Hx", "Hy", "Hz"), key=lambda c: np.ptp(table[c]))
        )
        x, label = table[name] / 1e3, f"{name} (kA/m)"
    elif abs(x).max() < 1e-3:
        x, label = x * 1e9, "time (ns)"
    figure = Figure(figsize=(8, 5.5), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True)
    for name in table.columns:
        if name in ("mx", "my", "mz"):
            top.plot(x, table[name], label=rf"$\langle m_{name[1]} \rangle$")
        elif name.startswith("E_"):  # a user's name is text, neither a formula nor a hidden label
            bottom.plot(x, table[name], label=" " + name[2:].replace("$", r"\$"))
    top.set_ylim(-1.05, 1.05)
    bottom.set(xlabel=label, ylabel="energy (J)")
    for axes in (top, bottom):
        if axes.lines:
            axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    path = _target(path, ".png", ".pdf", ".svg")
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=130)
