"""One snapshot drawn by PyVista, off screen."""

import ctypes.util
import functools
import os
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..io.snapshot import Snapshot
from ..support import checks
from ..support.errors import InputError
from ..support.types import Floats
from .colours import wheel

KINDS = "surface", "arrows", "slice", "isosurface"
_ARROWS = 600


@dataclass(frozen=True)
class Style:
    kind: str
    axis: str
    level: float | None
    width: int

    def __post_init__(self) -> None:
        checks.one_of("kind", self.kind, KINDS)
        checks.one_of("axis", self.axis, ("x", "y", "z"))
        checks.between("width", checks.whole("width", self.width), 200, 16_000)
        if self.level is not None:
            checks.finite("level", self.level)


def _coloured(plotter: Any, shape: Any, **options: Any) -> None:
    if shape.n_points:
        shape.point_data["colour"] = (255 * wheel(np.asarray(shape["m"]))).astype(np.uint8)
        plotter.add_mesh(shape, scalars="colour", rgb=True, ambient=0.45, diffuse=0.55, **options)


def _outline(plotter: Any, cut: Any) -> None:
    """Without it, a magnet along +z would be white on white."""
    edges = cut.extract_feature_edges(feature_edges=False, manifold_edges=False)
    if edges.n_points:
        plotter.add_mesh(edges, color="gray", lighting=False)


def _arrows(snapshot: Snapshot) -> Any:
    import pyvista

    low, extent = snapshot.points.min(axis=0), np.ptp(snapshot.points, axis=0)
    spacing = extent.max()
    while np.prod(np.maximum(1, extent // spacing)) < _ARROWS:
        spacing *= 0.95
    counts = np.maximum(1, extent // spacing)
    points: Floats = (
        low + (np.indices(counts.astype(int).tolist()).reshape(3, -1).T + 0.5) * extent / counts
    )
    m = snapshot.sample(points * snapshot.unit)
    inside = ~np.isnan(m[:, 0])
    if not inside.any():  # a thin shell slips between the points of the grid
        points, m = snapshot.points, snapshot.m
        inside = np.arange(0, len(m), len(m) // _ARROWS + 1)
    cloud = pyvista.PolyData(points[inside])
    cloud.point_data["m"] = m[inside]
    cloud.point_data["direction"] = m[inside]
    arrow = pyvista.Arrow(start=(-0.5, 0, 0), tip_length=0.45, tip_radius=0.2, shaft_radius=0.08)
    return cloud.glyph(orient="direction", scale=False, factor=0.95 * spacing, geom=arrow)


def _slice(grid: Any, snapshot: Snapshot, style: Style) -> Any:
    axis = "xyz".index(style.axis)
    low, high = grid.bounds[2 * axis : 2 * axis + 2]
    origin = list(grid.center)
    if style.level is not None:
        origin[axis] = style.level / snapshot.unit
    if not low <= origin[axis] <= high:
        span = f"{low * snapshot.unit:g} to {high * snapshot.unit:g} m"
        raise InputError(
            f"The slice at {style.axis} = {style.level:g} m misses the magnet, which spans {span}."
        )
    margin = 1e-5 * (high - low)
    origin[axis] = min(max(origin[axis], low + margin), high - margin)
    return grid.slice(normal=style.axis, origin=origin)


@functools.cache
def _require_opengl() -> None:
    """VTK crashes the process if it finds no way to draw."""
    if sys.platform != "linux" or os.environ.get("DISPLAY"):
        return
    if ctypes.util.find_library("EGL"):
        os.environ.setdefault("VTK_DEFAULT_OPENGL_WINDOW", "vtkEGLRenderWindow")  # skips X11
    elif not ctypes.util.find_library("OSMesa"):
        raise OSError(
            "Drawing without a screen needs EGL or OSMesa. On Debian and Ubuntu: "
            "apt-get install libegl1 libgl1-mesa-dri"
        )


def render(snapshot: Snapshot, style: Style) -> Any:
    """An RGB image. Flat things are seen face on, the others from a corner."""
    import pyvista

    _require_opengl()
    grid = pyvista.UnstructuredGrid({pyvista.CellType.TETRA: snapshot.cells}, snapshot.points)
    grid.point_data["m"] = snapshot.m
    extent, axis = np.ptp(snapshot.points, axis=0), "xyz".index(style.axis)
    flat = style.kind == "slice" or extent.min() < 0.2 * np.median(extent)
    normal = axis if style.kind == "slice" else int(np.argmin(extent))
    across, up = (other for other in range(3) if other != normal)
    aspect = min(max(extent[up] / extent[across], 0.15), 1.0) if flat else 0.75
    plotter = pyvista.Plotter(off_screen=True, window_size=(style.width, int(style.width * aspect)))
    try:
        plotter.set_background("white")
        if style.kind in ("arrows", "isosurface"):
            plotter.add_mesh(grid, color="gray", opacity=0.15)
        if style.kind == "surface":
            _coloured(plotter, grid, lighting=not flat)
            if flat:
                _outline(plotter, grid.slice(np.eye(3)[normal]))
        elif style.kind == "arrows":
            _coloured(plotter, _arrows(snapshot))
        elif style.kind == "slice":
            _coloured(plotter, cut := _slice(grid, snapshot, style), lighting=False)
            _outline(plotter, cut)
        else:
            _coloured(
                plotter,
                grid.contour([style.level or 0.0], snapshot.m[:, axis].copy()),
                smooth_shading=True,
            )
        if flat and style.kind != "isosurface":
            towards = np.cross(np.eye(3)[across], np.eye(3)[up])
            plotter.camera_position = (
                grid.center + 2 * extent.max() * towards,
                grid.center,
                np.eye(3)[up],
            )
            plotter.enable_parallel_projection()
            plotter.camera.parallel_scale = 0.52 * max(extent[up], aspect * extent[across])
            plotter.reset_camera_clipping_range()
        else:
            plotter.view_vector((0.3, -1, 0.8) if flat else (0.8, -1, 0.7), viewup=(0, 0, 1))
            plotter.camera.zoom(1 / max(aspect, 0.4) if flat else 0.98)
            plotter.add_axes(color="black")
        return plotter.screenshot(return_img=True)
    finally:
        plotter.close()
