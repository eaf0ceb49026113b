"""The stray field by FFT, against closed forms and against boundary elements."""

from mpi4py import MPI

import numpy as np
import pytest
from helpers import PERMALLOY, WORLD, cube, field_of, grid, joined, unit_vectors, whole
from magnetostatics.prisms import extruded, graded, irregular, lattice, tiled, turning

import llg_fenicsx as llg
from llg_fenicsx.io.reference import box_demagnetising_factors as aharoni
from llg_fenicsx.magnetostatics.layered.cost import plan_for

KD = llg.MU0 * PERMALLOY.Ms**2 / 2 * 1e-27  # in J/nm³
EXACT = 5e-5  # the relative error of the close pairs' integrals and of the projection on the grid


def material(share):
    Ms = (lambda x: PERMALLOY.Ms * share(x * 1e9)) if callable(share) else PERMALLOY.Ms * share
    return llg.Material(Ms, 1.3e-11, 0.5)


def simulation(mesh, materials=PERMALLOY, method="fft", m=(1, 0, 0)):
    return llg.Simulation(mesh, materials, [llg.StrayField(method)], m=m)


def stray(sim):
    return next(iter(sim._state.terms.values()))


def field(sim, m, rtol=1e-8):
    return field_of(sim, next(iter(sim._state.terms)), m, rtol)


def energies(sim, states=None):
    """Over µ0 Ms²/2 of permalloy, in nm³, for m along each axis or for some states."""
    result = []
    for m in np.eye(3) if states is None else states:
        sim.m = m
        result.append(sim.energies()["stray"] / KD)
    return np.array(result)


def of_box(*size):
    return np.prod(size) * np.array(aharoni(size))


def positions(sim):
    return whole(sim, sim._magnet.positions().T * 1e9)


def mean_product(sim, a, b):
    moments = whole(sim, sim._magnet.moments)
    return moments @ (a.conj() * b).sum(axis=1) / moments.sum()


BOXES = {
    "thin": (lambda: extruded(lattice(60, 40, 4), [0, 1]), 1),
    "very thin": (lambda: extruded(lattice(60, 40, 4), [0, 1e-3]), 1e-3),
    "thick with one m": (lambda: extruded(lattice(60, 40, 4), [0, 50]), 50),
    "unequal cells": (lambda: extruded(lattice(60, 40, 5), [-3, 0, 1, 9], thin=False), 12),
    "very thin cells": (lambda: extruded(lattice(60, 40, 5), [0, 1e-3, 2e-3], thin=False), 2e-3),
    "structured": (lambda: llg.box((60, 40, 10), 5, 1e-9, structured=True), 10),
    "irregular": (lambda: extruded(irregular(60, 40, 5), [0, 2]), 2),
    "graded": (lambda: extruded(graded(60, 40, 6, 8), [0, 5]), 5),
}


@pytest.mark.parametrize("name", BOXES)
def test_a_box_has_aharonis_demagnetising_factors(name):
    make, thickness = BOXES[name]
    np.testing.assert_allclose(energies(simulation(make())), of_box(60, 40, thickness), EXACT)


def test_a_turned_film_finds_its_lattice():
    sim = simulation(extruded(lattice(120, 24, 3), [0, 2], turn=37))
    np.testing.assert_allclose(energies(sim, turning(37).T), of_box(120, 24, 2), EXACT)
    grid = stray(sim).operator._coulomb.grid
    assert grid.spacing == pytest.approx(3) and grid.counts[1] < 20


def test_layers_with_a_spacer_and_unequal_ms_have_the_energy_of_their_boxes():
    """The energy is quadratic in M, so that of two boxes follows from four single ones."""
    levels, plane = [0, 2, 4, 4.7, 5.2], lattice(40, 30, 5)
    mesh = extruded(plane, levels, [False, False, True, True], lambda x, y, slab: slab.clip(1))
    sim = simulation(mesh, {1: material(1), 2: None, 3: material(0.4)})
    a, b, whole_stack, spacer, lower, upper = (
        of_box(40, 30, t) for t in (4, 0.5, 5.2, 0.7, 4.7, 1.2)
    )
    mutual = whole_stack + spacer - lower - upper
    for sign in (1, -1):
        states = [{1: m, 3: sign * m} for m in np.eye(3)]
        expected = a + 0.4**2 * b + sign * 0.4 * mutual
        np.testing.assert_allclose(energies(sim, states), expected, EXACT)
        sim.m = states[2]
        share = sim.energies(region=3)["stray"] / KD
        assert share == pytest.approx(0.4**2 * b[2] + sign * 0.2 * mutual[2], rel=EXACT)


def test_bodies_need_share_neither_their_triangles_nor_their_levels():
    lower, upper, beside = grid((12, 10, 2), 2), grid((12, 10, 1), 1.7), grid((4, 4, 2.6), 4)
    stack = [lower, (upper[0] + np.array([0, 0, 2.5]), upper[1])]
    a, b, whole_stack, spacer, below, above = (
        of_box(12, 10, t) for t in (2, 1, 3.5, 0.5, 2.5, 1.5)
    )
    found = energies(simulation(joined(*stack, unit=1e-9)))
    np.testing.assert_allclose(found, a + b + whole_stack + spacer - below - above, EXACT)
    mesh = joined(lower, (beside[0] + np.array([12.5, 1, -0.3]), beside[1]), unit=1e-9)
    found, expected = (energies(simulation(mesh, method=method)) for method in ("fft", "symmetric"))
    np.testing.assert_allclose(found, expected, EXACT)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_jump_of_ms_or_of_m_within_a_film_is_exact(sign):
    mesh = extruded(lattice(40, 48, 4), [0, 1], region=lambda x, y, slab: 1 + (y > 24))
    share = 0.3 if sign > 0 else 1
    sim = simulation(mesh if sign > 0 else mesh.separated(), {1: material(1), 2: material(share)})
    half, mutual = of_box(40, 24, 1), of_box(40, 48, 1) - 2 * of_box(40, 24, 1)
    expected = (1 + share**2) * half + sign * share * mutual
    states = [{1: m, 2: sign * m} for m in np.eye(3)]
    np.testing.assert_allclose(energies(sim, states), expected, EXACT)


def test_many_regions_with_their_own_ms_have_the_energy_of_their_boxes():
    """Half of the film is one region. The other regions are all but empty, each with another Ms."""
    mesh = extruded(
        lattice(40, 48, 4), [0, 1], region=lambda x, y, slab: 1 + y // 24 * (1 + x // 4)
    )
    weak = {region: material(1e-6 * region) for region in mesh.regions}
    sim = simulation(mesh, weak | {1: material(1)})
    np.testing.assert_allclose(energies(sim, np.eye(3)), of_box(40, 24, 1), 1e-3)


@pytest.mark.parametrize("plane", [lattice, irregular])
@pytest.mark.parametrize("axis", [0, 1])
def test_an_endless_strip_has_the_factors_of_a_long_box(plane, axis):
    size, periodic = [24, 14], [None] * 3
    periodic[axis] = size[axis]
    sim = simulation(extruded(plane(*size, 4), [0, 3], periodic=tuple(periodic)))
    size[axis] = 1e4
    once, twice = of_box(*size, 3), of_box(*np.multiply(size, 1 + np.eye(2)[axis]), 3)
    expected = (twice - once) * periodic[axis] / 1e4  # the ends cancel
    np.testing.assert_allclose(energies(sim), expected, EXACT, 1e-6 * expected.sum())


def test_stripe_domains_have_the_energy_of_their_fourier_series():
    mesh = extruded(
        lattice(12, 48, 4), [0, 5], region=lambda x, y, slab: 1 + (y > 24), periodic=(12, 48, None)
    )
    n = np.arange(1, 200_000, 2)
    kt = 2 * np.pi * n / 48 * 5
    expected = 12 * 48 * 5 * (8 / (np.pi * n) ** 2) @ (-np.expm1(-kt) / kt)
    found = energies(simulation(mesh.separated()), [{1: (0, 0, 1), 2: (0, 0, -1)}])
    assert found == pytest.approx(expected, rel=EXACT)


def of_wave(k, thickness):
    """The demagnetising tensor of a plane wave in a film, averaged through its thickness."""
    kt = np.linalg.norm(k) * thickness
    across = -np.expm1(-kt) / kt
    return (1 - across) * np.outer(k, k) / (k @ k) + np.diag([0, 0, across])


@pytest.mark.parametrize("thickness", [1e-3, 3, 30])
@pytest.mark.parametrize("plane", [lattice, irregular])
def test_waves_in_a_film_have_the_dispersion_of_the_closed_form(plane, thickness):
    """The wave is 18 cells long, for which (k h)²/8 is 1.5%."""
    sim = simulation(extruded(plane(72, 42, 2), [0, thickness], periodic=(72, 42, None)))
    k = 2 * np.pi * np.array([1 / 72, 1 / 42, 0])
    wave, expected = np.cos(positions(sim) @ k)[:, None], of_wave(k, thickness)
    found = [
        [-2 * mean_product(sim, wave * a, field(sim, wave * b)) for a in np.eye(3)]
        for b in np.eye(3)
    ]
    np.testing.assert_allclose(np.array(found)[:2], expected[:2], 0.02, 1e-6 * thickness)
    assert found[2][2] == pytest.approx(expected[2, 2], rel=2e-3)


def test_a_surface_wave_that_is_one_sided_has_no_energy_on_the_other_side():
    """With m = (cos kx, 0, ±sin kx), the flux leaves a film through one face alone."""
    levels, k = [0, 2, 4, 6, 7, 8], 2 * np.pi / 60
    region = lambda x, y, slab: np.where(slab == 3, -1, 1 + (slab > 3))  # noqa: E731
    mesh = extruded(lattice(60, 7, 2), levels, [0, 0, 0, 0, 1], region, (60, 7, None))
    sim = simulation(mesh)
    x, _, z = positions(sim).T
    above = z > 6.5
    for sign, strength in ((1, 1), (-1, 0)):
        m = np.c_[np.cos(k * x), 0 * x, sign * np.sin(k * x)] * ~above[:, None]
        size = strength * np.expm1(-6 * k) * np.exp(-k) * np.expm1(-k) / k
        expected = size * np.c_[-np.cos(k * x), 0 * x, np.sin(k * x)]
        np.testing.assert_allclose(field(sim, m)[above], expected[above], atol=7e-3)


def patterned(h, comm=WORLD):
    """A film with a hole and three cells through it, and a smaller thin layer above a gap."""

    def region(x, y, slab):
        in_hole, in_dot = (abs(x - 12) < 6) & (abs(y - 14) < 7), y > 21
        return np.select([slab < 2, slab == 3], [np.where(in_hole, -1, 1), 3 * in_dot - 1], -1)

    return extruded(lattice(36, 42, h), [0, 2, 3, 4, 5], [0, 0, 0, 1], region, comm=comm)


def swirl(x):
    x, y, z = x * 1e9
    return np.cos(x / 11 + z / 5), np.sin(y / 9) + 0.3, 0.5 * np.cos((x + y) / 13)


VARYING = {1: material(lambda x: 1 - x[0] / 90), 2: material(0.6)}


def test_the_two_methods_agree_on_a_patterned_stack():
    mesh = patterned(3)
    fft, elements = (simulation(mesh, VARYING, method, swirl) for method in ("fft", "symmetric"))
    for region in (None, 1, 2):
        found, expected = (sim.energies(region=region)["stray"] / KD for sim in (fft, elements))
        assert found == pytest.approx(expected, rel=0.03)
    parts = sum(fft.energies(region=region)["stray"] for region in (1, 2))
    assert parts == pytest.approx(fft.energies()["stray"], rel=1e-12, abs=0)
    found, expected = (field(sim, whole(fft)) for sim in (fft, elements))
    assert mean_product(fft, found - expected, found - expected) ** 0.5 < 0.05


def test_the_field_is_symmetric_and_its_energy_is_never_negative():
    sim = simulation(patterned(12), VARYING)
    roots = np.repeat(whole(sim, sim._magnet.moments), 3) ** 0.5
    columns = [-field(sim, (unit / roots).reshape(-1, 3)).ravel() for unit in np.eye(len(roots))]
    matrix = np.array(columns) * roots
    np.testing.assert_allclose(matrix, matrix.T, atol=1e-13)
    values = np.linalg.eigvalsh(matrix)
    assert values[0] > -1e-12 and 0.7 < values[-1] < 1.1


def test_the_field_does_not_depend_on_the_ranks_and_hardly_on_the_precision():
    shared, alone = (simulation(patterned(4, comm), VARYING) for comm in (WORLD, MPI.COMM_SELF))
    m = unit_vectors(0, shared.mesh.unknowns.count)
    expected = field(alone, m)
    np.testing.assert_allclose(field(shared, m), expected, atol=1e-9)
    assert 1e-9 < abs(field(shared, m, 1e-5) - expected).max() < 1e-6


def test_a_uniform_state_has_a_uniform_field_on_any_triangles():
    """The tetrahedra give unequal moments to the two ends of an irregular column."""
    mesh = extruded(irregular(20, 14, 4), [0, 1, 4], thin=False, periodic=(20, 14, None))
    m = np.tile((0.6, 0, 0.8), (mesh.unknowns.count, 1))
    np.testing.assert_allclose(field(simulation(mesh), m), -m * (0, 0, 1), atol=3e-4)


def test_a_border_that_cuts_prisms_is_served():
    mesh = llg.box((30, 30, 6), 3, 1e-9, structured=True)
    mesh = mesh.with_regions({"air": lambda x: np.hypot(x[0] - 15e-9, x[1] - 14e-9) > 13e-9})
    found, expected = (
        energies(simulation(mesh, {0: PERMALLOY, "air": None}, method))
        for method in ("fft", "symmetric")
    )
    np.testing.assert_allclose(found, expected, rtol=0.05)


def test_another_ms_needs_no_new_set_up():
    mesh = patterned(6)
    sims = [simulation(mesh, material(lambda x, c=c: 1 - c * x[1])) for c in (0.01, 0.02)]
    first, second = (energies(sim) for sim in sims)
    assert stray(sims[0]).operator._coulomb is stray(sims[1]).operator._coulomb
    assert (second < 0.8 * first).all()


@pytest.mark.parametrize("periodic", [(16, None, None), (None, 14, None), (16, 14, None)])
def test_a_bloch_wave_is_a_periodic_state_of_three_cells(periodic):
    copies = np.array([3 if period else 1 for period in periodic])
    size, longer = np.array([16, 14]), tuple(period and 3 * period for period in periodic)
    cell, large = (
        simulation(extruded(tiled(lattice(*size, 4), each), [0, 2, 4], False, periodic=periods))
        for each, periods in (((1, 1), periodic), (copies[:2], longer))
    )
    k = np.array([2 * np.pi / period if period else 0 for period in longer])

    def u(x):
        phases = 2 * np.pi * x[:, :2] / size
        return np.c_[np.cos(phases[:, 0]) + 1j, np.sin(phases[:, 1]) + x[:, 2], 1j * x[:, 2] - 1]

    wave = np.exp(1j * positions(large) @ k)[:, None] * u(positions(large))
    expected = mean_product(large, wave, field(large, wave.real) + 1j * field(large, wave.imag))
    own = u(cell._magnet.positions().T * 1e9)
    found = stray(cell).for_bloch_waves(None).bloch_field(k, own)
    found = whole(cell, found.real) + 1j * whole(cell, found.imag)
    assert mean_product(cell, u(positions(cell)), found) == pytest.approx(expected, rel=1e-3)


def test_the_bands_of_a_film_follow_the_closed_form():
    mesh = extruded(lattice(6, 7, 2), [0, 5], periodic=(6, 7, None))
    sim = llg.Simulation(mesh, PERMALLOY, [llg.StrayField("fft"), llg.Zeeman(H=(1e5, 0, 0))])
    for k in np.array([(1e2, 0, 0), (0, 3e7, 0), (4e7, -2e7, 0)]):
        tensor = of_wave(k, 5e-9)
        stiffness = (1e5 + 2 * PERMALLOY.A / (llg.MU0 * 8e5) * k @ k) / 8e5 + np.diag(tensor)[1:]
        expected = PERMALLOY.gamma * 8e5 * np.prod(stiffness) ** 0.5 / (2 * np.pi)
        assert sim.modes(1, k=k).frequencies[0] == pytest.approx(expected, rel=1e-3)


def test_the_cheaper_method_is_chosen():
    def chosen(mesh):
        return stray(simulation(mesh, method="auto")).method

    assert chosen(extruded(lattice(100, 100, 4), [0, 1])) == "fft"
    assert chosen(extruded(irregular(200, 200, 4), [0, 1])) == "fft"
    assert chosen(extruded(lattice(12, 12, 4), [0, 1])) == "symmetric"
    assert chosen(cube()) == "symmetric"
    dots = extruded(
        lattice(600, 600, 4), [0, 1], region=lambda x, y, _: (abs(x + y - 600) > 560) - 1
    )
    assert chosen(dots) == "symmetric"  # far apart, so the grid would be nearly empty


def test_separated_grains_in_a_block_keep_the_boundary_elements():
    block = llg.box((36, 36, 12), 2, 1e-9, structured=True)
    assert not plan_for(block.with_grains(9, seed=1).separated()).is_cheaper


def test_a_mesh_that_the_fft_cannot_serve_is_refused():
    with pytest.raises(llg.InputError, match="prisms that stand along z"):
        simulation(cube())
    with pytest.raises(llg.InputError, match="period along z"):
        simulation(extruded(lattice(12, 12, 4), [0, 1], periodic=(None, None, 3)))


def test_a_field_that_cannot_fit_in_memory_is_refused(monkeypatch):
    sim = simulation(extruded(lattice(60, 40, 4), [0, 1]))
    monkeypatch.setenv("LLG_MEMORY_GB", "1e-5")
    with pytest.raises(llg.InputError, match="stray field would need"):
        sim.energies()


def test_a_stored_run_keeps_its_method(folder):
    """A release stored "symmetric" for StrayField(), also where the FFT is now the cheaper."""
    mesh = extruded(lattice(72, 72, 4), [0, 1])

    def run(method, name, until):
        sim = simulation(mesh, method=method, m=swirl)
        sim.energies()
        sim.run(until, llg.PC2(1e-13), output=llg.Output(folder / name, resume=True))
        return sim

    run("symmetric", "old", 2e-13)
    resumed, unbroken = run("auto", "old", 4e-13), run("symmetric", "whole", 4e-13)
    np.testing.assert_allclose(whole(resumed), whole(unbroken), atol=1e-7)
    assert stray(run("auto", "new", 2e-13)).method == "fft"
    with pytest.raises(llg.InputError, match="method was 'fft' and is now 'symmetric'"):
        run("symmetric", "new", 4e-13)
