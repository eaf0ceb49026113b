"""The work of each of 2 to 16 ranks, on µMAG 4 and on bodies that grow with them. No times."""

import statistics

from harness import job, parser_for, store

SIZES = {
    "µMAG 4": dict.fromkeys((2, 4, 8, 16)),
    # Cells along each edge, for about 8,000 vertices a rank.
    "film": {2: [126, 63, 1], 4: [126, 126, 1], 8: [253, 126, 1], 16: [253, 253, 1]},
    "cube": {2: [24] * 3, 4: [31] * 3, 8: [39] * 3, 16: [49] * 3},
}
KEYS = "vertices", "entries", "MB", "peak MB", "messages", "kB"

parser = parser_for(__doc__)
parser.add_argument("--ranks", type=int, nargs="+", choices=(2, 4, 8, 16), default=[2, 16])
args = parser.parse_args()
print(
    "The mean over the ranks, and the largest over the mean. Messages and kB: in and out, a step."
)
print(f"| body | ranks | {' | '.join(KEYS)} | collectives | longest collective |")
results = {}
for body, sizes in SIZES.items():
    for ranks in args.ranks:
        cells = sizes[ranks]
        # The growing bodies stand for large problems, which use multigrid.
        options = ("-llg_poisson_pc_type", "gamg") if cells else ()
        counts = job("job_counts.py", ranks, *options, cells=cells)
        means = {key: statistics.mean(counts[key]) for key in KEYS}
        shares = [f"{means[key]:,.0f} ({max(counts[key]) / means[key]:.2f})" for key in KEYS]
        totals = [f"{max(counts[key]):.0f}" for key in ("collectives", "largest_collective")]
        print(f"| {body} | {ranks} | {' | '.join(shares + totals)} |", flush=True)
        results[f"{body} {ranks}"] = counts
store(args.out, "ranks", results)
