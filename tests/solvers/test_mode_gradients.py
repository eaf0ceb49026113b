"""The gradients of frequencies and barriers against closed forms, and where there are none."""

import functools

import numpy as np
import pytest
from helpers import PERMALLOY, grid, joined, spin
from pytest import approx

import llg_fenicsx as llg
from llg_fenicsx.shapes import Rectangle

NM, MS, X, Y, Z = 1e-9, 8e5, (1, 0, 0), (0, 1, 0), (0, 0, 1)
HERTZ_PER_TESLA = 2.211e5 / (2 * np.pi * llg.MU0)
HARD_X = llg.UniaxialAnisotropy(-3e5, X, name="hard")


@functools.cache
def bar():
    """It has too many unknowns for its modes to be found by a dense matrix."""
    return llg.box((24, 2, 2), h=2, unit=NM, structured=True)


@functools.cache
def two_bodies(size=(2, 2, 2)):
    points, cells = grid(size, 2)
    return joined((points, cells), (points + np.array([0, 8, 0]), cells), unit=NM)


def single_spin(K, B, *more, material=PERMALLOY):
    terms = [llg.UniaxialAnisotropy(K, Z), llg.Zeeman(B=B), *more]
    return llg.Simulation(spin(NM), material, terms, m=Z)


def test_the_frequency_of_a_spin_by_its_anisotropy():
    K = llg.Variable(1e5)
    frequency, (slope,) = single_spin(K, (0, 0, 0.1), HARD_X).modes(1)[0].gradient([K])
    assert (frequency, slope) == approx((17.37518e9, 81798.75), rel=1e-6)


def test_a_frequency_follows_the_tilt_of_the_minimum():
    """Across the easy axis, f is γ √(B_K² − B²) / 2π with B_K = 2K / Ms."""
    by = K, B, Ms, gamma = [*map(llg.Variable, (1e5, 0.15, MS, 2.211e5))]
    sim = single_spin(K, (B, 0, 0), material=llg.Material(Ms, 1.3e-11, 0.1, gamma))
    sim.relax()
    f, slopes = sim.modes(1)[0].gradient(by)
    assert f == approx(0.2 * HERTZ_PER_TESLA)
    logarithmic = np.multiply(slopes, [each.value for each in by]) / f
    assert logarithmic == approx([25 / 16, -9 / 16, -25 / 16, 1], rel=1e-5)


def test_the_asymmetry_of_a_band_by_D():
    mesh = llg.Mesh.from_layers(Rectangle((6, 6)), 1, 2, NM, periodic=(6, 6, None))
    D, B = llg.Variable(5e-4), llg.Variable(0.1)
    sim = llg.Simulation(mesh, PERMALLOY, [llg.Zeeman(B=(B, 0, 0)), llg.InterfacialDMI(D)], m=X)
    ahead, back = (sim.modes(1, (0, k, 0))[0] for k in (5e7, -5e7))
    asymmetry = ahead.gradient(D)[1] - back.gradient(D)[1]
    assert asymmetry == approx(4 * HERTZ_PER_TESLA * 5e7 / MS, rel=0.01)
    assert ahead.gradient(B)[1] == approx(HERTZ_PER_TESLA, rel=1e-5)


def test_an_antiferromagnet_has_gradients_only_once_a_field_parts_its_pairs():
    half, B, J = llg.Material(4e5, 1e-11, 0.01), llg.Variable(0.0), llg.Variable(2e7)
    terms = [llg.UniaxialAnisotropy(1e5, Z), llg.Zeeman(B=(0, 0, B))]
    sim = llg.Simulation(bar(), llg.Sublattices([half, half], J), terms, m=Z)
    with pytest.raises(llg.InputError, match="degenerate"):
        sim.modes(1)[0].gradient([B])
    B.value = 2
    by_J = HERTZ_PER_TESLA * 0.5 / (4e5 * np.sqrt(0.5 * 100.5))  # from √(B_A (2 J / Ms + B_A)) ∓ B
    assert sim.modes(1)[0].gradient([B, J])[1] == approx([-HERTZ_PER_TESLA, by_J], rel=1e-5)


@pytest.mark.parametrize("size", [(2, 2, 2), (12, 2, 2)], ids=["dense", "Krylov"])
def test_a_mode_whose_partner_was_not_asked_for(size):
    K = [llg.Variable(1e5), llg.Variable(1e5)]
    anisotropy = llg.UniaxialAnisotropy({1: K[0], 2: K[1]}, Z)
    sim = llg.Simulation(two_bodies(size), PERMALLOY, [anisotropy], m=Z)
    with pytest.raises(llg.InputError, match="degenerate"):
        sim.modes(1)[0].gradient(K)
    K[1].value = 1.0005e5
    slopes = np.array(sim.modes(1)[0].gradient(K)[1])
    assert slopes * MS / (2 * HERTZ_PER_TESLA) == approx([1, 0], abs=1e-6)


def test_a_zero_mode_has_no_gradient_but_the_modes_above_it_do():
    """In an easy plane, f is γ √(b (b + 2K / Ms)) / 2π, where b is proportional to A."""
    A, plane = llg.Variable(1.3e-11), llg.UniaxialAnisotropy(-2e5, Z)
    modes = llg.Simulation(bar(), llg.Material(MS, A, 0.1), [plane], m=X).modes(2)
    with pytest.raises(llg.InputError, match="zero mode"):
        modes[0].gradient(A)
    f, slope = modes[1].gradient(A)
    b = np.hypot(f / HERTZ_PER_TESLA, 0.25) - 0.25
    assert slope * A.value / f == approx((b + 0.25) / (b + 0.5), rel=1e-4)


def test_a_frequency_that_changes_along_a_zero_mode_has_no_gradient():
    """m may lie anywhere in the plane, but a wave's stiffness depends on its direction."""
    C = llg.Variable(1e-11)
    stiffer = llg.Energy(lambda m, grad_m, x, C: C * grad_m[0, 0] ** 2, "stiffer", C=C)
    sim = llg.Simulation(bar(), PERMALLOY, [llg.UniaxialAnisotropy(-2e5, Z), stiffer], (1, 1, 0))
    with pytest.raises(llg.InputError, match=r"frequency has no gradient.*zero mode"):
        sim.modes(2)[1].gradient(C)


def test_results_keep_their_gradients_when_the_simulation_changes():
    K, Ms, unused = llg.Variable(1e5), llg.Variable(MS), llg.Variable(1.0)
    sim = single_spin(K, (0.02, 0, 0.1), HARD_X, material=llg.Material(Ms, 1.3e-11, 0.1))
    sim.relax()
    results = sim.modes(1)[0], sim.barrier((0, 0, -1))
    before = [result.gradient([K, Ms]) for result in results]
    K.value, Ms.value, sim.m = 3e5, 1e6, (0, 0, -1)
    sim.add(llg.Zeeman(B=(unused, 0, 0), name="later"))
    sim.relax()
    for result, (value, slopes) in zip(results, before, strict=True):
        again, new_slopes = result.gradient([K, Ms])
        assert again == value and np.divide(new_slopes, slopes) == approx(1, rel=1e-9)
        with pytest.raises(llg.InputError, match="does not use it"):
            result.gradient([K, unused])


def test_the_barrier_of_a_spin():
    """It is K V (1 + h)², with h = B Ms / 2K = 0.4."""
    K, B, volume = llg.Variable(1e5), llg.Variable(0.1), spin(NM).volume
    height, slopes = single_spin(K, (0, 0, B), HARD_X).barrier((0, 0, -1)).gradient([K, B])
    assert np.array([height, *slopes]) / volume == approx([1.96e5, 0.84, 1.4 * MS], rel=1e-6)


def test_a_ring_of_saddles_has_no_gradient_by_what_would_choose_one():
    K, across, along = llg.Variable(1e5), llg.Variable((0, 0, 0)), llg.Variable(0.1)
    path = single_spin(K, (0, 0, along), llg.Zeeman(B=across, name="across")).barrier((0, 0, -1))
    assert path.gradient([K, along])[1][0] / spin(NM).volume == approx(0.84, rel=1e-6)
    with pytest.raises(llg.InputError, match=r"variable 1 .* saddle has a zero mode"):
        path.gradient([K, across])


def test_equal_saddles_have_a_gradient_only_by_what_changes_them_alike():
    """Two bodies reverse one after the other."""
    K, extra = llg.Variable(1e5), llg.Variable(0.0)
    terms = [llg.UniaxialAnisotropy({1: K, 2: K + extra}, Z), HARD_X]
    sim = llg.Simulation(two_bodies(), PERMALLOY, terms, m=Z)
    down = (0, 0, -1)
    path = sim.barrier(down, via=[{1: Y, 2: Z}, {1: down, 2: Z}, {1: down, 2: Y}])
    assert len(path.saddles) == 2
    assert path.gradient(K)[1] / two_bodies().volume == approx(0.5, rel=1e-6)
    with pytest.raises(llg.InputError, match="2 saddles of the same height"):
        path.gradient([K, extra])
