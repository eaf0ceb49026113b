"""Barriers and lifetimes of an antiferromagnet, against Langer's formula for two spins."""

import numpy as np
import pytest
from scipy.constants import k as KB

import llg_fenicsx as llg

MS, K, ALPHA, G, VOLUME, T = 4e5, 2e5, 0.05, 2.211e5 / llg.MU0, 1e-24, 300
STIFF = llg.Material(MS, 1e-7, ALPHA)


def particle(material, *terms, m=(0, 0, 1)):
    mesh = llg.box((10, 10, 10), 10, 1e-9, structured=True)
    return llg.Simulation(mesh, material, terms, m=m)


def rate_over_one_saddle(J, across):
    """Without the factor of the Néel vector's curvature towards y at the saddle, which is `across`.

    Each curvature of the Néel vector, in T, has a partner that is larger by 2 J / Ms, for the net
    moment. The unstable motion of the Néel vector is tied to the net moment along y.
    """
    easy, exchange = 2 * K / MS, 2 * J / MS
    at_minimum = easy * (easy + exchange) * (easy + across) * (easy + across + exchange)
    at_saddle = easy * (exchange - easy) * (partner := across + exchange)
    growth = G * np.roots([1 + ALPHA**2, ALPHA * (partner - easy), -easy * partner]).max()
    boltzmann = np.exp(-2 * K * VOLUME / (KB * T))
    return growth / (2 * np.pi) * np.sqrt(at_minimum / at_saddle) * boltzmann


@pytest.mark.parametrize("J", [2e7, 2e9])
def test_a_particle_with_a_hard_axis_leaves_over_two_saddles(J):
    hard = llg.UniaxialAnisotropy(-3e5, (0, 1, 0), name="hard")
    sim = particle(llg.Sublattices([STIFF] * 2, J), llg.UniaxialAnisotropy(K, (0, 0, 1)), hard)
    path, across = sim.barrier((0, 0, -1), images=7), 6e5 / MS
    assert path.height / VOLUME == pytest.approx(2 * K, rel=1e-6)
    rate = 2 * rate_over_one_saddle(J, across) / np.sqrt(across)
    assert path.lifetime(T) * rate == pytest.approx(1, rel=5e-3)


def test_a_uniaxial_particle_leaves_over_a_ring_of_saddles():
    sim = particle(llg.Sublattices([STIFF] * 2, 2e7), llg.UniaxialAnisotropy(K, (0, 0, 1)))
    ring = 2 * np.pi * np.sqrt(2 * MS * VOLUME / (2 * np.pi * KB * T))
    lifetime = sim.barrier((0, 0, -1), images=7).lifetime(T)
    assert lifetime * ring * rate_over_one_saddle(2e7, 0) == pytest.approx(1, rel=0.02)


def test_saddles_count_that_differ_by_a_swap_of_the_sublattices():
    """With d along the hard axis, no turn or mirror alone leads from one saddle to the other."""
    hard = llg.UniaxialAnisotropy(-3e5, (0, 1, 0), name="hard")
    canted = llg.Sublattices([STIFF] * 2, 2e7, d=(0, 4e6, 0))
    path = particle(canted, llg.UniaxialAnisotropy(K, (0, 0, 1)), hard).barrier(
        (0, 0, -1), images=7
    )
    assert path.lifetime(T, saddles=1) / path.lifetime(T) == pytest.approx(2)


def test_three_sublattices_turn_as_a_rigid_triangle():
    """Each has its own easy axis in the plane, so a turn by φ costs 3 K sin²φ."""
    angles = 2 * np.pi / 3 * np.arange(3)
    terms = [llg.UniaxialAnisotropy(-5 * K, (0, 0, 1), name="plane")]
    for number, angle in enumerate(angles):
        terms += [llg.UniaxialAnisotropy(K, (np.cos(angle), np.sin(angle), 0), sublattice=number)]
    sim = particle(llg.Sublattices([STIFF] * 3, 2e8), *terms, m=(1, 0, 0))
    assert sim.barrier((-1, 0, 0), images=9).height / VOLUME == pytest.approx(3 * K, rel=1e-5)


def test_a_long_bar_reverses_by_a_wall():
    bar = llg.box((120, 2, 2), h=2, unit=1e-9, structured=True)
    material = llg.Sublattices([llg.Material(MS, 1e-11, ALPHA)] * 2, 2e7, A12=-5e-12)
    terms = [llg.UniaxialAnisotropy(K, (0, 0, 1)), llg.UniaxialAnisotropy(-K, (0, 1, 0), name="y")]
    path = llg.Simulation(bar, material, terms, m=(0, 0, 1)).barrier((0, 0, -1))
    assert path.height / 4e-18 == pytest.approx(8 * K * np.sqrt(2.5e-11 / (2 * K)), rel=5e-3)
