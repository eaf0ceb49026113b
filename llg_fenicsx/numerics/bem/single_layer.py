"""∬ 1/(4π r) over many pairs of triangles."""

import math
from typing import Any

import numpy as np

from ...support.types import Floats, Ints
from ..arrays import kernel
from .integrals import STACK_ROWS, close_pair
from .surface import RULE_POINTS, RULE_WEIGHTS, Surface
from .thin import precise_pair

# Within this many radii, seven points on each triangle are not enough.
_CLOSE, _CLOSE_IF_PRECISE = 3.0, 8.0


@kernel
def _rule_on(points: Floats, triangles: Ints, chosen: Ints) -> Floats:
    """Quadrature points of the chosen triangles: shape (point, axis, triangle)."""
    nodes = np.zeros((len(RULE_WEIGHTS), 3, len(chosen)))
    for t in range(len(chosen)):
        for q in range(len(RULE_WEIGHTS)):
            for corner in range(3):
                for axis in range(3):
                    coordinate = points[triangles[chosen[t], corner], axis]
                    nodes[q, axis, t] += RULE_POINTS[q, corner] * coordinate
    return nodes


@kernel
def _by_rule(
    xs: Floats, ys: Floats, weights: Floats, row_areas: Floats, column_areas: Floats
) -> Floats:
    """The points and the weights may be in single precision."""
    result, line = np.empty((len(row_areas), len(column_areas))), np.empty_like(ys[0, 0])
    for i in range(len(row_areas)):
        line[:] = 0
        for p in range(len(weights)):
            x0, x1, x2 = xs[p, 0, i], xs[p, 1, i], xs[p, 2, i]
            for q in range(len(weights)):
                weight = weights[p] * weights[q]
                for j in range(len(line)):
                    dx, dy, dz = x0 - ys[q, 0, j], x1 - ys[q, 1, j], x2 - ys[q, 2, j]
                    line[j] += weight / np.sqrt(dx * dx + dy * dy + dz * dz)
        for j in range(len(line)):
            result[i, j] = line[j] * row_areas[i] * column_areas[j]
    return result


@kernel
def _close_ones(
    xs: Floats, ys: Floats, radii: Floats, rows: Ints, columns: Ints, reach: float
) -> Ints:
    """Rows of (place in the result, smaller triangle, larger triangle)."""
    found, count = np.empty((len(rows) * len(columns), 3), np.int64), 0
    for i, s in enumerate(rows):
        for j, t in enumerate(columns):
            squared = 0.0
            for axis in range(3):  # the first point of the rule is the centroid
                squared += (xs[0, axis, i] - ys[0, axis, j]) ** 2
            if squared <= (reach * max(radii[s], radii[t])) ** 2:
                # One order for both, so that the result is symmetric.
                ordered = (s, t) if (radii[s], s) < (radii[t], t) else (t, s)
                found[count] = (i * len(columns) + j, *ordered)
                count += 1
    return found[:count]


@kernel
def _ordinary(points: Floats, triangles: Ints, areas: Floats, pairs: Ints) -> Floats:
    stack = np.empty((STACK_ROWS, 3))
    return np.array([close_pair(points, triangles, areas, s, t, stack) for s, t in pairs])


@kernel
def _precise(points: Floats, triangles: Ints, areas: Floats, pairs: Ints) -> Floats:
    stack = np.empty((STACK_ROWS, 3))
    return np.array([precise_pair(points, triangles, areas, s, t, stack) for s, t in pairs])


def single_layer(surface: Surface, rows: Ints, columns: Ints) -> Floats:
    """The integral for each pair of a row triangle and a column triangle."""
    points, triangles, areas = surface.points, surface.triangles, surface.areas
    xs, ys = _rule_on(points, triangles, rows), _rule_on(points, triangles, columns)
    centre = xs[0, :, :1]
    precision: Any = np.float64 if surface.is_thin else np.float32
    size = surface.radii[rows].max()  # keeps squares within the range of single precision
    xs_near, ys_near, weights = (
        array.astype(precision)
        for array in ((xs - centre) / size, (ys - centre) / size, RULE_WEIGHTS)
    )
    result = _by_rule(xs_near, ys_near, weights, areas[rows] / size, areas[columns])
    reach, pairwise = (_CLOSE_IF_PRECISE, _precise) if surface.is_thin else (_CLOSE, _ordinary)
    close = _close_ones(xs, ys, surface.radii, rows, columns, reach)
    # Neighbouring clusters share triangles, so many pairs occur twice.
    _, first, index = np.unique(close[:, 1:] @ (len(areas), 1), True, True)
    result.ravel()[close[:, 0]] = pairwise(points, triangles, areas, close[first, 1:])[index]
    return result / (4 * math.pi)
