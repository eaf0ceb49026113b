"""The speed of µMAG 4 on two ranks, against its targets and against one rank."""

import sys
import time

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
    one, two = (job("job_mumag4.py", n, mesh=3, runs=[(0.2e-9, *DEFAULT), PAPER]) for n in (1, 2))
    rounds.append(
        {
            **two,
            "yardstick": (both := yardstick()),
            "yardstick_gain": yardstick(threads=1) / both,
            "paper": two["runs"][1]["ms_per_step"],
            "product_ms": two["runs"][0]["product_ms"],
            "stepping_gain": one["runs"][0]["stepping_s"] / two["runs"][0]["stepping_s"],
            "setup_gain": one["setup_s"] / two["setup_s"],
        }
    )
default = job("job_mumag4.py", 2, mesh=3, runs=[(3e-9, *DEFAULT)])["runs"][0]
cheapest = job("job_mumag4.py", 2, mesh=args.cheapest_h, runs=[(3e-9, *CHEAPEST)])["runs"][0]
store(args.out, "mumag4", {"rounds": rounds, "default": default, "cheapest": cheapest})

measured = median(rounds, "yardstick")
print(f"yardstick: {measured:.1f} ms; times are scaled to {REFERENCE_YARDSTICK_MS:g} ms")
print(f"{'':62} measured   scaled   target")
for name, value, target in (
    ("PC2+IMEX at 0.1 ps, h = 3 nm: ms a step", median(rounds, "paper"), 8),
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
for name in ("stepping", "setup", "yardstick"):
    gains = ", ".join(f"{result[f'{name}_gain']:.2f}" for result in rounds)
    gain = median(rounds, f"{name}_gain")
    print(f"two cores against one, {name}: {gain:.2f}, the median of {gains}")
milliseconds = median(rounds, "product_ms")
rate, peak = median(rounds, "product_MB") / milliseconds, YARDSTICK_BYTES / measured / 1e6
print(f"H² product: {milliseconds:.2f} ms, {rate:.1f} GB/s, {rate / peak:.0%} of the yardstick's")
