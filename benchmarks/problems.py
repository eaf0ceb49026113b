"""The meshes and states that the benchmarks run on."""

from mpi4py import MPI

import numpy as np

import llg_fenicsx as llg

PERMALLOY = llg.Material(Ms=8e5, A=1.3e-11, alpha=0.02)
FIELD = llg.Zeeman(B=(-24.6e-3, 4.3e-3, 0))
H = 3.0  # nm


def grid(cells: list[int], flaw: str | None = None) -> llg.Mesh:
    """A box of so many cubes of 3 nm: regular, with one "sliver", or "graded" 10 to 1 along x."""
    size = H * np.array(cells)
    if flaw is None:
        return llg.box(size, H, 1e-9, structured=True)
    points, tetrahedra, _ = llg.box(size, H, 1e-9, structured=True).gather()
    if MPI.COMM_WORLD.rank == 0 and flaw == "sliver":
        points[np.argmin(np.linalg.norm(points - size / 2, axis=1)), 0] += 0.999 * H
    elif MPI.COMM_WORLD.rank == 0:
        points[:, 0] = size[0] * (10 ** (points[:, 0] / size[0]) - 1) / (10 * np.log(10))
    return llg.Mesh.from_arrays(points, tetrahedra, 1e-9)


def waves(x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """A state that looks alike on magnets of any size."""
    return 1.0, 0.5 * np.sin(x[0] / 20e-9), 0.1 * np.cos(x[1] / 15e-9)


def error_against_oommf(t: np.ndarray, m: np.ndarray) -> float:
    """The largest difference in a component of ⟨m⟩, at the times of both within the run."""
    oommf = llg.mumag4_reference(1)
    t, m = t[t <= oommf["t"][-1] * (1 + 1e-9)], m[t <= oommf["t"][-1] * (1 + 1e-9)]
    curves = [np.interp(t, oommf["t"], oommf[name]) for name in ("mx", "my", "mz")]
    return float(abs(m - np.transpose(curves)).max())
