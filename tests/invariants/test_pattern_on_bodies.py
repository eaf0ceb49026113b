"""On each body, a `Pattern` keeps the mean of its values and passes a gradient on."""

import numpy as np
import pytest
from invariants.bodies import BODIES, NM

import llg_fenicsx as llg

pytestmark = pytest.mark.filterwarnings("ignore::llg_fenicsx.ResolutionWarning")


@pytest.mark.parametrize("name", BODIES)
def test_a_pattern_keeps_the_mean_and_has_the_gradient_of_its_differences(name):
    mesh = BODIES[name].finish(BODIES[name].make(), lambda x: x / NM)
    pattern = llg.Pattern(mesh, 6 * NM, least=0.2)
    start, change = np.random.default_rng(0).uniform(0.2, 0.8, (2, len(pattern.value)))
    pattern.value, pattern.sharpness = start, 1e-4  # so the projection is a straight line
    smooth = (pattern.density.value - 0.2) / 0.8
    assert np.average(smooth - start, weights=pattern.volumes) == pytest.approx(0, abs=1e-8)
    assert smooth.std() < 0.7 * start.std()

    pattern.sharpness = 8
    field = llg.Zeeman(B=lambda x: (0, 0, 2 + np.sin(2 * np.pi * x[0] / (12 * NM))))
    sim = llg.Simulation(mesh, llg.Material(8e5 * pattern.density, 1e-11, 1), [field], m=(0, 0, 1))
    slope, energies = sim.gradient("energy", pattern)[1], []
    for step in (1e-4, -1e-4):
        pattern.value = start + step * change
        energies.append(sim.energies()["total"])
    assert 2e-4 * slope @ change / (energies[0] - energies[1]) == pytest.approx(1, rel=1e-5)
