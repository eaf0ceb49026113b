"""What is measured and drawn of a magnet with sublattices."""

import numpy as np
import pytest
from helpers import WORLD

import llg_fenicsx as llg
from llg_fenicsx.cli import main
from llg_fenicsx.studies.switching import Switch

STRONG, WEAK = llg.Material(5e5, 1e-11, 0.05), llg.Material(3e5, 1e-11, 0.05)
FERRI, ANTI = llg.Sublattices([STRONG, WEAK], J=2e7), llg.Sublattices([WEAK, WEAK], J=2e7)
MIXED = {"left": STRONG, "right": FERRI}
X, Y, Z = np.eye(3)


def film(size=(8, 4, 2)):
    mesh, middle = llg.box(size, h=2, unit=1e-9, structured=True), size[0] * 0.5e-9
    return mesh.with_regions({"left": lambda x: x[0] < middle, "right": lambda x: x[0] > middle})


@pytest.fixture(scope="module")
def mesh():
    return film().separated()


@pytest.fixture
def crossed(mesh):
    return llg.Simulation(mesh, MIXED, m={"left": Z, "right": llg.by_sublattice(X, Y)})


def test_the_charge_and_the_core_are_those_of_the_neel_vector():
    """The second sublattice is the weaker one, so the Néel vector has lengths from 1/4 to 1."""
    skyrmion = llg.skyrmion((61e-9, 19e-9), radius=6e-9)
    m = {"left": llg.vortex((21e-9, 19e-9), core=5e-9), "right": llg.by_sublattice(skyrmion, -Z)}
    sim = llg.Simulation(film((80, 40, 2)).separated(), MIXED, m=m)
    assert sim.topological_charge("right") == pytest.approx(-1, abs=1e-3)
    assert sim.topological_charge("left") == pytest.approx(0.5, abs=1e-2)
    assert sim.core("right")[:2] / 1e-9 == pytest.approx([61, 19], abs=0.3)
    sim.m = {"right": llg.by_sublattice(Z, skyrmion)}
    assert sim.topological_charge("right") == pytest.approx(0, abs=1e-3)


def test_the_hopf_index_of_a_short_neel_vector():
    def hopfion(x):
        r = np.linalg.norm(x := x - 10.1e-9, axis=0)
        n, angle, z = x / r, 2 * np.pi * np.maximum(1 - r / 10e-9, 0), Z[:, None]
        across = np.cross(n, z, axis=0) * np.sin(angle)
        return z * np.cos(angle) + across + n * n[2] * (1 - np.cos(angle))

    cube = llg.box((20, 20, 20), h=1.5, unit=1e-9, structured=True)
    nearly = llg.Sublattices([STRONG, llg.Material(4e5, 1e-11, 0.05)], J=2e7)
    assert llg.Simulation(cube, nearly, m=llg.by_sublattice(hopfion, hopfion)).hopf_index() == 1


@pytest.mark.filterwarnings("ignore:The Néel vector vanishes")
def test_parallel_sublattices_have_no_charge(mesh):
    sim = llg.Simulation(mesh, {"left": STRONG, "right": ANTI}, m=llg.by_sublattice(Z, Z))
    assert np.isnan([sim.topological_charge(), *sim.core(), sim.hopf_index()]).all()
    assert sim.topological_charge("left") == 0


def test_microscopes_see_the_net_moment(mesh, crossed):
    net = llg.Material(np.hypot(5e5, 3e5), 1e-11, 0.05)
    m = {"left": Z, "right": (5, 3, 0)}
    same, x = llg.Simulation(mesh, MIXED | {"right": net}, m=m), np.array([1e-9, 7e-9])
    above = [(3e-9, 1e-9, 5e-9)]
    np.testing.assert_allclose(crossed.stray_field(above), same.stray_field(above), rtol=1e-6)
    for source in (crossed, crossed.snapshot()):
        for image in (
            lambda each: llg.images.nv(each, x, 1e-9, 6e-9),
            lambda each: llg.images.electron_phase(each, x, 1e-9),
        ):
            np.testing.assert_allclose(image(source).values, image(same).values, rtol=1e-6)
        along_y = [llg.images.xmcd(source, x, -1e-9, Y, sublattice=s).values for s in (None, 0, 1)]
        expected = [(0, 1.5), (0, 0), (0, 4)]
        np.testing.assert_allclose(np.array(along_y)[..., 0] / 1e-9, expected, atol=1e-9)


def test_amr_is_the_mean_over_the_sublattices(mesh, crossed):
    ends = lambda x: x[0] < 1e-12, lambda x: x[0] > 7.999e-9
    flow = llg.CurrentFlow(mesh, 5e6, ends, amr=0.25)
    assert crossed.resistance(flow) == pytest.approx(100 + 100 / (1 - 0.2 * 5 / 8))
    crossed.m = X
    assert crossed.resistance(flow) == pytest.approx(250)
    assert crossed.voltage(flow, [(4e-9, 0, 0)], I=1) == pytest.approx([125])


def test_a_junction_sees_the_first_sublattice():
    layers = {"lower": 1, "barrier": 1, "upper": 1}
    pillar = llg.Mesh.from_layers(llg.shapes.Rectangle((4, 4)), layers, 4, 1e-9)
    faces = lambda x: x[2] < 1e-12, lambda x: x[2] > 2.999e-9
    flow = llg.CurrentFlow(pillar, 5e6, faces, junctions={"barrier": (16e-12, 32e-12)})
    sim = llg.Simulation(pillar, {"lower": STRONG, "barrier": None, "upper": ANTI}, m=Z)
    parallel, sim.m = sim.resistance(flow), {"upper": -Z}
    assert [parallel, sim.resistance(flow)] == pytest.approx([1e6, 2e6], rel=1e-4)


def table_with(**columns):
    zeros = np.zeros(len(next(iter(columns.values()))))
    names = [vector + axis for vector in ("m", "n", "m0", "m1") for axis in "xyz"]
    return llg.Table(dict.fromkeys(["t", *names], zeros) | columns)


def test_the_default_spectrum_is_that_of_the_neel_vector():
    t = np.linspace(0, 1e-10, 400)
    table = table_with(t=t, ny=np.sin(2 * np.pi * 2e11 * t), mx=np.sin(2 * np.pi * 1e11 * t))
    plain = llg.Table({name: table[name] for name in ("t", "mx", "my", "mz", "ny")})
    for each, peak in ((table, 2e11), (plain, 1e11)):
        frequencies, power = llg.spectrum(each)
        assert frequencies[power.argmax()] == pytest.approx(peak, rel=0.01)


@pytest.mark.serial
def test_a_small_jump_of_the_net_moment_makes_the_coercivity_vague():
    table = table_with(H=[2e5, 0, -2e5], m_parallel=[0.1, 0.1, -0.1])
    with pytest.warns(llg.ResolutionWarning, match="M jumps"):
        assert llg.loop_figures(table, Ms=9e5).remanence == pytest.approx(9e4)


def test_an_antiferromagnet_has_switched_if_its_neel_vector_has(mesh):
    sim = llg.Simulation(mesh, ANTI, m=Z)
    switch = Switch(sim)
    sim.m = (1, 0, 0.1)
    assert not switch.has_happened()
    sim.m = (1, 0, -0.1)
    assert switch.has_happened()


def test_observe_cannot_take_the_columns_of_sublattices(mesh, crossed):
    observe = {"nx": lambda _: 1}
    with pytest.raises(llg.InputError, match="'nx', which the table has already"):
        crossed.run(1e-15, observe=observe)
    assert llg.Simulation(mesh, STRONG).run(1e-15, llg.PC2(1e-15), observe=observe)["nx"][0] == 1


def test_a_picture_shows_the_neel_vector_and_says_so(crossed):
    from llg_fenicsx.plotting.pictures import _subject

    neel = "the Néel vector (m in ferromagnets)", (5 * X - 3 * Y) / 8
    cases = [(source, None, None, *neel) for source in (crossed, crossed.m, crossed.snapshot())]
    cases += [(source, None, 1, "m of sublattice 1", Y) for source in (crossed, crossed.m)]
    cases += [(crossed, "my", None, "my of the net moment", 3 / 8)]
    cases += [(crossed, "H_total_x", 1, "H_total_x (A/m) of sublattice 1", -2e7 / llg.MU0 / 3e5)]
    for source, show, sublattice, label, right in cases:
        if subject := _subject(source, show, sublattice)[1]:
            assert subject.label == label and np.isfinite(subject.values).all()
            shown = subject.values[subject.snapshot.points[:, 0].argmax()]
            assert shown == pytest.approx(right, abs=1e-9, rel=1e-6)
    with pytest.raises(llg.InputError, match="only the sublattices 0 to 1"):
        llg.plot(crossed, sublattice=2)


def test_the_plot_command_draws_a_run(crossed, folder):
    table = crossed.run(1e-15, llg.PC2(1e-15), llg.Output(folder))
    assert main(["plot", str(folder), "--curves", "--sublattice", "1"]) == 0
    if WORLD.rank == 0:
        panels = llg.plot_table(table).axes
        assert [each.get_ylabel() for each in panels[:2]] == ["Néel vector", "net moment"]
        assert panels[0].lines[0].get_ydata()[0] == pytest.approx(5 / 8)
