"""Ten modes of µMAG 4 on two ranks: against a ring-down, and with ten times the vertices."""

from harness import job, parser_for, store

args = parser_for(__doc__).parse_args()
small = job("job_modes.py", 2, scale=1, ring_down=True)
print(
    "{vertices:,} vertices: {modes_s:.1f} s, {MB:.0f} MB; 20 ns: {ring_down_s:.0f} s".format(
        **small
    )
)
large = job("job_modes.py", 2, scale=10**0.5, ring_down=False)
print(*(f"{key}: {large[key] / small[key]:.1f} times" for key in large), sep="; ")
store(args.out, "modes", [small, large])
