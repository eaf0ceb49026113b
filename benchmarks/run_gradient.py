"""The gradient of ⟨my⟩ after 1 ns of µMAG 4 by each cell's Ms, beside NeuralMag.

    python benchmarks/run_gradient.py
    python benchmarks/run_gradient.py --neuralmag PYTHON

PYTHON is that of an environment made by ``pip install "neuralmag[jax]"``. Each command measures one
code. Once both results are stored, it compares them. NeuralMag gets double precision and all cores,
and we get one rank. Both start from their own S-state, which is held fixed, and neither the set-up
nor the compilation is timed.

The errors are those of ⟨my⟩ and of the slope Ms Σ ∂⟨my⟩/∂Ms. They are measured from the code's own
converged values, which are extrapolated in h² from its two finest meshes.
"""

import json
import sys

from harness import HERE, Result, job, parser_for, run, store

UNTIL = 1e-9
# The size of the cells in nm, and the tolerance. The finest two meshes come last.
OWN = [(10, 1e-3), (7, 1e-3), (5, 2e-4), (3.5, 2e-4), (2.5, 2e-4), (1.75, 2e-4)]
# The same, and whether the stray field is extrapolated. Stability sets the steps of the plain
# scheme, so a looser tolerance gains nothing.
PEER = [(5, 1e-5, True), (5, 1e-4, False), (125 / 35, 1e-4, False), (2.5, 1e-4, False)]

parser = parser_for(__doc__)
parser.add_argument("--neuralmag", metavar="PYTHON", help="measure NeuralMag, and not this library")
parser.add_argument(
    "--memory", action="store_true", help="compare runs of 0.1, 1 and 10 ns instead"
)
args = parser.parse_args()


def own(h: float, tol: float, until: float = UNTIL) -> Result:
    settings = {"h": h, "tol": tol, "until": until}
    result = settings | job("job_run_gradient.py", 1, **settings)
    return result | {"over_run": result["gradient_s"] / result["run_s"]}


def peer(h: float, tol: float, extrapolates: bool) -> Result:
    args.out.mkdir(parents=True, exist_ok=True)
    settings = {"h": h, "tol": tol, "until": UNTIL, "extrapolates": extrapolates}
    given = json.dumps(settings | {"folder": str(args.out)})
    said = run([args.neuralmag, HERE / "job_neuralmag.py", given])
    return settings | json.loads(said.splitlines()[-1])


def show(row: Result) -> None:
    print(*(f"{key}: {value:.4g}" for key, value in row.items()), sep="; ", flush=True)


def add_errors(rows: list[Result]) -> None:
    coarse, fine = rows[-2:]
    for key in ("my", "slope"):
        limit = fine[key] + (fine[key] - coarse[key]) / ((coarse["h"] / fine["h"]) ** 2 - 1)
        print(f"converged {key}: {limit:.4f}")
        for row in rows:
            row[f"{key}_error"] = abs(row[key] - limit)


def compare(ours: list[Result], theirs: list[Result]) -> None:
    for other in theirs:
        keys = "my_error", "slope_error"
        as_good = [row for row in ours if all(row[key] <= other[key] for key in keys)]
        text = f"NeuralMag at h = {other['h']:.3g} nm, tol = {other['tol']:g}"
        if best := min(as_good, key=lambda row: row["gradient_s"], default=None):
            share = best["gradient_s"] / other["gradient_s"]
            print(f"{text}: at h = {best['h']:g} nm we are as accurate, in {share:.3f} of its time")
        else:
            print(f"{text}: none of our meshes is as accurate")


if args.memory:
    for until in (0.1e-9, 1e-9, 10e-9):
        show(own(3.5, 2e-4, until))
    sys.exit()
name, measure, cases = ("neuralmag", peer, PEER) if args.neuralmag else ("own", own, OWN)
rows = [measure(*case) for case in cases]
add_errors(rows)
for row in rows:
    show(row)
store(args.out, f"run_gradient_{name}", rows)
paths = [args.out / f"run_gradient_{name}.json" for name in ("own", "neuralmag")]
if all(path.exists() for path in paths):
    compare(*(json.loads(path.read_text()) for path in paths))
