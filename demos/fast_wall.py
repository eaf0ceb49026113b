"""A spin-orbit torque drives an antiferromagnetic wall towards the speed of the magnons.

There is no Walker breakdown. The wall contracts instead, as a rod does in special relativity.
"""

import argparse

import numpy as np
from figures import figure, report, view
from scipy.constants import e, hbar

import llg_fenicsx as llg

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--currents", type=int, default=10, help="how many (%(default)s)")
parser.add_argument("--duration", type=float, default=25, help="at each, in ps (%(default)s)")
options = parser.parse_args()

MS, A, A12, K, J, ALPHA, GAMMA = 4e5, 1e-11, -5e-12, 1e5, 2e7, 0.02, 2.211e5
EFFICIENCY, THICKNESS, ALONG, LENGTH = 0.1, 2e-9, (1, 0, 0), 300
WIDTH = np.sqrt((2 * A - A12) / (2 * K))
MAGNON_SPEED = GAMMA / llg.MU0 * np.sqrt(2 * J * (2 * A - A12)) / MS

# The film is endless across the track, so the wall stays straight.
film = llg.box((LENGTH, 2, 2), 1, 1e-9, structured=True, periodic=(None, 2, None))
half = llg.Material(MS, A, ALPHA, GAMMA)
terms = [llg.UniaxialAnisotropy(K, (0, 0, 1)), llg.InterfacialDMI(5e-4), llg.MovingFrame(ALONG)]
wall = llg.domain_wall((LENGTH / 2 * 1e-9, 0, 0), width=WIDTH, within=(-1, 0, 0))
sim = llg.Simulation(film, llg.Sublattices([half, half], J, A12), terms, m=wall)
sim.relax()
views = [view("the Néel vector at rest", sim, (1, 15, 1), show="nz")]


def width(sim: llg.Simulation) -> float:
    """The inverse of the steepest slope of nz, in metres."""
    x = np.arange(LENGTH + 1) * 1e-9
    points = np.outer(x, ALONG)
    nz = (sim.sample(points, sublattice=0) - sim.sample(points, sublattice=1))[:, 2] / 2
    return 1e-9 / abs(np.diff(np.arcsin(nz / abs(nz).max()))).max()


currents, speeds, widths = np.linspace(0, 3e12, options.currents + 1)[1:], [], []
for current in currents:
    sim.add(torque := llg.SpinOrbitTorque(-current, (0, 1, 0), THICKNESS, EFFICIENCY))
    table = sim.run(sim.t + options.duration * 1e-12)
    sim.remove(torque)
    late = table["t"] > table["t"][-1] - 0.4 * options.duration * 1e-12
    place = table["shift"] + LENGTH * 1e-9 / 2 * table["nz"]  # the mesh lags a little behind
    speeds.append(np.polyfit(table["t"][late], place[late], 1)[0])
    widths.append(width(sim))
    report(f"{current:.2g} A/m²: {speeds[-1]:.0f} m/s, {widths[-1] * 1e9:.2f} nm wide")
views.append(view(f"at {speeds[-1] / 1e3:.1f} km/s", sim, (1, 15, 1), show="nz"))

smooth = np.linspace(0, currents[-1], 100)
torque_in_tesla = hbar * EFFICIENCY * smooth / (2 * e * MS * THICKNESS)
rigid = np.pi * GAMMA / llg.MU0 * torque_in_tesla * WIDTH / (2 * ALPHA)
contraction = 1 / np.hypot(1, rigid / MAGNON_SPEED)
with figure("fast_wall", 2, views) as (left, right):
    left.plot(currents / 1e12, np.divide(speeds, 1e3), "o", label="simulated")
    left.plot(smooth / 1e12, rigid * contraction / 1e3, label="contracting wall")
    left.plot(smooth / 1e12, rigid / 1e3, ":", label="rigid wall")
    left.axhline(MAGNON_SPEED / 1e3, color="0.5", ls="--", label="magnons")
    left.set(xlabel="current density (10¹² A/m²)", ylabel="speed (km/s)", ylim=(0, 16))
    left.legend(loc="lower right")
    right.plot(currents / 1e12, np.multiply(widths, 1e9), "o")
    right.plot(smooth / 1e12, WIDTH * contraction * 1e9)
    right.set(xlabel="current density (10¹² A/m²)", ylabel="width (nm)", ylim=(0, 12))
