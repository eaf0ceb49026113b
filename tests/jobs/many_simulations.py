"""Makes and drops simulations, and prints the memory in MB after a third of them and after all."""

import sys
from pathlib import Path

from mpi4py import MPI

import llg_fenicsx as llg

count, memory = int(sys.argv[1]), []
for number in range(1, count + 1):
    if number % 8 == 1:  # each mesh has several communicators of its own
        mesh = llg.box((2, 1, 1), 1, 1e-9, structured=True)
    terms = [llg.StrayField()] if number % 25 == 0 else []
    llg.Simulation(mesh, llg.Material(8e5, 1.3e-11, 1), terms).run(1e-14, llg.PC1(1e-14))
    if number in (count // 3, count):
        memory.append(int(Path("/proc/self/statm").read_text().split()[1]) * 4096 / 1e6)
if MPI.COMM_WORLD.rank == 0:
    print(*memory)
