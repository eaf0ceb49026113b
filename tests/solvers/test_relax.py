"""Minimisation and hysteresis."""

import numpy as np
import pytest
from helpers import DAMPED, cube, field_of, matrices, spin, whole

import llg_fenicsx as llg

K = 4e5
H_K = 2 * K / (llg.MU0 * DAMPED.Ms)


def particle(m=(0, 0, 1)):
    return llg.Simulation(spin(1e-9), DAMPED, [llg.UniaxialAnisotropy(K, (0, 0, 1))], m=m)


def test_the_torque_ends_below_the_tolerance():
    stray = llg.StrayField()
    sim = llg.Simulation(cube(), llg.Material.rescaled(0.2, 1), [stray], m=(1, 0.2, 0.1))
    reported = sim.relax(tol=1e-7)
    (stiffness, _, beta), m = matrices(sim.mesh), whole(sim)
    h = field_of(sim, stray, m) - 0.04 * stiffness @ m / beta[:, None]
    assert np.linalg.norm(np.cross(m, h), axis=1).max() <= 1e-7
    assert reported <= 1e-7 and sim.t == 0


def test_too_few_iterations_raise():
    sim = llg.Simulation(cube(), llg.Material.rescaled(0.2, 1), m=llg.random_state())
    with pytest.raises(llg.ConvergenceError, match="did not converge"):
        sim.relax(max_iterations=3)


@pytest.mark.parametrize("integrator", [llg.PC1(1e-12), llg.PC2(1e-12), llg.Midpoint(1e-12), None])
def test_a_state_with_no_torque_stays(integrator):
    sim = particle()
    assert sim.relax() == 0
    sim.run(5e-12, integrator)
    assert sim.average() == pytest.approx((0, 0, 1), abs=1e-15)


def test_relax_leaves_a_saddle():
    sim = particle(m=(1, 0, 0))
    sim.relax()
    assert abs(sim.average()[2]) == pytest.approx(1)


@pytest.mark.parametrize("slope", [1e-3, 1e-6])
@pytest.mark.serial
def test_a_wall_in_a_weak_gradient_reaches_the_minimum_or_raises(slope):
    mesh = llg.box((60, 0.5, 0.5), 0.5, 1e-9, structured=True)
    gradient = llg.Zeeman(B=lambda x, t: (0, 0, -slope * (x[0] - 30e-9) / 1e-9))
    terms = [llg.UniaxialAnisotropy(4e6, (0, 0, 1)), gradient]
    sim = llg.Simulation(mesh, DAMPED, terms, m=llg.domain_wall((22e-9, 0, 0), width=2e-9))
    try:
        sim.relax(max_iterations=5000)
    except llg.ConvergenceError:
        assert slope < 1e-3
    else:
        assert sim.average()[2] == pytest.approx(0, abs=0.01)


def test_a_field_exactly_along_the_easy_axis_switches_at_the_anisotropy_field():
    sim, fields = particle(), np.array([1.5, 0, -0.7, -1.5, 0, 1.5]) * H_K
    loop = sim.hysteresis(H=fields, direction=(0, 0, 1), refine=2e-3 * H_K)
    jumps = np.flatnonzero(abs(np.diff(loop["mz"])) > 1)
    assert loop["H"][jumps] / H_K == pytest.approx([-1, 1], abs=3e-3)
    assert set(np.round(fields)) <= set(np.round(loop["H"]))
    assert "zeeman" not in sim.energies()


def test_a_hard_axis_loop_is_linear():
    B = np.outer([0.1, 0.5, 0.9], (llg.MU0 * H_K, 0, 0))
    assert particle().hysteresis(B=B)["mx"] == pytest.approx([0.1, 0.5, 0.9], abs=1e-5)


@pytest.mark.parametrize(
    "holding", [llg.Frozen("fixed"), llg.UniaxialAnisotropy({"fixed": 3e6}, (0, 0, 1))]
)
def test_a_jump_is_refined_beside_a_large_body_that_stays(holding):
    mesh = llg.box((42, 2, 2), 2, 1e-9, structured=True)
    mesh = mesh.with_regions({"fixed": lambda x: x[0] > 2e-9}).separated()
    terms = [llg.UniaxialAnisotropy(1e5, (0, 0, 1)), holding]
    sim = llg.Simulation(mesh, llg.Material(8e5, 1.3e-11, 0.5), terms, m=(0, 0, 1))
    table = sim.hysteresis(B=[0, -0.2], direction=(1, 0, 1), refine=1e-3)
    jump = np.diff(table["mz"]).argmin()  # Stoner and Wohlfarth: at K / Ms
    assert table["B_swept"][jump : jump + 2] == pytest.approx([-0.125] * 2, abs=1e-3)


@pytest.mark.serial
def test_a_wall_that_still_creeps_below_tol_gives_a_warning_and_no_error():
    """The tilt that DMI gives the near end repels the wall, ever more weakly."""
    bar = llg.box((400, 2, 2), 2, 1e-9, structured=True, periodic=(None, 2, None))
    terms = [llg.UniaxialAnisotropy(2e5, (0, 0, 1)), llg.InterfacialDMI(1e-3)]
    wall = llg.domain_wall((330e-9, 0, 0), width=11e-9, within=(-1, 0, 0))
    sim = llg.Simulation(bar, llg.Material(8e5, 2.5e-11, 0.1), terms, m=wall)
    with pytest.warns(UserWarning, match="still creeps"):
        assert sim.relax(1e-4, max_iterations=4000) <= 1e-4
