"""From a random start, an endless film with perpendicular anisotropy forms stripe domains."""

from figures import report

import llg_fenicsx as llg
from llg_fenicsx.shapes import Rectangle

cell = llg.Mesh.from_layers(Rectangle((300, 300)), 4, h=4, unit=1e-9, periodic=(300, 300, None))
terms = [llg.StrayField(), llg.UniaxialAnisotropy(7e5, (0, 0, 1)), llg.InterfacialDMI(1.6e-3)]
sim = llg.Simulation(cell, llg.Material(Ms=1e6, A=1.5e-11, alpha=1), terms, m=llg.random_state(1))
sim.relax(tol=1e-2)
report(f"the mean of mz is {sim.average()[2]:.3f}")
llg.plot(sim, "results/stripes.png", repeat=(2, 2), width=700)
