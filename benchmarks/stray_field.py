"""The accuracy of the stray field: closed forms, and the compressed against the dense operator."""

import sys
from pathlib import Path

import numpy as np

import llg_fenicsx as llg
from llg_fenicsx.io.reference import box_demagnetising_factors

sys.path[:0] = [
    str(Path(__file__).parents[1] / place) for place in ("tests", "tests/magnetostatics")
]
import test_stray_field as cases  # noqa: E402

for size, h in ((1, 1, 1), 0.1), ((5, 2, 1), 0.3), ((40, 1, 1), 0.8), ((500, 125, 3), 3):
    mesh = llg.box(size, h, 1)
    error = abs(cases.factors(mesh) - box_demagnetising_factors(size)).max()
    print(f"box {size}, h = {h}: demagnetising factors off by {error:.1e}")
for gap in (0.02, 1):
    error = abs(np.subtract(*cases.two_cubes(gap, "symmetric"))).max()
    print(f"two unit cubes {gap} apart: energy over µ0 Ms² V / 2 off by {error:.1e}")
meshes = {"µMAG 4 film": mesh, "sphere": cases.ball(), "film graded 10 to 1": cases.graded()}
for name, mesh in meshes.items():
    for method in ("symmetric", "fredkin-koehler"):
        uniform, rough = cases.compression_errors(mesh, method)
        print(f"{name}, {method}: uniform {uniform:.1e}, rough {rough:.1e}", flush=True)
