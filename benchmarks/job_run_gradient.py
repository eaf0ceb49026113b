"""Our side of `run_gradient.py`. It takes its settings in JSON, and prints its result in JSON."""

import json
import resource
import sys
import time

from problems import FIELD

import llg_fenicsx as llg
from llg_fenicsx.shapes import Rectangle

MS, GAMMA = 8e5, 221276.147  # NeuralMag's γ, which is 0.08% above our default

settings = json.loads(sys.argv[1])
mesh = llg.Mesh.from_layers(Rectangle((500, 125)), 3, settings["h"], 1e-9, cells="one")
Ms = llg.Variable.per_cell(mesh, MS)
material = llg.Material(Ms, 1.3e-11, alpha=0.02, gamma=GAMMA)
sim = llg.Simulation(mesh, material, [llg.StrayField()], m=(1, 0.25, 0.1))
sim.relax()
sim.add(FIELD)
scheme, until = llg.DampedMidpoint(settings["tol"]), settings["until"]


def gradient(until: float) -> tuple[float, list]:
    return sim.gradient(lambda m, grad_m, x: m[1], [Ms], until, integrator=scheme)


started = time.perf_counter()
gradient(3e-11)  # loads the compiled code
compiling_s, started, cpu = time.perf_counter() - started, time.perf_counter(), time.process_time()
value, (slopes,) = gradient(until)
result = {"gradient_s": time.perf_counter() - started, "cpu_s": time.process_time() - cpu}
result["peak_MB"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
s_state = sim.snapshot()
sim.run(1e-10, scheme)  # loads the code of the explicit substeps
sim.m, sim.t = s_state, 0
started, cpu = time.perf_counter(), time.process_time()
sim.run(until, scheme)
result |= {"run_s": time.perf_counter() - started, "run_cpu_s": time.process_time() - cpu}
result["compiling_s"] = compiling_s
if mesh.comm.rank == 0:
    print(json.dumps(result | {"values": slopes.size, "my": value, "slope": MS * slopes.sum()}))
