"""The cluster tree of a surface, and the pairs of clusters that are near or far.

Neither depends on the number of ranks, so neither does the compressed operator.
"""

import math
from typing import NamedTuple

import numpy as np

from ...support.types import Floats, Ints
from ..arrays import kernel, offsets_of
from .surface import Surface

LEAF_SIZE = 32
ETA = 2.0  # far clusters are at least diameter / ETA apart
# Their triangles are this many radii apart, so that point dipoles stand in for them.
_CLEARANCE, _CLEARANCE_IF_THIN = 1.2, 5.0


class Tree(NamedTuple):
    """Clusters in depth-first order. Cluster c holds the vertices ``order[start[c]:stop[c]]``."""

    order: Ints
    start: Ints
    stop: Ints
    parent: Ints
    children: Ints  # (clusters, 2), −1 for a leaf
    depth: Ints
    boxes: Floats  # (clusters, 2, 3) around the vertices
    diameters: Floats

    def vertices(self, cluster: int) -> Ints:
        return self.order[self.start[cluster] : self.stop[cluster]]

    def leaves(self) -> Ints:
        return np.flatnonzero(self.children[:, 0] < 0)

    def reduce(self, operation: np.ufunc, values: Floats) -> Floats:
        """The sum, minimum or maximum of vertex values on each cluster."""
        result = np.empty((len(self.start), *values.shape[1:]))
        result[self.leaves()] = operation.reduceat(values[self.order], self.start[self.leaves()])
        for depth in range(self.depth.max() - 1, -1, -1):
            level = np.flatnonzero((self.depth == depth) & (self.children[:, 0] >= 0))
            result[level] = operation.reduce(result[self.children[level]], axis=1)
        return result


def cluster_tree(points: Floats) -> Tree:
    """Bisect along the longest axis, down to leaves of nearly equal size."""
    order = np.arange(len(points))
    nodes: list[tuple[int, int, int, int]] = []
    children: list[list[int]] = []
    boxes = []

    def grow(start: int, stop: int, parent: int, depth: int) -> int:
        cluster, members = len(nodes), points[order[start:stop]]
        low, high = members.min(axis=0), members.max(axis=0)
        nodes.append((start, stop, parent, depth))
        children.append([-1, -1])
        boxes.append((low, high))
        leaves = math.ceil((stop - start) / LEAF_SIZE)
        if leaves > 1:
            along = members[:, np.argmax(high - low)]
            order[start:stop] = order[start:stop][np.argsort(along, kind="stable")]
            cut = start + (stop - start) * (leaves // 2) // leaves
            children[cluster] = [
                grow(start, cut, cluster, depth + 1),
                grow(cut, stop, cluster, depth + 1),
            ]
        return cluster

    grow(0, len(points), -1, 0)
    start, stop, parent, depth = np.array(nodes).T.copy()
    bounds = np.array(boxes)
    diameters = np.linalg.norm(bounds[:, 1] - bounds[:, 0], axis=1)
    return Tree(order, start, stop, parent, np.array(children), depth, bounds, diameters)


@kernel
def box_distance(boxes: Floats, s: int, t: int) -> float:
    squared = 0.0
    for axis in range(3):
        gap = max(boxes[s, 0, axis] - boxes[t, 1, axis], boxes[t, 0, axis] - boxes[s, 1, axis])
        squared += max(gap, 0.0) ** 2
    return math.sqrt(squared)


@kernel
def _traverse(
    children: Ints, boxes: Floats, diameters: Floats, supports: Floats, radii: Floats
) -> Ints:
    found = []
    stack = [(0, 0)]
    while stack:
        s, t = stack.pop()
        apart = ETA * box_distance(boxes, s, t) >= max(diameters[s], diameters[t])
        if apart and box_distance(supports, s, t) >= max(radii[s], radii[t]):
            found.append((s, t, 1))
        elif children[s, 0] < 0 and children[t, 0] < 0:
            found.append((s, t, 0))
        elif s == t:
            left, right = children[s, 0], children[s, 1]
            stack.extend([(left, left), (left, right), (right, right)])
        elif children[t, 0] < 0 or (children[s, 0] >= 0 and diameters[s] >= diameters[t]):
            stack.extend([(children[s, 0], t), (children[s, 1], t)])
        else:
            stack.extend([(s, children[t, 0]), (s, children[t, 1])])
    return np.array(found)


def block_pairs(tree: Tree, surface: Surface) -> tuple[Ints, Ints]:
    """The near and the far pairs (s, t) with s ≤ t, which tile the upper half of the matrix."""
    corners = surface.points[surface.triangles]

    def over_supports(operation: np.ufunc, values: Floats) -> Floats:
        at_vertices = operation.reduceat(values[surface.stars], surface.star_offsets[:-1])
        return tree.reduce(operation, at_vertices)

    low = over_supports(np.minimum, corners.min(axis=1))
    high = over_supports(np.maximum, corners.max(axis=1))
    radii = over_supports(np.maximum, surface.radii)
    radii *= _CLEARANCE_IF_THIN if surface.is_thin else _CLEARANCE
    pairs = _traverse(tree.children, tree.boxes, tree.diameters, np.stack([low, high], 1), radii)
    return pairs[pairs[:, 2] == 0, :2], pairs[pairs[:, 2] == 1, :2]


def partners(pairs: Ints, clusters: int) -> tuple[Ints, Ints]:
    """Ordered pairs as an adjacency list: offsets by first cluster, and the second clusters."""
    pairs = pairs[np.lexsort(pairs.T[::-1])]
    return offsets_of(np.bincount(pairs[:, 0], minlength=clusters)), pairs[:, 1].copy()


def both_ways(pairs: Ints) -> Ints:
    return np.concatenate([pairs, pairs[pairs[:, 0] != pairs[:, 1], ::-1]])
