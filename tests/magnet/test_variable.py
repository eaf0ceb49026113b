"""A variable acts as its present value, and a new value needs no new set-up."""

import warnings

from mpi4py import MPI

import numpy as np
import pytest

import llg_fenicsx as llg
from llg_fenicsx import InputError, Variable
from llg_fenicsx.magnet.chain_rule import SLOPES
from llg_fenicsx.model.term import describe

pytestmark = pytest.mark.filterwarnings("ignore::llg_fenicsx.ResolutionWarning")

PERMALLOY = llg.Material(8e5, 1.3e-11, 0.1)
OUTLINE = llg.shapes.Rectangle((20, 12))


def film(**options):
    return llg.Mesh.from_layers(OUTLINE, 2, h=4, unit=1e-9, **options)


def twisted(x):
    return np.cos(2e8 * x[0]), np.sin(2e8 * x[0]), 0.5 + 5e7 * x[1]


def assert_same_energies(a, b):
    a, b = (np.array([*sim.energies().values()]) for sim in (a, b))
    assert abs(a - b).max() < 1e-9 * abs(b).max()


@pytest.mark.parametrize("method", ["fft", "symmetric"])
def test_new_values_act_as_plain_ones_and_need_no_new_operator(method):
    def simulation(Ms, K, D, B):
        terms = [llg.StrayField(method), llg.UniaxialAnisotropy(K, (0, B, 1))]
        terms += [llg.InterfacialDMI(D), llg.Zeeman(B=(B, 0, -B / 2))]
        return llg.Simulation(mesh, llg.Material(Ms, 1.3e-11, 0.1), terms, twisted)

    mesh = film()
    variables = Variable.per_cell(mesh, 8e5), Variable.per_cell(mesh, 0), Variable(0), Variable(0)
    sim = simulation(*variables)
    sim.energies()
    operators, old = len(mesh._operators), sim._state.model
    before = old.energies(sim._state.m, 0.0)
    for Ms in (np.where(variables[0].points[:, 0] > 0, 8e5, 1e5), 6e5):
        for variable, value in zip(variables, (Ms, 2e5, 1e-3, 0.2), strict=True):
            variable.value = value
        sim.energies()
    assert len(mesh._operators) == operators
    assert old.energies(sim._state.m, 0.0) == pytest.approx(before, rel=1e-7)  # results keep it
    assert_same_energies(sim, simulation(6e5, 2e5, 1e-3, 0.2))


def test_each_cell_has_its_own_value_also_beside_a_non_magnetic_region():
    mesh = llg.Mesh.from_layers(OUTLINE, {"film": 2, "cap": 2}, h=4, unit=1e-9)
    rng = np.random.default_rng(0)
    K, axis = Variable.per_cell(mesh, 1e5), Variable.per_cell(mesh, (0, 0, 1))
    sim = llg.Simulation(mesh, {"film": PERMALLOY, "cap": None}, [llg.UniaxialAnisotropy(K, axis)])
    K.value[:] = rng.uniform(0, 1e5, len(K.points))  # a change in place is noticed too
    axis.value = rng.normal(size=axis.points.shape)
    sines = 1 - axis.value[:, 0] ** 2 / (axis.value**2).sum(axis=1)
    expected = (K.volumes * (K.points[:, 2] < 2e-9)) @ (K.value * sines)
    assert sim.energies()["anisotropy"] / expected == pytest.approx(1, rel=1e-12)


def test_a_thin_layer_has_a_value_for_each_column_in_one_order_on_any_ranks():
    mesh = film(periodic=(20, None, None))
    points = Variable.per_cell(mesh, 1).points
    assert 3 * len(points) == mesh.num_cells
    assert points[:, 2] / 1e-9 == pytest.approx(1)
    alone = Variable.per_cell(film(periodic=(20, None, None), comm=MPI.COMM_SELF), 1).points
    assert points / 1e-9 == pytest.approx(alone / 1e-9, abs=1e-9)
    assert len(Variable.per_cell(thick := film(cells=2), 1).points) == thick.num_cells


def test_a_pulse_turns_a_spin_by_its_area():
    B = Variable.pulse([0, 1e-12, 3e-12], [0, 1, 0])
    sim = llg.Simulation(film(), llg.Material(8e5, 0, 0), [llg.Zeeman(B=B * (0, 0, 1))])
    B.value = [0, 0.5, 0]
    angle = 2.211e5 / llg.MU0 * 0.5 * 1.5e-12
    assert sim.run(4e-12)["my"][-1] == pytest.approx(np.sin(angle), rel=1e-2)
    assert [B.at(t) for t in (-1, 0.5e-12, 2e-12, 1)] == pytest.approx([0, 0.25, 0.25, 0])


def test_it_may_change_between_steps_but_not_within_a_run():
    B = Variable(0.0)
    sim = llg.Simulation(film(), llg.Material(8e5, 0, 0), [llg.Zeeman(B=(0, 0, B))])
    for _ in sim.steps(2e-13, llg.PC2(1e-13)):
        B.value = 1
    assert sim.average()[1] == pytest.approx(2.211e5 / llg.MU0 * 1e-13, rel=1e-3)

    def meddle(sim):
        B.value += 1
        return sim.average()[0]

    with pytest.raises(InputError, match="not change it"):
        sim.run(1e-12, llg.PC2(1e-13), observe={"x": meddle})

    def only_sets(sim):
        B.value += 1
        return False

    for watch in ({"observe": {"x": only_sets}}, {"stop": only_sets}):
        with pytest.raises(InputError, match=r"not change it.*sim\.steps"):
            sim.run(1e-12, llg.PC2(1e-13), **watch)
    with pytest.raises(InputError, match="call gradient in a for loop"):
        sim.run(1e-12, llg.PC2(1e-13), observe={"x": lambda sim: sim.gradient("energy", B)})


def test_a_new_value_gives_only_its_own_warnings(monkeypatch):
    monkeypatch.setattr("llg_fenicsx.support.repeats._given", set())
    sim = llg.Simulation(film(), PERMALLOY, [llg.Zeeman(B=(B := Variable(0.1), 0, 0))])
    with warnings.catch_warnings(record=True, action="always") as found:
        for B.value in (0.2, 8e4, 9e4):  # as if in A/m
            sim.energies()
    assert len(found) == (MPI.COMM_WORLD.rank == 0)


@pytest.mark.parametrize("count", [2, 3, 4])
def test_an_array_beside_a_pulse_is_one_value_for_any_number_of_times(count):
    pulse = Variable.pulse(range(count), range(count))
    for constant in (np.array([1, 2, 3]), np.diag([1, 2, 3])):
        assert (pulse * constant).at(1).tolist() == constant.tolist()


def test_cells_keep_their_values_when_the_mesh_gets_regions():
    K = Variable.per_cell(mesh := film(), lambda x: 1e5 + 5e12 * x[0])
    cut = mesh.with_regions({"top left": lambda x: x[0] + 1e-9 < 4 * x[2]})
    assert len(Variable.per_cell(cut, 1).points) > len(K.points)
    assert_same_energies(with_K(cut, K), with_K(mesh, K))


def test_a_function_that_reads_a_variable_follows_it():
    B, mesh = Variable(0.1), film()
    sim = llg.Simulation(mesh, PERMALLOY, [llg.Zeeman(B=lambda x: (B + 0 * x[0], 0, 0))])
    B.value = 0.2
    assert sim.energies()["zeeman"] / mesh.volume == pytest.approx(-1.6e5)


@pytest.mark.parametrize("function", SLOPES, ids=lambda function: function.__name__)
def test_arithmetic_follows_the_value_and_has_the_right_slope(function):
    first = np.add((0.3, 0.5, 0.9), function is np.arccosh)
    sources = [Variable(first), Variable(0.7)][: function.nin]
    result, weights = function(*sources), np.array([1.0, -2.0, 4.0])
    slopes = result.backward(weights, *(source.read().array for source in sources))
    for source, slope in zip(sources, slopes, strict=True):
        start, ends = np.array(source), []
        for step in (1e-6, -1e-6, 0):
            source.value = start + step
            ends.append(weights @ result.value)
        assert slope.sum() == pytest.approx((ends[0] - ends[1]) / 2e-6, rel=1e-6)


def test_elsewhere_it_acts_as_its_present_value():
    v, vector = Variable(2), Variable((1, 2, 3))
    assert (float(3 - v), f"{v:.1f}", repr(v), v > 1, np.floor(v)) == (
        1,
        "2.0",
        "Variable(2.0)",
        True,
        2,
    )
    assert v == 2 and v != 3 and v not in [Variable(2)]
    assert np.asarray(vector).tolist() == [1, 2, 3] and np.allclose([v, np.asarray(v)], float(v))
    with pytest.warns(UserWarning, match="np.array turns a Variable into a plain number"):
        assert np.array([*vector]).tolist() == [1, 2, 3]
    assert describe(llg.Zeeman(B=(v, 0, 0))) == describe(llg.Zeeman(B=(2, 0, 0)))
    material = llg.Material(4e5 * v, 1.3e-11, 0.1)
    assert material.exchange_length / PERMALLOY.exchange_length == pytest.approx(1)


def test_a_stored_stage_is_not_resumed_with_other_values(tmp_path):
    folder, mesh = MPI.COMM_WORLD.bcast(tmp_path), film()
    K = Variable.per_cell(mesh, 1e5)

    def relax():
        sim = llg.Simulation(mesh, PERMALLOY, [llg.UniaxialAnisotropy(K, (1, 1, 0))])
        return sim.relax(output=llg.Output(folder / "run", resume=True))

    assert relax() == relax()
    K.value[3] = 2e5
    with pytest.raises(InputError, match="values"):
        relax()


def test_a_value_that_breaks_its_parameters_rule_is_refused_and_can_be_mended():
    Ms = Variable.per_cell(mesh := film(), 8e5)
    sim = llg.Simulation(mesh, llg.Material(Ms, 1.3e-11, 0.1))
    Ms.value[2] = -1
    with pytest.raises(InputError, match=r"Ms at x = .* must be positive"):
        sim.energies()
    Ms.value = 1e5
    assert sim.average() == pytest.approx([1, 0, 0])


def assign(variable, value):
    variable.value = value


def with_K(mesh, K, *more):
    return llg.Simulation(mesh, PERMALLOY, [llg.UniaxialAnisotropy(K, (0, 0, 1)), *more])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda mesh: Variable("a"), "must be a number"),
        (lambda mesh: assign(Variable(1), np.nan), "must be finite"),
        (lambda mesh: assign(Variable(1), (1, 2, 3)), "must have shape"),
        (lambda mesh: assign(2 * Variable(1), 1), "computed from others"),
        (lambda mesh: Variable.per_cell(mesh, np.ones(5)), "rows"),
        (lambda mesh: Variable.pulse([1, 0], [1, 2]), "rising"),
        (lambda mesh: Variable.pulse([0, 1], [1, 2]) ** 2, "straight lines"),
        (lambda mesh: Variable.pulse([0, 1], [1, 2]) * Variable.per_cell(mesh, 1), "combined"),
        (lambda mesh: llg.Material(Variable.pulse([0, 1], [1, 2]), 0, 0), "cannot vary in time"),
        (lambda mesh: Variable.pulse([0, 1], [1, 2]) * np.ones(2), "a row for each time"),
        (lambda mesh: Variable.pulse([0, 1], [1, 2])[1], r"v\.value\[i\]"),
        (lambda mesh: Variable.per_cell(mesh, 1)[0], r"v\.value\[i\]"),
        (lambda mesh: Variable.per_cell(mesh, 1) * twisted, "cannot multiply a function"),
        (lambda mesh: Variable(1) + twisted, "add does not work"),
        (lambda mesh: llg.CurrentFlow(mesh, {1: Variable(1e6)}, [bool, bool]), "solved once"),
        (
            lambda mesh: with_K(mesh, 0, llg.Energy(lambda m, g, x: m[0] * (x[0] > 0), "a")),
            "conditional",
        ),
        (lambda mesh: llg.Material(Variable(-1), 0, 0), "must be positive"),
        (lambda mesh: llg.Zeeman(B=Variable.per_cell(mesh, 1)), "needs values of shape"),
        (lambda mesh: with_K(mesh, Variable.per_cell(film(cells=2), 1)), "another mesh"),
        (lambda mesh: with_K(mesh, Variable.per_cell(mesh, 1e5)).adapt(), "adapt does not work"),
        (
            lambda mesh: with_K(mesh, Variable.per_cell(mesh, 1e5), llg.MovingFrame((1, 0, 0))),
            "MovingFrame does not work",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call(film())


@pytest.mark.skipif(MPI.COMM_WORLD.size == 1, reason="needs several ranks")
def test_values_that_differ_between_ranks_are_refused():
    sim = with_K(film(), K := Variable(1e5))
    K.value = 1e5 * (1 + MPI.COMM_WORLD.rank)
    with pytest.raises(InputError, match="different ranks"):
        sim.energies()


@pytest.mark.slow
def test_bands_take_the_present_values():
    def lowest(Ms, B):
        terms = [llg.StrayField(), llg.Zeeman(B=(0, B, 0))]
        sim = llg.Simulation(mesh, llg.Material(Ms, 1.3e-11, 0.1), terms, m=(0, 1, 0))
        return lambda: sim.modes(1, k=(5e7, 0, 0))[0].frequency

    Ms, B = Variable.per_cell(mesh := film(periodic=(20, 12, None)), 8e5), Variable(0.1)
    frequency = lowest(Ms, B)
    Ms.value, B.value = 6e5, 0.2
    assert frequency() == pytest.approx(lowest(6e5, 0.2)(), rel=1e-6)


@pytest.mark.slow
def test_a_moving_frame_on_an_endless_track_takes_the_present_values():
    def track(Ms, B):
        terms = [llg.UniaxialAnisotropy(8e5, (0, 0, 1)), llg.Zeeman(B=(0, 0, B))]
        terms += [llg.MovingFrame((1, 0, 0)), llg.StrayField(endless=(1, 0, 0))]
        return llg.Simulation(
            mesh, llg.Material(Ms, 1.3e-11, 1), terms, llg.domain_wall(width=5e-9)
        )

    mesh = llg.Mesh.from_layers(llg.shapes.Rectangle((60, 8)), 1, h=2, unit=1e-9)
    sim = track(Ms := Variable(8e5), B := Variable(0))
    sim.energies()
    operators, Ms.value, B.value = len(mesh._operators), 6e5, 0.1
    sim.energies()
    assert len(mesh._operators) == operators
    shifts = [each.run(5e-11)["shift"][-1] / 1e-9 for each in (sim, track(6e5, 0.1))]
    assert shifts[0] == pytest.approx(shifts[1], rel=1e-6)
    assert shifts[0] > 1


@pytest.mark.slow
def test_it_can_still_be_set_on_an_adapted_mesh():
    strip = llg.Mesh.from_layers(llg.shapes.Rectangle((200, 20)), 1, h=5, unit=1e-9)
    sim = with_K(strip, K := Variable(1e5))
    sim.m, K.value = llg.domain_wall(width=5e-9), 4e5
    sim.adapt(tol=1e-2)
    K.value = 5.2e5
    energy, slope = sim.gradient("energy", K)
    assert sim.mesh is not strip
    assert (energy / 20e-18, slope / 20e-27) == pytest.approx((0.0104, 10), rel=2e-2)
