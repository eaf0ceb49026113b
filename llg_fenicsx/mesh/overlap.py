"""Where two triangulated faces lie opposite each other, as pieces that two triangles share."""

import itertools

import numpy as np
from scipy.spatial import KDTree

from ..numerics.arrays import kernel
from ..numerics.vec3 import cross, dot, load, norm, scale, sub
from ..support.types import Floats, Ints

_OPPOSITE = -0.8  # the cosine between the normals of two triangles that face each other


@kernel
def _clipped(polygon: Floats, count: int, side: int, out: Floats) -> int:
    """The part of a polygon where one of its coordinates is not negative."""
    size = 0
    for i in range(count):
        a, b = polygon[i], polygon[(i + 1) % count]
        if a[side] >= 0:
            out[size], size = a, size + 1
        if a[side] * b[side] < 0:
            out[size], size = a + a[side] / (a[side] - b[side]) * (b - a), size + 1
    return size


@kernel
def _pieces(first: Floats, second: Floats, pairs: Ints) -> Floats:
    result, polygon, spare = np.zeros((len(pairs), 8)), np.zeros((12, 7)), np.zeros((12, 7))
    for p in range(len(pairs)):
        own, other = first[pairs[p, 0]], second[pairs[p, 1]]
        origin = load(own, 0)
        e1, e2 = sub(load(own, 1), origin), sub(load(own, 2), origin)
        twice = norm(cross(e1, e2))
        n = scale(1 / twice, cross(e1, e2))
        theirs = cross(sub(load(other, 1), load(other, 0)), sub(load(other, 2), load(other, 0)))
        if dot(n, theirs) > _OPPOSITE * norm(theirs):
            continue
        polygon[:] = 0  # a corner has its coordinates in both triangles, and its height
        for k in range(3):
            x = sub(load(other, k), origin)
            b, c = dot(cross(x, e2), n) / twice, dot(cross(e1, x), n) / twice
            polygon[k, :3] = 1 - b - c, b, c
            polygon[k, 3 + k], polygon[k, 6] = 1.0, dot(x, n)
        count = 3
        for side in range(3):
            count = _clipped(polygon, count, side, spare)
            polygon, spare = spare, polygon
        for k in range(1, count - 1):
            u, v = polygon[k] - polygon[0], polygon[k + 1] - polygon[0]
            area = abs(u[1] * v[2] - u[2] * v[1]) * twice / 2
            result[p, 0] += area
            result[p, 1:] += area * (polygon[0] + (u + v) / 3)
        if result[p, 0] > 1e-9 * twice:
            result[p, 1:] /= result[p, 0]
        else:
            result[p] = 0
    return result


def facing(first: Floats, second: Floats, reach: float) -> tuple[Ints, Floats, Floats, Floats]:
    """For triangles of shape (n, 3, 3), ordered for their outward normals, up to `reach` apart.

    Returns the two triangles of each piece, its area, the barycentric coordinates of its centre in
    both, of shape (n, 2, 3), and the gap there.
    """
    centres = first.mean(axis=1), second.mean(axis=1)
    radii = [
        np.linalg.norm(t - c[:, None], axis=2).max(axis=1)
        for t, c in zip((first, second), centres, strict=True)
    ]
    normals = np.cross(first[:, 1] - first[:, 0], first[:, 2] - first[:, 0])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    tree, spread = KDTree(centres[1]), radii[0] + radii[1].max()
    # Balls along each normal, which stay small however wide the gap is.
    keys = []
    for height in np.arange(0, reach + spread.min(), spread.min()):
        found = tree.query_ball_point(centres[0] + height * normals, 1.2 * spread)
        owners = np.repeat(np.arange(len(first)), [len(each) for each in found])
        keys.append(owners * len(second) + np.fromiter(itertools.chain(*found), np.int64))
    pairs = np.column_stack(np.divmod(np.unique(np.concatenate(keys)), len(second)))
    pieces = _pieces(first, second, pairs)
    keep = (pieces[:, 0] > 0) & (pieces[:, 7] > 0) & (pieces[:, 7] <= reach)
    pieces = pieces[keep]
    return pairs[keep], pieces[:, 0], pieces[:, 1:7].reshape(-1, 2, 3), pieces[:, 7]
