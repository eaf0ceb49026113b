"""The energy and the field of sublattices, against closed forms and separate ferromagnets."""

import numpy as np
import pytest
import ufl
from helpers import warns
from pytest import approx

import llg_fenicsx as llg
from llg_fenicsx.model.constraints import tangential

HALF = llg.Material(Ms=4e5, A=1e-11, alpha=0.1)
OTHER = llg.Material(Ms=3e5, A=0.6e-11, alpha=0.2, gamma=2e5)
AF = llg.Sublattices([HALF, HALF], J=2e7, A12=-5e-12)
EASY_Z = llg.UniaxialAnisotropy(1e5, (0, 0, 1))


@pytest.fixture(scope="module")
def cube():
    return llg.box((4, 4, 4), h=2, unit=1e-9, structured=True)


@pytest.fixture(scope="module")
def bilayer():
    mesh = llg.box((4, 4, 4), h=2, unit=1e-9, structured=True)
    return mesh.with_regions({"af": lambda x: x[2] < 2e-9, "fm": lambda x: x[2] >= 2e-9})


def twisted(k):
    return lambda x: (np.cos(k * x[0] + 1), np.sin(k * x[1] + 2), 1 + np.sin(k * x[2]))


TEXTURES = twisted(1e8), twisted(-2e8), twisted(3e8)


@pytest.mark.parametrize("count", [2, 3])
def test_the_kernels_of_the_coupling_give_what_its_densities_give(bilayer, count):
    material = llg.Sublattices(
        [HALF, OTHER, HALF][:count],
        J=lambda x, t: 2e7 * (1 - x[0] / 3e-9),
        A12=lambda x: -3e-12 * (1 + x[1] / 8e-9),
        d=(1e6, -2e6, 3e6),
    )
    m = llg.by_sublattice(*TEXTURES[:count])
    state = llg.Simulation(bilayer, {"af": material, "fm": HALF}, m=m)._state
    couplings = [part for _, part in state.model.parts[1:]]
    assert len(couplings) == (2 if count == 2 else 6)
    for part in couplings:
        part.field(state.m, 0.0, fast := state.magnet.zeros())
        part.integral.field(state.m, 0.0, stated := state.magnet.zeros())
        assert tangential(state.m, fast) == approx(tangential(state.m, stated), abs=1e-6)
        energies = part.energy_at(state.m, 0.0, fast), part.integral.energy(state.m, 0.0)
        assert bilayer.comm.allreduce(energies[0]) == approx(bilayer.comm.allreduce(energies[1]))


def test_the_energy_and_field_of_uniform_sublattices(cube):
    material = llg.Sublattices([HALF, OTHER], J=2e7, d=(0, 1e6, 0))
    m = llg.by_sublattice((0, 0, 1), (0.6, 0, -0.8))
    sim = llg.Simulation(cube, material, [llg.Zeeman(B=(1, 0, 2))], m=m)
    energies = sim.energies()
    assert energies["sublattices"] / cube.volume == approx(-0.8 * 2e7 + 0.6 * 1e6)
    assert energies["zeeman"] / cube.volume == approx(-4e5 * 2 - 3e5 * (0.6 - 1.6))
    on_second = -(2e7 * np.array([0, 0, 1]) + (1e6, 0, 0)) / (llg.MU0 * 3e5)
    assert sim.field("sublattices")[1].x.array[:3] == approx(on_second, abs=1e-3)
    assert sim.average() == approx(np.array([1.8, 0, 1.6]) / 7, abs=1e-12)
    assert sim.neel() == approx(np.array([-1.8, 0, 6.4]) / 7, abs=1e-12)
    assert sim.sample([(1e-9,) * 3], sublattice=1)[0] == approx([0.6, 0, -0.8], abs=1e-12)
    assert sim.sample([(1e-9,) * 3])[0] == approx(sim.average(), abs=1e-12)


def test_uncoupled_sublattices_are_separate_ferromagnets(cube):
    shared = [EASY_Z, llg.InterfacialDMI(1e-3), llg.ZhangLi((1e13, 0, 0), xi=0.1)]
    shared += [llg.Zeeman(B=lambda x: (0, 0, 1e8 * x[0]))]
    terms = [*shared, llg.CubicAnisotropy(4e4, sublattice=1)]
    start = llg.by_sublattice(*TEXTURES[:2])
    both = llg.Simulation(cube, llg.Sublattices([HALF, OTHER], J=0), terms, m=start)
    first = llg.Simulation(cube, HALF, shared, m=start[0])
    second = llg.Simulation(cube, OTHER, [*shared, llg.CubicAnisotropy(4e4)], m=start[1])
    for sim in (both, first, second):
        sim.run(1e-13, llg.PC2(2e-14, rtol=1e-11))
    total = first.energies()["total"] + second.energies()["total"]
    assert both.energies()["total"] / total == approx(1, rel=1e-9)
    for own, alone in zip(both.m, (first, second), strict=True):
        assert own.x.array == approx(alone.m.x.array, abs=1e-9)


def test_the_stray_field_comes_from_the_net_moment(cube):
    ferrimagnet = llg.Sublattices([HALF, OTHER], J=2e7)
    sim = llg.Simulation(cube, ferrimagnet, [llg.StrayField()], m=TEXTURES[0])
    net = llg.Simulation(cube, llg.Material(1e5, 1e-11, 0.1), [llg.StrayField()], m=TEXTURES[0])
    assert sim.energies()["stray"] / net.energies()["stray"] == approx(1)
    for felt in sim.field("stray"):
        assert felt.x.array == approx(net.field("stray").x.array, abs=1e-2)
    assert sim.stray_field([(0, 0, 9e-9)]) == approx(net.stray_field([(0, 0, 9e-9)]))


@pytest.mark.parametrize(
    ("material", "terms", "start", "axis", "expected"),
    [
        (AF, [EASY_Z, llg.Zeeman(B=(0, 0, 10))], (1, 0, 0.1), 2, 0.10050),
        (AF, [EASY_Z, llg.Zeeman(B=(3, 0, 0))], (0, 0, 1), 0, 0.029851),
        (llg.Sublattices([HALF] * 2, 2e7, d=(0, 1e6, 0)), [EASY_Z], (0, 0, 1), 0, -0.024853),
        (
            llg.Sublattices([HALF] * 3, 2e7),
            [llg.UniaxialAnisotropy(-1e5, (0, 0, 1)), llg.Zeeman(B=(0, 0, 3))],
            (1, 0, 0),
            2,
            0.019934,
        ),
    ],
    ids=["flopped", "across", "weak ferromagnet", "triangle"],
)
def test_canted_states(cube, material, terms, start, axis, expected):
    sim = llg.Simulation(cube, material, terms, m=start)
    sim.relax()
    for number in range(len(material.materials)):
        assert sim.average(sublattice=number)[axis] == approx(expected, rel=1e-4)


@pytest.mark.parametrize(("D", "expected"), [(0, 8.9443e-3), (5e-4, 5.8027e-3)])
def test_the_energy_of_a_wall(D, expected):
    bar = llg.box((200, 1, 1), h=1, unit=1e-9, structured=True, periodic=(None, 1, None))

    def wall(x):
        return -1 / np.cosh((x[0] - 1e-7) / 11e-9), 0, -np.tanh((x[0] - 1e-7) / 11e-9)

    energies = []
    for start in ((0, 0, 1), wall):
        sim = llg.Simulation(bar, AF, [EASY_Z, llg.InterfacialDMI(D)], m=start)
        sim.relax()
        energies.append(sim.energies()["total"])
    assert (energies[1] - energies[0]) / 1e-18 == approx(expected, rel=5e-3)
    tilt = D * 11.180e-9 / 2.5e-11
    assert sim.sample([(0, 0, 0)], sublattice=0)[0, 0] == approx(tilt, abs=1e-3)


def test_an_energy_that_sees_all_sublattices_agrees_with_the_built_in_coupling(cube):
    def coupling(m, grad_m, x, J, A12):
        return J * ufl.dot(*m) + A12 * ufl.inner(*grad_m)

    start = llg.by_sublattice(*TEXTURES[:2])
    built_in = llg.Simulation(cube, llg.Sublattices([HALF, OTHER], 2e7, -5e-12), m=start)
    for J in (2e7, lambda t: 2e7):
        own = llg.Energy(coupling, "own", sublattice="all", J=J, A12=-5e-12)
        sim = llg.Simulation(cube, llg.Sublattices([HALF, OTHER], 0), [own], m=start)
        assert sim.energies()["total"] / built_in.energies()["total"] == approx(1, rel=1e-12)
        for a, b in zip(sim.field(), built_in.field(), strict=True):
            assert a.x.array == approx(b.x.array, abs=1e-4)


def test_a_density_may_still_have_a_parameter_called_sublattice(cube):
    term = llg.Energy(lambda m, grad_m, x, sublattice: sublattice * m[0], "own", sublattice=-3.0)
    assert llg.Simulation(cube, HALF, [term]).energies()["own"] / cube.volume == approx(-3)


@pytest.mark.parametrize(("sublattice", "cosines"), [(0, 0.8), (1, 0.6), (None, 1.4)])
def test_interlayer_couples_a_ferromagnet_to_one_sublattice_or_each(bilayer, sublattice, cosines):
    term = llg.Interlayer(1e-3, between=("fm", "af"), sublattice=sublattice)
    start = {"af": llg.by_sublattice((0, 0, 1), (1, 0, 0)), "fm": (0.6, 0, 0.8)}
    sim = llg.Simulation(bilayer.separated(), {"af": AF, "fm": OTHER}, [term, EASY_Z], m=start)
    assert sim.energies()["interlayer"] / 16e-18 == approx(-1e-3 * cosines)
    assert sim.energies("fm")["anisotropy"] / 32e-27 == approx(0.36e5)
    assert sim.neel() == approx([-0.5, 0, 0.5], abs=1e-12)
    assert sim.average("fm") == approx([0.6, 0, 0.8], abs=1e-12)
    assert np.isnan(sim.sample([(1e-9, 1e-9, 3e-9)], sublattice=1)).all()


def test_edits_of_the_functions_are_noticed(cube):
    sim = llg.Simulation(cube, AF, m=(0, 0, 1))
    sim.m[1].x.array[:] *= -1
    assert sim.average() == approx([0, 0, 1], abs=1e-12)
    assert sim.energies()["sublattices"] / cube.volume == approx(2e7)
    assert llg.Simulation(cube, AF, m=sim.m).average() == approx([0, 0, 1], abs=1e-12)


def test_what_cannot_work_is_refused_with_its_cause(cube, bilayer):
    mixed = {"af": AF, "fm": HALF}
    growing = llg.Sublattices([HALF] * 2, 2e7, A12=lambda x: 1e-2 * x[0])
    refused = {
        "without bound": lambda: llg.Sublattices([HALF] * 2, 2e7, A12=-2e-11),
        "−A < A12 < 2 A": lambda: llg.Sublattices([HALF] * 3, 2e7, A12=-1e-11),
        "too large for sublattices": lambda: llg.Simulation(cube, growing),
        "two or three": lambda: llg.Sublattices([HALF], 2e7),
        "A12 cannot vary in time": lambda: llg.Sublattices([HALF] * 2, 2e7, lambda t: 0.0),
        "sublattices 0 to 1": lambda: llg.Simulation(cube, AF, [llg.BulkDMI(1e-3, sublattice=2)]),
        "no Sublattices": lambda: llg.Simulation(cube, HALF, [llg.BulkDMI(1e-3, sublattice=1)]),
        "no sublattice 1": lambda: llg.Simulation(bilayer, mixed, [llg.Frozen("fm", sublattice=1)]),
        "has 3 states": lambda: llg.Simulation(cube, AF, m=llg.by_sublattice(*TEXTURES)),
        "only one m": lambda: llg.Simulation(cube, HALF, m=llg.by_sublattice(*TEXTURES[:2])),
        "no Néel vector": lambda: llg.Simulation(bilayer, mixed).neel("fm"),
        "how many sublattices": lambda: setattr(llg.Simulation(cube, AF), "material", HALF),
    }
    for message, call in refused.items():
        with pytest.raises(llg.InputError, match=message):
            call()


def touching_layers(periodic):
    """Two thin layers that share one m, with the net moments +2e5 and −1e5 A/m."""
    outline = llg.shapes.Rectangle((12, 9))
    mesh = llg.Mesh.from_layers(outline, {"a": 1, "b": 2}, 3, 1e-9, periodic=periodic)
    pairs = {"a": (5e5, 3e5), "b": (3.5e5, 4.5e5)}
    return mesh, {
        region: llg.Sublattices([llg.Material(Ms, 1e-11, 0.1) for Ms in each], 2e7)
        for region, each in pairs.items()
    }


@pytest.mark.parametrize("method", ["symmetric", "fft"])
def test_touching_layers_keep_their_own_net_moments(method):
    mesh, materials = touching_layers((12, 9, None))
    sim = llg.Simulation(mesh, materials, [llg.StrayField(method)], m=(0, 0, 1))
    for region, M, thickness in (("a", 2e5, 1e-9), ("b", -1e5, 2e-9)):
        expected = llg.MU0 * M**2 / 2 * 108e-18 * thickness
        assert sim.energies(region)["stray"] / expected == approx(1, rel=2e-3)
    inside = [(0.3e-9, 0.2e-9, 0.4e-9), (0.3e-9, 0.2e-9, 2.1e-9)]
    assert sim.stray_field(inside)[:, 2] == approx([-2e5, 1e5], rel=2e-3)
    for source in (sim, sim.snapshot()):
        assert source.sample(inside)[:, 2] == approx([2 / 8, -1 / 8])
        assert llg.images.xmcd(source, 0, 0, region="a").values[0, 0] / 1e-9 == approx(2 / 8)


@pytest.mark.parametrize(
    ("term", "periodic"),
    [
        (llg.StrayField("symmetric"), (12, None, None)),
        (llg.StrayField("fft"), (12, None, None)),
        (llg.StrayField(endless=(1, 0, 0)), None),
    ],
    ids=["symmetric", "fft", "endless"],
)
def test_a_compensated_layer_adds_nothing_to_the_stray_field_of_one_that_it_touches(term, periodic):
    mesh, _ = touching_layers(periodic)
    stiff = llg.Sublattices([HALF, HALF], 1e11 / 2)
    both = llg.Simulation(mesh, {"a": OTHER, "b": stiff}, [term], m=(0.6, 0, 0.8))
    alone = llg.Simulation(mesh, {"a": OTHER, "b": None}, [term], m=(0.6, 0, 0.8))
    assert both.energies()["stray"] / alone.energies()["stray"] == approx(1, rel=0.03)


def test_a_ferromagnet_that_wins_a_border_takes_the_other_sublattice_along(bilayer):
    sim = llg.Simulation(bilayer, {"af": AF, "fm": HALF}, m={"af": (1, 0, 0), "fm": (0, 1, 0)})
    assert sim.energies()["sublattices"] / 32e-27 == approx(-2e7)
    assert sim.sample_neel([(1e-9, 1e-9, 2e-9)])[0] == approx([0, 1, 0], abs=1e-9)


def test_likely_mistakes_are_warned_of(cube):
    three, core = llg.Sublattices([HALF] * 3, 2e7), llg.vortex((2e-9, 2e-9), core=4e-9)
    for message, material, m in [
        ("exchange field J / Ms of only", llg.Sublattices([HALF] * 2, 500), (0, 0, 1)),
        ("J < 0 favours parallel", llg.Sublattices([HALF] * 2, -2e7), (0, 0, 1)),
        ("their plane jumps", three, core),
    ]:
        with warns(message):
            llg.Simulation(cube, material, m=m)
