"""Minima, modes, bands and driven waves of sublattices, against closed forms."""

import dataclasses
import functools

import meshio
import numpy as np
import pytest
import scipy.linalg
import ufl
from helpers import WORLD, spin
from pytest import approx
from scipy.spatial.transform import Rotation

import llg_fenicsx as llg
from llg_fenicsx.solvers.curvature.hessian import Hessian
from llg_fenicsx.solvers.curvature.inverse import Inverse
from llg_fenicsx.solvers.curvature.landscape import Landscape
from llg_fenicsx.solvers.minima.moves import moves_of
from llg_fenicsx.solvers.waves.damped_part import DampedPart

M, A, K, J, A12, ALPHA = 4e5, 1e-11, 1e5, 2e7, -5e-12, 1e-3
HALF = llg.Material(M, A, ALPHA)
OTHER = llg.Material(3e5, 0.6e-11, 3e-3, gamma=2e5)
AF = llg.Sublattices([HALF, HALF], J=J, A12=A12)
EASY_Z, EASY_PLANE = (llg.UniaxialAnisotropy(each, (0, 0, 1)) for each in (K, -K))
HERTZ = HALF.gamma / llg.MU0 / (2 * np.pi)  # per tesla
B_E, B_A = J / M, 2 * K / M
B_C = np.sqrt(B_A * (2 * B_E + B_A))
INSIDE = [(1e-11, 1e-11, 1e-11)]


def macrospins(material=AF, *terms, m=(0, 0, 1)):
    """The cell is so small that the uniform modes are the lowest."""
    return llg.Simulation(spin(2e-10), material, list(terms), m=m)


@functools.cache
def bar():
    return llg.box((40, 1, 1), 1, 1e-9, structured=True)


@functools.cache
def film():
    mesh = llg.box((32, 12, 2), 4, 1e-9, structured=True)
    return mesh.with_regions({"left": lambda x: x[0] < 20e-9, "right": lambda x: x[0] >= 20e-9})


@functools.cache
def lattice():
    return llg.box((3, 1, 1), 1, 2.5e-10, structured=True, periodic=(3, None, None))


def magnon(k):
    stiff = 2 * B_E + B_A + (2 * A + A12) * k**2 / M
    return HERTZ * np.sqrt((B_A + (2 * A - A12) * k**2 / M) * stiff)


def turning(mode):
    """+1 if sublattice 0 turns from +x to +y, as a single spin does in a field along z."""
    x, y, _ = mode.sample(INSIDE, sublattice=0)[0]
    return (y / x).imag


@pytest.mark.parametrize("B", [0, 2])
def test_the_resonance_of_an_antiferromagnet(B):
    modes = macrospins(AF, EASY_Z, llg.Zeeman(B=(0, 0, B))).modes(2)
    expected = HERTZ * (B_C + np.array([-B, B]))
    assert modes.frequencies == approx(expected, rel=1e-6)
    assert modes.linewidths == approx(ALPHA * expected * (B_E + B_A) / B_C, rel=1e-6)
    assert [turning(mode) for mode in modes] == approx([-1, 1] if B else [1, -1])


def test_each_mode_of_a_degenerate_pair_has_its_own_linewidth():
    """The circular mode with the amplitudes u and v decays with α₀ u² + α₁ v², and u² − v² = 1."""
    material = llg.Sublattices([HALF, dataclasses.replace(HALF, alpha=5 * ALPHA)], J=J, A12=A12)
    sim = llg.Simulation(bar(), material, [EASY_Z], m=(0, 0, 1))
    squares = ((B_E + B_A) / B_C + np.array([1, -1])) / 2
    expected = HERTZ * B_C * ALPHA * np.array([squares @ (1, 5), squares @ (5, 1)])
    assert sim.modes(2).linewidths == approx(expected, rel=1e-3)
    assert sim.modes(1).linewidths == approx(expected[:1], rel=1e-3)


@pytest.mark.parametrize("J", [J, 100 * J])
def test_hysteresis_finds_the_spin_flop(J):
    sim = macrospins(llg.Sublattices([HALF, HALF], J=J), EASY_Z)
    soft, stiff = 2 * J / M - B_A, 2 * J / M + B_A
    rising, falling = np.sqrt(B_A * stiff), soft * np.sqrt(B_A / stiff)
    fields, refine = rising * np.array([0.5, 1.4, 0.5]), (rising - falling) / 5
    table = sim.hysteresis(B=fields, direction=(0, 0, 1), refine=refine)
    B, is_flopped = table["B_swept"], abs(table["nz"]) < 0.5
    jumps = np.flatnonzero(np.diff(is_flopped))
    assert (B[jumps] + B[jumps + 1]) / 2 == approx([rising, falling], abs=refine)
    assert table["mz"][is_flopped] == approx(B[is_flopped] / soft, rel=1e-6)


def test_the_two_states_have_one_energy_between_their_limits():
    field = llg.Zeeman(B=(0, 0, np.sqrt(B_A * (2 * B_E - B_A))))
    collinear, flopped = (macrospins(AF, EASY_Z, field, m=m) for m in [(0, 0, 1), (1, 0, 0)])
    collinear.relax()
    flopped.relax()
    assert abs(collinear.neel()[2]) > 0.99 and abs(flopped.neel()[0]) > 0.99
    difference = collinear.energies()["total"] - flopped.energies()["total"]
    assert difference / (K * flopped.mesh.volume) == approx(0, abs=1e-8)


def test_a_field_and_d_cant_the_sublattices():
    sim = macrospins(AF, EASY_Z, llg.Zeeman(B=(3, 0, 0)))
    sim.relax()
    assert sim.average()[0] == approx(3 / (2 * B_E + B_A))
    sim = macrospins(llg.Sublattices([HALF, HALF], J=J, d=(0, 1e6, 0)), EASY_Z)
    sim.relax()
    assert sim.average()[0] == approx(-np.sin(np.arctan(1e6 / (J + K)) / 2))


def test_the_susceptibility_across_the_easy_axis():
    sim = llg.Simulation(bar(), AF, [EASY_Z], m=(0, 0, 1))
    frequencies = HERTZ * B_C * np.array([0, 0.5, 1, 2])
    soft = B_A - 1j * ALPHA * frequencies / HERTZ
    expected = 2 * llg.MU0 * M * soft / (soft * (2 * B_E + soft) - (frequencies / HERTZ) ** 2)
    assert expected[0] == approx(0.010003, rel=1e-4)
    assert sim.modes(1).susceptibility(frequencies, (1, 0, 0)) == approx(expected, rel=1e-3)
    for f, chi in zip(frequencies[::2], expected[::2], strict=True):
        response = sim.response(f, H=(1, 0, 0))
        assert 2 * M * response.average()[0] == approx(chi, rel=1e-3)
        assert 2 * M * response.average(sublattice=1)[0] == approx(chi, rel=1e-3)
    assert response.power / (np.pi * f * llg.MU0 * bar().volume) == approx(chi.imag, rel=1e-3)


def test_the_magnons_of_a_bar():
    modes = llg.Simulation(bar(), AF, [EASY_Z], m=(0, 0, 1)).modes(6)
    assert modes.frequencies == approx(magnon(np.pi / 40e-9 * np.arange(3)).repeat(2), rel=2e-3)


def _turned(m, grad_m, x, delta):
    return delta * sum(grad_m[i, 0] ** 2 - grad_m[i, 1] ** 2 for i in range(3))


def _both_turned(m, grad_m, x, delta):
    return _turned(m[0], grad_m[0], x, delta) - _turned(m[1], grad_m[1], x, delta)


@pytest.mark.parametrize("form", ["none", "each", "all"])
def test_bloch_magnons_and_their_splitting_in_an_altermagnet(form):
    delta, k = 2e-12, 5e8
    terms = {
        "none": [],
        "each": [
            llg.Energy(_turned, f"turned{i}", delta=sign * delta, sublattice=i)
            for i, sign in enumerate((1, -1))
        ],
        "all": [llg.Energy(_both_turned, "turned", delta=delta, sublattice="all")],
    }[form]
    sim = llg.Simulation(lattice(), AF, [EASY_Z, *terms], m=(0, 0, 1))
    low, high = sim.bands(2, [(0, 0, 0), (k, 0, 0)], points=2).frequencies[1]
    assert (low + high) / 2 == approx(magnon(k), rel=2e-3)
    assert high - low == approx(4 * HERTZ * delta * k**2 / M * bool(terms), abs=5e8)


def _ferrimagnet():
    materials = [llg.Material(5e5, A, 2e-3, gamma=2.211e5), llg.Material(4e5, A, 5e-3, gamma=2e5)]
    terms = [
        llg.UniaxialAnisotropy(each, (0, 0, 1), name=f"easy{i}", sublattice=i)
        for i, each in enumerate((1e5, 2e4))
    ]
    return llg.Sublattices(materials, J=J), [*terms, llg.Zeeman(B=(0, 0, 0.5))]


def test_the_resonances_of_a_ferrimagnet():
    material, terms = _ferrimagnet()
    modes = macrospins(material, *terms).modes(2)
    assert modes.frequencies == approx([97.431e9, 208.51e9], rel=1e-4)
    assert modes.linewidths == approx([2.5309e9, 6.0417e9], rel=1e-4)
    assert [turning(mode) for mode in modes] == approx([1, -1])


def test_the_stray_field_of_an_endless_film_comes_from_the_net_moment():
    mesh = llg.box((3, 3, 1), 1, 1e-9, structured=True, periodic=(3, 3, None))
    material, terms = _ferrimagnet()
    sim = llg.Simulation(mesh, material, [*terms, llg.StrayField()], m=(0, 0, 1))
    assert sim.modes(2).frequencies == approx([92.756e9, 210.53e9], rel=1e-3)
    # Sublattices that are held parallel are one ferromagnet, also for a Bloch wave.
    parallel = llg.Sublattices([HALF, llg.Material(M / 2, A / 2, ALPHA)], J=-100 * J)
    terms, start = [llg.Zeeman(B=(0.01, 0, 0)), llg.StrayField()], (1, 0, 0)
    pair = llg.Simulation(mesh, parallel, terms, m=llg.by_sublattice(start, start))
    single = llg.Simulation(mesh, llg.Material(1.5 * M, 1.5 * A, ALPHA), terms, m=start)
    found, expected = (each.modes(1, k=(0, 5e7, 0)).frequencies for each in (pair, single))
    assert found == approx(expected, rel=1e-5)


def triangle(tilt=lambda x: 0 * x[0]):
    """Three sublattices at 120°, in a plane that is tilted about the x axis."""

    def one(angle):
        return lambda x: (
            np.cos(angle) + 0 * x[0],
            np.sin(angle) * np.cos(tilt(x)),
            np.sin(angle) * np.sin(tilt(x)),
        )

    return llg.by_sublattice(*(one(0.5 + 2 * np.pi * i / 3) for i in range(3)))


def test_a_long_step_of_relax_turns_three_sublattices_rigidly():
    state = macrospins(llg.Sublattices([HALF] * 3, J=J), m=triangle())._state
    omega, moves = np.array([0.1, -0.2, 0.05]), moves_of(state.model)
    moves.move(state.m, 2.0, np.cross(omega, state.m), moved := np.empty_like(state.m))
    size = np.linalg.norm(omega)
    rotation = Rotation.from_rotvec(2 * np.arctan(size) * omega / size).as_matrix()
    assert moved == approx(state.m @ rotation.T, abs=1e-12)
    moves.jump(moved, state.m)
    assert moves.carried(moved) == approx(state.m, abs=1e-12)


def test_three_sublattices_against_their_own_equations_of_motion():
    materials, d, B = [HALF, OTHER, llg.Material(5e5, A, 2e-3)], (0, 0, 1e6), np.array([1, 0, 3])
    material = llg.Sublattices(materials, J=J, d=d)
    sim = macrospins(material, EASY_PLANE, llg.Zeeman(B=B), m=triangle())
    sim.relax()
    Ms, alpha, gamma = np.array([(each.Ms, each.alpha, each.gamma) for each in materials]).T[
        ..., None
    ]

    def rate(m):
        after, before = np.roll(m, -1, axis=0), np.roll(m, 1, axis=0)
        slope = J * (after + before) + np.cross(after - before, d) + 2 * K * m * (0, 0, 1) - Ms * B
        torque = gamma / (llg.MU0 * Ms) * np.cross(m, slope)
        return ((torque + alpha * np.cross(m, torque)) / (1 + alpha**2)).ravel()

    m = np.array([sim.average(sublattice=i) for i in range(3)])
    changes = 1e-6 * np.eye(9).reshape(9, 3, 3)
    rates = scipy.linalg.eigvals([(rate(m + v) - rate(m - v)) / 2e-6 for v in changes]) / (
        2 * np.pi
    )
    rates, modes = rates[np.argsort(rates.imag)[-3:]], sim.modes(3)
    assert modes.frequencies == approx(rates.imag, rel=5e-3)
    assert modes.linewidths == approx(-rates.real, rel=5e-3)


@pytest.mark.parametrize(
    ("second", "terms", "count"),
    [
        (HALF, [], 2),
        (OTHER, [], 1),
        (HALF, [EASY_PLANE], 1),
        (HALF, [EASY_Z, llg.Zeeman(B=(0, 0, 150))], 1),
        (HALF, [llg.UniaxialAnisotropy(10, (1, 0, 0))], 0),
    ],
    ids=["isotropic", "ferrimagnet", "easy plane", "flopped", "weak anisotropy"],
)
def test_zero_modes_with_a_huge_coupling(second, terms, count):
    sim = llg.Simulation(film(), llg.Sublattices([HALF, second], J=3e9), terms, m=(1, 0, 0))
    sim.relax()
    assert sim.modes(3).zero_modes == count


def test_the_mode_against_a_huge_coupling_is_not_lost_beside_a_zero_mode():
    sim = llg.Simulation(spin(2e-11), llg.Sublattices([HALF, OTHER], J=3e9), m=(0, 0, 1))
    expected = 3e9 * (OTHER.gamma / OTHER.Ms - HALF.gamma / M) / llg.MU0 / (2 * np.pi)
    assert sim.modes(2).frequencies == approx([0, expected], rel=1e-4)


def test_a_zero_mode_comes_before_the_modes_of_a_ferromagnet():
    materials = {"left": llg.Sublattices([HALF, HALF], J=3e9), "right": HALF}
    terms = [llg.UniaxialAnisotropy({"left": -K, "right": K / 5}, (0, 0, 1))]
    sim = llg.Simulation(film().separated(), materials, terms, m=(1, 0, 1))
    sim.relax()
    assert sim.modes(1).zero_modes == 1


def test_relax_leaves_a_shallow_saddle_of_the_neel_vector():
    material, weak = llg.Sublattices([HALF, HALF], J=3e9), llg.UniaxialAnisotropy(10, (0, 0, 1))
    sim = llg.Simulation(film(), material, [weak], m=(1, 0, 0))
    with pytest.raises(llg.InputError, match="negative curvature"):
        sim.modes(1)
    sim.relax()
    assert abs(sim.neel()[2]) == approx(1)


def _bilinear(m, grad_m, x, J):
    return J * ufl.dot(m[0], m[1])


def _biquadratic(m, grad_m, x, J):
    return -J * ufl.dot(m[0], m[1]) ** 2


def _coupled(case, J):
    def m(x):
        return np.sin(3e7 * x[0]) + 0.3, 0.3 + 0 * x[0], np.cos(3e7 * x[0] + 2e7 * x[1])

    material, terms = llg.Sublattices([HALF, HALF], J=J, A12=A12), [EASY_Z]
    if case == "flopped":
        terms = [EASY_Z, llg.Zeeman(B=(0, 0, 10 * np.sqrt(J / 3e7)))]
    elif case == "parallel":
        material = llg.Sublattices([HALF, OTHER], J=-J, d=(0, 1e6, 0))
        m = llg.by_sublattice(m, (1, 0, 1))
    elif case == "mixed":
        material = {"left": material, "right": HALF}
    elif case == "frozen":
        terms = [EASY_Z, llg.Frozen("right", sublattice=1)]
    elif case == "three":
        material, terms = llg.Sublattices([HALF] * 3, J=J, A12=-3e-12), [EASY_PLANE]
        m = triangle(lambda x: 1 + 1e7 * x[0])
    elif callable(case):
        material = llg.Sublattices([HALF, OTHER], J=0)
        terms = [EASY_Z, llg.Energy(case, "own", J=J, sublattice="all")]
    return llg.Simulation(film(), material, terms, m=m)


@pytest.mark.parametrize(
    "case", ["plain", "flopped", "parallel", "mixed", "frozen", "three", _bilinear, _biquadratic]
)
def test_a_huge_coupling_takes_few_iterations(case):
    """If J were only a stiffness of single unknowns, each of these would take hundreds."""
    sim = _coupled(case, 3e9)
    sim.relax(max_iterations=120)
    state = sim._state
    hessian = Hessian(Landscape(state.model, 0.0, state.m), state.m.copy())
    b = hessian.from_field(hessian.landscape.white_noise(0))
    for once, most in ((True, 30), (False, 12)):
        inverse = Inverse(hessian, hessian.shifted(1e-3), once=once)
        inverse.solve(b, 1e-6)
        assert inverse._ksp.getIterationNumber() < most
    x = hessian.random(0)
    exact = hessian.times(x) - 0.7j * (hessian.gyroscopic(x) + hessian.damping(x))
    assert DampedPart(hessian, 0.7).times(x + 0j) == approx(exact, abs=1e-8)


def test_reversal_curves_of_a_spin_flop():
    table = macrospins(AF, EASY_Z).forc([7.13, 7.06, 6.99], (0, 0, 1))
    middle = table["B_swept"] == 7.06
    assert table["B_reversal"][middle].tolist() == [7.06, 6.99]
    assert table["m_parallel"][middle] == approx([7.06 / (2 * B_E - B_A), 0], abs=1e-7)
    macrospins(AF, EASY_Z, m=(1, 0, -1)).forc([3, 2, 1], (0, 0, 1))  # no warning of its zero moment


def test_a_wave_beside_a_ferromagnet_is_sampled_saved_and_drawn(folder):
    sim = llg.Simulation(film(), {"left": AF, "right": HALF}, [EASY_Z], m=(0, 0, 1))
    wave = sim.response(1e10, B={"left": (1e-3, 0, 0), "right": (0, 1e-3, 0)})
    points = [(16e-9, 4e-9, 0), (28e-9, 4e-9, 0)]
    first, second = (wave.sample(points, sublattice=i) for i in range(2))
    assert np.isnan(second[1]).all() and abs(first).max(axis=1).min() > 1e-4
    second[1] = first[1]
    assert wave.sample(points) == approx((first + second) / 2, abs=1e-12)
    neel = np.array([(first[0] - second[0]) / 2, first[1]])
    assert wave.sample_neel(points) == approx(neel, abs=1e-12)
    with pytest.raises(llg.InputError, match="only the sublattices 0 to 1"):
        wave.sample(points, sublattice=2)
    wave.save(folder / "wave.vtu")
    gathered = wave.gather(), wave.gather(sublattice=1)
    if WORLD.rank == 0:
        for (rest, values), expected in zip(gathered, (neel[0], second[0]), strict=True):
            at = abs(rest.points - (16, 4, 0)).sum(axis=1).argmin()
            assert values[at] == approx(expected, abs=1e-12)
        data = meshio.read(folder / "wave.vtu").point_data
        at = abs(gathered[0][0].points - (16, 4, 0)).sum(axis=1).argmin()
        for suffix, expected in {"": neel[0], "_m0": first[0], "_m1": second[0]}.items():
            saved = data[f"real{suffix}"][at] + 1j * data[f"imaginary{suffix}"][at]
            assert saved == approx(expected, abs=1e-9)
    llg.plot(wave, folder / "wave.png", width=300, sublattice=1)
    with pytest.raises(llg.InputError, match="shows the Néel vector"):
        llg.film(wave, show="mz")


def test_bands_of_a_lattice_of_ferromagnets_and_antiferromagnets():
    """At the edge of the zone, they are among the modes of a cell that is twice as long."""

    def cells(count):
        mesh = llg.box(
            (8 * count, 2, 2), 2, 1e-9, structured=True, periodic=(8 * count, None, None)
        )
        regions = {"af": lambda x: x[0] % 8e-9 < 4e-9, "fm": lambda x: x[0] % 8e-9 >= 4e-9}
        materials, terms = {"af": AF, "fm": OTHER}, [EASY_Z]
        return llg.Simulation(mesh.with_regions(regions), materials, terms, m=(0, 0, 1))

    one = cells(1)
    both = [*one.modes(1).frequencies, *one.modes(1, k=(np.pi / 8e-9, 0, 0)).frequencies]
    assert cells(2).modes(2).frequencies == approx(both, rel=1e-5)
