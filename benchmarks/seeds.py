"""1,000 seeds of a warm particle of 125 vertices, on two ranks against one.

Run it with ``mpirun -n 2``. The two take turns, with a hundred seeds each time.
"""

import time

from mpi4py import MPI

from problems import PERMALLOY

import llg_fenicsx as llg

world = MPI.COMM_WORLD
particle = llg.box((16, 16, 16), 4, 1e-9, structured=True, comm=MPI.COMM_SELF)


def final_mz(seed: int) -> float:
    terms = [llg.UniaxialAnisotropy(1e5, (0, 0, 1)), llg.Thermal(300, seed)]
    return llg.Simulation(particle, PERMALLOY, terms, m=(0, 0, 1)).run(20e-12)["mz"][-1]


llg.ensemble(final_mz, seed=range(4))  # loads the kernels
one = two = 0.0
for first in range(0, 1000, 100):
    started = time.perf_counter()
    llg.ensemble(final_mz, seed=range(first, first + 100))
    two, started = two + time.perf_counter() - started, time.perf_counter()
    if world.rank == 0:
        llg.ensemble(final_mz, comm=MPI.COMM_SELF, seed=range(first, first + 100))
    one, arrivals = one + time.perf_counter() - started, world.Ibarrier()
    while not arrivals.Test():  # MPI's own waiting would take a core
        time.sleep(0.01)
if world.rank == 0:
    print(f"one rank: {one:.1f} s; two: {two:.1f} s; gain: {one / two:.2f}")
