"""The demos' figures: pictures of the magnet, beside the curves."""

import contextlib
import dataclasses
import io
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure
from matplotlib.image import imread, imsave

import llg_fenicsx as llg

FOLDER = Path("results")
ROOT = MPI.COMM_WORLD.rank == 0
DPI = 100
NARROW = 700  # pixels; narrower curves have the magnet on their left, and wider ones above them


class View(NamedTuple):
    """A state to draw. `options` are those of `llg.plot`."""

    title: str
    snapshot: llg.Snapshot
    stretch: Sequence[float]
    options: dict[str, Any]


def view(
    title: str,
    state: llg.Simulation | llg.Snapshot,
    stretch: Sequence[float] = (1, 1, 1),
    **options: Any,
) -> View:
    """Keep the present state for a figure. `stretch` widens a thin body, or flattens a solid."""
    snapshot = state.snapshot() if isinstance(state, llg.Simulation) else state
    return View(title, snapshot, stretch, options)


def mode_view(sim: llg.Simulation, mode: llg.Mode, **options: Any) -> View:
    """The largest component of a mode, at the moment of its largest swing."""
    snapshot = sim.snapshot()
    swing = mode.sample(snapshot.points * snapshot.unit)
    vertex, component = np.unravel_index(np.nanargmax(abs(swing)), swing.shape)
    values = (swing[:, component] / swing[vertex, component]).real
    return view(f"the mode at {mode.frequency / 1e9:.1f} GHz", snapshot, show=values, **options)


def _scene(view: View) -> np.ndarray:
    """The pixels of the body alone, without the caption and the margins of `llg.plot`."""
    snapshot = dataclasses.replace(view.snapshot, points=view.snapshot.points * view.stretch)
    options = dict(view.options)
    if not isinstance(options.get("show", "m"), str):  # drawn like mz, so that 0 is always grey
        snapshot = dataclasses.replace(snapshot, m=np.outer(options["show"], (0, 0, 1)))
        options["show"] = "mz"
    pixels = np.asarray(llg.plot(snapshot, width=800, **options).axes[0].images[0].get_array())
    rows, columns = np.nonzero(pixels.min(axis=2) < 255)
    return pixels[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]


def _key(view: View) -> str:
    show = view.options.get("show", "m")
    if not isinstance(show, str):
        return "colour: the swing of m; + red, 0 grey, − blue"
    if show in ("m", "n"):
        return f"colour: direction of {show}; +x red, +z pale, −z black"
    return "" if show == "regions" else f"colour: ${show[0]}_{show[1]}$; +1 red, 0 grey, −1 blue"


def _size(view: View) -> str:
    """Of the body, or of one cell of a periodic body. A rescaled problem has no unit."""
    snapshot = view.snapshot
    extents = zip(snapshot.periodic, np.ptp(snapshot.points, axis=0), strict=True)
    factor, unit = (1, "") if snapshot.unit == 1 else (snapshot.unit / 1e-9, " nm")
    sizes = [float(f"{factor * (period or extent):.3g}") for period, extent in extents]
    text = " × ".join(f"{size:g}" for size in sizes) + unit
    if any(snapshot.periodic):
        return f"cells of {text}"
    return f"{text}, not to scale" if max(view.stretch) > 1 else text


def _pixels(figure: Figure, dpi: float) -> np.ndarray:
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=dpi)
    buffer.seek(0)
    return imread(buffer)


def _beside(curves: np.ndarray, views: Sequence[View]) -> np.ndarray:
    """One picture of the views and the curves."""
    scenes, (height, width) = [_scene(each) for each in views], curves.shape[:2]
    on_left = width < NARROW
    if on_left:
        width = 400
    else:
        slope = max(scene.shape[0] / scene.shape[1] for scene in scenes)
        height = 60 + int(min(slope * width / len(views), 240))
    panel = Figure(figsize=((width + 0.5) / DPI, (height + 0.5) / DPI), layout="constrained")
    grid = (len(views), 1) if on_left else (1, len(views))
    if on_left and len(views) == 2 and scenes[0].shape[0] > 0.8 * scenes[0].shape[1]:
        grid = 1, 2
    for index, (each, scene) in enumerate(zip(views, scenes, strict=True), start=1):
        axes = panel.add_subplot(*grid, index)
        axes.imshow(scene)
        axes.set_title(each.title, size=10)
        axes.set_axis_off()
    sizes = set(map(_size, views))
    notes = [*sizes] * (len(sizes) == 1) + list(filter(None, dict.fromkeys(map(_key, views))))
    panel.supxlabel(("\n" if on_left else "     ").join(notes), size=9, color="0.3")
    return np.concatenate([_pixels(panel, DPI), curves], axis=int(on_left))


def save(curves: Figure, views: Sequence[View], path: Path, dpi: float = 130) -> None:
    """Write the curves with the views as one picture. Only one rank calls this."""
    pixels = _pixels(curves, dpi)
    path.parent.mkdir(parents=True, exist_ok=True)
    imsave(path, _beside(pixels, views) if views else pixels)


@contextlib.contextmanager
def figure(name: str, panels: int = 1, views: Sequence[View] = (), rows: int = 1) -> Iterator[Any]:
    """Axes side by side, which rank 0 then writes to results/NAME.png with the views."""
    curves = Figure(figsize=(3 + 3 * panels, 3.6 * rows), layout="constrained")
    yield curves.subplots(rows, panels)
    if ROOT:
        save(curves, views, FOLDER / f"{name}.png", DPI)


def report(text: str) -> None:
    if ROOT:
        print(text, flush=True)
