"""One job: ten modes of the S-state of a film like µMAG 4's, and a ring-down for comparison."""

import json
import resource
import sys
import time

from mpi4py import MPI

from problems import PERMALLOY

import llg_fenicsx as llg
from llg_fenicsx.shapes import Rectangle

comm, settings = MPI.COMM_WORLD, json.loads(sys.argv[1])


def peak_megabytes() -> float:
    return comm.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss) / 1024


def relaxed(scale: float) -> llg.Simulation:
    mesh = llg.Mesh.from_layers(Rectangle((500 * scale, 125 * scale)), 3, 3, 1e-9)
    sim = llg.Simulation(mesh, PERMALLOY, [llg.StrayField()], m=(1, 0.25, 0.1))
    sim.relax()
    return sim


(small := relaxed(0.15)).modes(1)  # loads the code
small.run(1e-12)
idle, sim = peak_megabytes(), relaxed(settings["scale"])
started = time.perf_counter()
sim.modes(10)
result = {"modes_s": time.perf_counter() - started, "vertices": sim.mesh.num_vertices}
result["MB"] = peak_megabytes() - idle
if settings["ring_down"]:
    sim.material = llg.Material(8e5, 1.3e-11, alpha=0.001)  # so that it still rings at the end
    sim.add(kick := llg.Zeeman(B=(0, 0, 1e-3)))
    sim.run(10e-12)
    sim.remove(kick)
    started = time.perf_counter()
    sim.run(20e-9)
    result["ring_down_s"] = time.perf_counter() - started
if comm.rank == 0:
    print(json.dumps(result))
