"""The speed of the paper's scheme on µMAG 4, on two ranks."""

import sys
import time

from harness import job, median, parser_for, run, store, yardstick

SMALL_SCRIPT = """
import llg_fenicsx as llg
mesh = llg.box((50, 20, 5), h=4, unit=1e-9)
sim = llg.Simulation(mesh, llg.Material(Ms=8e5, A=1.3e-11, alpha=0.02), [llg.StrayField()])
next(sim.steps(1e-12))
"""
RUNS = (30e-12, "PC2", {"dt": 1e-13, "rtol": 1e-5}), (3e-9, "PC2", {"dt": 1e-12, "rtol": 1e-5})

args = parser_for(__doc__).parse_args()
starts = []
for _ in range(4):  # the first warms the caches
    started = time.perf_counter()
    run(["mpirun", "-n", 2, sys.executable, "-c", SMALL_SCRIPT])
    starts.append({"s": time.perf_counter() - started})
result = job("job_mumag4.py", 2, mesh=3, runs=RUNS)
store(args.out, "mumag4", result)

short, demo = result["runs"]
print(f"yardstick: {yardstick():.1f} ms")
print(f"PC2+IMEX at 0.1 ps: {short['ms_per_step']:.1f} ms a step")
print(f"at 1 ps: {demo['ms_per_step']:.1f} ms a step, and an error of {demo['error']:.4f} in 3 ns")
print("the stray field: {setup_s:.1f} s to build, {operator_MB:.1f} MB".format(**result))
print(f"its H² product: {short['product_ms']:.2f} ms")
print(f"relaxing the S-state: {result['relax_s']:.1f} s")
print(f"a small script, to its first step and its end: {median(starts[1:], 's'):.1f} s")
