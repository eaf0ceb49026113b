"""One job: a workload as a user would write it, who chooses only the shape and h."""

import json
import statistics
import sys
import time

from mpi4py import MPI

import numpy as np
from workloads import WORKLOADS

settings = json.loads(sys.argv[1])
work = WORKLOADS[settings["name"]]
warm = work.relaxed(work.size[1] / 12)  # loads the kernels
warm.run(2e-12)

mesh, rounds = work.mesh(settings["h"]), []
for _ in range(settings["rounds"]):
    clock = [time.perf_counter()]
    sim = work.unrelaxed(mesh)
    sim.energies()
    clock.append(time.perf_counter())
    sim.relax(tol=1e3 * settings["torque"])  # it goes on for three more digits
    clock.append(time.perf_counter())
    sim.relax()
    work.switch(sim)
    clock.append(time.perf_counter())
    table = sim.run(work.duration)
    rounds.append(np.diff([*clock, time.perf_counter()]))
result = {
    "vertices": mesh.num_vertices,
    "error": work.error(table["t"], np.column_stack([table["mx"], table["my"], table["mz"]])),
    "setup_s": rounds[0][0],
    "relax_s": statistics.median(each[1] for each in rounds),
    "run_s": statistics.median(each[3] for each in rounds),
    "steps": len(table) - 1,
}
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(result))
