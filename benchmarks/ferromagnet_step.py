"""The CPU time of a ferromagnet's step, for comparing two versions of the package.

Each line also has a digest of the last state, which shows any change.
"""

import hashlib
import itertools
import time

from problems import FIELD, PERMALLOY, waves

import llg_fenicsx as llg

SCHEMES = {"default": None, "PC2": llg.PC2(0.1e-12), "noise": None}

for size in ((30, 30, 3), (240, 120, 3)):
    mesh = llg.box(size, h=3, unit=1e-9, structured=True)
    for name, scheme in SCHEMES.items():
        terms = [llg.StrayField(), FIELD, *[llg.Thermal(300, seed=1)] * (name == "noise")]
        least = float("inf")
        for _ in range(5):
            sim = llg.Simulation(mesh, PERMALLOY, terms, m=waves)
            stamps = [time.process_time() for _ in itertools.islice(sim.steps(1e-9, scheme), 101)]
            least = min(least, (stamps[-1] - stamps[0]) / 100)
        digest = hashlib.sha1(sim.m.x.array.tobytes()).hexdigest()[:8]
        if mesh.comm.rank == 0:
            print(f"{mesh.num_vertices} vertices, {name}: {1e3 * least:.3f} ms a step, {digest}")
