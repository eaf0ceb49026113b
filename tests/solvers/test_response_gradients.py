"""The gradient of a driven wave's intensity: a closed form, central differences, and refusals."""

import functools

import numpy as np
import pytest

import llg_fenicsx as llg
from llg_fenicsx.shapes import Rectangle

NM = 1e-9
pytestmark = pytest.mark.filterwarnings("ignore::llg_fenicsx.ResolutionWarning")


@functools.cache
def strip(periodic=None):
    return llg.Mesh.from_layers(Rectangle((48, 16)), 2, 4, NM, periodic=(periodic, None, None))


def antenna(x):
    wave = 1e-4 * np.exp(2j * np.pi * x[0] / (48 * NM))
    return 0.5 * wave, 1e-4j + 0 * wave, wave


def weight(x):
    return 0.3 + np.sin(2 * np.pi * x[0] / (48 * NM)) + x[1] / (20 * NM)


def test_a_single_spin_has_the_closed_form():
    """In a field H that turns with m, φ has the size √2 H / |H₀ + 2K/µ0Ms − (1 + iα) ω/γ|."""
    start = {"Ms": 8e5, "alpha": 0.05, "gamma": 2.2e5, "K": 1e5, "H": 1e5}

    def closed(Ms, alpha, gamma, K, H):
        field = 2 * np.pi * 10e9 / gamma
        return 2 * 10**2 / ((H + 2 * K / (llg.MU0 * Ms) - field) ** 2 + (alpha * field) ** 2)

    Ms, alpha, gamma, K, H = variables = [*map(llg.Variable, start.values())]
    terms = [llg.UniaxialAnisotropy(K, (0, 0, 1)), llg.Zeeman(H=(0, 0, H))]
    sim = llg.Simulation(strip(), llg.Material(Ms, 1.3e-11, alpha, gamma), terms, m=(0, 0, 1))
    value, slopes = sim.response(10e9, H=(10, 10j, 0)).gradient(1, variables)
    assert value / closed(**start) == pytest.approx(1, rel=1e-4)
    for (name, p), slope in zip(start.items(), slopes, strict=True):
        exact = closed(**start | {name: p + 1e-20j * p}).imag / (1e-20 * p)  # a complex step
        assert slope / exact == pytest.approx(1, rel=1e-4), name


def errors(sim, variables, frequency, **options):
    """Of the default gradient, against differences in a random direction for each variable."""
    sim.relax()
    response = sim.response(frequency, B=antenna)
    value, slopes = response.gradient(weight, variables, **options)
    assert value == response.intensity(weight, **options)
    random, found = np.random.default_rng(1), []
    for variable, slope in zip(variables, slopes, strict=True):
        start, values = np.copy(variable.value), []
        step = 2e-4 * abs(start).max() * random.uniform(0.2, 1, start.shape)
        for sign in (1, -1):
            variable.value = start + sign * step
            sim.relax(1e-10)
            values.append(sim.response(frequency, B=antenna, tol=1e-9).intensity(weight, **options))
        variable.value = start
        found.append(abs(2 * np.sum(slope * step) / (values[0] - values[1]) - 1))
    return found


@pytest.mark.parametrize("periodic", [None, pytest.param(48, marks=pytest.mark.slow)])
def test_it_agrees_with_differences_when_the_minimum_moves(periodic):
    mesh = strip(periodic)
    Ms, alpha = llg.Variable.per_cell(mesh, 8e5), llg.Variable.per_cell(mesh, 0.05)
    A, gamma, K1, B = map(llg.Variable, (1.3e-11, 2.2e5, 5e4, (0.05, 0.1, 0.2)))
    terms = [llg.StrayField(), llg.Zeeman(B=B), llg.CubicAnisotropy(K1)]
    sim = llg.Simulation(mesh, llg.Material(Ms, A, alpha, gamma), terms, m=(1, 1, 0))
    assert max(errors(sim, [Ms, alpha, A, gamma, K1, B], 25e9)) < 1e-4


@pytest.mark.parametrize("sublattice", [1, pytest.param(None, marks=pytest.mark.slow)])
def test_it_agrees_with_differences_for_sublattices_on_a_periodic_mesh(sublattice):
    mesh = strip(48)
    Ms, J, alpha = llg.Variable.per_cell(mesh, 3e5), llg.Variable(2e6), llg.Variable(0.05)
    pair = [llg.Material(6e5, 5e-12, 0.02), llg.Material(Ms, 4e-12, alpha, 2e5)]
    terms = [llg.UniaxialAnisotropy(1e5, (0, 0, 1)), llg.Zeeman(B=(0.3, 0.1, 0.1))]
    sim = llg.Simulation(mesh, llg.Sublattices(pair, J=J), terms, m=(0, 0, 1))
    assert max(errors(sim, [Ms, J, alpha], 60e9, sublattice=sublattice)) < 1e-4


def test_it_agrees_with_differences_for_a_pattern():
    pattern = llg.Pattern(strip(), 10 * NM, lambda x: 0.5 + x[1] / (20 * NM))
    pattern.sharpness = 8
    material = llg.Material(8e5 * pattern.density, 1.3e-11 * pattern.density, 0.05)
    terms = [llg.StrayField(), llg.Zeeman(B=(0.05, 0.1, 0.2))]
    assert (
        max(errors(llg.Simulation(strip(), material, terms, m=(1, 1, 0)), [pattern], 25e9)) < 1e-4
    )


@functools.cache
def spin():
    B = llg.Variable(0.1)
    material = llg.Material(8e5, 1.3e-11, 0.05)
    return llg.Simulation(strip(), material, [llg.Zeeman(B=(0, 0, B))], m=(0, 0, 1)), B


def test_only_the_last_response_keeps_its_factors_and_an_earlier_one_its_values():
    sim, B = spin()
    first = sim.response(3e9, B=antenna)
    expected = first.gradient(weight, B)
    B.value = 0.2
    second = sim.response(3e9, B=antenna)
    assert first._system._motion is None and second._system._motion is not None
    assert np.divide(first.gradient(weight, B), expected) == pytest.approx(1, rel=1e-4)


def test_a_weight_may_be_a_condition():
    response = spin()[0].response(3e9, B=(1e-4, 0, 0))
    assert response.intensity(lambda x: x[0] > 12 * NM) / response.intensity() == pytest.approx(
        0.25, abs=0.04
    )


def test_what_has_no_gradient_is_refused():
    sim, B = spin()
    response = sim.response(3e9, B=(1e-4, 0, 0))
    for call, cause in [
        (lambda: sim.response(3e9, B=(1e-3 * B, 0, 0)).gradient(1, [B]), "in its drive"),
        (lambda: response.gradient(lambda x: B * x[0], B), "in its weight"),
        (lambda: response.gradient(1, [llg.Variable(1.0)]), "does not use it"),
        (lambda: response.gradient(lambda x: x[0] > 5, [B]), "in metres"),
        (lambda: response.gradient(lambda x, t: x[0], [B]), "vary in time"),
        (lambda: response.gradient(lambda m, grad_m, x: m[0], [B]), "weight"),
        (lambda: response.intensity(sublattice=1), "no Sublattices"),
    ]:
        with pytest.raises(llg.InputError, match=cause):
            call()
