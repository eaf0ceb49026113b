"""Mesh some shapes with Gmsh. This folder runs as a program, without the rest of the library.

The request comes as JSON on the standard input:

    dimension   2 for outlines and 3 for solids
    shapes      a tree for each, such as ["moved", ["box", [1, 2, 3]], [0, 0, 1]]
    sizes       the mean edge length for each shape

The result is mesh.npz, or else refusal.txt, in the folder that the one argument names.
"""

import json
import sys
from pathlib import Path

import numpy as np

folder = Path(sys.argv[1])
try:
    from meshing import Refusal, mesh
except (ImportError, OSError) as error:
    (folder / "refusal.txt").write_text(
        f"Meshing this shape needs Gmsh, which cannot be imported ({error}). Install python-gmsh "
        "from conda-forge, or pip install gmsh; on Debian and Ubuntu that one also needs "
        "apt-get install libglu1-mesa libxcursor1 libxft2 libxinerama1.",
        encoding="utf-8",
    )
    sys.exit()

try:
    points, cells, parts = mesh(**json.load(sys.stdin))
except Refusal as refusal:
    (folder / "refusal.txt").write_text(str(refusal), encoding="utf-8")
else:
    np.savez(folder / "mesh.npz", points=points, cells=cells, parts=parts)
