"""The spin-wave bands of an endless strip, from a slice of it 4 nm long."""

from figures import report

import llg_fenicsx as llg
from llg_fenicsx.shapes import Rectangle

cell = llg.Mesh.from_layers(
    Rectangle((4, 50)), thickness=1, h=1, unit=1e-9, periodic=(4, None, None)
)
terms = [llg.StrayField(), llg.Zeeman(H=(804e3, 0, 0))]
sim = llg.Simulation(cell, llg.Material(Ms=8e5, A=1.3e-11, alpha=0.01), terms, m=(1, 0, 0))
sim.relax()
bands = llg.plot_bands(sim, 4, [(0, 0, 0), (3e8, 0, 0)], "results/waveguide.png", points=16)
report(f"at k = 0: {(bands.frequencies[0] / 1e9).round(2)} GHz")
