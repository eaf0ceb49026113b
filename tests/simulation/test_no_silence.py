"""Input that would do nothing, or something else than was meant, gets a message."""

import warnings

import numpy as np
import pytest
from helpers import PERMALLOY, cube, halves, launch, spin

import llg_fenicsx as llg

Z = 0, 0, 1


def simulation(*terms, material=PERMALLOY, m=Z):
    return llg.Simulation(halves(), material, terms, m)


@pytest.mark.serial
@pytest.mark.parametrize("drive", [1e-3, 1e-8])
@pytest.mark.parametrize("integrator", [None, llg.AdaptivePC2()])
def test_a_weak_response_scales_with_its_drive(drive, integrator):
    alpha, bias, end = 0.01, 0.1, 0.4e-9
    rate = (1j - alpha) * 2.211e5 * bias / llg.MU0 / (1 + alpha**2)
    t = np.linspace(0, end, 100_001)
    right = np.trapezoid(np.exp(rate * (end - t)) * -rate * 1j * np.sinc(1e11 * t - 10) / bias, t)
    field = llg.Zeeman(B=lambda t: (0, drive * np.sinc(1e11 * t - 10), bias))
    sim = llg.Simulation(spin(1e-8), llg.Material(8e5, 1.3e-11, alpha), [field], m=Z)
    sim.run(end, integrator)
    assert complex(*sim.average()[:2]) / drive == pytest.approx(right, rel=0.02)


@pytest.mark.parametrize(
    ("make", "hint"),
    [
        (lambda: simulation(material=llg.Material(8e5, 1.3e-11, 0.1, 1.76e11)), r"rad/\(s T\)"),
        (lambda: simulation(material=llg.Material(1.0, 1.3e-11, 0.1)), "in T,"),
        (lambda: simulation(material=llg.Material(8e5, 1.3e-6, 0.1)), "erg/cm"),
        (lambda: simulation(llg.InterfacialDMI(3.0)), "mJ/m²"),
        (lambda: simulation(llg.UniaxialAnisotropy(0.8, Z)), "MJ/m³"),
        (lambda: simulation(llg.Zeeman(B=(50, 0, 0))), "mT"),
        (lambda: simulation(llg.Zeeman(H=(0.1, 0, 0))), "in T,"),
        (lambda: simulation(llg.Slonczewski(1e11, Z, 2)), "nm"),
        (lambda: simulation(m=llg.vortex(center=(4, 2, 2))), "center.*nm"),
        (lambda: simulation(m=llg.skyrmion(radius=20)), "radius.*nm"),
        (lambda: simulation().sample([(4, 2, 2)]), "nm"),
        (lambda: simulation(llg.Zeeman(B=lambda x: (0, 0, abs(x[0] - 3e-9) < 5e-10))), "sees 0%"),
    ],
)
def test_a_likely_mistake_is_named(make, hint):
    with warnings.catch_warnings(action="error"), pytest.raises(llg.ResolutionWarning, match=hint):
        make()


@pytest.mark.filterwarnings("error")
def test_ordinary_and_rescaled_problems_get_no_warning():
    terms = [llg.Zeeman(H=(0.5, 0, 0)), llg.UniaxialAnisotropy(1e-6, Z)]
    sim = llg.Simulation(cube(), llg.Material.rescaled(1, 1), terms, llg.vortex(core=3))
    assert sim.run(0.01, llg.PC2(0.005))["t"][-1] == 0.01
    sim = simulation(llg.Zeeman(B=lambda x, t: (1e-8 * np.sin(x[0] / 8e-9), 0, 0.1)))
    assert sim.run(1e-13)["t"][-1] == 1e-13


def test_an_assignment_that_would_do_nothing_is_refused():
    sim = simulation(material={"left": PERMALLOY, "right": PERMALLOY})
    with pytest.raises(AttributeError, match=r"sim\.material"):
        sim.alpha = 1
    with pytest.raises(llg.InputError, match="in place"):
        sim.material["left"] = PERMALLOY
    with pytest.raises(AttributeError, match="new mesh"):
        sim.mesh.unit = 1e-6


def test_functions_may_be_written_for_one_point():
    sim = simulation(m=lambda x: (1, 0, 0) if x[0] < 3e-9 else (0, 1, 0))
    assert sim.average() == pytest.approx((3 / 8, 5 / 8, 0))
    with pytest.raises(llg.InputError, match="brackets"):
        sim.m = llg.vortex


@pytest.mark.filterwarnings("error")
def test_a_step_longer_than_the_rows_is_named(folder):
    with pytest.raises(UserWarning, match="fewer rows"):
        simulation().run(1e-12, llg.PC2(2e-13), llg.Output(folder, table_every=1e-13))


def test_a_loop_has_the_swept_field_alone():
    loop = simulation(llg.Zeeman(B=(0, 0, 0.3))).hysteresis(B=[0.1, -0.1], direction=Z)
    assert loop["B_swept"] == pytest.approx([0.1, -0.1])
    assert loop["H"] * llg.MU0 == pytest.approx([0.4, 0.2])


CAPPED = """
import resource, sys, llg_fenicsx as llg
resource.setrlimit(resource.RLIMIT_AS, (6 * 10**9,) * 2)
sim = llg.Simulation(llg.box((100, 50, 10), 5, 1e-9, structured=True), llg.Material(8e5, 1e-11, 1))
for attempt in (
    lambda: llg.box((500, 500, 500), h=1, unit=1e-9),
    lambda: llg.box((500e-9, 125e-9, 3e-9), h=5, unit=1),
    lambda: sim.save("m.ovf", cell=2e-11),
    lambda: sim.save("m.ovf", cell=2.5),
    lambda: sim.run(1e-9, output=llg.Output("a", table_every=1e-21)),
    lambda: sim.run(1e-9, output=llg.Output("b", fields_every=1e-18)),
    lambda: sim.run(1e-9, llg.PC2(1e-25)),
):
    try:
        attempt()
    except llg.InputError as error:
        print(error)
"""


@pytest.mark.serial
def test_input_past_a_limit_is_refused_at_once_with_its_estimate(folder):
    said = launch("-c", CAPPED, cwd=folder, timeout=60).stdout.splitlines()
    estimates = "GB", "times the size", "6.2e+09 cells", "2.5e-09", "1.0e+12", "1.0e+09", "1.0e+16"
    assert [estimate in line for estimate, line in zip(estimates, said, strict=True)] == [True] * 7
    assert not any(folder.iterdir())
