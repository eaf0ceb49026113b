"""AdaptivePC2."""

import numpy as np
import pytest
from helpers import PERMALLOY, cube, smooth, spin, whole

import llg_fenicsx as llg


@pytest.mark.serial
def test_the_error_follows_the_tolerance():
    errors = []
    for tol in (1e-3, 1e-6):
        terms = [llg.Zeeman(H=(0, 0, 1))]
        sim = llg.Simulation(spin(), llg.Material.rescaled(1, 0), terms)
        sim.run(10, llg.AdaptivePC2(tol))
        errors.append(np.linalg.norm(sim.average() - (np.cos(10), np.sin(10), 0)))
    assert errors[1] < 1e-3
    assert errors[0] / errors[1] == pytest.approx(100, rel=0.3)  # tol^(2/3), for second order


def test_it_is_the_default_and_lands_on_output_times(folder):
    sim = llg.Simulation(spin(1e-9), PERMALLOY, [llg.Zeeman(B=(0, 0, 0.1))])
    table = sim.run(10.5e-12, output=llg.Output(folder, table_every=1e-12, fields_every=2.5e-12))
    results = llg.load(folder)
    assert table["t"] / 1e-12 == pytest.approx([*range(11), 10.5], abs=1e-12)
    assert results.times / 1e-12 == pytest.approx([0, 2.5, 5, 7.5, 10, 10.5], abs=1e-12)
    assert results.run["parameters"]["integrator"]["type"] == "AdaptivePC2"


@pytest.mark.parametrize("start", [0.237e-9, 0.4111e-9])
def test_a_short_pulse_after_a_long_rest_is_not_missed(start):
    B, width = 1.0, 0.5e-12
    pulse = llg.Zeeman(B=lambda x, t: (0, 0, B * (start < t < start + width)))
    sim = llg.Simulation(spin(1e-9), llg.Material(Ms=8e5, A=1.3e-11, alpha=0), [pulse])
    table = sim.run(0.5e-9)
    angle = 2.211e5 * B / llg.MU0 * width
    assert sim.average() == pytest.approx((np.cos(angle), np.sin(angle), 0), abs=1e-3)
    assert len(table) < 300


@pytest.mark.serial
def test_the_step_stays_stable_on_a_stiff_problem():
    sim = llg.Simulation(cube(), llg.Material.rescaled(1, 0.5), m=smooth)
    exact = llg.Simulation(cube(), llg.Material.rescaled(1, 0.5), m=smooth)
    table = sim.run(3)
    exact.run(3, llg.PC2(4e-3))
    assert (np.diff(table["E_total"]) < 1e-9 * table["E_total"][0]).all()
    assert abs(whole(sim) - whole(exact)).max() < 2e-3


@pytest.mark.serial
def test_a_stiff_anisotropy_settles_in_its_minimum():
    terms = [llg.UniaxialAnisotropy(50 * llg.MU0, (0, 0, 1))]
    sim = llg.Simulation(spin(), llg.Material.rescaled(1, 0.5), terms, m=(1, 0, 1))
    sim.run(3)
    assert sim.average() == pytest.approx((0, 0, 1), abs=1e-5)
