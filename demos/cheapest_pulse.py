"""The current pulse that switches a perpendicular memory cell in a given time with the least heat.

The heat in the tunnel barrier is RA ∫ J² dt per area. The search starts from the constant current
that just switches the cell, which means that ⟨mz⟩ ends at −0.9. The current exerts no torque on a
cell that lies exactly along its axis, so the cell starts with a tilt like that of thermal motion.
"""

import argparse

import numpy as np
from figures import figure, report, view

import llg_fenicsx as llg
from llg_fenicsx.shapes import Disk

THICKNESS, RA, TILT, GOAL = 1.2, 5e-12, 0.1, -0.9  # nm, Ω m², rad and 1
# Once a pulse switches the cell, artanh ⟨mz⟩ is nearly linear in it, while ⟨mz⟩ itself levels off.
# The search weighs a miss of the goal by Lagrange's multiplier, and its square by this number.
PENALTY = 0.05

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--radius", type=float, default=15, help="in nm (%(default)s)")
parser.add_argument("--duration", type=float, default=2, help="in ns (%(default)s)")
parser.add_argument("--points", type=int, default=13, help="of the pulse (%(default)s)")
parser.add_argument("--tol", type=float, default=1e-3, help="of the steps (%(default)s)")
args = parser.parse_args()

end = args.duration * 1e-9
J = llg.Variable.pulse(np.linspace(0, end, args.points), np.full(args.points, 1.5e11))
mesh = llg.Mesh.from_layers(Disk(args.radius), THICKNESS, h=3, unit=1e-9)
terms = [
    llg.StrayField(),
    llg.UniaxialAnisotropy(8.5e5, (0, 0, 1)),
    llg.Slonczewski(J, p=(0, 0, -1), thickness=THICKNESS * 1e-9, P=0.7),
]
start = np.sin(TILT), 0, np.cos(TILT)
sim = llg.Simulation(mesh, llg.Material(1.1e6, 1.5e-11, alpha=0.05), terms, m=start)
# The pulse is made of straight lines, so no step has to look for a shorter one.
scheme = llg.DampedMidpoint(args.tol, shortest_pulse=end / args.points)


def heat() -> tuple[float, np.ndarray]:
    """In joules, with its gradient. From a to b, the mean of J² is (a² + a b + b²) / 3."""
    a, b = J.value[:-1], J.value[1:]
    weights = RA * mesh.volume / (THICKNESS * 1e-9) * np.diff(J.times) / 3
    slope = np.append(weights * (2 * a + b), 0) + np.append(0, weights * (a + 2 * b))
    return weights @ (a * a + a * b + b * b), slope


def miss() -> tuple[float, np.ndarray]:
    """How far artanh ⟨mz⟩ ends above its goal, with its gradient."""
    mz, slope = sim.gradient(lambda m, grad_m, x: m[2], J, until=end, integrator=scheme)
    mz = max(mz, -1 + 1e-12)  # a trial pulse may be far too strong
    return np.arctanh(mz) - np.arctanh(GOAL), slope / (1 - mz**2)


def scale_to_goal() -> float:
    """Scale the pulse until the cell just switches, by Newton's method.

    Return Lagrange's multiplier, which is the share of the heat that a miss of 1 would save.
    """
    for _ in range(20):
        distance, slope = miss()
        if abs(distance) < 0.01:
            return -2 / (slope @ J.value)
        J.value = J.value * (1 + np.clip(-distance / (slope @ J.value), -0.3, 0.3))
    raise SystemExit("No multiple of this pulse switches the cell.")


def cost() -> tuple[float, list[np.ndarray]]:
    (joules, by_heat), (distance, by_miss) = heat(), miss()
    value = joules / constant + (multiplier + PENALTY * distance) * distance
    return value, [by_heat / constant + (multiplier + 2 * PENALTY * distance) * by_miss]


def trace() -> tuple[np.ndarray, llg.Table]:
    sim.m, sim.t = start, 0
    table = sim.run(end, scheme)
    sim.m, sim.t = start, 0
    return J.value.copy(), table


multiplier = scale_to_goal()
constant, traces = heat()[0], {"a constant current": trace()}
found = llg.optimise(cost, [J], [(0, None)], tol=1e-3)
scale_to_goal()
cheapest, traces["the cheapest pulse"] = heat()[0], trace()
report(f"a constant current takes {constant / 1e-15:.3g} fJ")
report(f"the cheapest pulse takes {cheapest / 1e-15:.3g} fJ, after {len(found.history)} gradients")

sim.run(end, scheme, stop=lambda sim: sim.average()[2] < 0)
halfway = view(f"the cell after {sim.t * 1e9:.2f} ns", sim, kind="arrows")
with figure("cheapest_pulse", panels=2, views=[halfway]) as (left, right):
    for (name, (values, table)), joules in zip(traces.items(), (constant, cheapest), strict=True):
        left.plot(J.times * 1e9, values / 1e10, label=f"{name}, {joules / 1e-15:.0f} fJ")
        right.plot(table["t"] * 1e9, table["mz"])
    left.set(xlabel="time (ns)", ylabel="current density (MA/cm²)", ylim=(0, None))
    right.set(xlabel="time (ns)", ylabel=r"$\langle m_z \rangle$")
    left.legend()
