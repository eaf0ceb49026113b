"""Gradients at a minimum, against closed forms and central differences."""

import warnings
from dataclasses import dataclass

import numpy as np
import pytest
from helpers import warns

import llg_fenicsx as llg
from llg_fenicsx import InputError, Variable

pytestmark = pytest.mark.filterwarnings("ignore::llg_fenicsx.ResolutionWarning")

MS, EXCHANGE = 8e5, 1.3e-11
PERMALLOY = llg.Material(MS, EXCHANGE, 0.1)


def mx(m, grad_m, x):
    return m[0]


def cube():
    return llg.box((4, 4, 4), h=2, unit=1e-9, structured=True)


def wall(K, A):
    """A free wall of width 11.4 nm, on a section of 1 nm²."""
    strip = llg.box((400, 1, 1), h=1, unit=1e-9, structured=True)
    start = llg.domain_wall(center=(200e-9, 0, 0), width=11e-9)
    return llg.Simulation(
        strip, llg.Material(MS, A, 0.1), [llg.UniaxialAnisotropy(K, (0, 0, 1))], start
    )


def test_a_free_wall():
    K, A = Variable(1e5), Variable(EXCHANGE)
    sim, width = wall(K, A), (EXCHANGE / 1e5) ** 0.5
    energy, slopes = sim.gradient("energy", [K, A])
    assert energy / 1e-18 == pytest.approx(4 * 1e5 * width, rel=1e-3)
    assert np.divide(slopes, 1e-18) == pytest.approx([2 * width, 2 / width], rel=1e-3, abs=0)

    # The mean of sin²θ is 2Δ / L wherever the wall is, and however it is turned about z.
    mean, slopes = sim.gradient(lambda m, grad_m, x: 1 - m[2] ** 2, [K, A])
    assert mean == pytest.approx(2 * width / 400e-9, rel=1e-3)
    assert np.multiply(slopes, [1e5, EXCHANGE]) == pytest.approx([-mean / 2, mean / 2], rel=2e-3)
    with pytest.raises(InputError, match="changes along a zero mode"):
        sim.gradient(lambda m, grad_m, x: m[2], K)


def test_a_spin_in_a_field_across_its_easy_axis():
    """mx = B Ms / 2K."""
    K, B, Ms = Variable(1e5), Variable((0.1, 0, 0)), Variable.per_cell(mesh := cube(), MS)
    terms = [llg.UniaxialAnisotropy(K, (0, 0, 1)), llg.Zeeman(B=B)]
    sim = llg.Simulation(mesh, llg.Material(Ms, EXCHANGE, 0.1), terms, m=(0, 0, 1))
    value, (by_K, by_B, by_Ms) = sim.gradient(mx, [K, B, Ms])
    assert (value, by_K) == pytest.approx((0.4, -0.4 / 1e5), rel=1e-5, abs=0)
    assert by_B == pytest.approx([4, 0, -0.4 * 4 / (1 - 0.4**2) ** 0.5], abs=1e-5)
    assert by_Ms == pytest.approx(0.4 / MS * Ms.volumes / mesh.volume, rel=1e-5, abs=0)
    assert isinstance(by_K, float)
    assert sim.gradient(mx, K)[1] == pytest.approx(by_K, rel=1e-5)


def test_an_easy_plane_has_a_zero_mode_that_may_matter():
    """mz = B Ms / 2|K|, while m is free to turn about z."""
    B = Variable(0.1)
    terms = [llg.UniaxialAnisotropy(-1e5, (0, 0, 1)), llg.Zeeman(B=(0, 0, B))]
    sim = llg.Simulation(cube(), PERMALLOY, terms, m=(1, 1, 0))
    assert sim.gradient(lambda m, grad_m, x: m[2], B) == pytest.approx((0.4, 4), rel=1e-5)
    with pytest.raises(InputError, match="zero mode"):
        sim.gradient(mx, B)


def test_a_variable_that_pushes_along_a_zero_mode_is_warned_of():
    """A field along z moves a free wall."""
    K, B = Variable(1e5), Variable(0.0)
    sim = wall(K, EXCHANGE)
    sim.add(llg.Zeeman(B=(0, 0, B)))
    for of in ("energy", lambda m, grad_m, x: m[2] ** 2):
        with warns("Variable 1 of `by` pushes the minimum"):
            sim.gradient(of, [K, B])

    # In an easy plane, a field across m turns it, until another one holds it.
    terms = [llg.UniaxialAnisotropy(-K, (0, 0, 1)), llg.Zeeman(B=(0, B, 0))]
    sim = llg.Simulation(cube(), PERMALLOY, terms, m=(1, 0, 0))
    with warns("Variable 0 of `by` pushes the minimum"):
        sim.gradient("energy", B)
    with warns("Variable 0 of `by` pushes the minimum"):
        sim.modes(2)[1].gradient(B)
    with warnings.catch_warnings(action="error"):
        sim.gradient("energy", K)
        sim.add(llg.Zeeman(B=(0.01, 0, 0)))
        assert sim.gradient(lambda m, grad_m, x: m[1], B)[1] == pytest.approx(100, rel=1e-4)


def tilted(Ms, *more):
    terms = [llg.UniaxialAnisotropy(1e5, (0, 0, 1)), llg.Zeeman(B=(0.1, 0, 0)), *more]
    return llg.Simulation(cube(), llg.Material(Ms, EXCHANGE, 0.1), terms, m=(0, 0, 1))


def weighted(m, grad_m, x, w):
    return w * m[0]


def test_a_density_with_parameters_has_their_direct_part():
    """Ms mx = B Ms² / 2K. A run of no length has only the direct part."""
    sim = tilted(Ms := Variable(MS))
    c = Variable.per_cell(sim.mesh, 1)
    for until, by_Ms in ((None, 0.8), (0.0, 0.4), (1e-16, 0.4)):
        value, slopes = sim.gradient(weighted, [Ms, c], until, parameters={"w": Ms * c**2})
        assert (value / MS, slopes[0]) == pytest.approx((0.4, by_Ms), rel=1e-4)
        assert slopes[1] == pytest.approx(0.8 * MS * c.volumes / sim.mesh.volume, rel=1e-4)
    volume, by_c = sim.gradient(lambda m, grad_m, x, w: w, c, parameters={"w": c})
    assert (volume, by_c.sum()) == pytest.approx((1, 1))
    with pytest.raises(InputError, match=r"`of` turns it into a plain number.*parameters="):
        sim.gradient(lambda m, grad_m, x: Ms.value * m[0], Ms)
    with pytest.raises(InputError, match="is computed from a Variable"):
        sim.gradient(mx, 2 * Ms)


def test_a_function_of_time_that_reads_a_variable_late_is_refused():
    Ms, B = Variable(MS), Variable(0.1)
    sim = tilted(Ms, llg.Zeeman(H=lambda t: (0, B * Ms if t > 1e-13 else 0, 0)))
    with pytest.raises(InputError, match="turns it into a plain number"):
        sim.gradient(mx, Ms, 2e-13, integrator=llg.PC2(1e-13))
    with pytest.raises(InputError, match="If a function of time reads it"):
        sim.gradient(mx, B, 2e-13)


def test_a_variable_times_a_function():
    """Without exchange or damping, each spin turns about z by γ ∫ B dt. The edge is a mesh face."""
    pulse, v = Variable.pulse([0, 1e-12], [0, 0]), Variable(0.0)
    antenna, rate = (lambda x: x[0] <= 2e-9), 2.211e5 / llg.MU0 * 1e-12
    fields = [pulse * antenna * (0, 0, 1), v * (lambda t: (0, 0, 3e12 * t))]
    fields += [2 * ((lambda x: (0, 0, x[0] / 1e-9)) * v)]
    sim = llg.Simulation(cube(), llg.Material(MS, 0, 0), [llg.Zeeman(B=B) for B in fields])
    for pulse.value, v.value in ((0, 0), (2e-3, 1e-4)):
        my, slopes = sim.gradient(
            lambda m, g, x: m[1], [pulse, v], 1e-12, integrator=llg.PC2(1e-13)
        )
        assert np.hstack(slopes) / rate == pytest.approx([0.25, 0.25, 5.5], rel=1e-4)
    assert my / rate == pytest.approx(1e-3 + 5.5e-4, rel=1e-4)


def test_a_wall_that_only_the_mesh_holds():
    strip, B = llg.box((120, 4, 2), h=3, unit=1e-9), Variable(0.0)
    terms = [llg.UniaxialAnisotropy(5.2e5, (0, 0, 1)), llg.Zeeman(B=(0, 0, B))]
    start = llg.domain_wall(center=(67e-9, 0, 0), width=5e-9)
    notch = llg.UniaxialAnisotropy(lambda x: -4e5 * (abs(x[0] - 67e-9) < 3e-9), (0, 0, 1))
    for more in ([], [notch]):
        sim = llg.Simulation(strip, PERMALLOY, terms + more, start)
        with warnings.catch_warnings(record=True, action="always") as found:
            sim.gradient(lambda m, grad_m, x: m[2], B)
        count = sum("measures the mesh" in str(each.message) for each in found)
        assert count == (not more and strip.comm.rank == 0)


def test_the_canting_of_an_antiferromagnet():
    """Each sublattice has mx = B Ms / (2 J + 2 K)."""
    J, B = Variable(2e7), Variable(1.0)
    terms = [llg.Zeeman(B=(B, 0, 0)), llg.UniaxialAnisotropy(1e5, (0, 0, 1))]
    sim = llg.Simulation(cube(), llg.Sublattices([PERMALLOY] * 2, J), terms, m=(0, 0, 1))
    expected = MS / (2 * 2.01e7)
    for sublattice in (None, 1):
        value, slopes = sim.gradient(mx, [J, B], sublattice=sublattice)
        assert [value, *slopes] == pytest.approx(
            [expected, -expected / 2.01e7, expected], rel=1e-5, abs=0
        )


@pytest.mark.slow
def test_a_density_of_both_sublattices():
    """m₁ · m₂ = 2 mx² − 1."""
    B = Variable(1.0)
    terms = [llg.Zeeman(B=(B, 0, 0)), llg.UniaxialAnisotropy(1e5, (0, 0, 1))]
    sim = llg.Simulation(cube(), llg.Sublattices([PERMALLOY] * 2, 2e7), terms, m=(0, 0, 1))
    canting = MS / (2 * 2.01e7)
    found = sim.gradient(
        lambda m, grad_m, x: sum(m[0][i] * m[1][i] for i in range(3)), B, sublattice="all"
    )
    assert found == pytest.approx((2 * canting**2 - 1, 4 * canting**2), rel=1e-5)


def test_a_film_by_each_cells_Ms_agrees_with_differences():
    mesh = llg.Mesh.from_layers(llg.shapes.Rectangle((40, 24)), 3, h=4, unit=1e-9)
    density = Variable.per_cell(mesh, lambda x: 0.8 + 5e6 * x[1])
    terms = [llg.StrayField(), llg.Zeeman(B=(0.02, 0.03, 0))]
    sim = llg.Simulation(mesh, llg.Material(MS * density, EXCHANGE * density**2, 0.1), terms)
    start, step = density.value, 1e-3 * np.sin(density.points[:, 0] / 1e-8) ** 2
    for of in ("energy", mx):
        density.value = start
        slope, ends = sim.gradient(of, density)[1], []
        for sign in (1, -1):
            density.value = start + sign * step
            ends.append(sim.gradient(of, density)[0])
        assert slope @ step / (ends[0] - ends[1]) == pytest.approx(0.5, rel=1e-4)


class Flatten(llg.Contribution):
    def field(self, m, t, out):
        out[:] = -m * (0, 0, 1)


@dataclass(frozen=True, eq=False)
class Own(llg.Term):
    name: str = "own"

    def discretise(self, magnet):
        return Flatten(magnet)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        (lambda v: [], "does not use it"),
        (lambda v: [llg.Zeeman(B=(float(v), 0, 0))], "does not use it"),
        (
            lambda v: [llg.Zeeman(B=(v, 0, 0)), llg.Zeeman(B=lambda t: (v * t, 0, 0))],
            "plain number",
        ),
        (lambda v: [llg.Zeeman(B=lambda x: (v + 0 * x[0], 0, 0))], "plain number"),
        (lambda v: [llg.Zeeman(B=(v, 0, 0)), llg.StrayField("fredkin-koehler")], "not symmetric"),
        (lambda v: [llg.Thermal(v, 1)], "Thermal has none"),
        (lambda v: [llg.Energy(lambda m, grad_m, x: v * m[0], "own")], "keyword parameter"),
    ],
)
def test_it_says_where_no_gradient_exists(terms, message):
    variable = Variable(0.1)
    with pytest.raises(InputError, match=message):
        llg.Simulation(cube(), PERMALLOY, terms(variable)).gradient("energy", [variable])


def test_a_term_without_a_density_is_refused_only_if_it_may_depend_on_the_variable():
    Ms, B = Variable(MS), Variable(0.1)
    sim = llg.Simulation(cube(), llg.Material(Ms, EXCHANGE, 0.1), [Own(), llg.Zeeman(B=(B, 0, 0))])
    assert sim.gradient("energy", B)[1] / 64e-27 == pytest.approx(-MS)
    with pytest.raises(InputError, match="Own 'own' may depend on it"):
        sim.gradient("energy", Ms)


@pytest.mark.parametrize(
    ("of", "by", "message"),
    [("total", None, "of must be"), (mx, 0.1, "by must be"), (mx, [], "by must be")],
)
def test_bad_arguments(of, by, message):
    with pytest.raises(InputError, match=message):
        llg.Simulation(cube(), PERMALLOY).gradient(of, by)
