"""The resonances of an antiferromagnetic disk in a field along its easy axis.

The field splits the two modes. Where the lower one reaches zero, the sublattices flop into the
plane. They can then turn freely about the field, so that mode stays at zero.
"""

import argparse

import numpy as np
from figures import figure, report, view

import llg_fenicsx as llg

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--fields", type=int, default=25, help="how many (%(default)s)")
options = parser.parse_args()

MS, K, J, GAMMA = 4e5, 1e5, 2e7, 2.211e5
half = llg.Material(MS, A=1e-11, alpha=1e-3, gamma=GAMMA)
disk = llg.Mesh.from_layers(llg.shapes.Disk(5), 2, h=2, unit=1e-9)
terms = [llg.UniaxialAnisotropy(K, (0, 0, 1))]
sim = llg.Simulation(disk, llg.Sublattices([half, half], J, A12=-5e-12), terms, m=(0, 0, 1))
views = [view("the Néel vector at 0 T", sim, show="n", kind="arrows")]

fields = np.linspace(0, 12, options.fields)
observe = {"f": lambda sim: sim.modes(2).frequencies}
table = sim.hysteresis(B=fields, direction=(0, 0, 1), refine=0.005, observe=observe)
views.append(view("at 12 T", sim, show="n", kind="arrows"))


def closed_forms(B: np.ndarray) -> np.ndarray:
    """The two frequencies in Hz, for uniform sublattices."""
    exchange, easy = J / MS, 2 * K / MS
    critical = np.sqrt(easy * (2 * exchange + easy))
    canting = B / (2 * exchange - easy)
    flopped = np.sqrt(abs(2 * exchange * ((2 * exchange + easy) * canting**2 - easy)))
    in_tesla = np.where(critical > B, [critical - B, critical + B], [0 * B, flopped])
    return GAMMA / llg.MU0 / (2 * np.pi) * in_tesla


B, found = table["B_swept"], np.array([table["f_x"], table["f_y"]])
report(f"the spin flop comes at {B[abs(table['nz']) < 0.5][0]:.3f} T")
report(f"the frequencies are within {abs(found - closed_forms(B)).max() / 1e9:.2f} GHz")
with figure("spin_flop", 2, views) as (left, right):
    smooth = np.linspace(0, 12, 600)
    left.plot(smooth, closed_forms(smooth).T / 1e9, color="0.6", lw=1)
    left.plot(B, found.T / 1e9, "o", ms=4)
    left.set(xlabel="B (T)", ylabel="frequency (GHz)", title="lines: closed forms")
    right.plot(B, table["nz"], ".-", label="Néel vector, $n_z$")
    right.plot(B, table["mz"], ".-", label="net moment, $m_z$")
    right.set(xlabel="B (T)")
    right.legend()
