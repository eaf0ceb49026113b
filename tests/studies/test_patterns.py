"""A shape as a density: its smoothing and projection, and what `optimise` makes of it."""

import functools

import numpy as np
import pytest
from helpers import warns

import llg_fenicsx as llg
from llg_fenicsx.mesh import smoothing
from llg_fenicsx.shapes import Rectangle

NM = 1e-9


@functools.cache
def film(h=2.0, periodic=(None, None, None)):
    return llg.Mesh.from_layers(Rectangle((60, 40)), 2, h, NM, periodic=periodic)


def gradient_by(pattern, by_density):
    """The chain rule through the two steps that lead to the density."""
    smooth = pattern.density.sources[0]
    sources = (each.value for each in pattern.density.sources)
    by_smooth = pattern.density.backward(by_density, *sources)[0]
    return smooth.backward(by_smooth, pattern.value)[0]


@pytest.mark.parametrize("is_solid", [False, True])
def test_a_wave_is_weakened_as_by_the_helmholtz_equation(is_solid, monkeypatch):
    """A sine has a slope at both ends, so it is right only if the period is heeded."""
    periodic, k, radius = (60, None, None), 2 * np.pi / (60 * NM), 30 * NM
    mesh = film(2.0, periodic)
    if is_solid:
        monkeypatch.setattr(smoothing, "_MOST_FACTORISED", 0)  # as on a large mesh
        mesh = llg.box((60, 4, 4), 2, NM, structured=True, periodic=periodic)
    pattern = llg.Pattern(mesh, radius, lambda x: 0.5 + 0.4 * np.sin(k * x[0]), least=0)
    pattern.sharpness = 1e-3
    expected = 0.5 + 0.4 * np.sin(k * pattern.points[:, 0]) / (1 + (k * radius) ** 2 / 12)
    assert pattern.density.value == pytest.approx(expected, abs=5e-3)


def test_the_density_is_1_outside_the_region_and_has_the_gradient_of_its_differences():
    mesh = film().with_regions({"design": lambda x: x[0] > 0})
    pattern, random = llg.Pattern(mesh, 8 * NM, region="design"), np.random.default_rng(0)
    start, change, weights = random.uniform(0.2, 0.8, (3, len(pattern.value)))
    weights *= 1e-25 * random.choice([-1, 1], len(weights))
    values = []
    for step in (1e-4, -1e-4, 0):
        pattern.value, pattern.sharpness = start + step * change, 16
        values.append(weights @ pattern.density.value)
    gradient, is_outside = gradient_by(pattern, weights), pattern.points[:, 0] < -2 * NM
    assert gradient @ change / ((values[0] - values[1]) / 2e-4) == pytest.approx(1, rel=1e-5)
    assert (pattern.density.value[is_outside] == 1).all() and not gradient[is_outside].any()


def benefit(x):
    """Positive within an ellipse, with ripples that are finer than the radius."""
    return 1 - (x[0] / 22e-9) ** 2 - (x[1] / 12e-9) ** 2 + np.sin(x[0] / NM) * np.sin(x[1] / NM)


def best_pattern(mesh, **options):
    pattern, calls = llg.Pattern(mesh, 16 * NM), []
    weights = -1e5 * benefit(pattern.points.T) * pattern.volumes

    def cost():
        calls.append(pattern.sharpness)
        return weights @ pattern.density.value, [gradient_by(pattern, weights)]

    return pattern, llg.optimise(cost, [pattern], tol=2e-3, **options), calls


def test_two_meshes_give_the_same_black_and_white_pattern():
    graded = llg.Mesh.from_layers(Rectangle((60, 40)), 2, lambda x: 1.2 + 0.8 * (x[0] > 0), NM)
    (coarse, first, _), (fine, second, _) = best_pattern(film()), best_pattern(graded)
    assert first.converged and first.value / second.value == pytest.approx(1, abs=0.05)
    assert list(dict.fromkeys(first.history["sharpness"])) == [4, 8, 16, 32, 64, np.inf]
    assert set(fine.density.value) == {1e-3, 1} and fine.greyness == 0
    moved = llg.Pattern(graded, 16 * NM, start=coarse)
    differing = np.average(moved.density.value != fine.density.value, weights=fine.volumes)
    fine.sharpness = 64
    assert differing < 0.04 and fine.greyness < 0.05
    share = np.average(moved.density.value, weights=fine.volumes)
    assert share == pytest.approx(np.pi * 22 * 12 / (60 * 40), rel=0.1)


def test_a_pattern_resumes_and_goes_on_with_more_evaluations(folder):
    with warns("Raise max_evaluations"):
        _, short, _ = best_pattern(film(), output=folder, max_evaluations=12)
    assert len(short.history) == 12 and short.history["sharpness"][-1] == np.inf
    pattern, result, calls = best_pattern(film(), output=folder)
    assert result.converged and result.value < short.value
    assert len(result.history) == 12 + len(calls) - 1
    again, same, calls = best_pattern(film(), output=folder)
    assert same.value == result.value and (again.value == pattern.value).all()
    assert len(calls) == 1


def test_a_pattern_that_needs_grey_is_not_called_converged():
    pattern = llg.Pattern(film(), 8 * NM, start=0.9)

    def misfit():
        error = pattern.density.value - 0.6
        return error @ error, [gradient_by(pattern, 2 * error)]

    with warns("worse in black and white"):
        assert not llg.optimise(misfit, pattern, tol=0.1).converged


def test_a_number_is_optimised_for_the_black_and_white_shape():
    """The best K is the mean of 4 s (1 − s) plus 1, which only black and white takes to 1."""
    pattern, K = llg.Pattern(film(), 16 * NM, lambda x: 1.0 * (x[0] > 0)), llg.Variable(3.0)

    def misfit():
        grey, by_pattern = pattern.gradient("greyness")
        error = K.value - 1 - grey
        return error**2, [-2 * error * by_pattern, 2 * error]

    result = llg.optimise(misfit, [pattern, K], [(pattern.value, pattern.value), None])
    assert result.converged and K.value == pytest.approx(1, abs=1e-3)
    with warns("black and white Pattern is zero"):
        assert not pattern.gradient("greyness")[1].any()


@pytest.mark.parametrize(("name", "expected"), [("solid_share", 0.3), ("greyness", 0.84)])
def test_the_means_of_a_pattern_have_the_gradients_of_their_differences(name, expected):
    mesh = film().with_regions({"design": lambda x: x[0] > 0})
    pattern = llg.Pattern(mesh, 8 * NM, 0.3, region="design", least=0.2)
    pattern.sharpness = 1e-3  # so that s = 0.3
    assert getattr(pattern, name) == pytest.approx(expected)
    start, change = np.random.default_rng(0).uniform(0.2, 0.6, (2, len(pattern.value)))
    values = []
    for step in (1e-4, -1e-4, 0):
        pattern.value, pattern.sharpness = start + step * change, 8
        values.append(getattr(pattern, name))
    value, gradient = pattern.gradient(name)
    assert value == values[2]
    assert gradient @ change == pytest.approx((values[0] - values[1]) / 2e-4, rel=1e-5)


def test_only_the_density_is_a_parameter():
    pattern = llg.Pattern(film(), 8 * NM)
    for use in (
        lambda: 8e5 * pattern,
        lambda: np.float64(8e5) * pattern,
        lambda: pattern / 2,
        lambda: pattern.density * pattern,
        lambda: np.sqrt(pattern),
        lambda: llg.UniaxialAnisotropy(pattern, (0, 0, 1)),
        lambda: llg.Zeeman(B=(0, 0, pattern)),
        lambda: llg.Material(pattern, 1e-11, 0.1),
    ):
        with pytest.raises(llg.InputError, match=r"pattern\.density"):
            use()


def test_the_void_holds_no_energy():
    """Half of a film is taken away, which leaves the energies of a film of half the length."""
    pattern = llg.Pattern(mesh := film(), 4 * NM, lambda x: 1.0 * (x[0] > 0))
    pattern.sharpness = np.inf

    def energies(mesh, density):
        material = llg.Material(8e5 * density, 1.3e-11 * density, 0.02)
        terms = [llg.StrayField(), llg.UniaxialAnisotropy(1e5 * density, (0, 0, 1))]
        twisted = lambda x: (np.cos(x[1] / 20e-9), np.sin(x[1] / 20e-9), 0.5 + 0 * x[0])  # noqa: E731
        return llg.Simulation(mesh, material, terms, m=twisted).energies()

    found = energies(mesh, pattern.density)
    expected = energies(llg.Mesh.from_layers(Rectangle((30, 40)), 2, 2.0, NM), 1)
    for name in ("exchange", "stray", "anisotropy"):
        assert found[name] / expected[name] == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: llg.Pattern(film(), 8), "in metres"),
        (lambda: llg.Pattern(film(), 8 * NM, 1.5), "between 0 and 1"),
        (lambda: llg.Pattern(film(), 8 * NM, region="design"), "which the mesh lacks"),
        (lambda: llg.Pattern(film(), 8 * NM, least=1), "below 1"),
        (lambda: llg.Pattern(film(), 8 * NM).gradient("volume"), "solid_share"),
        (lambda: llg.optimise(print, [llg.Pattern(film(), 8 * NM).density]), "computed from"),
    ],
)
def test_bad_input_is_refused(make, cause):
    with pytest.raises(llg.InputError, match=cause):
        make()


def test_a_radius_below_the_cells_gets_a_warning():
    with warns("will depend on the mesh"):
        llg.Pattern(film(), NM)


@pytest.mark.serial
def test_a_pattern_is_drawn():
    pictures = [llg.plot(llg.Pattern(film(), 8 * NM, start), width=300) for start in (0, 1)]
    void, solid = (np.asarray(each.axes[0].images[0].get_array()) for each in pictures)
    assert (void != solid).mean() > 0.1
