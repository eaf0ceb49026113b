"""Resonances, magnons and the spin flop of sublattices against closed forms, and iteration counts.

The antiferromagnet has Ms = 4e5 A/m, A = 1e-11 J/m and K = 1e5 J/m³ on each sublattice, with
A12 = −5e-12 J/m and J = 2e7 J/m³. The counts are for a film of 160 × 80 × 2 nm.
"""

import os
from typing import Any

import numpy as np
import scipy.linalg
import scipy.optimize

os.environ["LLG_QUIET"] = "1"

import llg_fenicsx as llg
from llg_fenicsx.solvers.curvature.hessian import Hessian
from llg_fenicsx.solvers.curvature.inverse import Inverse
from llg_fenicsx.solvers.curvature.landscape import Landscape
from llg_fenicsx.solvers.minima.minimize import Minimiser
from llg_fenicsx.solvers.waves.eigenmodes import lowest_modes

M, A, K, J, A12, ALPHA = 4e5, 1e-11, 1e5, 2e7, -5e-12, 1e-3
HALF = llg.Material(M, A, ALPHA)
AF = llg.Sublattices([HALF, HALF], J=J, A12=A12)
EASY_Z, EASY_PLANE = (llg.UniaxialAnisotropy(each, (0, 0, 1)) for each in (K, -K))
GHZ = HALF.gamma / llg.MU0 / (2e9 * np.pi)  # per tesla
B_E, B_A = J / M, 2 * K / M
B_C = np.sqrt(B_A * (2 * B_E + B_A))
CUBE = llg.box((2, 2, 2), 1, 1e-9, structured=True)


def say(line: str) -> None:
    if CUBE.comm.rank == 0:
        print(line, flush=True)


def compare(name: str, measured: Any, references: Any) -> None:
    for found, wanted in zip(np.ravel(measured), np.ravel(references), strict=True):
        say(f"{name:52}{found:12.6g}{wanted:12.6g}{found / wanted - 1:+10.1e}")


def along_z(mesh: llg.Mesh, material: Any, *terms: llg.Term) -> llg.Simulation:
    return llg.Simulation(mesh, material, list(terms), m=(0, 0, 1))


def resonance() -> None:
    for B in (0, 2):
        modes = along_z(CUBE, AF, EASY_Z, llg.Zeeman(B=(0, 0, B))).modes(2)
        f = GHZ * (B_C + np.array([-B, B]))
        compare(f"resonance at {B} T, GHz", modes.frequencies / 1e9, f)
        compare("  half width, GHz", modes.linewidths / 1e9, ALPHA * f * (B_E + B_A) / B_C)
    sim, chi = along_z(CUBE, AF, EASY_Z), 2 * llg.MU0 * M / (2 * B_E + B_A)
    compare("χ⊥ by susceptibility", sim.modes(2).susceptibility(0, (1, 0, 0)).real, chi)
    compare("χ⊥ by response", 2 * M * sim.response(0, H=(1, 0, 0)).average()[0].real, chi)
    compare("χ⊥ by hysteresis", 2 * M * llg.MU0 / 3 * sim.hysteresis(B=[(3, 0, 0)])["mx"], chi)


def spin_flop() -> None:
    soft, stiff = 2 * B_E - B_A, 2 * B_E + B_A
    table = along_z(CUBE, AF, EASY_Z).hysteresis(B=[6, 10, 6], direction=(0, 0, 1), refine=1e-4)
    B, jumps = table["B_swept"], np.flatnonzero(np.diff(abs(table["nz"]) < 0.5))
    limits = B_C, soft * np.sqrt(B_A / stiff)
    compare("end of the collinear, then the flopped state, T", B[jumps + 1], limits)
    compare("mz at 10 T", table["mz"][B.argmax()], 10 / soft)

    def difference(field: float) -> float:
        sims = (llg.Simulation(CUBE, AF, [EASY_Z], m=m) for m in [(0, 0, 1), (1, 0, 0)])
        collinear, flopped = (sim.hysteresis(B=[(0, 0, field)])["E_total"][0] for sim in sims)
        return float(collinear - flopped)

    crossing = scipy.optimize.brentq(difference, B[jumps[1]] + 0.01, B[jumps[0]] - 0.01, xtol=1e-7)
    compare("field of equal energies, T", crossing, np.sqrt(B_A * soft))


def magnon(k: Any) -> Any:
    stiff = 2 * B_E + B_A + (2 * A + A12) * k**2 / M
    return GHZ * np.sqrt((B_A + (2 * A - A12) * k**2 / M) * stiff)


def turned_exchange(m: Any, grad_m: Any, x: Any, delta: Any) -> Any:
    first, second = (sum(g[i, 0] ** 2 - g[i, 1] ** 2 for i in range(3)) for g in grad_m)
    return delta * (first - second)


def magnons() -> None:
    modes = along_z(llg.box((40, 1, 1), 1, 1e-9, structured=True), AF, EASY_Z).modes(6)
    expected = magnon(np.pi / 40e-9 * np.arange(3)).repeat(2)
    compare("bar of 40 nm, GHz", modes.frequencies / 1e9, expected)
    cell = llg.box((3, 1, 1), 1, 2.5e-10, structured=True, periodic=(3, None, None))
    k, delta = 5e8, 2e-12
    found = along_z(cell, AF, EASY_Z).modes(2, k=(k, 0, 0)).frequencies / 1e9
    compare("Bloch wave of 0.5 rad/nm, GHz", found, [magnon(k)] * 2)
    term = llg.Energy(turned_exchange, "altermagnet", delta=delta, sublattice="all")
    found = along_z(cell, AF, EASY_Z, term).modes(2, k=(k, 0, 0)).frequencies / 1e9
    compare("  in an altermagnet", found, magnon(k) + np.array([-2, 2]) * GHZ * delta * k**2 / M)


def ferrimagnet() -> None:
    Ms, Ks, gammas, alphas = np.array([(5e5, 4e5), (1e5, 2e4), (2.211e5, 2e5), (2e-3, 5e-3)])
    materials = [llg.Material(Ms[i], A, alphas[i], gamma=gammas[i]) for i in range(2)]
    terms = [llg.UniaxialAnisotropy(Ks[i], (0, 0, 1), name=f"K{i}", sublattice=i) for i in range(2)]
    film = llg.box((3, 3, 1), 1, 1e-9, structured=True, periodic=(3, 3, None))
    signs = np.array([1, -1])
    for name, stray in (("ferrimagnet", []), ("endless film", [llg.StrayField()])):
        field = llg.Zeeman(B=(0, 0, 0.5))
        modes = along_z(film, llg.Sublattices(materials, J=J), *terms, field, *stray).modes(2)
        # Gilbert's equations for the two circular amplitudes.
        B = 0.5 - llg.MU0 * (signs @ Ms) * len(stray)
        stiffness = J + np.diag(2 * Ks + signs * Ms * B)
        spins = llg.MU0 * Ms / gammas * (signs + 1j * alphas)
        f = np.array(sorted(scipy.linalg.eigvals(stiffness, np.diag(spins)), key=abs)) / (2 * np.pi)
        compare(f"{name}, GHz", modes.frequencies / 1e9, abs(f.real) / 1e9)
        compare("  half width, GHz", modes.linewidths / 1e9, abs(f.imag) / 1e9)


def texture(x: Any) -> Any:
    return np.sin(3e7 * x[0]) + 0.3, 0.3 + 0 * x[0], np.cos(1e7 * x[0] + 1e7 * x[1])


def at_120_degrees(number: int) -> Any:
    cos, sin = np.cos(0.5 + 2 * np.pi * number / 3), np.sin(0.5 + 2 * np.pi * number / 3)
    return lambda x: (cos + 0 * x[0], sin * np.cos(1e7 * x[0]), sin * np.sin(1e7 * x[0]))


def films(J: float) -> dict[str, tuple[Any, list[llg.Term], Any]]:
    """The damping and the flopping field scale with J, so that the waves stay alike."""
    half, less = (llg.Material(Ms, A, 2e-3 * np.sqrt(3e7 / J)) for Ms in (M, 0.75 * M))
    pair, field = llg.Sublattices([half, half], J, A12), llg.Zeeman(B=(0, 0, np.sqrt(J / 3e5)))
    three = llg.by_sublattice(*map(at_120_degrees, range(3)))
    return {
        "antiferromagnet": (pair, [EASY_Z], texture),
        "flopped": (pair, [EASY_Z, field], texture),
        "ferrimagnet": (llg.Sublattices([half, less], J), [EASY_Z, llg.StrayField()], texture),
        "three sublattices": (llg.Sublattices([half] * 3, J), [EASY_PLANE], three),
    }


def antenna(x: Any) -> Any:
    return np.exp(-((x[0] / 8e-9) ** 2) - (x[1] / 8e-9) ** 2), 0, 0


def counts(sim: llg.Simulation) -> list[int]:
    """Iterations of relax, of a solve by each preconditioner, of four modes and of a response."""
    state, solves = sim._state, []
    state.prepare()
    minimiser = Minimiser(state.model, 0.0, 1e-6, 5000, lambda count: None)
    minimiser.minimise(state.field, quiet=True)
    hessian, found = Hessian(Landscape(state.model, 0.0, state.m), state.m), [minimiser._iterations]
    for once in (True, False):
        inverse = Inverse(hessian, hessian.shifted(1e-5), once=once)
        inverse.solve(hessian.from_field(hessian.landscape.white_noise(0)), 1e-8)
        found.append(inverse._ksp.getIterationNumber())
    omega = lowest_modes(hessian, 4, lambda: solves.append(1)).omegas[-1]
    response = sim.response(2 * omega / (2 * np.pi * state.magnet.time_unit), H=antenna)
    return [*found, len(solves), response.iterations]


def iterations() -> None:
    mesh = llg.box((160, 80, 2), 4, 1e-9, structured=True)
    heads = "relax", "polynomial", "factors", "modes", "response"
    say(f"\n{'J = 3e7, 3e9 J/m³':20}" + "".join(f"{head:>12}" for head in heads))
    for name in films(J):
        problems = (films(each)[name] for each in (3e7, 3e9))
        weak, strong = (counts(llg.Simulation(mesh, *problem, m=m)) for *problem, m in problems)
        say(f"{name:20}" + "".join(f"{f'{a}, {b}':>12}" for a, b in zip(weak, strong, strict=True)))


say(f"{'':52}{'measured':>12}{'closed form':>12}{'error':>10}")
for part in (resonance, spin_flop, magnons, ferrimagnet, iterations):
    part()
