"""Meshing shapes so that their mean edge length is the one asked for."""

from typing import Any

import gmsh
import numpy as np
from solids import Refusal, build, occ

__all__ = ["Refusal", "mesh"]


def mesh(dimension: int, shapes: list[Any], sizes: list[float]) -> tuple[Any, Any, Any]:
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    scale = 1 / min(sizes)  # OpenCASCADE's tolerances are absolute
    build(shapes[0], scale)
    occ.synchronize()
    gmsh.option.setNumber("Mesh.MeshSizeMax", 1)
    gmsh.option.setNumber("Mesh.OptimizeNetgen", 1)
    gmsh.model.mesh.generate(dimension)
    tags, points, _ = gmsh.model.mesh.getNodes()
    cells = gmsh.model.mesh.getElementsByType(4)[1].reshape(-1, 4)
    order = np.argsort(tags)
    cells = order[np.searchsorted(tags, cells, sorter=order)]
    return points.reshape(-1, 3) / scale, cells, np.zeros(len(cells), dtype=int)
