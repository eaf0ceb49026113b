"""A closed, outward-oriented triangulated surface with piecewise linear functions."""

import math

import numpy as np

from ...support.types import Floats, Ints
from ..arrays import offsets_of, ranges


def _radon_rule() -> tuple[Floats, Floats]:
    """Seven barycentric points and weights, exact to degree five."""
    points, weights = [np.full(3, 1 / 3)], [9 / 40]
    for root in (-math.sqrt(15), math.sqrt(15)):
        near = (6 + root) / 21
        points += list(near + (1 - 3 * near) * np.eye(3))
        weights += [(155 + root) / 1200] * 3
    return np.array(points), np.array(weights)


RULE_POINTS, RULE_WEIGHTS = _radon_rule()


class Surface:
    """Points and triangles, with the triangles around each vertex (its star)."""

    def __init__(self, points: Floats, triangles: Ints, *, is_thin: bool = False) -> None:
        self.is_thin = is_thin  # whether its operators need far more digits than usual
        self.points = np.ascontiguousarray(points, dtype=float)
        self.triangles = np.ascontiguousarray(triangles, dtype=np.int64)
        corners = self.points[self.triangles]
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        self.areas = np.linalg.norm(normals, axis=1) / 2
        self.normals = normals / (2 * self.areas[:, None])
        centroids = corners.mean(axis=1, keepdims=True)
        self.radii = np.linalg.norm(corners - centroids, axis=2).max(axis=1)

        flat = self.triangles.ravel()
        self.vertex_areas = np.bincount(flat, np.repeat(self.areas / 3, 3))
        self.star_sizes = np.bincount(flat)
        self.star_offsets = offsets_of(self.star_sizes)
        self.stars = np.argsort(flat, kind="stable") // 3

    def support(self, vertices: Ints) -> tuple[Ints, Ints]:
        """The triangles around some vertices, and each corner's place among those, or −1."""
        around = np.unique(
            self.stars[ranges(self.star_offsets[vertices], self.star_sizes[vertices])]
        )
        order = np.argsort(vertices)
        corners = self.triangles[around]
        places = order[np.searchsorted(vertices, corners, sorter=order) % len(vertices)]
        return around, np.where(vertices[places] == corners, places, -1)

    def curls(self, triangles: Ints) -> Floats:
        """The surface curl of each corner's hat function: shape (triangles, corner, 3)."""
        corners = self.points[self.triangles[triangles]]
        opposite = corners[:, [1, 2, 0]] - corners[:, [2, 0, 1]]
        return opposite / (2 * self.areas[triangles, None, None])
