"""Sublattices: the check problems that need a run, and the cost of a field and of a step.

Name the parts to run, or none for all. Times are CPU times of rank 0.
"""

import itertools
import math
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np

import llg_fenicsx as llg
from llg_fenicsx.integrators.damped_midpoint import OnlySubsteps
from llg_fenicsx.integrators.sublattice_steps import SublatticeSteps

EASY_Z, Y, Z = llg.UniaxialAnisotropy(1e5, (0, 0, 1)), (0, 1, 0), (0, 0, 1)
DMI = llg.InterfacialDMI(5e-4)


def say(text: str) -> None:
    if MPI.COMM_WORLD.rank == 0:
        print(text, flush=True)


def compare(name: str, value: float, expected: float) -> None:
    say(f"{name}: {value:.6g}, against {expected:g} ({100 * (value / expected - 1):+.2f}%)")


def antiferromagnet(alpha: float = 0.02, J: float = 2e7, **more: float) -> llg.Sublattices:
    return llg.Sublattices([llg.Material(4e5, 1e-11, alpha, **more)] * 2, J=J, A12=-5e-12)


def torque(j: float, p: Any = Y, efficiency: float = 0.1) -> llg.SpinOrbitTorque:
    return llg.SpinOrbitTorque(j, p, 2e-9, efficiency)


def macrospin(material: Any, terms: list[Any], m: Any) -> llg.Simulation:
    return llg.Simulation(llg.box((8, 8, 8), h=8, unit=1e-9, structured=True), material, terms, m=m)


def trace(sim: llg.Simulation, until: float) -> tuple[Any, Any]:
    """The times of the steps, and the mean Néel vector at each."""
    times, vectors = zip(*((sim.t, sim.neel()) for _ in sim.steps(until)), strict=True)
    return np.array(times), np.array(vectors)


def growth_and_frequency(times: Any, neel: Any) -> tuple[float, float]:
    """Of a circular precession about z, in 1/s and Hz."""
    z = neel[:, 0] + 1j * neel[:, 1]
    slopes = (np.polyfit(times, each, 1)[0] for each in (np.log(abs(z)), np.unwrap(np.angle(z))))
    return next(slopes), abs(next(slopes)) / (2 * math.pi)


def resonance() -> None:
    """The start is the lower mode at 2 T, whose sublattices' amplitudes have this ratio."""
    ratio = 50 / (50.5 + math.sqrt(0.5 * 100.5))
    start = llg.by_sublattice((1e-3 * ratio, 0, 1), (-1e-3, 0, -1))
    sim = macrospin(antiferromagnet(1e-3), [EASY_Z, llg.Zeeman(B=(0, 0, 2))], start)
    growth, frequency = growth_and_frequency(*trace(sim, 50e-12))
    compare("resonance at 2 T, GHz", frequency / 1e9, 142.50)
    compare("its half-width, GHz", -growth / (2e9 * math.pi), 1.0151)


def oscillator() -> None:
    currents, rates = (3.3e12, 3.6e12), []
    for j in currents:
        sim = macrospin(antiferromagnet(), [EASY_Z, torque(j, Z)], (1e-3, 0, 1))
        sim.run(30e-12)  # the other mode dies
        rates.append(growth_and_frequency(*trace(sim, 60e-12))[0])
    compare("threshold for p = z, A/m²", np.interp(0, rates, currents), 3.4463e12)

    sim = macrospin(antiferromagnet(), [EASY_Z, torque(4e12)], Z)
    sim.run(100e-12)
    compare("tilt for p = y", sim.average(sublattice=0)[0], -0.35154)

    # The current rises slowly near the threshold, where the tilt reaches 45°.
    ramp = llg.SpinOrbitTorque(lambda t: 6.2e12 * min(0.9 * t / 1e-9, 0.9 + t / 1e-6), Y, 2e-9, 0.1)
    sim = macrospin(antiferromagnet(), [EASY_Z, ramp], Z)
    for _ in sim.steps(1e-7, llg.DampedMidpoint(shortest_pulse=1e-10)):
        if sim.neel()[2] < math.sqrt(0.5):
            break
    compare("threshold for p = y, A/m²", 6.2e12 * (0.9 + sim.t / 1e-6), 6.0771e12)

    sim = macrospin(antiferromagnet(), [torque(2e12)], Z)
    sim.run(40e-12)
    times, neel = trace(sim, 60e-12)
    compare("rotation, GHz", growth_and_frequency(times, neel[:, [2, 0]])[1] / 1e9, 115.20)
    compare("its canting", sim.average()[1], 0.041138)


def wall_in_bar(material: Any, terms: list[Any], length: int, start: float) -> llg.Simulation:
    """A period across the bar makes it one-dimensional, also with DMI."""
    bar = llg.box((length, 1, 1), h=1, unit=1e-9, structured=True, periodic=(None, 1, None))
    wall = llg.domain_wall((start * 1e-9, 0, 0), width=11.18e-9, within=(-1, 0, 0))
    return llg.Simulation(bar, material, terms, m=wall)


def place_and_width(sim: llg.Simulation, length: int) -> tuple[float, float]:
    """Where n_z is zero, and the inverse of its slope there, in nm."""
    x = np.arange(length + 1.0)
    points = np.outer(x, (1e-9, 0, 0))
    nz = (sim.sample(points, sublattice=0) - sim.sample(points, sublattice=1))[:, 2] / 2
    near = slice((first := np.argmax(nz < 0)) - 2, first + 2)
    slope, offset = np.polyfit(x[near], np.arctanh(nz[near]), 1)
    return -offset / slope, -1 / slope


def speed_and_width(sim: llg.Simulation, length: int, at: float) -> tuple[float, float]:
    sim.run(0.95 * at)
    before, _ = place_and_width(sim, length)
    sim.run(1.05 * at)
    after, width = place_and_width(sim, length)
    return (after - before) * 1e-9 / (0.1 * at), width


def walls() -> None:
    for j, expected in ((2e11, -1266.1), (1.5e12, -7907)):
        sim = wall_in_bar(antiferromagnet(), [EASY_Z, DMI, torque(j)], 600, 500)
        speed, width = speed_and_width(sim, 600, 30e-12)
        compare(f"wall at {j:g} A/m², m/s", speed, expected)
    compare("its width, nm", width, 9.289)
    material = antiferromagnet(0.1, 4 * 1.5e-11 / 0.35e-9**2, gamma=1.7595e11 * llg.MU0)
    terms = [llg.UniaxialAnisotropy(6.4e4, Z), llg.InterfacialDMI(1.1e-4)]
    sim = wall_in_bar(material, terms, 300, 150)
    sim.relax()
    compare("the wall of mumax+, nm", place_and_width(sim, 300)[1], 13.975)
    sim.add(torque(1e12, efficiency=0.044))
    compare("its speed, m/s", -speed_and_width(sim, 300, 10e-12)[0], 699.15)


def noise() -> None:
    """Pairs of spins of 1 nm³ without exchange, at the default step."""
    mesh = llg.box((8, 8, 8), h=1, unit=1e-9, structured=True, periodic=(8, 8, 8))
    for alpha in (0.1, 0.004):  # the noise limits the step, and then the cooling does
        halves = [llg.Material(5e5, 0, alpha), llg.Material(4e5, 0, 2.5 * alpha, gamma=2e5)]
        sim = llg.Simulation(mesh, llg.Sublattices(halves, J=2e7), [llg.Thermal(300, seed=1)], m=Z)
        sim.run(2e-13 / alpha)
        energies = [sim.energies()["sublattices"] for _ in sim.steps(11 * sim.t)]
        means = [each.mean() / (2e7 * mesh.volume) for each in np.array_split(energies, 20)]
        compare(f"⟨m₁ · m₂⟩ for α = {alpha}", np.mean(means), -0.79303)
        error = np.std(means, ddof=1) / math.sqrt(len(means))
        say(f"its standard error: {error:.5f}, from {len(energies)} steps")


def cost(sim: llg.Simulation, until: float, integrator: Any = None) -> tuple[int, float]:
    """The steps and the seconds."""
    started = time.process_time()
    return sum(1 for _ in sim.steps(until, integrator)), time.process_time() - started


def stiff_wall() -> None:
    """A wall at 63 m/s: the first 0.2 ns, in which the THz modes ring, and the next 2 ns."""
    cost(wall_in_bar(antiferromagnet(), [EASY_Z, DMI, torque(1e10)], 600, 400), 3e-12)
    for J in (2e7, 2e9):
        sim = wall_in_bar(antiferromagnet(J=J), [EASY_Z, DMI, torque(1e10)], 600, 400)
        start, before = cost(sim, 0.2e-9), place_and_width(sim, 600)[0]
        steady, speed = cost(sim, 2.2e-9), (place_and_width(sim, 600)[0] - before) / 2
        both = "{} steps in {:.2f} s, then {} in {:.2f} s".format(*start, *steady)
        say(f"J = {J:g}: {both}, at {speed:.2f} m/s")


@dataclass(frozen=True)
class OnlyImplicit(llg.DampedMidpoint):
    def stepper(self, field: Any) -> llg.Stepper:
        return SublatticeSteps(field, self.tol, None, 1e-4)


def thin_film() -> llg.Mesh:
    return llg.Mesh.from_layers(llg.shapes.Rectangle((200, 200)), 2, h=2, unit=1e-9)


def film() -> None:
    """A wall in a film of 100 × 100 cells, moved by about 8 nm after its start has died."""
    mesh, wall = thin_film(), llg.domain_wall(width=11.18e-9, within=(-1, 0, 0))
    for j, until in ((1e12, 8e-12), (1e11, 80e-12), (1e10, 800e-12)):
        sim = llg.Simulation(mesh, antiferromagnet(0.1), [EASY_Z, DMI, torque(j)], m=wall)
        sim.run(20e-12, OnlyImplicit(0.1))
        start, seconds = llg.by_sublattice(*sim.m), {}
        for scheme in (OnlySubsteps(), OnlyImplicit(), llg.DampedMidpoint()):
            length = min(until, 8e-12) if isinstance(scheme, OnlySubsteps) else until
            sim.m = start
            cost(sim, sim.t + length / 2, scheme)
            steps, spent = cost(sim, sim.t + length, scheme)
            seconds[type(scheme).__name__] = f"{1e-9 * spent / length:.3g} ({steps} steps)"
        say(f"{j:g} A/m², s for 1 ns: {seconds}")


def fastest(calls: list[Callable[[], None]]) -> list[float]:
    """They take turns, so that all meet the same noise."""
    seconds = np.zeros((12, len(calls)))
    for turn, index in np.ndindex(seconds.shape):
        started = time.process_time()
        for _ in range(5):
            calls[index]()
        seconds[turn, index] = (time.process_time() - started) / 5
    return seconds.min(axis=0).tolist()


def field() -> None:
    """Exchange, an anisotropy and an applied field, and J and A12 for the antiferromagnet."""

    def call(mesh: llg.Mesh, material: Any, terms: list[Any]) -> Callable[[], None]:
        terms = [EASY_Z, llg.Zeeman(B=(0, 0, 0.1)), *terms]
        sim = llg.Simulation(mesh, material, terms)
        sim.energies()  # sets up the stray field
        model, magnet = sim._state.model, sim._state.magnet
        # With one state, the stray field's solver would start from its solution.
        states, out = itertools.cycle(map(magnet.random_directions, range(5))), magnet.zeros()
        return lambda: model.field(next(states), 0.0, out, 1e-4)

    def in_halves(x: Any) -> Any:
        return np.where(x[0] < 16e-9, -5e-12, -2e-12)

    def graded(x: Any) -> Any:
        return -5e-12 * (1 + x[0] / 1e-6)

    extras = {"": [], "DMI": [DMI], "stray": [llg.StrayField()], "both": [DMI, llg.StrayField()]}
    cube = llg.box((32, 32, 32), h=2, unit=1e-9, structured=True)
    for body, mesh in {"film": thin_film(), "cube": cube}.items():
        for name, terms in extras.items():
            materials = llg.Material(4e5, 1e-11, 0.02), antiferromagnet()
            one, two = fastest([call(mesh, material, terms) for material in materials])
            say(f"{body} {name}: {1e3 * two:.2f} ms over {1e3 * one:.2f} ms = {two / one:.2f}")
        half = llg.Material(4e5, 1e-11, 0.02)
        for name, A12 in {"in two halves": in_halves, "graded": graded}.items():
            materials = half, llg.Sublattices([half, half], J=2e7, A12=A12)
            one, two = fastest([call(mesh, material, []) for material in materials])
            say(f"{body}, A12 {name}: {two / one:.2f}")


PARTS = resonance, oscillator, walls, noise, stiff_wall, field, film
if __name__ == "__main__":
    for name in sys.argv[1:] or [part.__name__ for part in PARTS]:
        {part.__name__: part for part in PARTS}[name]()
