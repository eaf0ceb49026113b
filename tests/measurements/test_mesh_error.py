"""The estimate of the mesh's error, against errors that are known."""

from dataclasses import dataclass

import numpy as np
import pytest
import ufl
from helpers import grid
from measurements import mesh_error_cases as cases
from measurements.mesh_error_cases import CASES, NM, PERMALLOY, TRACK, TRACK_K, WALL_ENERGY

import llg_fenicsx as llg
from llg_fenicsx.shapes import Disk, Rectangle

Z = (0, 0, 1)


def energy(sim):
    return sim.energies()["total"]


def assert_estimates(sim, exact, within=0.25):
    assert sim.mesh_error().energy / (energy(sim) - exact) == pytest.approx(1, abs=within)


def bar(h, length=60):
    return llg.box((length, 2 * h, 2 * h), h, NM, structured=True)


@pytest.mark.parametrize(("name", "h"), [("wall", 2.4), ("skyrmion", 2.2), ("sphere, uniform", 10)])
def test_the_estimate_is_close_to_a_known_error(name, h):
    true, estimate, _ = CASES[name].errors(h)
    assert estimate / true == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(
    ("make", "coarse", "fine"),
    [
        (cases.vortex, 6, 4),
        (lambda h: cases.vortex(h, "fft"), 6, 4),
        (lambda h: cases.cube(h, "vortex"), 1.3, 0.95),
    ],
    ids=["disk", "disk by FFT", "cube"],
)
def test_the_estimate_accounts_for_the_change_with_the_mesh(make, coarse, fine):
    first, second = make(coarse), make(fine)
    estimated = first.mesh_error().energy - second.mesh_error().energy
    assert 0.5 < estimated / (energy(first) - energy(second)) < 2


_SOFT = pytest.mark.xfail(reason="A coarse mesh gets the twist wrong; see docs/choosing-a-mesh.md.")


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[_SOFT] * ("twisted" in name)) for name in CASES]
)
def test_the_estimate_is_within_a_factor_of_two_at_three_sizes(name):
    ratios = [np.divide(*CASES[name].errors(h)[:2]) for h in CASES[name].sizes]
    assert all(0.5 < ratio < 2 for ratio in ratios)


def test_a_helix_on_a_periodic_mesh():
    """Exchange and DMI err in opposite directions. The exact energy density is −D² / 4A."""
    q = 2 * np.pi / (24 * NM)
    D, mesh = 2 * PERMALLOY.A * q, llg.box((24, 4, 4), 2, NM, structured=True, periodic=(24, 4, 4))
    helix = lambda x: (0, np.cos(q * x[0]), np.sin(q * x[0]))  # noqa: E731
    sim = llg.Simulation(mesh, PERMALLOY, [llg.BulkDMI(D)], helix)
    assert_estimates(sim, -(D**2) / (4 * PERMALLOY.A) * mesh.volume, within=0.1)


def test_a_users_stiffness_counts_as_exchange_does():
    sim = cases.wall_on(bar(2), material=llg.Material(TRACK.Ms, TRACK.A / 4, 1))
    sim.add(llg.Energy(lambda m, grad_m, x: 0.75 * TRACK.A * ufl.inner(grad_m, grad_m), "stiff"))
    assert_estimates(sim, WALL_ENERGY * 16 * NM**2)


def test_a_users_contribution_counts_through_its_field():
    class Field(llg.Contribution):
        def field(self, m, t, out):
            out[:] = 2 * TRACK_K / self.magnet.density_unit * m * Z

    @dataclass(frozen=True, eq=False)
    class Easy(llg.Term):
        name: str = "easy"

        def discretise(self, magnet):
            return Field(magnet)

    # Cells that grow along the bar give the anisotropy an error of its own.
    points, cells = grid((60, 2, 2), 2)
    points[:, 0] -= 2.5 * np.sin(np.pi * points[:, 0] / 10)
    built_in = cases.wall_on(llg.Mesh.from_arrays(points, cells, NM), x=20)
    own = llg.Simulation(built_in.mesh, TRACK, [Easy()], built_in.m)
    without = llg.Simulation(built_in.mesh, TRACK, [], built_in.m)
    expected = built_in.mesh_error().energy
    assert own.mesh_error().energy / expected == pytest.approx(1, abs=1e-6)
    assert abs(without.mesh_error().energy / expected - 1) > 0.1


def test_the_kink_at_a_jump_of_the_material_is_no_error():
    """Between two frozen ends m turns evenly in each half, with the same A dθ/dx."""
    parts = {"left": lambda x: x[0] < 14 * NM, "right": lambda x: x[0] > 14 * NM}
    mesh = bar(2, 28).with_regions(parts | {"ends": lambda x: abs(x[0] - 14 * NM) > 12 * NM})
    stiff = llg.Material(TRACK.Ms, 4 * TRACK.A, 1)

    def turning(x):
        angle = np.interp(x[0] / NM, [2, 14, 26], [0, 2, 2.5])
        return np.cos(angle), np.sin(angle), 0

    materials = {"left": TRACK, "right": stiff, "ends": TRACK}
    sim = llg.Simulation(mesh, materials, [llg.Frozen("ends")], turning)
    assert_estimates(sim, TRACK.A * (2**2 + 4 * 0.5**2) / (12 * NM) * 16 * NM**2, within=0.1)


def film(thickness, cells=None, h=8):
    outline = Rectangle((3 * h, 3 * h))
    return llg.Mesh.from_layers(outline, thickness, h, NM, cells, periodic=(3 * h, 3 * h, None))


@pytest.mark.parametrize("cells", [None, 1, 3])
def test_surface_anisotropy_bends_m_through_a_layer(cells):
    def relaxed(cells):
        terms = [llg.SurfaceAnisotropy(5e-4), llg.Zeeman(B=(0.3, 0, 0.1))]
        return cases.relaxed(film(6, cells), PERMALLOY, terms, (1, 0, 1))

    assert_estimates(relaxed(cells), energy(relaxed(20)), within=0.35)


def test_interlayer_coupling_bends_m_through_thin_layers():
    def relaxed(cells):
        terms = [llg.Interlayer(-5e-4), llg.Zeeman(B=(0.2, 0, 0))]
        start = {"a": (1, 1, 0), "b": (1, -1, 0)}
        return cases.relaxed(film({"a": 4, "b": 4}, cells).separated(), PERMALLOY, terms, start)

    assert_estimates(relaxed(None), energy(relaxed(12)))


def test_the_borders_of_columnar_grains_do_not_bend_m_through_a_layer():
    """Nothing in this problem depends on z."""
    mesh = llg.Mesh.from_layers(Rectangle((60, 30)), 2, 4, NM).with_grains(15, 1, columnar=True)
    terms = [llg.UniaxialAnisotropy(TRACK_K, Z), llg.Interlayer(5e-3)]
    sim = llg.Simulation(mesh.separated(), TRACK, terms, llg.random_state(1))
    causes = sim.mesh_error()._estimate.errors.causes
    assert causes["thickness"] == 0 and causes["exchange"] < 0


@pytest.mark.parametrize("method", ["symmetric", "fft"])
@pytest.mark.parametrize("count", ["one", 1])
def test_the_stray_field_bends_m_through_a_layer(method, count):
    """A wave in mz has a field along x that changes sign across the film."""

    def relaxed(cells):
        mesh = llg.Mesh.from_layers(Rectangle((96, 6)), 24, 2, NM, cells, periodic=(96, 6, None))
        field = llg.Zeeman(B=lambda x: (0, 0.3, 0.2 * np.sin(2 * np.pi * x[0] / (96 * NM))))
        return cases.relaxed(mesh, PERMALLOY, [llg.StrayField(method), field], (0, 1, 0))

    resolved = relaxed(8)
    assert_estimates(relaxed(count), energy(resolved) - resolved.mesh_error().energy, within=0.4)


def test_a_round_rim_lacks_volume_and_a_polygon_does_not():
    def in_field(outline):
        mesh = llg.Mesh.from_layers(outline, 2, 5, NM)
        return llg.Simulation(mesh, PERMALLOY, [llg.Zeeman(B=Z)], Z)

    assert_estimates(in_field(Disk(20)), -PERMALLOY.Ms * 800 * np.pi * NM**3, within=0.05)
    angles = np.arange(8) * np.pi / 4
    octagon = in_field(llg.shapes.Polygon(20 * np.column_stack([np.cos(angles), np.sin(angles)])))
    assert abs(octagon.mesh_error().energy / energy(octagon)) < 1e-12
    assert "no error" in str(octagon.mesh_error())


def test_a_stronger_field_does_not_ask_for_a_finer_mesh_of_the_same_state():
    mesh, hard_axis = llg.Mesh.from_layers(Disk(20), 2, 5, NM), llg.UniaxialAnisotropy(1e3, Z)
    weak, strong = (
        llg.Simulation(
            mesh, PERMALLOY, [hard_axis, llg.Zeeman(B=(B, 0, 0))], (1, 0, 0)
        ).mesh_error()
        for B in (0.01, 1)
    )
    assert strong.h == pytest.approx(weak.h) and "applied field" in str(strong)


def test_the_advised_size_does_what_it_says():
    def strip(h):
        return llg.Mesh.from_layers(Rectangle((60, 12)), 1, h, NM)

    advice = cases.wall_on(strip(3)).mesh_error()
    assert "too low" in str(advice) and "would do" in str(advice)
    mesh = strip(advice.h)
    error = energy(cases.wall_on(mesh)) / (WALL_ENERGY * mesh.volume / (60 * NM)) - 1
    assert 0.005 < -error < 0.0115


def test_the_wanted_cells_are_small_at_the_wall_and_reach_the_tolerance():
    sim = cases.wall_on(llg.Mesh.from_layers(Rectangle((60, 8)), 1, 2, NM))
    error, comm = sim.mesh_error(), sim.mesh.comm
    sizes, distances = error._estimate.wanted(1e-3).sizes, abs(sim.mesh.cell_centres()[:, 0])
    assert (sizes[distances < 2] < 1).all() and (sizes[distances > 25] > 3).all()
    # On equilateral triangles a wall's error is K (h/Δ)² sech²(x/Δ) / 16 per volume.
    delta = cases.WALL_WIDTH / NM
    densities = TRACK_K * (sizes / delta / np.cosh(distances / delta)) ** 2 / 16
    predicted = comm.allreduce(densities @ sim.mesh.cell_volumes) * NM**3
    assert predicted / energy(sim) == pytest.approx(1e-3, rel=0.3)
    assert (error._estimate.wanted(1.0).sizes[distances < 2] < 0.7 * delta).all()


def test_a_layer_that_bends_is_given_cells():
    terms = [llg.SurfaceAnisotropy(1e-3), llg.Zeeman(B=(0.5, 0, 0.1))]
    thin = cases.relaxed(film(8), PERMALLOY, terms, (1, 0, 1))
    error = thin.mesh_error()
    assert "cells=" in str(error) and set(error._estimate.wanted(1.0).layers.values()) == {0}
    (count,) = error._estimate.wanted(1e-2).layers.values()
    better, best = (cases.relaxed(film(8, n), PERMALLOY, terms, (1, 0, 1)) for n in (count, 30))
    assert count < 10 and abs(energy(better) - energy(best)) < 1e-2 * error._estimate.scale


@pytest.mark.serial
def test_the_error_is_drawn(folder):
    error = cases.wall_on(bar(3)).mesh_error()
    llg.plot(error, folder / "error.png")
    assert (folder / "error.png").stat().st_size > 5000
    with pytest.raises(llg.InputError, match="only itself"):
        llg.plot(error, show="mz")
