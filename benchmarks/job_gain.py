"""One job on two ranks: µMAG 4 on both and on one, in turns, so that both meet the same noise.

Half a film on each rank, with no message between them, shows what the machine gives at most.
"""

import json
import sys
import time
from collections.abc import Callable
from functools import partial

from mpi4py import MPI

from problems import FIELD, PERMALLOY

import llg_fenicsx as llg

world, settings = MPI.COMM_WORLD, json.loads(sys.argv[1])
integrator = llg.PC2(1e-12, rtol=1e-5) if settings["paper"] else None
CASES = {"two": (500, world), "halves": (250, MPI.COMM_SELF)}
if world.rank == 0:
    CASES["one"] = 500, MPI.COMM_SELF
seconds: dict[str, dict[str, list[float]]] = {"setup": {}, "stepping": {}}


def take_turns(phase: str, works: dict[str, Callable[[], object]]) -> None:
    for name in ("two", "halves", "one"):
        world.Barrier()
        started = time.perf_counter()
        works.get(name, lambda: None)()
        spent, arrivals = time.perf_counter() - started, world.Ibarrier()
        while not arrivals.Test():  # MPI's own waiting would take a core
            time.sleep(0.01)
        seconds[phase].setdefault(name, []).append(world.allreduce(spent, MPI.MAX))


def film(mesh: llg.Mesh) -> llg.Simulation:
    return llg.Simulation(mesh, PERMALLOY, [llg.StrayField()], m=(1, 0.25, 0.1))


film(llg.box((90, 24, 3), 3, 1e-9)).run(2e-12, integrator)  # loads the kernels
for _ in range(settings["rounds"]):
    sims = {name: film(llg.box((x, 125, 3), 3, 1e-9, comm=c)) for name, (x, c) in CASES.items()}
    take_turns("setup", {name: sim.energies for name, sim in sims.items()})
for sim in sims.values():
    sim.relax()
    sim.add(FIELD)
    sim.run(0, integrator)
for turn in range(1, 1 + 10 * settings["rounds"]):
    take_turns(
        "stepping", {n: partial(sim.run, turn * 50e-12, integrator) for n, sim in sims.items()}
    )
if world.rank == 0:
    print(json.dumps(seconds))
