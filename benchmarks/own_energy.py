"""A step of µMAG 4 with a term written in UFL, against one with the built-in term.

Run it with ``mpirun -n 2``. The simulations take turns, so that all meet the same noise.
"""

import time

from mpi4py import MPI

import numpy as np
import ufl
from problems import FIELD, PERMALLOY, waves

import llg_fenicsx as llg

K, D, Z = 1e4, 1e-4, (0, 0, 1)
PAIRS = {
    "uniaxial": (llg.UniaxialAnisotropy(K, Z), lambda m, g, x: K * (1 - m[2] ** 2)),
    "cubic": (llg.CubicAnisotropy(K), lambda m, g, x: K * (1 - sum(c**4 for c in m)) / 2),
    "bulk DMI": (llg.BulkDMI(D), lambda m, g, x: D * ufl.dot(m, ufl.curl(m))),
    "interfacial DMI": (
        llg.InterfacialDMI(D),
        lambda m, g, x: D * (m[2] * ufl.tr(g) - ufl.dot(m, g[2, :])),
    ),
    "surface": (llg.SurfaceAnisotropy(D / 10), lambda m, n, x: D / 10 * (1 - ufl.dot(m, n) ** 2)),
}

mesh, scheme = llg.box((500, 125, 3), h=3, unit=1e-9), llg.PC2(0.1e-12, rtol=1e-5)
for name, (built_in, density) in PAIRS.items():
    own = (llg.SurfaceEnergy if name == "surface" else llg.Energy)(density, "own")
    terms = [], [built_in], [own]
    sims = [llg.Simulation(mesh, PERMALLOY, [llg.StrayField(), FIELD, *t], m=waves) for t in terms]
    seconds = np.zeros((12, len(sims)))
    for turn, index in np.ndindex(seconds.shape):
        started = time.perf_counter()
        list(sims[index].steps(sims[index].t + 20 * scheme.dt, scheme))
        seconds[turn, index] = time.perf_counter() - started
    ratios = np.median(seconds[1:, 1:] / seconds[1:, :-1], axis=0)
    if MPI.COMM_WORLD.rank == 0:
        print(f"{name}: built-in / none = {ratios[0]:.2f}, own / built-in = {ratios[1]:.2f}")
