"""Integrals of 1/r and of its normal derivative over flat triangles."""

import math

import numpy as np

from ...support.types import Floats, Ints, Vec
from ..arrays import kernel
from ..vec3 import add, cross, dot, load, mix, norm, scale, store, sub
from .surface import RULE_POINTS, RULE_WEIGHTS

type Triple = tuple[Vec, Vec, Vec]
type Frame = tuple[Triple, Triple, Vec, Vec]  # corners, outward edge normals, edge lengths, normal

_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(4)
_CLOSE = 3.0  # within this many radii, seven points on each triangle are not enough
_RESOLVED = 1.8  # seven points integrate a potential whose kinks are this many radii away
_DEPTH = 7  # halvings of a triangle or an edge towards a kink, at most


@kernel
def _frame(a: Vec, b: Vec, c: Vec) -> Frame:
    ab, bc, ca = sub(b, a), sub(c, b), sub(a, c)
    normal = cross(ab, bc)
    normal = scale(1 / norm(normal), normal)
    lengths = norm(ab), norm(bc), norm(ca)
    outward = (
        scale(1 / lengths[0], cross(ab, normal)),
        scale(1 / lengths[1], cross(bc, normal)),
        scale(1 / lengths[2], cross(ca, normal)),
    )
    return (a, b, c), outward, lengths, normal


@kernel
def _edge_log(r1: float, r2: float, length: float) -> float:
    """∫ 1/r along an edge. On the edge itself it stays finite, and its factor vanishes."""
    return math.log((r1 + r2 + length) / max(r1 + r2 - length, 1e-16 * length))


@kernel
def _view(x: Vec, frame: Frame) -> tuple[float, float, Vec, Vec]:
    """A triangle seen from x: height, signed solid angle, offsets of the edges, their ∫ 1/r."""
    corners, outward, lengths, normal = frame
    a, b, c = sub(corners[0], x), sub(corners[1], x), sub(corners[2], x)
    ra, rb, rc = norm(a), norm(b), norm(c)
    spread = ra * rb * rc + dot(a, b) * rc + dot(b, c) * ra + dot(c, a) * rb
    angle = -2 * math.atan2(dot(a, cross(b, c)), spread)
    offsets = dot(outward[0], a), dot(outward[1], b), dot(outward[2], c)
    logs = (
        _edge_log(ra, rb, lengths[0]),
        _edge_log(rb, rc, lengths[1]),
        _edge_log(rc, ra, lengths[2]),
    )
    return -dot(normal, a), angle, offsets, logs


@kernel
def _potential(x: Vec, frame: Frame) -> float:
    """∫ 1/|x − y| dy over a triangle."""
    height, angle, offsets, logs = _view(x, frame)
    return dot(offsets, logs) - height * angle


@kernel
def _distance_to_edges(x: Vec, frame: Frame) -> float:
    """How far x is from the triangle's edges, where alone its potential is not smooth."""
    nearest = math.inf
    for i in range(3):
        edge, to_x = sub(frame[0][(i + 1) % 3], frame[0][i]), sub(x, frame[0][i])
        along = min(max(dot(edge, to_x) / dot(edge, edge), 0.0), 1.0)
        nearest = min(nearest, norm(mix(1.0, to_x, -along, edge)))
    return nearest


@kernel
def _mean_on_edge(p: Vec, q: Vec, frame: Frame) -> float:
    """The mean of a triangle's potential from p to q, in pieces that shrink towards its edges."""
    length = norm(sub(q, p))
    mean, start = 0.0, 0.0
    while start < 1 - 1e-12:
        clearance = _distance_to_edges(mix(1 - start, p, start, q), frame) / length
        width = min(max(0.7 * clearance, 0.5**_DEPTH), 1 - start)
        for i in range(len(_GAUSS_POINTS)):
            s = start + width * (1 + _GAUSS_POINTS[i]) / 2
            mean += width * _GAUSS_WEIGHTS[i] / 2 * _potential(mix(1 - s, p, s, q), frame)
        start += width
    return mean


@kernel
def _mean_on_triangle(outer: Triple, frame: Frame, stack: Floats) -> float:
    """The mean of a triangle's potential on another, bisected towards the first's edges."""
    mean, size = 0.0, 1
    store(stack, 0, outer[0])
    store(stack, 1, outer[1])
    store(stack, 2, outer[2])
    stack[3, 0] = 1.0
    while size:
        size -= 1
        top = 4 * size
        a, b, c = load(stack, top), load(stack, top + 1), load(stack, top + 2)
        share = stack[top + 3, 0]
        centre = scale(1 / 3, add(a, add(b, c)))
        radius = max(norm(sub(a, centre)), norm(sub(b, centre)), norm(sub(c, centre)))
        if share <= 0.25**_DEPTH or _distance_to_edges(centre, frame) >= _RESOLVED * radius:
            for i in range(len(RULE_WEIGHTS)):
                x = add(
                    mix(RULE_POINTS[i, 0], a, RULE_POINTS[i, 1], b), scale(RULE_POINTS[i, 2], c)
                )
                mean += share * RULE_WEIGHTS[i] * _potential(x, frame)
            continue
        while norm(sub(a, b)) < max(norm(sub(b, c)), norm(sub(c, a))):
            a, b, c = b, c, a
        for end in (a, b):
            store(stack, 4 * size, end)
            store(stack, 4 * size + 1, mix(0.5, a, 0.5, b))
            store(stack, 4 * size + 2, c)
            stack[4 * size + 3, 0] = share / 2
            size += 1
    return mean


@kernel
def _corners(points: Floats, triangles: Ints, t: int, first: int) -> Triple:
    return (
        load(points, triangles[t, first]),
        load(points, triangles[t, (first + 1) % 3]),
        load(points, triangles[t, (first + 2) % 3]),
    )


@kernel
def _close_pair(
    points: Floats, triangles: Ints, areas: Floats, s: int, t: int, stack: Floats
) -> float:
    """∬ 1/r over triangles s and t, of which s is not the larger."""
    if s == t:
        lengths = _frame(*_corners(points, triangles, s, 0))[2]
        perimeter = lengths[0] + lengths[1] + lengths[2]
        logs = 0.0
        for length in lengths:
            logs += math.log(perimeter / (perimeter - 2 * length)) / length
        return 4 / 3 * areas[s] ** 2 * logs
    for i in range(3):
        for j in range(3):
            if triangles[s, i] == triangles[t, j]:
                # The integral is homogeneous of degree 3 about the common corner, so by Euler's
                # identity it equals two integrals along the edges opposite that corner.
                a, b = _corners(points, triangles, s, i), _corners(points, triangles, t, j)
                on_s = areas[s] * _mean_on_edge(a[1], a[2], _frame(*b))
                on_t = areas[t] * _mean_on_edge(b[1], b[2], _frame(*a))
                return 2 / 3 * (on_s + on_t)
    frame = _frame(*_corners(points, triangles, t, 0))
    return areas[s] * _mean_on_triangle(_corners(points, triangles, s, 0), frame, stack)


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
def single_layer(
    points: Floats, triangles: Ints, areas: Floats, radii: Floats, rows: Ints, columns: Ints
) -> Floats:
    """∬ 1/(4π r) over each pair of a row triangle and a column triangle."""
    result = np.zeros((len(rows), len(columns)))
    xs, ys = _rule_on(points, triangles, rows), _rule_on(points, triangles, columns)
    stack = np.empty((4 * (2 * _DEPTH + 2), 3))
    for i, s in enumerate(rows):
        line = result[i]
        for p in range(len(RULE_WEIGHTS)):
            x0, x1, x2 = xs[p, 0, i], xs[p, 1, i], xs[p, 2, i]
            for q in range(len(RULE_WEIGHTS)):
                weight = RULE_WEIGHTS[p] * RULE_WEIGHTS[q]
                y0, y1, y2 = ys[q, 0], ys[q, 1], ys[q, 2]
                for j in range(len(columns)):
                    squared = (x0 - y0[j]) ** 2 + (x1 - y1[j]) ** 2 + (x2 - y2[j]) ** 2
                    line[j] += weight / math.sqrt(squared)
        centroid = xs[0, 0, i], xs[0, 1, i], xs[0, 2, i]
        for j, t in enumerate(columns):
            gap = sub(centroid, (ys[0, 0, j], ys[0, 1, j], ys[0, 2, j]))
            if dot(gap, gap) > (_CLOSE * max(radii[s], radii[t])) ** 2:
                line[j] *= areas[s] * areas[t]
            elif (radii[s], s) < (radii[t], t):  # one order for both, so the result is symmetric
                line[j] = _close_pair(points, triangles, areas, s, t, stack)
            else:
                line[j] = _close_pair(points, triangles, areas, t, s, stack)
            line[j] /= 4 * math.pi
    return result


@kernel
def lindholm(
    points: Floats, triangles: Ints, rows: Ints, support: Ints, places: Ints, result: Floats
) -> None:
    """Add the double-layer potentials of hat functions at the row vertices, in closed form.

    Corner k of triangle ``support[j]`` belongs to column ``places[j, k]``, unless that is −1.
    """
    for j, t in enumerate(support):
        frame = _frame(*_corners(points, triangles, t, 0))
        corners, outward, _, _ = frame
        for i, vertex in enumerate(rows):
            if vertex == triangles[t, 0] or vertex == triangles[t, 1] or vertex == triangles[t, 2]:
                continue
            height, angle, offsets, logs = _view(load(points, vertex), frame)
            flux = add(mix(logs[0], outward[0], logs[1], outward[1]), scale(logs[2], outward[2]))
            for k in range(3):
                if places[j, k] >= 0:
                    edge = (k + 1) % 3
                    altitude = dot(outward[edge], sub(corners[edge], corners[k]))
                    integral = offsets[edge] * angle + height * dot(outward[edge], flux)
                    result[i, places[j, k]] += integral / (4 * math.pi * altitude)
