"""A script of three stages that spends most of its time writing: FOLDER [FAULT]."""

import sys
import time

from mpi4py import MPI

import llg_fenicsx as llg

folder, fault = [*sys.argv[1:], None][:2]
last_rank = MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1


def field(x, t):
    if fault == "raise" and last_rank and t > 1e-12:
        raise ValueError("the user's mistake")
    if fault in ("slow", "rare checkpoints"):
        time.sleep(0.02)
    return 0, 0.3, 1e10 * t


interval = None if fault == "rare checkpoints" else 3e-13
output = llg.Output(folder, fields_every=2e-13, checkpoint_every=interval, resume=True)
mesh = llg.box((8, 4, 2), 2, 1e-9, structured=True)
sim = llg.Simulation(mesh, llg.Material(8e5, 1.3e-11, 0.1), m=lambda x: (1, 1e8 * x[0], 0))
if fault == "own code" and last_rank:
    raise ValueError("the user's mistake")
sim.add(llg.BulkDMI(2e-3))
sim.relax(output=output)
sim.add(llg.Zeeman(B=field))
for until in (1e-11, 2e-11):
    sim.run(until, llg.PC2(1e-13, rtol=1e-12), output)
print("done")
