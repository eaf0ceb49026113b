"""Energies and torques: gradients, closed forms, signs and orders."""

import numpy as np
import pytest
import ufl
from helpers import (
    DAMPED,
    JUMP,
    arrays,
    field_of,
    halves,
    orders,
    own,
    spin,
    unit_vectors,
    wavy,
    whole,
)
from scipy.constants import e, hbar, physical_constants

import llg_fenicsx as llg

ENERGIES = [
    llg.StrayField(),
    llg.Zeeman(B=lambda x, t: (0.1, 1e8 * x[0], 0.2)),
    llg.UniaxialAnisotropy({"left": 3e5, "right": -1e5}, {"left": (1, 2, 3), "right": (0, 1, 0)}),
    llg.CubicAnisotropy({1: 2e5, 2: -1e5}, 4e5, ((1, 1, 0), (1, -1, 1))),
    llg.SurfaceAnisotropy({"left": 1e-3}),
    llg.SurfaceAnisotropy(1e-3, axis=(0, 1, 1)),
    llg.BulkDMI({"left": 2e-3, "right": -1e-3}),
    llg.InterfacialDMI({"left": 2e-3, "right": 1e-3}, (0, 1, 2)),
    llg.InterfacialDMI(lambda x, t: 1e-3 + 1e5 * x[0] + 1e9 * t),
    llg.Energy(lambda m, g, x: 1e5 * ufl.exp(m[0] * m[1]) + 1e-3 * m[2] ** 2 * g[0, 1], "own"),
    llg.Energy(lambda m, g, x: 1e-28 * ufl.inner(g, g) ** 2, "own"),
    llg.SurfaceEnergy(lambda m, n, x: 1e-3 * ufl.dot(m, n) ** 4, "own"),
]
TORQUES = [
    llg.ZhangLi((1e13, 2e12, 0), P=0.7, xi=0.1),
    llg.Slonczewski({"left": 1e12}, (0, 1, 1), 2e-9, Lambda=1.5, eps_prime=0.1),
]


def kind(term):
    return type(term).__name__


@pytest.mark.parametrize("term", [None, *ENERGIES], ids=kind)
def test_each_field_is_the_gradient_of_its_energy_across_a_jump(term):
    sim = llg.Simulation(halves(), JUMP, [term] if term else [])
    name = term.name if term else "exchange"
    points, cells, regions = arrays(sim.mesh)
    m, direction = (unit_vectors(seed, len(points)) for seed in range(2))

    def energy(step):
        sim._state.set(own(sim, m + step * direction))
        return sim.energies()[name]

    slope = (energy(1e-5) - energy(-1e-5)) / 2e-5
    energy(0)
    H = whole(sim, sim._state.fields(of_terms=True)[f"H_{name}"])
    cell_moments = np.where(regions == 1, 8e5, 1.4e6) * sim.mesh.volume / len(cells)
    moments = np.bincount(cells.ravel(), np.repeat(cell_moments / 4, 4))
    assert -llg.MU0 * moments @ (H * direction).sum(axis=1) / slope == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize("term", ENERGIES + TORQUES, ids=kind)
def test_each_derivative_is_the_slope_of_the_field(term):
    sim = llg.Simulation(halves(), JUMP, [term])
    for seed in range(0, 6, 2):
        m, v = (unit_vectors(seed + i, sim.mesh.num_vertices) for i in range(2))
        ahead, behind = (field_of(sim, term, m + step * v) for step in (1e-5, -1e-5))
        sim._state.terms[term].derivative(own(sim, m), 0.0, own(sim, v), out := sim._magnet.zeros())
        slope = (ahead - behind) / 2e-5
        np.testing.assert_allclose(whole(sim, out), slope, atol=1e-7 * abs(ahead).max())


@pytest.mark.parametrize("term", ENERGIES[2:] + TORQUES, ids=kind)
def test_pc2_keeps_second_order_and_all_integrators_agree(term):
    T = 0.4e-12

    def final(integrator):
        sim = llg.Simulation(halves(h=4), JUMP, [term], m=wavy(8e-9))
        sim.run(T, integrator)
        return whole(sim)

    exact = final(llg.Midpoint(T / 64))
    errors = [abs(final(llg.PC2(T / n)) - exact).max() for n in (8, 16)]
    assert orders(errors) == pytest.approx([2], abs=0.25)
    others = llg.PC1(T / 32), llg.PC2(T / 8, imex=False, backend="assembled"), llg.AdaptivePC2(1e-5)
    for integrator in others:
        assert abs(final(integrator) - exact).max() < 2e-3


def test_closed_form_energies_of_a_uniform_state():
    terms = [
        llg.Zeeman(B=(0, 0.1, 0)),
        llg.Zeeman(H=(1e4, 0, 0)),
        llg.UniaxialAnisotropy(2e5, (0, 3, 0)),
        llg.SurfaceAnisotropy(1e-3),
    ]
    sim = llg.Simulation(halves(), DAMPED, terms, m=(0.6, 0.8, 0))
    volume, energies = 128e-27, sim.energies()
    expected = {
        "exchange": 0,
        "zeeman": -8e5 * (0.08 + 0.6e4 * llg.MU0) * volume,
        "anisotropy": 2e5 * 0.36 * volume,
        "surface_anisotropy": 1e-3 * 2 * (16 * 0.64 + 32 * 0.36 + 32) * 1e-18,
    }
    assert energies == pytest.approx(expected | {"total": sum(expected.values())}, abs=1e-32)


@pytest.mark.parametrize(("region", "K1", "K2"), [("left", 5e4, 1e4), ("right", -2e4, 3e4)])
def test_cubic_anisotropy_of_each_region(region, K1, K2):
    term = llg.CubicAnisotropy({region: K1}, {region: K2})
    sim = llg.Simulation(halves(), JUMP, [term], m=(1, 1, 1))
    density = sim.energies()["cubic_anisotropy"] / (sim.mesh.volume / 2)
    assert density == pytest.approx(K1 / 3 + K2 / 27)


@pytest.mark.parametrize(
    ("term", "m", "sign"),
    [
        (llg.BulkDMI(1e-3), lambda x: (0, np.cos(1e8 * x[0]), np.sin(1e8 * x[0])), -1),
        (llg.InterfacialDMI(1e-3), lambda x: (np.sin(1e8 * x[0]), 0, np.cos(1e8 * x[0])), 1),
    ],
)
def test_dmi_of_a_spiral_has_the_documented_sign(term, m, sign):
    sim = llg.Simulation(halves(h=0.5, size=(8, 1, 1)), DAMPED, [term], m=m)
    energies = sim.energies()
    assert energies["dmi"] / sim.mesh.volume == pytest.approx(sign * 1e-3 * 1e8, rel=1e-3)
    assert energies["exchange"] / sim.mesh.volume == pytest.approx(1.3e-11 * 1e16, rel=1e-3)


def test_opposite_dmi_gives_opposite_chirality_and_falling_energy():
    term = llg.BulkDMI({"left": 3e-3, "right": -3e-3})
    sim = llg.Simulation(halves((40, 1, 1), 1), DAMPED, [term], m=(0, 0, 1))
    assert (np.diff(sim.run(20e-12)["E_total"]) < 0).all()
    sim.relax()
    m = sim.sample([(x * 1e-9, 0.5e-9, 0.5e-9) for x in (9, 11, 29, 31)])
    turns = np.cross(m[::2], m[1::2])[:, 0]
    assert turns == pytest.approx(np.sin(2e-9 * 3e-3 / 2.6e-11) * np.array([1, -1]), rel=0.03)


@pytest.mark.parametrize(("factor", "switches"), [(0.98, False), (1.02, True), (-3, False)])
@pytest.mark.serial
def test_slonczewski_critical_current_and_sign(factor, switches):
    H, d, P, alpha = 1e5, 2e-9, 0.6, 0.1
    critical = alpha * H * llg.MU0 * e * 8e5 * d / (hbar * P / 2)
    terms = [llg.Zeeman(H=(0, 0, -H)), llg.Slonczewski(factor * critical, (0, 0, 1), d, P)]
    sim = llg.Simulation(spin(1e-9), llg.Material(8e5, 1.3e-11, alpha), terms, m=(0.01, 0, -1))
    before = sim.average()[2]
    sim.run(0.3e-9, llg.PC2(1e-12))
    assert (sim.average()[2] > before) == switches


@pytest.mark.serial
def test_a_current_carries_a_wall_at_the_drift_velocity():
    """For ξ = α the wall moves rigidly."""
    J, T, material = 2e12, 30e-12, llg.Material(8e5, 1.3e-11, 0.1)
    mesh = llg.box((80, 0.5, 0.5), 0.5, 1e-9, structured=True)
    terms = [llg.UniaxialAnisotropy(5e5, (0, 0, 1)), llg.ZhangLi((J, 0, 0), P=0.8, xi=0.1)]
    wall = llg.domain_wall((40e-9, 0, 0), width=np.sqrt(1.3e-11 / 5e5))
    mz = llg.Simulation(mesh, material, terms, m=wall).run(T, llg.PC2(0.1e-12))["mz"]
    u = -0.8 * physical_constants["Bohr magneton"][0] * J / (e * 8e5 * 1.01)
    assert (mz[-1] - mz[0]) * 40e-9 / T == pytest.approx(u, rel=0.01)
