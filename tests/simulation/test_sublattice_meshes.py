"""Moving frames, mesh warnings, error estimates and adapted meshes for sublattices."""

import functools

import numpy as np
import pytest
from pytest import approx

import llg_fenicsx as llg
from llg_fenicsx.shapes import Rectangle

NM, X, Y, Z = 1e-9, (1, 0, 0), (0, 1, 0), (0, 0, 1)
HALF, OTHER = llg.Material(4e5, 1e-11, 0.02), llg.Material(3e5, 1e-11, 0.05, gamma=2e5)
AF = llg.Sublattices([HALF, HALF], J=2e7, A12=-5e-12)
EASY, DMI = llg.UniaxialAnisotropy(1e5, Z), llg.InterfacialDMI(5e-4)
WIDTH = np.sqrt(2.5e-11 / 2e5)
WALL_ENERGY = 8e5 * WIDTH  # per area
FRAME = llg.MovingFrame(X)


@functools.cache
def bar(length=200, h=1):
    """With DMI it is one-dimensional only because it is periodic along y."""
    return llg.box((length, h, h), h=h, unit=NM, structured=True, periodic=(None, h, None))


@functools.cache
def bilayer(h=4):
    layers = {"af": 2, "fm": 1}
    return llg.Mesh.from_layers(Rectangle((160, 8)), layers, h, NM).separated()


def wall_at(place):
    def wall(x):
        return -1 / np.cosh((x[0] - place * NM) / WIDTH), 0, -np.tanh((x[0] - place * NM) / WIDTH)

    return wall


def current(density):
    return llg.SpinOrbitTorque(density, Y, thickness=2e-9, damping_like=0.1)


def place(sim, z=0.5):
    """Of the wall in the laboratory, from the zero of mz in sublattice 0."""
    x = np.linspace(*sim.mesh.bounds[:, 0] * NM, 2001)
    mz = sim.sample(np.column_stack([x, 0 * x, 0 * x + z * NM]), sublattice=0)[:, 2]
    at = np.argmax(mz < 0)
    return sim.shift + np.interp(0, -mz[at - 1 : at + 1], x[at - 1 : at + 1])


def travel(sim, until, **options):
    before = place(sim)
    sim.run(until, **options)
    return place(sim) - before


@pytest.mark.parametrize(("density", "speed"), [(2e11, -1266.1), (1.5e12, -7907)])
def test_a_frame_follows_a_wall_at_the_speed_of_the_one_dimensional_equations(density, speed):
    sim = llg.Simulation(bar(), AF, [EASY, DMI, FRAME, current(density)], wall_at(100))
    sim.run(30e-12)
    assert travel(sim, 40e-12) / 10e-12 == approx(speed, rel=0.005)
    assert abs(place(sim) - sim.shift - 100 * NM) < 10 * NM


def test_a_frame_catches_a_wall_that_starts_at_nearly_the_speed_of_the_magnons():
    """A frame that overtook the magnons would take in the tilt of its front face."""
    terms = [EASY, DMI, current(4e12)]
    moving = llg.Simulation(bar(), AF, [*terms, FRAME], wall_at(100))
    fixed = llg.Simulation(bar(400), AF, terms, wall_at(300))
    assert travel(moving, 20e-12) / travel(fixed, 20e-12) == approx(1, rel=0.01)
    assert moving.shift < -200 * NM


def step(x):
    """It rises from 0 to 1 just ahead of a wall that starts at 100 nm."""
    return (1 + np.tanh((90 * NM - x[0]) / (5 * NM))) / 2


@pytest.mark.parametrize("name", ["J", "A12", "d", "Ms", "x"])
def test_parameters_of_sublattices_pass_by(name):
    """On the mesh they are what the laboratory has at the place to which the mesh has moved."""

    def simulation(offset, *frame):
        def varying(value, change):
            return lambda x: np.multiply.outer(value, 1 + change * step(x + offset))

        given = {"J": 2e7, "A12": -5e-12, "d": (0, 1e5, 0), "Ms": 4e5, "x": 0}
        given[name] = varying(given[name], 0.5)
        second = llg.Material(given["Ms"], 1e-11, 0.02)
        material = llg.Sublattices([HALF, second], given["J"], given["A12"], given["d"])
        terms = [EASY, DMI, current(1.5e12), *frame]
        if name == "x":
            slope = llg.Energy(lambda m, _, x, x0: 1e11 * (x[0] + x0) * m[0] ** 2, "x", x0=offset)
            terms.append(slope)
        return llg.Simulation(bar(200, 4), material, terms, wall_at(100))

    moving = simulation(0.0, FRAME)
    assert any(moving.shift < -3 * NM for _ in moving.steps(20e-12))
    there, before = simulation(round(moving.shift / NM) * NM), simulation(0.0)
    there.m = before.m = moving.m
    found, expected, unmoved = (sim.field()[1].x.array for sim in (moving, there, before))
    assert abs(found - expected).max() < 1e-3 * abs(unmoved - expected).max()


def test_a_frame_follows_a_ferrimagnet_and_the_ferromagnet_on_top_of_it():
    materials = {"af": llg.Sublattices([HALF, OTHER], 2e7), "fm": llg.Material(2e5, 1e-11, 0.05)}
    terms = [EASY, llg.Interlayer(1e-3, sublattice=0), llg.StrayField(endless=X)]
    terms += [llg.Zeeman(B=(0, 0, 0.3))]
    moving = llg.Simulation(bilayer(), materials, [*terms, FRAME], wall_at(0))
    fixed = llg.Simulation(bilayer(), materials, terms, wall_at(0))
    distance = travel(fixed, 60e-12)
    assert travel(moving, 60e-12) / distance == approx(1, rel=0.02)
    assert moving.shift > distance / 2 > 3 * NM


def test_a_frame_follows_a_wall_through_noise():
    mesh = llg.box((200, 10, 10), h=5, unit=NM, structured=True, periodic=(None, 10, None))
    terms = [EASY, DMI, FRAME, current(1.5e12), llg.Thermal(10, seed=1)]
    sim = llg.Simulation(mesh, AF, terms, wall_at(100))
    sim.run(15e-12)
    assert travel(sim, 20e-12) / 5e-12 == approx(-7900, rel=0.1)
    assert sim.shift < -100 * NM


@pytest.mark.slow
def test_a_frame_follows_a_skyrmion():
    film = llg.Mesh.from_layers(Rectangle((160, 80)), 1, 2.5, NM, periodic=(None, 80, None))
    terms = [llg.UniaxialAnisotropy(3e5, Z), llg.InterfacialDMI(1.85e-3)]
    relaxed = llg.Simulation(film, AF, terms, llg.skyrmion(radius=12 * NM))
    relaxed.relax()
    distances = []
    for frame in ([FRAME], []):
        sim = llg.Simulation(film, AF, [*terms, current(3e11), *frame], relaxed.m)
        sim.run(25e-12)
        x = np.linspace(-60, 60, 481)
        mz = sim.sample(np.column_stack([x, 0 * x, 0 * x + 0.5]) * NM, sublattice=0)[:, 2]
        inside = np.maximum(-mz * np.sign(mz[0]), 0)
        distances.append(sim.shift / NM + x @ inside / inside.sum())
        assert bool(frame) == (abs(sim.shift) > 5 * NM)
    assert distances[0] == approx(distances[1], rel=0.02)
