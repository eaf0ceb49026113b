"""The loop of a permalloy dot on an antiferromagnet.

Where only one sublattice reaches the interface, it shifts the loop by about J1 / (Ms t), for the
thickness t of the permalloy. Where both do, their pulls cancel and the loop stays centred.
"""

import argparse

import numpy as np
from figures import figure, report, view

import llg_fenicsx as llg

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--size", type=float, default=80, help="the length in nm (%(default)s)")
parser.add_argument("--fields", type=int, default=31, help="on each branch (%(default)s)")
options = parser.parse_args()

MS, J1, THICKNESS = 8e5, 1e-4, 3
outline = llg.shapes.Ellipse((options.size / 2, options.size / 3))
layers = {"antiferromagnet": 12, "permalloy": THICKNESS}
dot = llg.Mesh.from_layers(outline, layers, h=4, unit=1e-9).separated()
half = llg.Material(Ms=4e5, A=1e-11, alpha=0.1)
materials = {
    "antiferromagnet": llg.Sublattices([half, half], J=2e7, A12=-5e-12),
    "permalloy": llg.Material(MS, 1.3e-11, 0.1),
}
terms = [llg.StrayField(), llg.UniaxialAnisotropy({"antiferromagnet": 2e5}, (1, 0, 0))]

down, direction = np.linspace(0.12, -0.12, options.fields), (1, 0.02, 0)
loops, views = {}, []
for label, sublattice in (("both", None), ("one", 0)):
    coupling = llg.Interlayer(J1, between=list(layers), sublattice=sublattice)
    sim = llg.Simulation(dot, materials, [*terms, coupling], m=(1, 0, 0))
    observe = {"top": lambda sim: sim.average("permalloy")[0]}
    loop = sim.hysteresis(B=[*down, *-down], direction=direction, refine=5e-4, observe=observe)
    first, second = loop["B_swept"][1:][np.diff(np.sign(loop["top"])) != 0]
    report(f"coupled to {label}: the loop is centred at {500 * (first + second):.1f} mT")
    loops[label] = loop
report(f"J1 / (Ms t) = {1e3 * J1 / (MS * THICKNESS * 1e-9):.1f} mT")

for B in (0.12, -0.12):
    sim.hysteresis(B=[B], direction=direction)
    views.append(view(f"m above the Néel vector, at {B} T", sim, show="nx", kind="slice", axis="y"))
with figure("exchange_bias", views=views) as axes:
    for label, loop in loops.items():
        axes.plot(1e3 * loop["B_swept"], loop["top"], ".-", label=label)
    axes.set(xlabel="B (mT)", ylabel="$m_x$ of the permalloy")
    axes.legend(loc="center right", title="coupled\nsublattices")
