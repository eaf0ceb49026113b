"""`optimise` on functions with known minima, at any scale; its history, and its refusals."""

import shutil

from mpi4py import MPI

import numpy as np
import pytest
from helpers import PROJECT, WORLD, warns

import llg_fenicsx as llg
from llg_fenicsx.support.parallel import on_root


class Valley:
    """Rosenbrock's valley in p / units, with its minimum at (1, 1). It notes each call."""

    def __init__(self, units=(1e-11, 1e5), start=(-1.2, 2.0), size=1.0, offset=0.0, stop_at=None):
        self.units, self.size, self.offset, self.stop_at = np.array(units), size, offset, stop_at
        self.variables = [llg.Variable(float(value)) for value in self.units * start]
        self.calls = []

    @property
    def place(self):
        return np.array([each.value for each in self.variables]) / self.units

    def __call__(self):
        if len(self.calls) == self.stop_at:
            raise KeyboardInterrupt
        x, y = self.place
        self.calls.append((x, y))
        value = (1 - x) ** 2 + 100 * (y - x * x) ** 2 + self.offset
        gradient = np.array([2 * (x - 1) - 400 * x * (y - x * x), 200 * (y - x * x)])
        return self.size * value, list(self.size * gradient / self.units)


@pytest.mark.parametrize(
    "problem",
    [
        {},
        {"size": 1e-20},
        {"size": 1e6, "offset": 1e4},
        {"start": (0, 0)},  # where the derivative by the second is 0 too
        {"start": (0, 0), "units": (1e11, 1e-3), "offset": -1},  # and the value
        {"start": (0, 2), "units": (1e-20, 1), "size": 1e-20},
        {"start": (1e-9, 1e-12), "size": 1e10},
    ],
    ids=str,
)
@pytest.mark.parametrize("is_bounded", [False, True])
def test_a_minimum_is_found_at_any_scale(problem, is_bounded):
    valley = Valley(**problem)
    bounds = [(-3 * unit, 1e3 * unit) for unit in valley.units] if is_bounded else None
    result = llg.optimise(valley, valley.variables, bounds)
    assert result.converged and valley.place == pytest.approx([1, 1], abs=1e-2)
    assert len(valley.calls) == len(result.history) < 100
    assert result.value == valley()[0] == result.history["value"].min()
    assert result.values == [each.value for each in valley.variables]
    assert WORLD.bcast(valley.calls) == valley.calls


def test_a_function_that_saturates_is_not_overshot():
    J, tried = llg.Variable(0.0), []

    def misfit():
        tried.append(J.value)
        error = np.tanh(J.value / 1e11) - 0.5
        return error**2, [2 * error / np.cosh(J.value / 1e11) ** 2 / 1e11]

    assert llg.optimise(misfit, J).converged
    assert J.value == pytest.approx(1e11 * np.arctanh(0.5), rel=1e-4) and max(tried) < 3e11


def test_bounds_hold_for_each_entry():
    B, K = llg.Variable((0.0, 0.0, 0.0)), llg.Variable(1e5)
    pulse = llg.Variable.pulse(np.linspace(0, 1e-9, 9), np.zeros(9))
    wanted, limits = np.linspace(-2e11, 2e11, 9), np.linspace(1e10, 1.7e11, 9)

    def cost():
        assert (abs(pulse.value) <= limits).all() and K.value >= 2e4
        field, current = np.array(B.value) - (0.1, 0.2, -0.3), (pulse.value - wanted) / 1e11
        value = field @ field + current @ current + K.value / 1e5
        return value, [2 * field, 2 * current / 1e11, 1e-5]

    bounds = [(None, (1, 0.15, 1)), (-limits, limits), (2e4, None)]
    result = llg.optimise(cost, [B, pulse, K], bounds)
    assert result.converged and K.value == 2e4
    assert B.value == pytest.approx([0.1, 0.15, -0.3], abs=1e-3)
    assert pulse.value == pytest.approx(wanted.clip(-limits, limits), abs=1e8)
    names = "variable_0_x", "variable_0_y", "variable_0_z", "variable_2"
    assert result.history.columns == ("evaluation", "value", "best", *names)


@pytest.mark.parametrize(
    ("function", "options", "cause"),
    [
        (lambda p: (p**2, [-2 * p]), {}, "derivatives are wrong"),
        (lambda p: (1e10 + p**2, [-2 * p]), {}, "derivatives are wrong"),
        (lambda p: (-((p - 1) ** 2), [-2 * (p - 1)]), {}, "zero at the start"),
        (lambda p: (p**4, [4 * p**3]), {"max_evaluations": 4}, "Raise max_evaluations"),
        (lambda p: (p, [1.0]), {"max_evaluations": 40}, "Raise max_evaluations"),
    ],
)
def test_it_is_never_silently_unconverged(function, options, cause):
    p = llg.Variable(1.0)
    with warns(cause):
        result = llg.optimise(lambda: function(p.value), [p], **options)
    assert not result.converged and cause in result.message
    assert function(p.value)[0] == result.value == result.history["value"].min()


def test_an_error_leaves_the_best_values():
    valley, values = Valley(), []

    def failing():
        values.append((result := valley())[0])
        if len(values) > 3 and values[-1] > min(values):
            raise llg.ConvergenceError("no minimum")
        return result

    with pytest.raises(llg.ConvergenceError) as error:
        llg.optimise(failing, valley.variables)
    assert f"evaluation {len(values)}, variable_0 = " in error.value.__notes__[0]
    assert valley()[0] == min(values)


def stopped(folder):
    valley = Valley(stop_at=20)
    with pytest.raises(KeyboardInterrupt):
        llg.optimise(valley, valley.variables, output=folder)
    return valley


def test_a_stopped_search_resumes_on_the_same_path(folder):
    whole, first, second, third = Valley(), stopped(folder), Valley(), Valley()
    expected = llg.optimise(whole, whole.variables)
    assert tuple(first.place) == whole.calls[expected.history["value"][:20].argmin()]
    result = llg.optimise(second, second.variables, output=folder)
    assert second.calls[0] == first.calls[0] and first.calls + second.calls[1:] == whole.calls
    assert (result.history["value"] == expected.history["value"]).all()
    stored = np.genfromtxt(folder / "history.csv", delimiter=",", names=True)
    assert (stored["best"] == expected.history["best"]).all()
    again = llg.optimise(third, third.variables, output=folder)
    assert len(third.calls) == 1 and again.converged and (third.place == whole.place).all()


def test_a_search_that_takes_another_path_resumes_from_the_best(folder):
    first, second = Valley(), Valley()
    rough = llg.optimise(first, first.variables, tol=0.3, output=folder)
    result = llg.optimise(second, second.variables, tol=1e-8, output=folder)
    assert result.converged and result.value < 1e-10 < rough.value
    assert len(result.history) == len(first.calls) + len(second.calls) - 1


@pytest.mark.parametrize(
    ("changes", "bounds", "cause"),
    [
        ({"offset": 0.1}, None, "another function: its value"),
        ({"start": (-1.2, 2.1)}, None, "differs in its start"),
        ({}, [None, (0, None)], "differs in its lower bounds"),
    ],
)
def test_a_changed_problem_is_noticed(folder, changes, bounds, cause):
    stopped(folder)
    valley = Valley(**changes)
    with pytest.raises(llg.InputError, match=cause):
        llg.optimise(valley, valley.variables, bounds, output=folder)


def test_a_function_that_differs_by_less_than_tol_resumes(folder):
    """On another number of ranks, solvers with a loose tolerance give such differences."""
    stopped(folder)
    valley = Valley(size=1.002)
    assert llg.optimise(valley, valley.variables, tol=5e-3, output=folder).converged


def test_a_stored_optimisation_of_format_1_resumes(folder):
    """The folder is never made again. It holds the first six evaluations for `Valley()`."""
    stored, valley = PROJECT / "tests/stored/optimisation1", Valley()
    on_root(WORLD, lambda: shutil.copytree(stored, folder / "old"))
    result = llg.optimise(valley, valley.variables, output=folder / "old")
    old = np.genfromtxt(stored / "history.csv", delimiter=",", names=True)
    assert (result.history["value"][:6] == old["value"]).all()
    assert result.converged and len(valley.calls) == len(result.history) - 5


def test_a_damaged_file_is_named_and_can_be_deleted(folder):
    stopped(folder)
    path, valley = folder / "evaluations" / "00007.npz", Valley()
    on_root(WORLD, lambda: path.write_bytes(path.read_bytes()[:300]))
    with pytest.raises(llg.InputError, match=r"00007\.npz is damaged"):
        llg.optimise(valley, valley.variables, output=folder)
    on_root(WORLD, path.unlink)
    result = llg.optimise(valley := Valley(), valley.variables, output=folder)
    assert result.converged and len(valley.calls) == len(result.history) - 6


@pytest.mark.parametrize(
    ("returned", "bounds", "cause"),
    [
        (1.0, None, "must return a pair"),
        ((np.nan, [1, (0, 0, 1)]), None, "value must be a finite number"),
        ((1, 2.0), None, "one derivative for each of the 2"),
        ((1, [1, 1]), None, r"variables\[1\] must be real numbers of its shape \(3,\)"),
        ((1, [1j, (0, 0, 1)]), None, "must be real numbers"),
        ((1, [1, (0, np.inf, 1)]), None, "NaN or infinity"),
        (None, [(0, 1)], "for each of the 2"),
        (None, (0, 1), r"bounds\[0\] must be a pair"),
        (None, [None, (0, (1, 1))], "variable's shape"),
        (None, [(np.nan, 3), None], "without NaN"),
        (None, [(3, 1), None], "above the upper"),
        (None, [(0, 1), None], r"starts at 2, outside its bounds \[0, 1\]"),
    ],
)
def test_bad_input_is_refused(returned, bounds, cause):
    with pytest.raises(llg.InputError, match=cause):
        llg.optimise(lambda: returned, [llg.Variable(2.0), llg.Variable((0, 0, 1))], bounds)


@pytest.mark.skipif(WORLD.size == 1, reason="it needs several ranks")
def test_a_problem_for_each_rank_needs_its_communicator():
    valley = Valley(offset=WORLD.rank)
    with pytest.raises(llg.InputError, match="COMM_SELF"):
        llg.optimise(valley, valley.variables)
    result = llg.optimise(valley, valley.variables, comm=MPI.COMM_SELF)
    assert result.value == pytest.approx(WORLD.rank, abs=1e-3)


@pytest.mark.serial
def test_the_history_is_drawn():
    result = llg.optimise(valley := Valley(), valley.variables)
    for source in (result, result.history):
        assert (llg.plot(source).axes[0].lines[0].get_ydata() == result.history["value"]).all()


def minimised(function, start, bounds=None, *, as_vector=False):
    """The result and the minimum of function(x, y, ...), whose derivatives are by complex steps."""
    variables = [llg.Variable(start)] if as_vector else [llg.Variable(each) for each in start]

    def with_gradient():
        x = np.hstack([each.value for each in variables])
        gradient = [function(*(x + 1e-100j * axis)).imag / 1e-100 for axis in np.eye(len(x))]
        return function(*x), gradient

    result = llg.optimise(with_gradient, variables, bounds)
    return result, np.hstack(result.values)


@pytest.mark.parametrize(
    ("function", "start", "bounds", "minimum"),
    [
        (lambda x, y: (y * y - 1) ** 2, 0.0, None, 1),
        (lambda x, y: (y * y - 1) ** 2, 1e-9, None, 1),
        (lambda x, y: (y * y - 1) ** 2 - 1, 0.0, None, 1),  # the value at the saddle is 0
        (lambda x, y: ((y - 5) ** 2 - 1) ** 2, 5.0, (5, None), 6),
        (lambda x, y: ((y / 1e-3) ** 2 - 1) ** 2, 0.0, (0, 4e-3), 1e-3),
        (lambda x, y: ((y / 1e11) ** 2 - 1) ** 2, 0.0, (None, 0), 1e11),
        (lambda x, y: (y * y - 1) ** 2 + 1e-17 * y, 0.0, (0, 4), 1),  # round-off in the gradient
        (lambda x, y: (y * y - 1) ** 2 + 1e-17 * y, 0.0, None, 1),
        (lambda x, y: 1 + 4 * y**3 + 3 * y**4, 0.0, None, 1),  # it falls on one side only
        (lambda x, y: 1 + y * y, 0.0, None, 0),
        (lambda x, y: 1 + 0 * y, 3.0, None, 3),
    ],
)
def test_a_variable_without_a_gradient_leaves_a_saddle(function, start, bounds, minimum):
    result, (x, y) = minimised(
        lambda x, y: (x - 2) ** 2 + function(x, y), [1.0, start], [None, bounds]
    )
    assert result.converged and (x, abs(y)) == pytest.approx((2, minimum), rel=1e-2)


@pytest.mark.parametrize("stiffness", [0, 1])
def test_a_saddle_that_only_two_variables_together_can_leave(stiffness):
    def function(x, y, z):
        return (x - 2) ** 2 + (y * z - 2) ** 2 + stiffness * (y - z) ** 2

    result, (_, y, z) = minimised(function, [1.0, 0.0, 0.0])
    assert result.converged and y * z == pytest.approx(2, rel=1e-2)


@pytest.mark.parametrize("count", [1, 6])
def test_the_components_of_a_vector_may_have_different_units(count):
    units, wanted = np.tile([1e-11, 1e5], count), np.linspace(2, 3, 2 * count)
    result, x = minimised(lambda *x: ((x / units - wanted) ** 2).sum(), units, as_vector=True)
    assert result.converged and x / units == pytest.approx(wanted, rel=1e-3)


@pytest.mark.parametrize("c", [1e4, 1e7, 1e10])
@pytest.mark.parametrize(
    ("start", "bounds", "minimum"),
    [([1.0, 1.5], None, 2), ([0.0, 0.0], None, 2), ([1.0, 1.5], [(1, 1.8), None], 1.8)],
)
def test_a_narrow_valley_is_followed(c, start, bounds, minimum):
    result, x = minimised(lambda x, y: c * (x - y) ** 2 + (x + y - 4) ** 2, start, bounds)
    assert result.converged and x == pytest.approx([minimum, minimum], rel=1e-3)


def test_a_curved_valley_that_is_too_narrow_is_not_called_converged():
    with warns("not converged"):
        result, _ = minimised(lambda x, y: 1e8 * (x * y - 4) ** 2 + (x - 2) ** 2, [0.5, 7.0])
    assert not result.converged


def test_a_level_valley_has_converged():
    result, (x, y) = minimised(lambda x, y: 1 + (x * y - 4) ** 2, [1.0, 1.5])
    assert result.converged and x * y == pytest.approx(4, rel=1e-2) and len(result.history) < 30


def test_a_single_derivative_needs_no_list():
    K = llg.Variable(1.0)
    assert llg.optimise(lambda: ((K.value - 2) ** 2, 2 * (K.value - 2)), K, (0, 5)).converged
    assert K.value == pytest.approx(2)


def test_a_function_for_scipy_is_refused():
    with pytest.raises(llg.InputError, match="must take no arguments"):
        llg.optimise(lambda x: (x**2, 2 * x), llg.Variable(1.0))
