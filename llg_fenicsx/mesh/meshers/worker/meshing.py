"""Meshing shapes so that their mean edge length is the one asked for.

OpenCASCADE's tolerances are absolute, so all lengths here are in units of the smallest size.
"""

import functools
import itertools
import signal
from collections.abc import Callable
from typing import Any

import gmsh
import lattice
import numpy as np
from solids import Entities, Refusal, build, occ

__all__ = ["Refusal", "mesh"]

_SMALLEST_FEATURE, _FLATTEST_CELL, _COARSEST = 1 / 20, 1 / 200, 1e3  # relative to h
_CELLS_PER_UNIT = {2: 2.3, 3: 9.0}  # of area or volume
_FIRST_GUESS = {2: 1.0, 3: 0.79}  # Gmsh's size over the mean edge length that it gives
_WITHIN = 0.06  # of the mean edge length
_PATIENCE, _SECONDS_PER_CELL = 60, 2e-3  # many times what it should take
_UNITS = "Sizes and h are in multiples of unit."


def _place(point: Any, scale: float) -> str:
    return "({:.4g}, {:.4g}, {:.4g})".format(*np.divide(point, scale))


def _parts(dimension: int, shapes: list[Any], titles: list[str], scale: float) -> list[Entities]:
    """The entities of each shape. They share their common faces, and a later shape wins."""
    parts = [build(shape, scale) for shape in shapes]
    for title, part in zip(titles, parts, strict=True):
        if not part:
            raise Refusal(
                f"{title} is empty: a difference or an intersection leaves nothing of it."
            )
    if len(bodies := [entity for part in parts for entity in part]) > 1:
        became = dict(zip(bodies, occ.fragment(bodies, [])[1], strict=True))
        owner = {new: i for i, part in enumerate(parts) for old in part for new in became[old]}
        parts = [
            [e for e in owner if owner[e] == i and e[0] == dimension] for i in range(len(parts))
        ]
    occ.synchronize()
    for title, part in zip(titles, parts, strict=True):
        if not part:
            raise Refusal(f"{title} is empty: later shapes cover it. Name the outer one first.")
    return parts


def _require_coarse_features(part: Entities, title: str, h: float, scale: float) -> None:
    remedy = f"far below h = {h / scale:g}. Remove it, or choose a smaller h"
    for body in part:
        faces = gmsh.model.getBoundary([body], oriented=False)
        thickness = 2 * occ.getMass(*body) / sum(occ.getMass(*face) for face in faces)
        if thickness < _SMALLEST_FEATURE * h / 2:
            raise Refusal(
                f"{title} has a part that is only about {thickness / scale:.2g} thick, {remedy}. "
                "For a thin film, use Mesh.from_layers."
            )
        curves = gmsh.model.getBoundary(faces, False, False) if body[0] == 3 else faces
        for curve in curves:
            box = np.reshape(occ.getBoundingBox(*curve), (2, 3))
            length = min(np.ptp(box, axis=0).max(), occ.getMass(*curve))  # a pole has none
            if 1e-6 < length < _SMALLEST_FEATURE * h:
                raise Refusal(
                    f"{title} has a feature of size {length / scale:.2g} at "
                    f"{_place(box.mean(axis=0), scale)}, {remedy}."
                )


def _generate(dimension: int, parts: list[Entities], sizes: Any) -> tuple[Any, Any, Any]:
    model, field = gmsh.model, gmsh.model.mesh.field
    gmsh.option.setNumber("Mesh.MeshSizeMax", sizes.max())
    if sizes.min() < sizes.max():
        constants = [field.add("Constant") for _ in parts]
        for constant, part, size in zip(constants, parts, sizes, strict=True):
            listed = "VolumesList" if dimension == 3 else "SurfacesList"
            field.setNumbers(constant, listed, [tag for _, tag in part])
            field.setNumber(constant, "VIn", size)
        field.setNumbers(smallest := field.add("Min"), "FieldsList", constants)
        field.setAsBackgroundMesh(smallest)
    model.mesh.generate(dimension)
    tags, points, _ = model.mesh.getNodes()
    kind = 4 if dimension == 3 else 2  # Gmsh's codes for tetrahedra and triangles
    blocks = [[model.mesh.getElementsByType(kind, tag)[1] for _, tag in part] for part in parts]
    if not all(len(block) for part in blocks for block in part):
        raise Exception(gmsh.logger.getLastError() or "it left a part without cells")
    nodes = [np.concatenate(part) for part in blocks]
    used, cells = np.unique(np.concatenate(nodes), return_inverse=True)
    order = np.argsort(tags)
    points = points.reshape(-1, 3)[order[np.searchsorted(tags, used, sorter=order)]]
    owners = np.repeat(np.arange(len(parts)), [len(part) // (dimension + 1) for part in nodes])
    return points, cells.reshape(-1, dimension + 1), owners


def _mean_edge(points: Any, cells: Any) -> float:
    pairs = np.sort(cells[:, list(itertools.combinations(range(cells.shape[1]), 2))], axis=2)
    a, b = np.divmod(np.unique(pairs[..., 0] * len(points) + pairs[..., 1]), len(points))
    return float(np.linalg.norm(points[a] - points[b], axis=1).mean())


def _calibrated(
    dimension: int, parts: list[Entities], wanted: Any, anew: Callable[[], Any]
) -> tuple[Any, Any, Any]:
    """Mesh again, with Gmsh's sizes scaled, until the mean edges are right. Keep the best try."""
    factors = np.full(len(parts), _FIRST_GUESS[dimension])
    tries: list[tuple[float, int, Any]] = []
    for _ in range(4):
        points, cells, owners = result = _generate(dimension, parts, factors * wanted)
        groups = [np.isin(owners, np.flatnonzero(wanted == size)) for size in wanted]
        ratios = np.array([_mean_edge(points, cells[group]) for group in groups]) / wanted
        tries.append((abs(ratios - 1).max(), len(tries), result))
        # Where small features shorten the edges, the other edges must not make up for all of it.
        scaled = np.clip(factors / ratios, 0.6, 1.15 if (wanted == 1).all() else 1.5)
        if tries[-1][0] < _WITHIN or np.allclose(scaled, factors):
            break
        factors = scaled
        gmsh.clear()  # a surface from STL would not survive the clearing of its mesh alone
        parts = anew()[0]
    return min(tries)[2]


def _require_sound_cells(points: Any, cells: Any, sizes: Any, scale: float) -> None:
    corners = points[cells][:, :, : cells.shape[1] - 1]
    edges = corners[:, 1:] - corners[:, :1]
    heights = abs(np.linalg.det(edges)) / np.linalg.norm(edges, axis=2).max(axis=1) ** (
        edges.shape[1] - 1
    )
    if (relative := heights / sizes).min() < _FLATTEST_CELL:
        worst = relative.argmin()
        raise Refusal(
            f"The shape has a feature only {heights[worst] / scale:.2g} wide at "
            f"{_place(points[cells[worst]].mean(axis=0), scale)}, far below h, where two of its "
            "faces nearly touch. Remove it, or choose a smaller h."
        )


def mesh(
    dimension: int,
    shapes: list[Any],
    sizes: list[float],
    titles: list[str],
    periods: list[Any],
    copies: int,
    most_cells: float,
) -> dict[str, Any]:
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.OptimizeThreshold", 0.5)  # flat cells would shorten the time step
    scale = 1 / min(sizes)
    wanted, periods = scale * np.array(sizes), [period and scale * period for period in periods]
    if not 1 / _COARSEST < (size := scale * max(_lengths(shapes), default=min(sizes))) < most_cells:
        raise Refusal(f"The shape is {size:.1e} times as large as h = {min(sizes):g}. {_UNITS}")
    anew = functools.partial(_solids, dimension, shapes, titles, wanted, periods, scale)
    parts, measures = anew()
    if (
        count := copies * _CELLS_PER_UNIT[dimension] * (measures / wanted**dimension).sum()
    ) > most_cells:
        raise Refusal(
            f"h = {min(sizes):g} would give about {count:.1e} cells, and the memory here allows "
            f"{most_cells:.1e}. {_UNITS}"
        )
    signal.alarm(round(_PATIENCE + _SECONDS_PER_CELL * count / copies))  # Gmsh can loop for ever
    points, cells, owners = _calibrated(dimension, parts, wanted, anew)
    _require_sound_cells(points, cells, wanted.min(), scale)
    return {
        "points": points / scale,
        "cells": cells,
        "parts": owners,
        "measures": measures / scale**dimension,
    }


def _lengths(trees: list[Any]) -> Any:
    """The sizes of all the simple shapes within some trees."""
    for kind, *rest in trees:
        if kind in ("union", "difference", "intersection", "moved", "turned"):
            yield from _lengths(rest[:1] if kind in ("moved", "turned") else rest)
        elif kind not in ("file", "surface"):
            yield max(map(abs, rest[0]))


def _solids(
    dimension: int,
    shapes: list[Any],
    titles: list[str],
    sizes: Any,
    periods: list[Any],
    scale: float,
) -> tuple[list[Entities], Any]:
    """The entities of each shape, ready for meshing, and its volume or area."""
    if len(shapes) == 1 and not any(_lengths(shapes)):
        import facets  # it loads SciPy, which takes as long as meshing a small shape

        if surface := facets.placed(shapes[0]):
            solids, volume = facets.build_from_facets(scale * surface[0], surface[1])
            return [solids], np.array([volume])
    parts = _parts(dimension, shapes, titles, scale)
    for part, title, size in zip(parts, titles, sizes, strict=True):
        _require_coarse_features(part, title, size, scale)
    parts = lattice.imprint(dimension, parts, periods)
    lattice.tie(dimension, periods, scale)
    return parts, np.array([sum(occ.getMass(*body) for body in part) for part in parts])
