"""The speed of µMAG 4 on two ranks, against its targets and against one rank."""

import sys
import time

import numpy as np
from harness import (
    REFERENCE_YARDSTICK_MS,
    YARDSTICK_BYTES,
    job,
    median,
    parser_for,
    run,
    store,
    yardstick,
)

SMALL_SCRIPT = """
import llg_fenicsx as llg
mesh = llg.box((50, 20, 5), h=4, unit=1e-9)
sim = llg.Simulation(mesh, llg.Material(Ms=8e5, A=1.3e-11, alpha=0.02), [llg.StrayField()])
next(sim.steps(1e-12))
"""
PAPER = 30e-12, "PC2", {"dt": 1e-13, "rtol": 1e-5}
DEFAULT = "PC2", {"dt": 1e-12, "rtol": 1e-5}
CHEAPEST = "PC2", {"dt": 2e-12, "rtol": 1e-4, "reuse_field": True}

parser = parser_for(__doc__)
parser.add_argument("--rounds", type=int, default=3, help="of the short runs (%(default)s)")
parser.add_argument("--cheapest-h", type=float, default=6, help="in nm (%(default)s)")
args = parser.parse_args()

starts = []
for _ in range(1 + args.rounds):  # the first warms the caches
    started = time.perf_counter()
    run(["mpirun", "-n", 2, sys.executable, "-c", SMALL_SCRIPT])
    starts.append({"s": time.perf_counter() - started})

rounds = []
for _ in range(args.rounds):
    short = job("job_mumag4.py", 2, mesh=3, runs=[PAPER])
    both = yardstick()
    rounds.append(
        short | short["runs"][0] | {"yardstick": both, "yardstick_gain": yardstick(1) / both}
    )
turns = job("job_gain.py", 2, rounds=args.rounds)
default = job("job_mumag4.py", 2, mesh=3, runs=[(3e-9, *DEFAULT)])["runs"][0]
cheapest = job("job_mumag4.py", 2, mesh=args.cheapest_h, runs=[(3e-9, *CHEAPEST)])["runs"][0]
results = {"rounds": rounds, "turns": turns, "default": default, "cheapest": cheapest}
store(args.out, "mumag4", results)

measured = median(rounds, "yardstick")
print(f"yardstick: {measured:.1f} ms; times are scaled to {REFERENCE_YARDSTICK_MS:g} ms")
print(f"{'':62} measured   scaled   target")
for name, value, target in (
    ("PC2+IMEX at 0.1 ps, h = 3 nm: ms a step", median(rounds, "ms_per_step"), 8),
    (f"the demo's defaults, error {default['error']:.4f}: ms per ps", default["ms_per_ps"], 12),
    ("the same: seconds for 3 ns", default["stepping_s"], 150),
    (
        f"h = {args.cheapest_h:g} nm, error {cheapest['error']:.4f}: ms per ps",
        cheapest["ms_per_ps"],
        4,
    ),
    ("building the stray-field operator: s", median(rounds, "setup_s"), 15),
    ("relaxing the S-state: s", median(rounds, "relax_s"), 10),
    ("a small script, to its first step and its end: s", median(starts[1:], "s"), 5),
):
    print(f"{name:62} {value:8.2f} {value * REFERENCE_YARDSTICK_MS / measured:8.2f} {target:8}")
print(f"boundary operator: {median(rounds, 'operator_MB'):.1f} MB (target 40)")
for phase, seconds in turns.items():
    for case, text in (("two", "two ranks"), ("halves", "two separate halves")):
        low, gain, high = np.percentile(np.divide(seconds["one"], seconds[case]), (25, 50, 75))
        print(f"{text} against one rank, {phase}: {gain:.2f}, quartiles {low:.2f} and {high:.2f}")
print(f"two threads against one, yardstick: {median(rounds, 'yardstick_gain'):.2f}")
milliseconds = median(rounds, "product_ms")
rate, peak = median(rounds, "product_MB") / milliseconds, YARDSTICK_BYTES / measured / 1e6
print(f"H² product: {milliseconds:.2f} ms, {rate:.1f} GB/s, {rate / peak:.0%} of the yardstick's")
