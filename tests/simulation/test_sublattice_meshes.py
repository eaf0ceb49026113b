"""Moving frames, mesh warnings, error estimates and adapted meshes for sublattices."""

import functools

import numpy as np
import pytest
import ufl
from measurements.test_mesh_warnings import advised, said
from measurements.test_mesh_warnings import bar as uneven_bar
from pytest import approx

import llg_fenicsx as llg
from llg_fenicsx.shapes import Disk, Rectangle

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


def pinned_wall(material=AF, scatter=0.15):
    mesh = uneven_bar(4, scatter, length=160)
    sim = llg.Simulation(mesh, material, [EASY, llg.Frozen("ends")], wall_at(78))
    assert said(sim.relax) == []
    return sim


@pytest.mark.parametrize(
    ("material", "drive", "warns"),
    [
        (AF, current(1e8), True),
        (AF, current(1e12), False),
        (AF, llg.Zeeman(B=(0, 0, 1e-5), sublattice=0), True),
        (AF, llg.Zeeman(B=(0, 0, 1e-5)), False),
        (llg.Sublattices([HALF, HALF], 2e6), llg.Zeeman(B=(0, 0, 0.2)), False),
        (llg.Sublattices([HALF, OTHER], 2e7), llg.Zeeman(B=(0, 0, 1e-4)), True),
    ],
    ids=["weak current", "strong", "staggered field", "uniform field", "canting", "ferrimagnet"],
)
def test_a_pinned_wall_gets_a_warning_if_a_weak_drive_pushes_it(material, drive, warns):
    sim = pinned_wall(material)
    sim.add(drive)
    messages = said(lambda: sim.run(1e-11))
    assert ["holds a wall" in message for message in messages] == [True] * warns


def test_the_mesh_holds_sublattices_as_it_holds_the_ferromagnet_of_their_neel_vector():
    """That has the sum of their Ms and K, and the stiffness 2 A − A12."""
    sim = pinned_wall()
    terms = [llg.UniaxialAnisotropy(2e5, Z), llg.Frozen("ends")]
    single = llg.Simulation(sim.mesh, llg.Material(8e5, 2.5e-11, 1), terms, sim.m[0])
    errors = sim.mesh_error(), single.mesh_error()
    for name in ("pinning", "energy", "h"):
        assert getattr(errors[0], name) / getattr(errors[1], name) == approx(1, rel=1e-3)


def test_a_collapsed_wall_is_told_its_true_width():
    """Neither J nor the stray field of sublattices that cancel makes a wall narrow."""
    sim = llg.Simulation(uneven_bar(40, length=240), AF, [EASY, llg.StrayField()], wall_at(99))
    (message,) = said(sim.relax)
    assert 0.5 < advised(message) * NM / WIDTH <= 0.6


def test_modes_on_the_scale_of_the_cells_get_a_warning():
    """The modes 2 j and 2 j + 1 of a bar with 8 cells have 16 / j cells in their wavelength."""
    sim = llg.Simulation(uneven_bar(5, length=40), AF, [EASY], Z)
    assert said(lambda: sim.modes(6)) == []
    assert "scale of the cells" in said(lambda: sim.modes(12))[0]


def coupling(m, grad_m, x, J, A12):
    return J * ufl.dot(*m) + A12 * ufl.inner(*grad_m)


def strip(h=6):
    return llg.Mesh.from_layers(Rectangle((200, 24)), 1, h, NM)


def texture_energy(sim, J=2e7):
    return sim.energies()["total"] + J * sim.mesh.volume


OWN_COUPLING = llg.Energy(coupling, "own", sublattice="all", J=2e7, A12=-5e-12)
WALLS = {
    "plain": (AF, [EASY], 2e7),
    "large J": (llg.Sublattices([HALF, HALF], 2e9, -5e-12), [EASY], 2e9),
    "K on one": (
        llg.Sublattices([HALF, OTHER], 2e7, -5e-12),
        [llg.UniaxialAnisotropy(2e5, Z, sublattice=1)],
        2e7,
    ),
    "own coupling": (llg.Sublattices([HALF, HALF], 0), [EASY, OWN_COUPLING], 2e7),
}


@pytest.mark.parametrize("name", WALLS)
def test_the_estimate_is_near_the_error_of_a_wall(name):
    material, terms, J = WALLS[name]
    sim = llg.Simulation(strip(), material, terms, wall_at(0))
    sim.relax()
    error = texture_energy(sim, J) - WALL_ENERGY * 24e-18
    assert sim.mesh_error().energy / error == approx(1, abs=0.15)


def canted_below_a_ferromagnet(cells=None):
    """The simulation, and its exact energy.

    Each sublattice gains J1² λ / (4 b) per area, with b = A + A12 / 2 and λ = √(b / J).
    """
    layers = {"af": 4, "fm": 1}
    mesh = llg.Mesh.from_layers(Rectangle((8, 8)), layers, 4, NM, cells and {"af": cells})
    terms = [llg.Interlayer(1e-3), llg.Frozen("fm")]
    sim = llg.Simulation(mesh.separated(), {"af": AF, "fm": HALF}, terms, {"af": Z, "fm": X})
    sim.relax()
    return sim, -2e7 * 256e-27 - 2 * 1e-6 / (4 * np.sqrt(7.5e-12 * 2e7)) * 64e-18


def test_adapt_resolves_the_canting_below_a_ferromagnet_by_layers_of_cells():
    sim, exact = canted_below_a_ferromagnet()
    before = sim.mesh.num_cells
    sim.adapt(1e-2)
    magnitudes = 3 * abs(exact + 2e7 * 256e-27)  # Interlayer gains twice what the canting costs
    assert abs(sim.energies()["total"] - exact) < 1e-2 * magnitudes
    assert sim.mesh.num_cells < 20 * before


@pytest.mark.parametrize("cells", [None, 1, 4])
def test_the_estimate_is_near_the_error_of_the_canting_below_a_ferromagnet(cells):
    sim, exact = canted_below_a_ferromagnet(cells)
    assert sim.mesh_error().energy / (sim.energies()["total"] - exact) == approx(1, abs=0.25)


@pytest.mark.parametrize("method", ["fft", "symmetric"])
def test_a_stiff_ferrimagnet_has_the_error_of_the_ferromagnet_of_its_net_moment(method):
    """The rim of the disk is curved, so the constant −J V would show."""
    disk, terms = llg.Mesh.from_layers(Disk(24), 4, 4, NM), [llg.StrayField(method)]
    sublattices = [llg.Material(1e6, 7e-12, 1), llg.Material(2e5, 3e-12, 1)]
    errors = []
    for material in (llg.Sublattices(sublattices, 2e9, -3e-12), llg.Material(8e5, 1.3e-11, 1)):
        sim = llg.Simulation(disk, material, terms, llg.vortex(core=8 * NM))
        errors.append(sim.mesh_error())
    causes = [error._estimate.errors.causes for error in errors]
    for name, value in causes[1].items():
        assert (causes[0][name] - value) / errors[1].energy == approx(0, abs=1e-4), name
    assert errors[0].h == approx(errors[1].h, rel=1e-3)


@pytest.mark.parametrize(("count", "J"), [(2, 2e7), (2, -2e7), (3, 2e7), (3, -2e7)])
def test_a_canted_ground_state_has_no_error_on_a_curved_body(count, J):
    material = llg.Sublattices([HALF] * count, J, d=(0, 0, 2e6))
    start = [X, (-0.5, -0.8, 0), (-0.5, 0.8, 0)] if J > 0 else [X] * 3
    disk = llg.Mesh.from_layers(Disk(8), 1, 4, NM)
    sim = llg.Simulation(disk, material, m=llg.by_sublattice(*start[:count]))
    sim.relax()
    assert "no error" in str(sim.mesh_error())


def test_adapt_gives_the_energy_of_a_wall_and_resumes(folder):
    sims = [llg.Simulation(strip(12), AF, [EASY], wall_at(0)) for _ in range(2)]
    for sim in sims:
        error = sim.adapt(3e-3, output=llg.Output(folder, resume=True))
        assert texture_energy(sim) / (WALL_ENERGY * 24e-18) == approx(1, abs=3e-3)
    assert sims[0].mesh.fingerprint == sims[1].mesh.fingerprint != strip(12).fingerprint
    assert error.energy < 0


def test_adapt_keeps_sublattices_opposed_and_a_frozen_one_as_it_was():
    """The ferromagnet touches them, and has no sublattice 1 to give to their border."""
    regions = {"fm": lambda x: x[0] > 60 * NM, "held": lambda x: x[0] < -60 * NM}
    mesh = strip(12).with_regions(regions)
    materials = dict.fromkeys(mesh.regions, AF) | {mesh.region_names["fm"]: HALF}
    sim = llg.Simulation(mesh, materials, [EASY, llg.Frozen("held", sublattice=1)], wall_at(0))
    held = sim.average("held", sublattice=1)
    sim.adapt(1e-2, relax=False)
    x = np.linspace(-99, 50, 150) * NM
    first, second = (sim.sample(np.c_[x, 0 * x, 0 * x + NM / 2], sublattice=i) for i in (0, 1))
    assert first == approx(-second, abs=1e-6) and sim.mesh is not mesh
    assert sim.average("held", sublattice=1) == approx(held, abs=1e-3)
    assert sim.energies()["sublattices"] / (2e7 * mesh.volume) < -0.7


def test_adapt_gives_the_energy_of_a_wall_below_a_ferromagnet():
    """The ferromagnet has the same √(A/K), so the two walls lie together and their energies add."""
    materials = {"af": AF, "fm": llg.Material(8e5, 1.25e-11, 1)}
    terms = [EASY, llg.Interlayer(1e-4, sublattice=0)]
    sim = llg.Simulation(bilayer(10), materials, terms, wall_at(0))
    sim.adapt(3e-3)
    walls, interlayer = WALL_ENERGY * (16e-18 + 8e-18 / 2), 1e-4 * 160 * 8e-18
    energy = sim.energies()["total"] + 2e7 * 2560e-27 + interlayer
    assert abs(energy - walls) < 3e-3 * (walls + interlayer)


@pytest.mark.serial
def test_the_error_of_sublattices_is_drawn(folder):
    llg.plot(llg.Simulation(strip(), AF, [EASY], wall_at(0)).mesh_error(), folder / "error.png")
    assert (folder / "error.png").stat().st_size > 1000
