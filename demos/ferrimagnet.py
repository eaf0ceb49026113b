"""A ferrimagnet across its compensation points, as the Ms of its second sublattice grows.

The net moment vanishes where M₁ = M₂, and a field then cannot push a wall. The angular momentum
vanishes where M₁/γ₁ = M₂/γ₂. There the magnet moves as an antiferromagnet does: its two resonances
meet, and a wall is fastest.
"""

import argparse

import numpy as np
from figures import figure, report, view

import llg_fenicsx as llg

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--values", type=int, default=21, help="of M₂ (%(default)s)")
options = parser.parse_args()

M1, A, K, J, ALPHA, B = 5e5, 5e-12, 5e4, 4e7, 0.02, 0.05
GAMMAS, ALONG, WIDTH = np.array([2.211e5, 2.0e5]), (1, 0, 0), np.sqrt(A / K)

particle, bar = (llg.box((length, 2, 2), 2, 1e-9, structured=True) for length in (2, 200))
easy_axis = llg.UniaxialAnisotropy(K, (0, 0, 1))
values, frequencies, speeds = np.linspace(3.7e5, 5.7e5, options.values), [], []
for M2 in values:
    halves = [llg.Material(Ms, A, ALPHA, gamma) for Ms, gamma in zip((M1, M2), GAMMAS, strict=True)]
    material = llg.Sublattices(halves, J)
    frequencies.append(
        llg.Simulation(particle, material, [easy_axis], (0, 0, 1)).modes(2).frequencies
    )

    wall = llg.domain_wall((100e-9, 0, 0), width=WIDTH)
    sim = llg.Simulation(bar, material, [easy_axis, llg.MovingFrame(ALONG)], m=wall)
    sim.relax()
    sim.add(llg.Zeeman(B=(0, 0, B)))
    table = sim.run(100e-12)
    late = table["t"] > 40e-12
    place = table["shift"] + 100e-9 * table["nz"]  # the mesh lags a little behind the wall
    speeds.append(np.polyfit(table["t"][late], place[late], 1)[0])
    report(f"M₂ = {M2:.3g} A/m: {(frequencies[-1] / 1e9).round(1)} GHz, {speeds[-1]:.1f} m/s")


def closed_forms(M2: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two uniform frequencies in Hz, and the speed of a rigid wall in m/s."""
    (g1, g2), stiffness = GAMMAS / llg.MU0, J + 2 * K
    a, b = g1 * stiffness / M1, g2 * stiffness / M2
    root = np.sqrt((a + b) ** 2 / 4 - g1 * g2 * J**2 / (M1 * M2))
    spin, friction = M1 / g1 - M2 / g2, ALPHA * (M1 / g1 + M2 / g2)
    speed = WIDTH * B * (M1 - M2) * friction / (spin**2 + friction**2)
    return np.array([root - abs(a - b) / 2, root + abs(a - b) / 2]) / (2 * np.pi), speed


exact = closed_forms(values)
report(f"frequencies: within {abs(frequencies / exact[0].T - 1).max():.2%} of the closed form")
report(f"speeds: within {abs(speeds - exact[1]).max():.1f} m/s of the rigid wall's")
views = [view("the Néel vector of the wall", sim, (1, 6, 1), show="nz")]
smooth = np.linspace(values[0], values[-1], 400)
with figure("ferrimagnet", 2, views) as (left, right):
    lines = closed_forms(smooth)
    left.plot(values / 1e3, np.divide(frequencies, 1e9), "o", ms=4)
    left.plot(smooth / 1e3, lines[0].T / 1e9, color="0.6", lw=1)
    left.set(ylabel="frequency (GHz)", ylim=(0, 450), title="lines: closed forms")
    right.plot(smooth / 1e3, lines[1], color="0.6", lw=1)
    right.plot(values / 1e3, speeds, "o", ms=4)
    right.set(ylabel=f"speed of a wall in {B * 1e3:.0f} mT (m/s)")
    for axes in (left, right):
        axes.axvline(M1 * GAMMAS[1] / GAMMAS[0] / 1e3, c="C1", ls="--", label="no angular momentum")
        axes.axvline(M1 / 1e3, c="C2", ls=":", label="no net moment")
        axes.set(xlabel="$M_2$ (kA/m)")
    right.legend(loc="upper right", fontsize=7)
