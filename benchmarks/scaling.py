"""Time and memory against the size of a film and of a cube, and on irregular meshes."""

from harness import Result, job, median, parser_for, store, yardstick
from matplotlib.figure import Figure

SIZES = {  # cells of 3 nm along each edge, for about 10⁴, 10⁵ and 10⁶ vertices
    "film": [[166, 42, 1], [528, 135, 1], [1414, 353, 1]],
    "cube": [[21] * 3, [46] * 3, [100] * 3],
}
KEYS = {"ms_per_step": "ms a step", "setup_s": "set-up (s)", "MB": "memory (MB)"}

parser = parser_for(__doc__)
parser.add_argument("--rounds", type=int, default=3, help="of the smaller runs (%(default)s)")
parser.add_argument("--million", nargs="*", choices=SIZES, default=["cube"], help="(cube)")
args = parser.parse_args()


def measure(name: str, cases: list[Result], rounds: int) -> list[Result]:
    """The medians of rounds in which the cases take turns."""
    runs = [[job("job_steps.py", 2, dt=1e-12, **case) for case in cases] for _ in range(rounds)]
    results = []
    for case, repeats in zip(cases, zip(*runs, strict=True), strict=True):
        result = repeats[0] | {
            key: median(list(repeats), key) for key in ("ms_per_step", "setup_s")
        }
        result["MB"] = result["peak_MB"] - result["idle_MB"]
        print(
            f"{name} {case.get('flaw', '')}: {result['vertices']:,} vertices, {result['poisson']}, "
            "{ms_per_step:.1f} ms a step, set-up {setup_s:.1f} s, meshing {mesh_s:.1f} s, "
            "{MB:.0f} MB above the {idle_MB:.0f} MB of the code".format(**result),
            flush=True,
        )
        results.append(result)
    return results


print(f"yardstick: {yardstick():.1f} ms")
series = {}
for name, sizes in SIZES.items():
    series[name] = measure(name, [{"cells": cells} for cells in sizes[:2]], args.rounds)
    if name in args.million:
        series[name] += measure(name, [{"cells": sizes[2]}], 1)
    for small, large in zip(series[name], series[name][1:], strict=False):
        growth = large["vertices"] / small["vertices"]
        ratios = ", ".join(f"{text} {large[key] / small[key]:.1f}" for key, text in KEYS.items())
        print(f"  {growth:.1f} times the vertices: {ratios} times")
    store(args.out, "scaling", series)

cells = SIZES["film"][0]
cases = [{"cells": cells}, {"cells": cells, "flaw": "sliver"}, {"cells": cells, "flaw": "graded"}]
regular, *flawed = measure("film", cases, args.rounds)
print(
    "  sliver, graded:",
    *(f"{r['ms_per_step'] / regular['ms_per_step']:.2f}" for r in flawed),
    "times",
)

figure = Figure(figsize=(10, 3.2), layout="constrained")
for axes, (key, text) in zip(figure.subplots(1, 3), KEYS.items(), strict=True):
    for name, results in series.items():
        axes.loglog([r["vertices"] for r in results], [r[key] for r in results], "o-", label=name)
    first = series["film"][0]
    line = [first["vertices"], 1e6], [first[key], first[key] * 1e6 / first["vertices"]]
    axes.loglog(*line, "k--", lw=0.8, label="proportional")
    axes.set(xlabel="vertices", title=text)
axes.legend()
figure.savefig(args.out / "scaling.png", dpi=110)
