"""Gradients at a minimum, against closed forms and central differences."""

from dataclasses import dataclass

import numpy as np
import pytest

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
