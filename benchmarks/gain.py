"""The gain from a second rank on µMAG 4, with the default scheme and with the paper's."""

import numpy as np
from harness import job, parser_for, store

parser = parser_for(__doc__)
parser.add_argument("--rounds", type=int, default=2, help="of ten turns each (%(default)s)")
args = parser.parse_args()
for scheme in ("default", "paper"):
    turns = job("job_gain.py", 2, rounds=args.rounds, paper=scheme == "paper")
    store(args.out, f"gain-{scheme}", turns)
    for phase, seconds in turns.items():
        for case, text in (("two", "two ranks"), ("halves", "two separate halves")):
            low, gain, high = np.percentile(np.divide(seconds["one"], seconds[case]), (25, 50, 75))
            print(f"{scheme}, {phase}, {text}: {gain:.2f}, quartiles {low:.2f} and {high:.2f}")
